"""The two arms, each sorted once by stratum and score for every later step."""

from dataclasses import dataclass

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints, in_threads, take, total
from calmatch._matching.line import Line, sort_rows
from calmatch._score import links
from calmatch._score.score import Score

ESTIMANDS = ("ATT", "ATE", "ATC")
FOCAL_ARMS = {"ATE": (0, 1), "ATT": (1,), "ATC": (0,)}


@dataclass(frozen=True)
class Arm:
    """One arm's sample rows in sorted order, with their score index, stratum and frequency."""

    rows: Ints
    index: Floats
    link: str | None
    strata: Ints | None
    frequency: Floats | None

    @property
    def size(self) -> float:
        """The number of units, counting frequencies."""
        return len(self.rows) if self.frequency is None else float(self.frequency.sum())

    def line(self, scale: str) -> Line:
        """Return the scores on the probability or logit scale."""
        convert = links.probability if scale == "probability" else links.logit
        return Line(convert(self.link, self.index), self.strata)


@dataclass(frozen=True)
class WeightedArm:
    """An arm after matching: the method's f (`focal`) and w (`usage`), for each copy of a row.

    `idle` marks the unmatched focal units that are kept as zero effects.
    """

    arm: Arm
    focal: Bools
    usage: Floats
    idle: Bools | None = None

    def weights(self, part: slice = slice(None)) -> Floats:
        """Return f + w."""
        return self.focal[part] + self.usage[part]

    @property
    def counted(self) -> Bools:
        """The rows that the estimate averages over."""
        return self.focal if self.idle is None else self.focal | self.idle

    @property
    def target_size(self) -> float:
        """Their number, counting frequencies."""
        return total(self.counted, self.arm.frequency)


def sort_arms(
    score: Score,
    treated: Bools,
    included: Bools | None,
    strata: Ints | None,
    frequency: Floats | None,
) -> list[Arm]:
    """Return the control and treated arms of the included rows."""

    def build(member: Bools) -> Arm:
        chosen = np.flatnonzero(member if included is None else member & included)
        rows, index, codes = sort_rows(chosen, score.index, strata)
        return Arm(rows, index, score.link, codes, take(frequency, rows))

    return in_threads(build, (~treated, treated), len(treated))


def outside_common_support(values: Floats, treated: Bools, among: Bools, slack: float) -> Bools:
    """Flag the rows `among` which lie outside the range that both arms cover."""
    arms = values[among & treated], values[among & ~treated]
    low, high = max(arm.min() for arm in arms), min(arm.max() for arm in arms)
    return among & ((values < low - slack) | (values > high + slack))
