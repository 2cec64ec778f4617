"""R's list-like results: fields under dotted and underscored names, and export to R."""

from collections.abc import Iterator, Mapping

import numpy as np

from calmatch._base.errors import import_extra, suggestion
from calmatch._base.frozen import Frozen
from calmatch._base.types import Foreign


def python_name(name: str) -> str:
    """Return R's name with underscores for dots."""
    return name.replace(".", "_")


class Subscriptable:
    """Reads R's fields by subscript, under either spelling."""

    def keys(self) -> tuple[str, ...]:
        """Return R's field names, in R's order."""
        raise NotImplementedError

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and python_name(name) in map(python_name, self.keys())

    def __getitem__(self, name: str) -> Foreign:
        is_public = isinstance(name, str) and name[:1] != "_"
        if not (is_public and python_name(name) in dir(self)):
            raise KeyError(f"There is no field {name!r}.{suggestion(name, self.keys())}")
        return getattr(self, python_name(name))

    def __getattr__(self, name: str) -> Foreign:
        if "." in name:
            return getattr(self, python_name(name))
        # Python comes here after any AttributeError. Asking again gives the one with the reason.
        return object.__getattribute__(self, name)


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
