"""The author's words and a journal's rounding."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

from calmatch._base.by_arm import ByArm
from calmatch._base.options import as_level
from calmatch._base.types import Foreign
from calmatch._inputs.outcome import Outcome, TimeToEvent
from calmatch._pipeline.findings import Answer
from calmatch._presentation.labels import Labels, LabelsLike, read_labels
from calmatch._presentation.manuscript.contents import OutcomeReport, ReportContents
from calmatch._presentation.privacy import Privacy


def _decimals(size: float, digits: int) -> int:
    """Return how many decimals show a size to some significant digits."""
    return max(digits - 1 - math.floor(math.log10(size)), 0) if 0 < size < math.inf else digits


def _fixed(value: float, decimals: int) -> str:
    if math.isinf(value):
        return "\u221e" if value > 0 else "\u2212\u221e"
    return f"{round(value, decimals) + 0:,.{decimals}f}".replace("-", "\u2212")


def _ratio(value: float) -> str:
    return _fixed(
        value, 1 if value >= 10 else 2 if value >= 0.1 or value == 0 else _decimals(value, 2)
    )


@dataclass(frozen=True, kw_only=True)
class ReportOptions:
    """How a report is written. Each outcome has a label, which may be its status's name."""

    labels: Labels
    privacy: Privacy
    level: float
    arms: ByArm[str]
    # The numbers that Table 1 shows by their median.
    median: tuple[str, ...] = ()
    # Table 1's `variables`, and any other options of table_one().
    table_one: Mapping[str, Foreign] = field(default_factory=dict)
    # The unit of time of the outcomes that name none.
    unit_of_time: str | None = None

    @classmethod
    def of(
        cls,
        material: ReportContents,
        labels: LabelsLike = None,
        min_count: int | None = None,
        level: float = 0.95,
    ) -> "ReportOptions":
        """Read the caller's arguments."""
        study, outcomes = material.samples[0].study, [own.outcome for own in material.outcomes]
        found = read_labels(labels, study.cohort, [own.name for own in outcomes])
        texts = dict(found.variables)
        for outcome in outcomes:
            if isinstance(outcome, TimeToEvent) and outcome.name not in texts:
                status = (
                    outcome.reading.column if outcome.reading else f"the end of {outcome.time_name}"
                )
                texts[outcome.name] = found.of_terms(status)
        found = replace(found, variables=texts)
        return cls(
            labels=found,
            privacy=Privacy.of(min_count),
            level=as_level(level),
            arms=found.of_arms(study.cohort),
        )

    @property
    def interval_name(self) -> str:
        """Such as "95% CI"."""
        return f"{100 * self.level:g}% CI"

    def outcome_name(self, outcome: Outcome) -> str:
        """Name an outcome, with its event unless that is 1."""
        name, level = self.labels.of(outcome.name), outcome.event_level
        if level is None:
            return name
        column = (
            outcome.reading.column
            if isinstance(outcome, TimeToEvent) and outcome.reading
            else outcome.name
        )
        return f"{name} ({self.labels.of_level(column, level)})"

    def time_unit(self, outcome: Outcome) -> str:
        """Name the column of time, or its unit where that is known."""
        if getattr(outcome, "in_days", False) or getattr(outcome, "time_unit", None) == "day":
            return "days"
        return self.labels.of_terms(getattr(outcome, "time_name", ""))

    def measure_name(self, found: OutcomeReport) -> str:
        """Name an effect's measure, with its unit."""
        title, outcome = found.answer.title, found.outcome
        if found.answer.effect == "rate_difference":
            return f"{title}, per 1,000"
        if _is_risk_difference(found.answer, outcome):
            return ("risk difference" if title == "difference" else title) + ", percentage points"
        return "mean difference" if title == "difference" else title

    def effect_text(self, answer: Answer, found: OutcomeReport) -> str:
        """Write an estimate as in "1.14 (0.90 to 1.46)", to the decimals of the overall effect."""
        values = [answer.interval.estimate, *answer.interval.limits(self.level)]
        if answer.interval.is_ratio:
            texts = map(_ratio, values)
        else:
            scale, (low, high) = scale_of(answer, found.outcome), found.answer.interval.limits(0.95)
            values, decimals = (
                [value * scale for value in values],
                _decimals(scale * (high - low), 2),
            )
            texts = map(partial(_fixed, decimals=decimals), values)
        return "{} ({} to {})".format(*texts)


def _is_risk_difference(answer: Answer, outcome: Outcome) -> bool:
    return answer.effect == "difference" and outcome.is_binary()


def scale_of(answer: Answer, outcome: Outcome) -> float:
    """Return what a difference is multiplied by: risks are in points, and rates per 1,000."""
    return (
        1000
        if answer.effect == "rate_difference"
        else 100
        if _is_risk_difference(answer, outcome)
        else 1
    )
