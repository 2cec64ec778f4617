"""What a report is about, in one shape for every kind of sample and result."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal, NamedTuple

from calmatch._inputs.outcome import Outcome, TimeToEvent
from calmatch._pipeline.described import is_weighted
from calmatch._pipeline.exclusions import Ineligible
from calmatch._pipeline.findings import Answer, Effect, Finding
from calmatch._pipeline.imputed.effects import PooledEffects
from calmatch._pipeline.many import Effects, Line
from calmatch._pipeline.models.regression import Coefficients, Regression, regressions_of
from calmatch._pipeline.models.standardise import Standardised
from calmatch._pipeline.sample import Sample
from calmatch._presentation.descriptions import (
    Description,
    describe_effect,
    describe_effects,
    describe_sample,
)


class Reported(NamedTuple):
    """An estimate, and the findings behind it: one, or one for each imputation."""

    answer: Answer | None
    fits: Sequence[Finding]


class SubgroupLine(NamedTuple):
    """One level's effect, and the p-value of the interaction with its column."""

    by: str
    level: str
    reported: Reported
    p_value: float


@dataclass(frozen=True, kw_only=True, eq=False)
class OutcomeReport:
    """One outcome's effect, in subgroups and under other designs too."""

    answer: Answer
    fits: Sequence[Finding]
    subgroups: Sequence[SubgroupLine] = ()
    other_designs: Mapping[str, Reported] = field(default_factory=dict)
    # The author's name for this entry, which wins over the label of its column.
    label: str | None = None
    role: Literal["primary", "secondary", "negative control"] | None = None
    curve: Literal["survival", "incidence"] | None = None
    # What one unit of its time is called, in the plural: "days", "months" or "years".
    time_unit: str | None = None
    # In the author's words, the condition that its people had to meet, with nothing matched again.
    restriction: str | None = None
    # The overall p-value, if it was adjusted for the other outcomes by Holm's rule.
    holm_p_value: float | None = None

    @property
    def outcome(self) -> Outcome:
        """The first finding's outcome."""
        assert self.fits[0].outcome is not None
        return self.fits[0].outcome

    @property
    def reported(self) -> Reported:
        """The overall estimate under the main design."""
        return Reported(self.answer, self.fits)

    @property
    def is_weighted(self) -> bool:
        """Whether the people of an arm differ in weight."""
        first = self.fits[0]
        return is_weighted(first.sample.study, first.outcome)

    @property
    def is_of_rates(self) -> bool:
        """Whether its effect compares events per person-time."""
        return self.answer.effect in ("rate_ratio", "rate_difference")

    @property
    def is_conditional(self) -> bool:
        """Whether its effect is within matched sets."""
        first = self.fits[0]
        return isinstance(first, Effect) and first.analysis.request.conditional

    @property
    def has_outcome_model(self) -> bool:
        """Whether the arms' means or risks are adjusted by a model of the outcome."""
        first = self.fits[0]
        return isinstance(first, Effect) and bool(first.analysis.linear.means.adjustments)

    @property
    def is_of_staying_on(self) -> bool:
        """Whether people were censored when they stopped or switched."""
        return isinstance(self.outcome, TimeToEvent) and self.outcome.deviation is not None

    @property
    def counts_time_after_competing(self) -> bool:
        """Whether its effect is a restricted mean, which runs on after a competing event."""
        return self.answer.effect == "rmst_difference" and self.outcome.competes

    @property
    def period(self) -> tuple[float, float] | None:
        """The times between which events count, if not all do."""
        first = self.fits[0]
        return first.analysis.request.period if isinstance(first, Effect) else None

    @property
    def enters_late(self) -> bool:
        """Whether people are at risk only from their own times of entry."""
        return isinstance(self.outcome, TimeToEvent) and self.outcome.entry is not None

    @property
    def has_landmark(self) -> bool:
        """Whether a period leaves people out. One from 0 does if some follow-up ends at 0."""
        if self.period is None or not isinstance(self.outcome, TimeToEvent):
            return False
        return self.period[0] > 0 or bool((self.outcome.time == 0).any())

    @property
    def end(self) -> float | None:
        """The time at which the effect was asked for, where its counts end."""
        first = self.fits[0]
        return first.analysis.request.at if isinstance(first, Effect) else None

    def by_design(self, main_name: str) -> dict[str, Reported]:
        """Return the estimate under the main design, and then under the others."""
        return {main_name: self.reported, **self.other_designs}


@dataclass(frozen=True, kw_only=True, eq=False)
class ModelReport:
    """An adjusted model: its coefficients, and the fit in each imputation or the only one."""

    coefficients: Coefficients
    fits: Sequence[Regression]
    label: str | None = None
    standardised: Standardised | None = None
    time_unit: str | None = None
    # The further design on which it was fitted; None for the main one.
    design: str | None = None

    @property
    def outcome(self) -> Outcome:
        """The first fit's outcome."""
        return self.fits[0].model.data.outcome

    @property
    def followed(self) -> Outcome:
        """That outcome with any models for its weights over time."""
        weighting = self.fits[0].model.weight_influence
        return self.outcome if weighting is None else weighting.outcome


