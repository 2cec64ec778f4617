"""The fields of R's "Match" class, on a result."""

from calmatch._base.errors import as_unavailable
from calmatch._base.types import Foreign
from calmatch._presentation.r.fields import Subscriptable
from calmatch._presentation.r.match_views import MatchView


class _Field:
    """An attribute that a result takes from its view."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name
        self.__doc__ = "R's field of this name; see the migration page."

    def __get__(self, result: "RFields | None", owner: type) -> Foreign:
        with as_unavailable():
            return self if result is None else getattr(result.__r_view__(), self._name)


class RFields(Subscriptable):
    """The fields of R's "Match" class. Positions are 0-based here, and 1-based after `to_r`."""

    est, se, est_noadj, se_standard, se_cond = (_Field() for _ in range(5))
    index_treated, index_control, index_dropped, pair_weights = (_Field() for _ in range(4))
    orig_nobs, orig_wnobs, orig_treated_nobs, nobs, wnobs = (_Field() for _ in range(5))
    caliper, ecaliper, exact, ndrops, ndrops_matches = (_Field() for _ in range(5))
    mdata, MatchLoopC, version = (_Field() for _ in range(3))

    def __r_view__(self) -> MatchView:
        raise NotImplementedError

    def keys(self) -> tuple[str, ...]:
        """Return R's field names, in R's order."""
        return self.__r_view__().FIELDS

    def to_r(self) -> Foreign:
        """Convert to an R object on which Matching's ``summary`` and ``MatchBalance`` work.

        Returns
        -------
        rpy2.robjects.ListVector
            Of class "Match" ("Matchby" for that result), with 1-based positions and with
            ``weights`` holding one weight for each pair.
        """
        return self.__r_view__().to_r()
