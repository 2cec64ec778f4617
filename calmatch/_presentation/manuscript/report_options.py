"""The author's words for the outcomes, models and effects of a report."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from calmatch._base.by_arm import ByArm
from calmatch._base.options import as_level
from calmatch._base.types import Foreign
from calmatch._inputs.binary import says_yes_or_no
from calmatch._inputs.outcome import Outcome, TimeToEvent
from calmatch._pipeline.findings import Answer, Effect
from calmatch._pipeline.models.regression import Regression
from calmatch._pipeline.models.standardise import Standardised, has_person_time
from calmatch._presentation.effect_words import capitalised
from calmatch._presentation.labels import Labels, LabelsLike, read_labels
from calmatch._presentation.manuscript.contents import ModelReport, OutcomeReport, ReportContents
from calmatch._presentation.manuscript.namesakes import numbers_of, qualifiers_of
from calmatch._presentation.manuscript.outcome_units import unit_of_outcome
from calmatch._presentation.manuscript.rounding import decimals_for, fixed, ratio_text
from calmatch._presentation.privacy import Privacy
from calmatch._presentation.time_unit import TimeUnit
from calmatch._variance.intervals import Interval


def staying_on_in_words(outcome: Outcome, unit: TimeUnit | None, *, of_rates: bool = False) -> str:
    """Return what follows the name of an outcome that is censored at stopping or switching."""
    if not isinstance(outcome, TimeToEvent) or outcome.deviation is None or unit is None:
        return ""
    if lag := outcome.deviation.lag:
        return f", on treatment or within {unit.after(f'{lag:g}')} of leaving it"
    is_as_followed = outcome.adherence is None or of_rates
    return ", on treatment" if is_as_followed else ", had nobody stopped or switched"


def kind_of_model(fit: Regression) -> str:
    """Name a model's family, with its link unless that is the usual one."""
    family = fit.model.family
    if family.distribution == "Binomial" and fit.link == "logit":
        return "logistic model"
    return family.words + f" with the {fit.link} link" * (fit.link != family.links[0])


def _is_of_expected_events(answer: Answer) -> bool:
    """Tell whether a model of rates was standardised with each person's own time at risk."""
    if not isinstance(answer, Standardised) or answer.effect != "difference":
        return False
    return has_person_time(answer.regression.model)


def _is_risk_difference(answer: Answer, outcome: Outcome) -> bool:
    is_of_risks = outcome.is_binary() and not _is_of_expected_events(answer)
    return answer.effect == "difference" and is_of_risks


def scale_of(answer: Answer, outcome: Outcome) -> float:
    """Return what a difference is multiplied by: risks are in points, and rates per 1,000."""
    if answer.effect == "rate_difference":
        return 1000
    return 100 if _is_risk_difference(answer, outcome) else 1


