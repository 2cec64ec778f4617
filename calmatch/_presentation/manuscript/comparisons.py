"""Each estimate of a report with its arms' figures, and how much of that `min_count` lets by."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from calmatch._base.by_arm import ARMS, ByArm, for_each_arm
from calmatch._base.errors import recording
from calmatch._pipeline.companions import crude_finding, effect_of_starting, on_the_other_scale
from calmatch._pipeline.described import ArmFigures, arm_figures, horizon_of
from calmatch._pipeline.findings import Answer, Finding
from calmatch._pipeline.pooling import pool_findings
from calmatch._presentation.manuscript.contents import OutcomeReport, Reported, SubgroupLine
from calmatch._presentation.manuscript.limits import added_limits
from calmatch._presentation.privacy import Privacy

# Under so few different weights, an effect is arithmetic on a few counts, which can be undone.
_FEW_WEIGHTS = 10


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """Two arms, and their effect unless that is withheld."""

    answer: Answer | None
    arms: ByArm[ArmFigures]
    shows_people: ByArm[bool]
    # Events, and all that stands on them: person-time, rates and means.
    shows_events: bool
    # A risk at a time can stand on fewer events than there are in all.
    shows_risks: bool


def has_few_weights(weights: np.ndarray) -> bool:
    """Tell whether a weighted figure could be worked back to counts."""
    return len(np.unique((weights / weights.max()).round(9))) <= _FEW_WEIGHTS


def has_small_groups(arms: ByArm[ArmFigures], privacy: Privacy) -> bool:
    """Tell whether an arm, those in it with some outcome, or those without, are few."""
    return any(
        privacy.is_small(arm.people.value, group.value, arm.entries.value - group.value)
        for arm in arms
        for group in (*arm.outcomes, arm.entries)
    )


def shows_outcomes(arms: ByArm[ArmFigures], privacy: Privacy) -> bool:
    """Ask for both arms' events at once, since an effect and one arm's would give the other's."""
    if has_small_groups(arms, privacy):
        return False
    groups = [group for arm in arms for group in arm.outcomes]
    sizes = [size for arm in arms for size in (arm.people, arm.entries)]
    return not groups or privacy.allows(*sizes, *groups)


def _compared(reported: Reported, arms: ByArm[ArmFigures], privacy: Privacy) -> Comparison:
    """Withhold an effect that stands on a small count, or that a hidden one would follow from."""
    study = reported.fits[0].sample.study
    sizes = for_each_arm(lambda k: (arms[k].people, arms[k].entries))
    # In matched sets, one arm's size tells the other's.
    together = privacy.allows(*sizes.treated, *sizes.control)
    shows_people = for_each_arm(
        lambda k: together or (not study.kind.balances and privacy.allows(*sizes[k]))
    )
    shows_events = shows_outcomes(arms, privacy)
    is_withheld = not shows_events and (
        has_small_groups(arms, privacy) or has_few_weights(study.matching.row_weights())
    )
    by_horizon = [arm.events_by_horizon for arm in arms if arm.events_by_horizon is not None]
    return Comparison(
        answer=None if is_withheld else reported.answer,
        arms=arms,
        shows_people=shows_people,
        shows_events=shows_events,
        shows_risks=shows_events and privacy.allows(*by_horizon),
    )


def compared(reported: Reported, privacy: Privacy, horizon: float | None = None) -> Comparison:
    """Describe an estimate's arms. Without a horizon, only their people and events."""
    return _compared(reported, arm_figures(reported.fits, horizon), privacy)


def shown_answer(reported: Reported, privacy: Privacy) -> Answer | None:
    """Return an effect, unless there is none or it is withheld."""
    return compared(reported, privacy).answer if privacy and reported.fits else reported.answer


class SubgroupComparisons(NamedTuple):
    """The levels of one column; None where a level has no estimate."""

    lines: list[SubgroupLine]
    comparisons: list[Comparison | None]

    @property
    def shows_interaction(self) -> bool:
        """Whether the test may be shown, which the other effects would turn into a hidden one."""
        return all(level is None or level.answer is not None for level in self.comparisons)


