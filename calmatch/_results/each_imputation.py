"""The wrapper under every imputed answer: ask each imputation's own answer, and combine.

An imputed class declares each member of its single counterpart in one line, by how the answers are
to be combined. Arguments are passed on as they are, so a new option needs nothing here.
"""

from collections.abc import Callable, Sequence
from functools import wraps
from inspect import signature
from types import MethodType
from typing import TYPE_CHECKING, Generic, NoReturn, TypeVar, overload

import pandas as pd

from calmatch._base.errors import CalmatchError, UnavailableError
from calmatch._base.frozen import Frozen
from calmatch._base.progress import track
from calmatch._base.types import Foreign
from calmatch._inputs.imputations import imputations_in

_Item = TypeVar("_Item")
_Made = TypeVar("_Made")
_Single = TypeVar("_Single")
# The arguments that may hold a table for each imputation.
_TABLES = ("data", "covariates")


def in_each(make: Callable[[_Item], _Made], items: Sequence[_Item]) -> list[_Made]:
    """Do the same in each imputation, and say in which one an error arose."""
    made: list[_Made] = []
    for item in track(items, "imputations", len(items)):
        try:
            made.append(make(item))
        except CalmatchError as error:
            raise type(error)(f"Imputation {len(made) + 1}: {error}") from None
    return made


def table_for_each(name: str, table: Foreign, imputations: int) -> Sequence[Foreign]:
    """Split a list or stack of imputations, or repeat a table that serves them all."""
    is_split = isinstance(table, list | tuple | pd.DataFrame)
    tables = (imputations_in(table) if is_split else None) or [table] * imputations
    if len(tables) != imputations:
        raise CalmatchError(
            f"{name} has {len(tables)} imputations, and the sample {imputations}. Pass the same."
        )
    return tables


class EachImputation(Frozen, Generic[_Single]):
    """An answer over imputations, which holds each one's own in `_singles`."""

    _singles: tuple[_Single, ...]
    # The public member that gives those.
    _SINGLES = "results"

    def _each(self, member: str, /, *args: Foreign, **options: Foreign) -> list[Foreign]:
        """Call a method of each imputation's answer, with its own part of any imputed table."""
        methods = [getattr(single, member) for single in self._singles]
        calls = [signature(method).bind(*args, **options) for method in methods]
        for name in (name for name in _TABLES if name in calls[0].arguments):
            tables = table_for_each(name, calls[0].arguments[name], len(calls))
            for call, table in zip(calls, tables, strict=True):
                call.arguments[name] = table
        return in_each(lambda k: methods[k](*calls[k].args, **calls[k].kwargs), range(len(methods)))

    def _refusal(self, member: str, reason: str) -> UnavailableError:
        return UnavailableError(
            f"{member} is not pooled over imputations: {reason} Each imputation has its own, as "
            f"in {self._SINGLES}[0].{member}."
        )

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            # Python comes here too when a declared attribute has refused.
            if not name.startswith("_") and hasattr(type(self), name):
                return object.__getattribute__(self, name)
            if not name.startswith("_") and hasattr(type(self._singles[0]), name):
                raise self._refusal(name, "it belongs to one matching.")
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")


class _Member:
    """A member that has the name of one of the single answers'."""

    def __init__(self, doc: str) -> None:
        self.__doc__ = doc

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name


class Attribute(_Member, Generic[_Made]):
    """An attribute whose values are combined."""

    def __init__(self, combine: Callable[[list[Foreign]], _Made], doc: str) -> None:
        super().__init__(doc)
        self.combine = combine

    @overload
    def __get__(self, answer: None, owner: type) -> "Attribute[_Made]": ...
    @overload
    def __get__(self, answer: EachImputation[Foreign], owner: type) -> _Made: ...
    def __get__(
        self, answer: EachImputation[Foreign] | None, owner: type
    ) -> "Attribute[_Made] | _Made":
        if answer is None:
            return self
        return self.combine([getattr(single, self.name) for single in vars(answer)["_singles"]])


class Method(_Member, Generic[_Made]):
    """A method whose results are combined. It has the signature of the single one."""

    def __init__(self, combine: Callable[[list[Foreign]], _Made], doc: str) -> None:
        super().__init__(doc)
        self.combine = combine

    def _call(self, answer: Foreign, args: Foreign, options: Foreign) -> _Made:
        return self.combine(answer._each(self.name, *args, **options))  # noqa: SLF001

    def __get__(self, answer: EachImputation[Foreign] | None, owner: type) -> Callable[..., _Made]:
        def call(answer: EachImputation[Foreign], *args: Foreign, **options: Foreign) -> _Made:
            return self._call(answer, args, options)

        call.__name__ = self.name
        if answer is not None:
            single = getattr(type(vars(answer)["_singles"][0]), self.name, None)
            call = call if single is None else wraps(single)(call)
        call.__doc__ = self.__doc__
        return call if answer is None else MethodType(call, answer)


class FirstPlot(Method[Foreign]):
    """A figure that cannot be averaged. It shows the first imputation, and says so."""

    def __init__(self, doc: str) -> None:
        super().__init__(lambda axes: axes[0], doc)

    def _call(self, answer: Foreign, args: Foreign, options: Foreign) -> Foreign:
        singles = vars(answer)["_singles"]
        ax = getattr(singles[0], self.name)(*args, **options)
        ax.set_xlabel(f"{ax.get_xlabel()}\nThe first of {len(singles)} imputations")
        return ax


class NotPooled(Method[NoReturn]):
    """A method that has no pooled form, for the `reason` that it gives when it is called."""

    def __init__(self, reason: str) -> None:
        _Member.__init__(self, f"Not pooled: {reason}")
        self.reason = reason

    def _call(self, answer: Foreign, args: Foreign, options: Foreign) -> NoReturn:
        raise answer._refusal(self.name, self.reason)  # noqa: SLF001
