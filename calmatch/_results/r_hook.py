"""The one place where native code reaches the R-compatible layer: to serve R's fields."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

from calmatch._base.errors import as_unavailable, suggestion
from calmatch._base.types import Foreign

if TYPE_CHECKING:
    from calmatch._rcompat.views import MatchView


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


class _Field:
    """An attribute that a result takes from its view."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name
        self.__doc__ = "R's field of this name; see the migration page."

    def __get__(self, result: "RFields | None", owner: type) -> Foreign:
        with as_unavailable():
            return self if result is None else getattr(result._view, self._name)


class RFields(Subscriptable):
    """The fields of R's "Match" class. Positions are 0-based here, and 1-based after `to_r`."""

    est, se, est_noadj, se_standard, se_cond = (_Field() for _ in range(5))
    index_treated, index_control, index_dropped, pair_weights = (_Field() for _ in range(4))
    orig_nobs, orig_wnobs, orig_treated_nobs, nobs, wnobs = (_Field() for _ in range(5))
    caliper, ecaliper, exact, ndrops, ndrops_matches = (_Field() for _ in range(5))
    mdata, MatchLoopC, version = (_Field() for _ in range(3))

    @cached_property
    def _view(self) -> "MatchView":
        from calmatch._rcompat.views import view_of

        return view_of(self)

    def keys(self) -> tuple[str, ...]:
        """Return R's field names, in R's order."""
        return self._view.FIELDS

    def to_r(self) -> Foreign:
        """Convert to an R object on which Matching's ``summary`` and ``MatchBalance`` work.

        Returns
        -------
        rpy2.robjects.ListVector
            Of class "Match" ("Matchby" for that result), with 1-based positions and with
            ``weights`` holding one weight for each pair.
        """
        return self._view.to_r()