class DesignReport(NamedTuple):
    """A further design in each imputation, and the criteria that only its people had to meet."""

    samples: Sequence[Sample]
    restriction: Sequence[Ineligible] = ()


@dataclass(frozen=True, kw_only=True)
class ReportContents:
    """`describe` gives the first imputation's words, at a confidence level."""

    samples: Sequence[Sample]
    describe: Callable[[float], Description]
    warnings: Sequence[str]
    outcomes: Sequence[OutcomeReport] = ()
    ineligible: Sequence[Ineligible] = ()
    # How many of the last of those criteria are the main design's alone.
    own_criteria: int = 0
    design_name: str = "Main design"
    title: str | None = None
    models: Sequence[ModelReport] = ()
    other_designs: Mapping[str, DesignReport] = field(default_factory=dict)
    # Whether outcomes were planned, but held back so that the design can be settled blind.
    design_only: bool = False

    def further_designs(self) -> dict[str, DesignReport]:
        """Return the designs beside the main one, whether they are listed or only have effects."""
        with_effects = {
            name: DesignReport([fit.sample for fit in reported.fits])
            for entry in reversed(self.outcomes)
            for name, reported in entry.other_designs.items()
        }
        return with_effects | dict(self.other_designs)


def of_samples(samples: Sequence[Sample]) -> ReportContents:
    """Report a design alone."""
    warnings = [text for sample in samples for text in sample.warnings]
    return ReportContents(
        samples=samples, describe=lambda level: describe_sample(samples[0]), warnings=warnings
    )


def of_answer(
    answer: Answer, fits: Sequence[Finding], describe: Callable[[float], Description]
) -> ReportContents:
    """Report one estimate. R's Match can lack the outcome."""
    samples = [fit.sample for fit in fits]
    if fits[0].outcome is None:
        return of_samples(samples)
    outcomes = [OutcomeReport(answer=answer, fits=fits)]
    return ReportContents(
        samples=samples, describe=describe, warnings=answer.warnings, outcomes=outcomes
    )


def of_model(coefficients: Coefficients) -> ReportContents:
    """Report one adjusted model, which may be pooled over imputations."""
    fits = regressions_of(coefficients, "A report")
    return replace(
        of_samples([fit.model.sample for fit in fits]),
        warnings=coefficients.warnings,
        models=[ModelReport(coefficients=coefficients, fits=fits)],
    )


def _outcomes(
    lines: Iterable[tuple[Line, Reported, float]], holm: Sequence[float] | None
) -> list[OutcomeReport]:
    outcomes = []
    for line, reported, p_value in lines:
        if line.subgroups is None:
            assert reported.answer is not None
            outcomes.append(OutcomeReport(answer=reported.answer, fits=reported.fits))
        else:
            subgroup = SubgroupLine(line.subgroups.by, str(line.level), reported, p_value)
            outcomes[-1] = replace(outcomes[-1], subgroups=[*outcomes[-1].subgroups, subgroup])
    if holm is None:
        return outcomes
    return [replace(entry, holm_p_value=p) for entry, p in zip(outcomes, holm, strict=True)]


def of_effects(effects: Effects) -> ReportContents:
    """Report several outcomes and their subgroups, or one outcome under several designs."""
    if effects.designs:
        by_design = {
            name: entry.overall
            for name, entry in zip(effects.designs, effects.entries, strict=True)
        }
        adjusting = [name for name in by_design if by_design[name].sample.study.kind.balances]
        name, *others = adjusting or effects.designs[:1]
        main = by_design[name]
        other_designs = {other: Reported(by_design[other], [by_design[other]]) for other in others}
        return ReportContents(
            samples=[main.sample],
            describe=partial(describe_effect, main),
            warnings=effects.warnings,
            outcomes=[OutcomeReport(answer=main, fits=[main], other_designs=other_designs)],
            design_name=name,
        )
    lines = [
        (
            line,
            Reported(line.effect, [line.effect] if line.effect else []),
            line.subgroups.test.p_value if line.subgroups else math.nan,
        )
        for line in effects.lines()
    ]
    return ReportContents(
        samples=[effects.sample],
        describe=partial(describe_effects, effects),
        warnings=effects.warnings,
        outcomes=_outcomes(lines, effects.adjusted_p_values()),
    )


def of_pooled_effects(pooled: PooledEffects) -> ReportContents:
    """Report several outcomes over imputations."""
    lines = [
        (
            line.first,
            Reported(line.pooled, line.pooled.fits if line.pooled else []),
            line.test.p_value if line.test else math.nan,
        )
        for line in pooled.lines
    ]
    return ReportContents(
        samples=[table.sample for table in pooled.tables],
        describe=partial(describe_effects, pooled.tables[0]),
        warnings=pooled.warnings,
        outcomes=_outcomes(lines, pooled.adjusted_p_values()),
    )