def subgroup_comparisons(entry: OutcomeReport, privacy: Privacy) -> list[SubgroupComparisons]:
    """Describe each column's subgroups. The largest ask first, so the smallest are given up."""
    columns = []
    for _, alike in itertools.groupby(entry.subgroups, lambda line: line.by):
        lines = list(alike)
        arms = {
            place: arm_figures(line.reported.fits, None)
            for place, line in enumerate(lines)
            if line.reported.fits
        }
        sizes = {place: sum(arms[place][k].people.value for k in ARMS) for place in arms}
        levels = {
            place: _compared(lines[place].reported, arms[place], privacy)
            for place in sorted(sizes, key=sizes.__getitem__, reverse=True)
        }
        columns.append(SubgroupComparisons(lines, [*map(levels.get, range(len(lines)))]))
    return columns


def _in_each(fits: Sequence[Finding], make: Callable[[Finding], Finding | None]) -> Reported | None:
    """Make another estimate from each imputation's, and pool them."""
    others = [other for fit in fits if (other := make(fit)) is not None]
    if len(others) < len(fits):
        return None
    with recording(quiet=True):
        answer = others[0] if len(others) == 1 else pool_findings(others, None, check=False)
    return Reported(answer, others)


def horizon_of_risks(entry: OutcomeReport) -> float | None:
    """Return the time of an outcome's risks, which every imputation must reach."""
    return min((time for fit in entry.fits if (time := horizon_of(fit)) is not None), default=None)


class Companions(NamedTuple):
    """The estimates that a report states beside one that was asked for."""

    other_scale: Reported | None
    of_starting: Reported | None


_companions: WeakKeyDictionary[Answer, Companions] = WeakKeyDictionary()


def companions_of(entry: OutcomeReport) -> Companions:
    """Make them once, for the report and for its checks."""
    if entry.answer not in _companions:
        horizon = horizon_of_risks(entry)
        _companions[entry.answer] = Companions(
            _in_each(entry.fits, lambda fit: on_the_other_scale(fit, horizon)),
            _in_each(entry.fits, effect_of_starting) if entry.is_of_staying_on else None,
        )
    return _companions[entry.answer]


class Described(NamedTuple):
    """One outcome under its design, and the time of its risks."""

    entry: OutcomeReport
    main: Comparison
    horizon: float | None

    @property
    def has_doubtful_risks(self) -> bool:
        """Whether the risks are at a time that the report chose, and have limits of their own."""
        other = companions_of(self.entry).other_scale
        if other is None or other.answer is None or self.entry.end is not None:
            return False
        is_of_risks = self.horizon is not None and other.answer.effect == "difference"
        return is_of_risks and bool(added_limits(other.answer, self.entry))

    def crude(self, privacy: Privacy) -> Comparison | None:
        """Compare the arms as they stand, unless the design does no more than that."""
        if not self.entry.fits[0].sample.study.kind.balances:
            return None
        crude = _in_each(self.entry.fits, crude_finding)
        return crude and compared(crude, privacy, self.horizon)

    def of_starting(self, privacy: Privacy) -> Comparison | None:
        """Compare the arms whatever people did afterwards, if the main effect is of staying on."""
        starting = companions_of(self.entry).of_starting
        return starting and compared(starting, privacy, self.horizon)

    def on_the_other_scale(self) -> Answer | None:
        """Return the absolute effect that goes with a relative one, or the reverse."""
        if not self.main.shows_risks:
            return None
        other = companions_of(self.entry).other_scale
        return other and other.answer


def described(entry: OutcomeReport, privacy: Privacy) -> Described:
    """Work out an outcome's figures."""
    horizon = horizon_of_risks(entry)
    return Described(entry, compared(entry.reported, privacy, horizon), horizon)
