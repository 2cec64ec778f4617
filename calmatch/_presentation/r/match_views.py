"""The fields of R's "Match" class, as views on a result. Pairs are listed when first read."""

import math
from functools import cached_property
from typing import ClassVar

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints, total
from calmatch._base.by_arm import FOCAL_ARMS, ByArm
from calmatch._base.errors import ArgumentWarning, CalmatchError, import_extra, warn
from calmatch._base.types import Foreign
from calmatch._inputs.outcome import Outcome
from calmatch._matching.sets import count_pairs, usage_of
from calmatch._pipeline.balance import weights_to_show
from calmatch._pipeline.findings import Effect
from calmatch._pipeline.flow import status
from calmatch._pipeline.sample import Sample
from calmatch._presentation.r.fields import RList, python_name, to_r_value
from calmatch._variance.abadie_imbens import Differences, differences


class MatchView:
    """What R's fields have in common, whichever way the pairs were found."""

    R_CLASS: ClassVar[str] = "Match"
    FIELDS: ClassVar[tuple[str, ...]] = (
        "est", "se", "est.noadj", "se.standard", "se.cond", "mdata", "index.treated",
        "index.control", "index.dropped", "weights", "orig.nobs", "orig.wnobs",
        "orig.treated.nobs", "nobs", "wnobs", "caliper", "ecaliper", "exact", "ndrops",
        "ndrops.matches", "MatchLoopC", "version", "estimand",
    )  # fmt: skip

    def __init__(self, sample: Sample, outcome: Floats) -> None:
        self.sample, self.outcome = sample, outcome
        self.cohort, self.matching = sample.study.cohort, sample.study.matching
        self.estimand = self.matching.estimand

    @property
    def n_pairs(self) -> int:
        """The number of pairs."""
        return count_pairs(self.sample.study.source.sets())

    def r_positions(self, rows: Ints) -> Ints:
        """Return the positions that R would give for rows of the cohort."""
        return self.cohort.positions(rows)

    def sides(self) -> ByArm[Ints]:
        """Return each pair's control and treated rows."""
        return self.sample.listed_pairs().by_arm(self.cohort.treated)

    @property
    def caliper(self) -> Floats | None:
        """The calipers, in standard deviations."""
        return None

    @property
    def ecaliper(self) -> Floats | None:
        """The calipers in each column's own units."""
        return None

    @property
    def exact(self) -> Bools | None:
        """The columns that were matched exactly."""
        return None

    @property
    def ndrops_matches(self) -> int:
        """The number of focal rows without a match."""
        return sum(self.matching.unmatched)

    @property
    def treated_weight(self) -> float:
        """The total weight of the treated."""
        return total(self.cohort.treated, self.cohort.frequency)

    @property
    def index_treated(self) -> Ints:
        """The position of each pair's treated unit."""
        return self.r_positions(self.sides().treated)

    @property
    def index_control(self) -> Ints:
        """The position of each pair's control."""
        return self.r_positions(self.sides().control)

    @property
    def pair_weights(self) -> Floats:
        """The weight of each pair."""
        return self.sample.listed_pairs().weights.copy()

    @property
    def mdata(self) -> RList:
        """Y, Tr and X of the pairs' treated units, followed by their controls."""
        sides, scores, design = self.sides(), self.sample.study.scores(), self.cohort.design
        rows = np.r_[sides.treated, sides.control]
        matrix = design.matrix if scores is None and design else np.asarray(scores)[:, None]
        return RList({
            "Y": self.outcome[rows],
            "Tr": self.cohort.treated[rows] * 1.0,
            "X": matrix[rows].reshape(2, -1) if matrix.shape[1] == 1 else matrix[rows],
            "orig.weighted.treated.nobs": self.treated_weight,
        })  # fmt: skip

    @property
    def MatchLoopC(self) -> Floats:
        """One row for each pair: focal unit, match, weight, treated unit and control."""
        focal, matched, weights = self.sample.listed_pairs()
        columns = [self.r_positions(focal), self.r_positions(matched), weights]
        columns += [self.index_treated, self.index_control]
        if self.ecaliper is not None:
            columns.append(np.where(np.arange(len(focal)) == 0, self.ndrops_matches, 0))
        return np.column_stack(columns)

    def _in_r(self, name: str) -> object:
        value = self.pair_weights if name == "weights" else getattr(self, python_name(name))
        if name.startswith("index.") and value is not None:
            return value + 1
        if name == "MatchLoopC":
            value[:, [0, 1, 3, 4]] += 1
        return np.array([[value]]) if name == "est" and self.R_CLASS == "Match" else value

    def fields_in_r(self) -> dict[str, object]:
        """Return the fields as R has them, with positions from 1."""
        weights_to_show(self.sample.study)
        return {name: self._in_r(name) for name in self.FIELDS}

    def to_r(self) -> Foreign:
        """Return R's own list."""
        robjects = import_extra("rpy2.robjects", "r")
        converted = to_r_value(self.fields_in_r())
        converted.do_slot_assign("class", to_r_value(self.R_CLASS))
        return robjects.ListVector(converted)


class RadiusView(MatchView):
    """R's fields for radius matching."""

    version = "radius"
    se_cond = None

    def __init__(self, effect: Effect) -> None:
        super().__init__(effect.sample, effect.analysis.outcome.values)
        self._interval = effect.interval
        self._is_plain = type(effect.outcome) is Outcome and not self.cohort.sampled
        self.est, self.se = effect.interval.estimate, effect.interval.std_error
        self.orig_nobs = self.nobs = self.cohort.size

    @cached_property
    def _unadjusted(self) -> Differences:
        if not self._is_plain:
            raise CalmatchError(
                "R's Match class describes mean differences of pairs, and not survival, rates or a "
                "survey. Use tidy() and matched_data()."
            )
        cohort, parts = self.cohort, self.sample.study.source.sets()
        usage = usage_of(parts, cohort.frequency, cohort.size)
        outcomes = ByArm(self.outcome, self.outcome)
        return differences(parts, usage, cohort.frequency, cohort.treated, outcomes)

    @property
    def est_noadj(self) -> float:
        """The pairs' mean difference, without bias adjustment."""
        return self._unadjusted.estimate

    @property
    def se_standard(self) -> float:
        """R's naive standard error of `est_noadj`, which treats the pairs as independent."""
        return math.sqrt(self._unadjusted.squares) / self.wnobs

    @property
    def index_dropped(self) -> Ints | None:
        """The positions of the focal units without a match, or None."""
        dropped = np.flatnonzero(status(self.sample.study) == "unmatched")
        return dropped if dropped.size else None

    @property
    def orig_wnobs(self) -> float:
        """The total frequency of the complete rows."""
        return total(np.ones(self.cohort.size), self.cohort.frequency)

    @property
    def orig_treated_nobs(self) -> int:
        """The number of treated rows."""
        return int(self.cohort.treated.sum())

    @property
    def wnobs(self) -> float:
        """The total weight of the pairs."""
        return sum(side.arm.sum_over_units(side.focal) for side in self.matching.arms)

    @property
    def ndrops(self) -> float:
        """The weight of the focal units without a match."""
        return sum(self.matching.arms[k].arm.size for k in FOCAL_ARMS[self.estimand]) - self.wnobs

    def _in_r(self, name: str) -> object:
        if name == "est" and self._interval.is_ratio:
            warn(ArgumentWarning, "R's summary tests est / se, so est holds the ratio's logarithm.")
            return np.array([[self._interval.linear]])
        return super()._in_r(name)
