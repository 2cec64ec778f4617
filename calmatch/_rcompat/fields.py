"""R's list-like results: fields under dotted and underscored names, and export to R."""

import inspect
from collections.abc import Callable, Mapping

import numpy as np

from calmatch._base.errors import CalmatchError, import_extra, suggestion
from calmatch._base.frozen import Frozen
from calmatch._base.types import Foreign
from calmatch._results.r_hook import Subscriptable, python_name

# The arguments of an R-style call by name, before each is checked.
Given = dict[str, Foreign]


def undot(dotted: Given, arguments: Given, function: Callable[..., object]) -> Given:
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


def is_default(value: object, default: object) -> bool:
    """Tell whether an argument was left at, or set to, its default."""
    return value is default or (np.isscalar(value) and bool(value == default))


class RList(Frozen, Subscriptable):
    """A small frozen R list."""

    def __init__(self, fields: Mapping[str, object]) -> None:
        self._names = tuple(fields)
        # An R list's names are known only at run time, and become this object's attributes.
        for name, value in fields.items():
            object.__setattr__(self, python_name(name), value)

    def keys(self) -> tuple[str, ...]:
        """Return R's field names, in R's order."""
        return self._names

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={self[name]!r}' for name in self)})"


def to_r_value(value: object) -> Foreign:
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
