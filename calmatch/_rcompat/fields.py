"""R's list-like results: fields under dotted and underscored names, and export to R."""

import inspect
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from calmatch._base.errors import CalmatchError, import_extra, suggestion


def python_name(name: str) -> str:
    """Return R's name with underscores for dots."""
    return name.replace(".", "_")


def undot(dotted: dict[str, Any], arguments: dict[str, Any], function: Any) -> dict[str, Any]:
    """Merge arguments given under R's dotted names into the rest."""
    merged = dict(arguments)
    for name, value in dotted.items():
        target = python_name(name)
        if target not in arguments:
            raise CalmatchError(
                f"{function.__name__}() has no argument {name!r}.{suggestion(target, arguments)}"
            )
        if not is_default(
            arguments[target], inspect.signature(function).parameters[target].default
        ):
            raise CalmatchError(f"{name} and {target} are one argument. Pass just one of them.")
        merged[target] = value
    return merged


def is_default(value: Any, default: Any) -> bool:
    """Tell whether an argument was left at, or set to, its default."""
    return value is default or (np.isscalar(value) and bool(value == default))


class RFields:
    """Reads R's fields by subscript, under either spelling."""

    _FIELDS: ClassVar[tuple[str, ...]] = ()

    def keys(self) -> tuple[str, ...]:
        """Return R's field names, in R's order."""
        return self._FIELDS

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and python_name(name) in map(python_name, self.keys())

    def __getitem__(self, name: str) -> Any:
        if (
            not isinstance(name, str)
            or name.startswith("_")
            or not hasattr(self, python_name(name))
        ):
            raise KeyError(f"There is no field {name!r}.{suggestion(name, self.keys())}")
        return getattr(self, python_name(name))

    def __getattr__(self, name: str) -> Any:
        if "." in name:
            return getattr(self, python_name(name))
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}.")


class RList(RFields):
    """A small frozen R list."""

    def __init__(self, fields: dict[str, Any]) -> None:
        self.__dict__.update({python_name(name): value for name, value in fields.items()})
        self.__dict__["_names"] = tuple(fields)

    def keys(self) -> tuple[str, ...]:
        """Return R's field names, in R's order."""
        return self._names

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"Results are frozen, so {name!r} cannot be set.")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={self[name]!r}' for name in self)})"


def to_r_value(value: Any) -> Any:
    """Convert numbers, text, arrays and lists of them, whatever converters the caller has on."""
    rinterface = import_extra("rpy2.rinterface", "r")
    if value is None:
        return rinterface.NULL
    if isinstance(value, str):
        return rinterface.StrSexpVector([value])
    if isinstance(value, RList | dict):
        converted = rinterface.ListSexpVector([to_r_value(value[name]) for name in value])
        converted.names = rinterface.StrSexpVector(list(value))
        return converted
    array = np.asarray(value)
    if array.dtype == bool:
        return rinterface.BoolSexpVector(array.ravel().tolist())
    if isinstance(value, int):
        return rinterface.IntSexpVector([value])
    vector = rinterface.FloatSexpVector(np.array(array.ravel(order="F"), dtype=float))
    if array.ndim == 2:
        vector.do_slot_assign("dim", rinterface.IntSexpVector(array.shape))
    return vector