@dataclass(frozen=True, kw_only=True)
class ReportOptions:
    """How a report is written. Each outcome has a label, which may be its status's name."""

    labels: Labels
    privacy: Privacy
    level: float
    arms: ByArm[str]
    # Table 1's `variables`, and any other options of table_one().
    table_one: Mapping[str, Foreign] = field(default_factory=dict)
    # The unit of time of the outcomes that name none.
    unit_of_time: str | None = None
    # The expressions of the variables that a study file made, in their order.
    definitions: Mapping[str, str] = field(default_factory=dict)
    # What follows the names that several analyses share.
    qualifiers: Mapping[OutcomeReport, str] = field(default_factory=dict)
    # The numbers of the models that would otherwise have one name.
    model_numbers: Mapping[ModelReport, int] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        contents: ReportContents,
        labels: LabelsLike = None,
        min_count: int | None = None,
        level: float = 0.95,
    ) -> "ReportOptions":
        """Read the caller's arguments."""
        study = contents.samples[0].study
        outcomes = [entry.outcome for entry in contents.outcomes]
        outcomes += [model.outcome for model in contents.models]
        given = read_labels(labels, study.cohort, [outcome.name for outcome in outcomes])
        texts = dict(given.variables)
        for outcome in outcomes:
            if isinstance(outcome, TimeToEvent) and outcome.name not in texts:
                texts[outcome.name] = (
                    given.of_event(outcome.reading.column)
                    if outcome.reading
                    else f"the end of {given.of_term(outcome.time_name)}"
                )
        plain = cls(
            labels=replace(given, variables=texts),
            privacy=Privacy.of(min_count),
            level=as_level(level),
            arms=given.of_arms(study),
        )
        qualifiers = qualifiers_of(contents.outcomes, plain.plain_name, plain.measure_name)
        numbers = numbers_of(contents.models, plain.plain_model_name)
        return replace(plain, qualifiers=qualifiers, model_numbers=numbers)

    @property
    def interval_name(self) -> str:
        """Such as "95% CI"."""
        return f"{100 * self.level:g}% CI"

    def name_of(self, outcome: Outcome) -> str:
        """Name an outcome by its column, with its event where the name does not tell it."""
        name, level = self.labels.of_term(outcome.name), outcome.event_level
        name = f"values computed from {name}" if outcome.computed else name
        if level is None:
            return name
        reading = outcome.reading if isinstance(outcome, TimeToEvent) else None
        event = self.labels.of_level(reading.column if reading else outcome.name, level)
        if outcome.competes and not event[:1].isdigit():
            return event
        is_plain = event.lower() == name.lower() or says_yes_or_no([event, "no"])
        return name if is_plain and event.lower() != "no" else f"{name} ({event})"

    def plain_name(self, entry: OutcomeReport) -> str:
        """Name an outcome without what tells its analyses apart."""
        return entry.label or self.name_of(entry.outcome)

    def outcome_name(self, entry: OutcomeReport) -> str:
        """Name one of the report's outcomes."""
        name = self.plain_name(entry)
        return f"{name} ({self.qualifiers[entry]})" if entry in self.qualifiers else name

    def subgroup_name(self, by: str, level: str) -> str:
        """Such as "Sex: Female", or "sex = 1" without labels."""
        labels = self.labels
        mark = ": " if by in labels.variables or by in labels.levels else " = "
        return f"{labels.as_heading(by)}{mark}{labels.of_level(by, level)}"

    def plain_model_name(self, model: ModelReport) -> str:
        """Name a model by its label or its kind and outcome, with any subset or lack of weights."""
        fit = model.fits[0]
        name = capitalised(model.label or f"{kind_of_model(fit)} of {self.name_of(model.outcome)}")
        name += staying_on_in_words(model.followed, self.unit_of(model.outcome, model.time_unit))
        request = fit.model.request
        if isinstance(request.subset, str):
            name += f", in those with {self.labels.of_term(request.subset)}"
        elif request.subset is not None:
            name += ", in a subset"
        is_unweighted = not request.weighted and fit.model.all_rows.weights_left_out
        return name + ", without the design's weights" * is_unweighted

    def unit_of(self, outcome: Outcome, named: str | None = None) -> TimeUnit | None:
        """Return the unit of an outcome's time, if it has one."""
        return unit_of_outcome(
            outcome, outcome, named, self.unit_of_time, self.labels, self.definitions
        )

    def time_unit(self, entry: OutcomeReport) -> TimeUnit | None:
        """Return the unit of time of one of the report's outcomes."""
        first = entry.fits[0]
        # The outcome as it was read has the caller's column, and not the time since time zero.
        given = first.analysis.given if isinstance(first, Effect) else entry.outcome
        return unit_of_outcome(
            given, entry.outcome, entry.time_unit, self.unit_of_time, self.labels, self.definitions
        )

    def measure_and_unit(
        self, answer: Answer, outcome: Outcome, unit: TimeUnit | None
    ) -> tuple[str, str]:
        """Name an effect's measure, with the unit of its time, and the unit of its size if any."""
        title = answer.title
        if unit is not None and title[-1].isdigit():
            title = unit.after(title)
        if _is_of_expected_events(answer):
            return "standardised difference in expected events", "per person"
        if answer.effect == "rate_difference" and isinstance(answer, Standardised):
            has_time = bool(answer.regression.model.formula.offsets)
            return title, f"per 1,000 {'units of the time in the offset' if has_time else 'people'}"
        if answer.effect == "rate_difference":
            return title, "per 1,000" + (f" {unit.person_time}" if unit else "")
        if answer.effect == "rmst_difference" and unit is not None:
            return title, unit.plural
        if (
            answer.effect == "difference"
            and isinstance(answer, Standardised)
            and not outcome.is_binary()
        ):
            # A "standardised mean difference" would be read as one in SDs.
            return "mean difference by standardisation", ""
        if answer.effect == "difference":
            kind = "risk" if outcome.is_binary() else "mean"
            title = (
                title
                if f"{kind} difference" in title
                else title.replace("difference", f"{kind} difference")
            )
        return title, "percentage points" * _is_risk_difference(answer, outcome)

    def measure_name(self, entry: OutcomeReport, answer: Answer | None = None) -> str:
        """Name the measure of an outcome's effect, or of another effect on it, for a heading."""
        parts = self.measure_and_unit(answer or entry.answer, entry.outcome, self.time_unit(entry))
        return ", ".join(filter(None, parts))

    def subject(self, entry: OutcomeReport) -> str:
        """Name an outcome at the start of a line, and say if its effect is of staying on."""
        staying_on = staying_on_in_words(
            entry.outcome, self.time_unit(entry), of_rates=entry.is_of_rates
        )
        return capitalised(self.outcome_name(entry)) + staying_on

    def when_of_risks(self, entry: OutcomeReport, horizon: float) -> str:
        """Such as "at 5 years". In a period, risks are of those who reached its start."""
        unit = self.time_unit(entry)
        assert unit is not None
        end = unit.after(f"{horizon:g}")
        if entry.period is None or not entry.has_landmark:
            return f"at {end}"
        start = entry.period[0]
        if entry.enters_late:
            return f"from {start:g} to {end}, given no event by {start:g}"
        return f"from {start:g} to {end}, in those free of the event at {start:g}"

    def when_censored(self, entry: OutcomeReport) -> str:
        """Say when those who stopped or switched were censored, after any lag."""
        outcome, unit = entry.outcome, self.time_unit(entry)
        deviation = outcome.deviation if isinstance(outcome, TimeToEvent) else None
        if deviation is None or unit is None or not deviation.lag:
            return "at stopping or switching"
        return f"{unit.after(f'{deviation.lag:g}')} after stopping or switching"

    def heading(self, entry: OutcomeReport) -> str:
        """Name an outcome, its role and its measure."""
        role = f", {entry.role} outcome" * bool(entry.role)
        return f"{self.subject(entry)}{role}: {self.measure_name(entry)}"

    def figures(
        self, interval: Interval, scale: float = 1, like: Interval | None = None
    ) -> list[str]:
        """Write an estimate and its limits. A difference has the decimals that `like` needs."""
        values = [interval.estimate, *interval.limits(self.level)]
        if interval.is_ratio:
            return [*map(ratio_text, values)]
        low, high = (like or interval).limits(0.95)
        # Percentage points and rates have a decimal, as the risks beside them do.
        decimals = max(decimals_for(scale * (high - low), 2), int(scale > 1))
        return [fixed(scale * value, decimals) for value in values]

    def effect_clause(self, answer: Answer, outcome: Outcome, unit: TimeUnit | None) -> str:
        """Such as "the risk ratio at 90 days was 0.55 (95% CI 0.41 to 0.74)"."""
        measure, size_unit = self.measure_and_unit(answer, outcome, unit)
        estimate, low, high = self.figures(answer.interval, scale_of(answer, outcome))
        size = f"{estimate} {size_unit}".strip()
        return f"the {measure} was {size} ({self.interval_name} {low} to {high})"

    def effect_text(self, answer: Answer, entry: OutcomeReport) -> str:
        """Write an effect as in "1.14 (0.90 to 1.46)", to the decimals of the overall effect."""
        like = entry.answer.interval if answer.effect == entry.answer.effect else None
        figures = self.figures(answer.interval, scale_of(answer, entry.outcome), like)
        return "{} ({} to {})".format(*figures)
