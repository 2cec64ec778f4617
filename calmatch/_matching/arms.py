"""The rows of each arm, their order along the score, and their weights after matching."""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints, in_threads, take, total, weighted
from calmatch._base.by_arm import ByArm
from calmatch._inputs.cohort import Cohort
from calmatch._matching.line import Line, sort_rows
from calmatch._score import links
from calmatch._score.score import Score


@dataclass(frozen=True, kw_only=True)
class Arm:
    """One arm's rows of the cohort, with their frequencies or, if `sampled`, sampling weights."""

    rows: Ints
    weights: Floats | None
    sampled: bool

    @property
    def frequency(self) -> Floats | None:
        """How many units each row stands for; None for one each."""
        return None if self.sampled else self.weights

    @property
    def sampling_weights(self) -> Floats | None:
        """Each unit's sampling weight; None for 1."""
        return self.weights if self.sampled else None

    @property
    def size(self) -> float:
        """The number of units, counting frequencies."""
        return len(self.rows) if self.frequency is None else float(self.frequency.sum())

    @property
    def effective_size(self) -> float:
        """That number, or Kish's under sampling weights."""
        sampling = self.sampling_weights
        return self.size if sampling is None else float(sampling.sum() ** 2 / (sampling @ sampling))

    @property
    def total_weight(self) -> float:
        """The sum of the frequencies or sampling weights."""
        return len(self.rows) if self.weights is None else float(self.weights.sum())

    def sum_over_units(self, values: Floats | Bools, part: slice = slice(None)) -> float:
        """Sum values of some rows, counting each row as often as it is repeated."""
        return total(values, take(self.frequency, part))


@dataclass(frozen=True, kw_only=True)
class SortedArm(Arm):
    """An arm in order of stratum and then score."""

    linear_predictor: Floats
    link: str
    strata: Ints | None

    def line(self, scale: str) -> Line:
        """Return the scores on the probability or logit scale."""
        convert = links.probability if scale == "probability" else links.logit
        return Line(convert(self.link, self.linear_predictor), self.strata)


_Arm_co = TypeVar("_Arm_co", bound=Arm, covariant=True)


@dataclass(frozen=True, kw_only=True)
class WeightedArm(Generic[_Arm_co]):
    """An arm after matching. The method's f and w apply on top of each row's own weight."""

    arm: _Arm_co
    # f: the unit sought a match and found one.
    focal: Bools
    # w: the sum of 1/M over the focal units that it is matched to.
    usage: Floats
    # The unmatched focal units that are kept as zero effects.
    idle: Bools | None = None
    # How much each focal unit counts in the target population; None for 1.
    tilt: Floats | None = None

    def target(self, part: slice = slice(None)) -> Floats:
        """Each row's weight as a focal unit."""
        return weighted(self.focal[part], take(self.tilt, part))

    def weights(self, part: slice = slice(None)) -> Floats:
        """Each row's weight: 1 if it is a matched focal unit, plus its use as a match."""
        return self.target(part) + self.usage[part]

    def unit_weights(self, part: slice = slice(None)) -> Floats:
        """The weight of one unit of each row: `weights` times any sampling weight."""
        return weighted(self.weights(part), take(self.arm.sampling_weights, part))

    @property
    def counted(self) -> Bools:
        """The rows that the estimate averages over."""
        return self.focal if self.idle is None else self.focal | self.idle

    @property
    def target_size(self) -> float:
        """Their total weight."""
        return total(weighted(self.counted, self.tilt), self.arm.weights)


def sort_arms(cohort: Cohort, score: Score, included: Bools | None) -> ByArm[SortedArm]:
    """Sort each arm of the included rows (None: all)."""

    def build(member: Bools) -> SortedArm:
        chosen = np.flatnonzero(member if included is None else member & included)
        ordered = sort_rows(chosen, score.linear_predictor, cohort.strata)
        return SortedArm(
            rows=ordered.rows,
            weights=take(cohort.weights, ordered.rows),
            sampled=cohort.sampled,
            linear_predictor=ordered.line.keys,
            link=score.link,
            strata=ordered.line.groups,
        )

    return ByArm(*in_threads(build, (~cohort.treated, cohort.treated), cohort.size))


def outside_common_support(values: Floats, treated: Bools, among: Bools, slack: float) -> Bools:
    """Flag the rows `among` which lie outside the range that both arms cover."""
    arms = values[among & treated], values[among & ~treated]
    low, high = max(arm.min() for arm in arms), min(arm.max() for arm in arms)
    return among & ((values < low - slack) | (values > high + slack))
