"""R's fields for nearest-neighbour matching, quirks included."""

from functools import cached_property
from typing import TypeVar

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints, precise_sum, take, weighted
from calmatch._pipeline.flow import status
from calmatch._pipeline.sample import Sample
from calmatch._presentation.r.match_views import MatchView
from calmatch._rcompat.arguments import Options
from calmatch._rcompat.estimates import Estimates

_Array = TypeVar("_Array", bound=np.ndarray)


def _read_only(values: _Array | None) -> _Array | None:
    if values is None:
        return None
    shown = values.view()
    shown.flags.writeable = False
    return shown


class NearestView(MatchView):
    """After CommonSupport, R counts and numbers the remaining rows only."""

    def __init__(
        self,
        sample: Sample,
        outcome: Floats,
        options: Options,
        estimates: Estimates,
        bounds: Floats | None,
    ) -> None:
        super().__init__(sample, outcome)
        self.options, self.estimates, self._bounds = options, estimates, bounds
        self.est, self.est_noadj, self.se_standard = (
            estimates.est,
            estimates.est_noadj,
            estimates.se_standard,
        )
        self.se, self.se_cond = estimates.errors.se, estimates.errors.se_cond

    @cached_property
    def entered(self) -> Ints | None:
        """The rows that CommonSupport kept; None for all."""
        trimmed = self.matching.trimmed
        return None if trimmed is None else np.flatnonzero(~trimmed)

    @property
    def weights(self) -> Floats:
        """The weights of those rows."""
        return take(weighted(np.ones(self.cohort.size), self.cohort.weights), self.entered)

    @property
    def _dropped(self) -> Bools:
        fates = status(self.sample.study).iloc[self.cohort.positions(self.entered)]
        return (fates == "unmatched").to_numpy()

    def r_positions(self, rows: Ints) -> Ints:
        """Return the positions that R would give for rows of the cohort."""
        return (
            super().r_positions(rows) if self.entered is None else self.entered.searchsorted(rows)
        )

    @property
    def caliper(self) -> Floats | None:
        """The calipers, in standard deviations."""
        return _read_only(self.options.plan.caliper)

    @property
    def ecaliper(self) -> Floats | None:
        """The calipers in each column's own units."""
        return _read_only(self._bounds)

    @property
    def exact(self) -> Bools | None:
        """The columns that were matched exactly."""
        return _read_only(self.options.plan.exact)

    @property
    def version(self) -> str:
        """Whether R would have left out the Abadie-Imbens standard error."""
        return "fast" if self.options.fast else "standard"

    @property
    def orig_nobs(self) -> int:
        """The number of rows."""
        return self.cohort.size if self.entered is None else len(self.entered)

    @property
    def nobs(self) -> int:
        """The same, in R."""
        return self.orig_nobs

    @property
    def orig_wnobs(self) -> float:
        """Their total weight."""
        return precise_sum(self.weights)

    @property
    def orig_treated_nobs(self) -> int:
        """The number of treated rows."""
        return len(self.matching.arms.treated.focal)

    @property
    def treated_weight(self) -> float:
        """The total weight of the treated."""
        return precise_sum(self.weights[take(self.cohort.treated, self.entered)])

    @property
    def wnobs(self) -> float:
        """The total weight of the pairs."""
        return self.estimates.pair_weight

    @property
    def ndrops(self) -> float:
        """The weight of the focal units without a match."""
        return precise_sum(self.weights[self._dropped])

    @property
    def ndrops_matches(self) -> int:
        """The number of focal rows without a match; R counts them only under a bound."""
        return sum(self.matching.unmatched) if self.options.plan.bounded else 0

    @property
    def index_dropped(self) -> Ints | None:
        """The positions of those of them that are in no pair at all, or None."""
        if not self.ndrops_matches:
            return None
        never_matched = (
            status(self.sample.study).iloc[self.cohort.positions()] == "unmatched"
        ).to_numpy(copy=True)
        for part in self.sample.study.source.sets():
            never_matched[part.pool[part.spread(np.ones(len(part.focal))) > 0]] = False
        return self.r_positions(np.flatnonzero(never_matched))


class MatchbyView(NearestView):
    """Matchby has fewer fields, and gives some of the names other meanings."""

    R_CLASS = "Matchby"
    FIELDS = (
        "est", "se", "se.standard", "index.treated", "index.control", "weights", "orig.nobs",
        "orig.wnobs", "nobs", "wnobs", "orig.treated.nobs", "ndrops", "estimand", "version",
    )  # fmt: skip

    @property
    def version(self) -> str:
        """Whether the Abadie-Imbens standard error was asked for."""
        return "Matchby" if self.options.fast else "MatchbyAI"

    @property
    def nobs(self) -> int:
        """The number of pairs."""
        return self.n_pairs

    @property
    def orig_wnobs(self) -> int:
        """The number of rows."""
        return self.orig_nobs

    @property
    def ndrops(self) -> float:
        """The treated less the pairs' weight, whatever the estimand."""
        return self.orig_treated_nobs - self.wnobs
