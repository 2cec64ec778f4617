"""Samples and their effects in words, and the summaries that are made of those."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from calmatch._base.citations import Citations
from calmatch._base.wording import Facts, count, named, number, p_value_in_words
from calmatch._inputs.outcome import TimeToEvent
from calmatch._pipeline.balance import balance_of
from calmatch._pipeline.findings import Effect
from calmatch._pipeline.flow import FlowStep, flow
from calmatch._pipeline.many import Effects, Entry, Line
from calmatch._pipeline.sample import Sample
from calmatch._presentation import effect_words
from calmatch._presentation.documents import (
    Block,
    Document,
    warning_paragraphs,
)
from calmatch._presentation.effect_words import (
    capitalised,
    findings,
    further_findings,
    outcome_in_words,
)
from calmatch._presentation.tables import BLANK, Column, Row, Table, cell, facts_table
from calmatch._presentation.words import (
    done_again,
    estimand_of,
    study_facts,
    treatment_facts,
)


@dataclass(frozen=True, kw_only=True)
class Description:
    """A design or a result in words."""

    title: str
    findings: Facts
    settings: Facts
    flow: list[FlowStep]
    # The methods' sentences on an estimate that is not of estimate().
    estimator: Sequence[str] = ()
    # Tables of effects, which come first.
    tables: Sequence[Block] = ()

    def summary(self, warnings: Iterable[str]) -> Document:
        """Lay it out briefly."""
        counts = [
            (step.label, f"{count(step.treated)} treated, {count(step.control)} control")
            for step in self.flow
        ]
        facts = [facts_table(part) for part in (self.findings, self.settings, counts) if part]
        return Document(self.title, [*self.tables, *facts, *warning_paragraphs(warnings)])


def describe_design(sample: Sample, cite: Citations, more_settings: Facts) -> Description:
    """Describe a design; `more_settings` are those of an effect."""
    study = sample.study
    return Description(
        title=study.kind.name,
        findings=[],
        settings=[
            ("Estimand", estimand_of(study)),
            *treatment_facts(study.cohort),
            *sample.recipe.describe(study, cite).settings,
            *more_settings,
            *study_facts(study),
        ],
        flow=flow(study),
    )


def describe_sample(sample: Sample) -> Description:
    """Describe a design and its worst imbalance."""
    design, study = describe_design(sample, Citations(), []), sample.study
    gaps = balance_of(study, None, None)["smd_after"].abs().dropna()
    worst = [("Largest |SMD|", f"{number(gaps.max(), 2)} ({gaps.idxmax()})")] if len(gaps) else []
    title = f"Sample {study.kind.verb} for {named(study.cohort.treatment_name)}, by {design.title}"
    return replace(design, title=title, findings=worst)


def describe_effect(effect: Effect, level: float) -> Description:
    """Describe one effect."""
    analysis, cite = effect.analysis, Citations()
    design = describe_design(effect.sample, cite, effect_words.settings(analysis))
    subject = f"{named(analysis.study.cohort.treatment_name)} on {named(analysis.outcome.name)}"
    return replace(
        design,
        title=f"Effect of {subject}, by {design.title}",
        findings=[*findings(effect, level), *further_findings(analysis, level)],
    )


def heading_of(effect: Effect) -> str:
    """Name an outcome and its measure."""
    outcome, staying_on = effect.analysis.outcome, ""
    if isinstance(outcome, TimeToEvent) and (deviation := outcome.deviation) is not None:
        when = f"{deviation.lag:g} after" if deviation.lag else "at"
        staying_on = f", censored {when} {named(deviation.name)}"
        staying_on += " and weighted for adherence" * (outcome.adherence is not None)
    return f"{outcome_in_words(effect.analysis)}: {effect.title}{staying_on}"


def label_of(line: Line) -> str:
    """Name the rows that a line is about."""
    return "All" if line.subgroups is None else f"{line.subgroups.by} = {line.level}"


def scopes_of(effects: Effects) -> dict[Sample, str]:
    """Say which outcomes each overall matching serves, if there are several."""
    served = effects.samples()
    return {
        sample: f", for {named(*names)}" * (len(served) > 1) for sample, names in served.items()
    }


def _effect_row(line: Line, level: float) -> Row:
    is_first = line.subgroups is not None and line.level == next(iter(line.subgroups.results))
    tested = cell("{:p}", line.subgroups.test.p_value) if line.subgroups and is_first else BLANK
    if line.effect is None:
        return Row(label_of(line), [BLANK, BLANK, cell("none"), BLANK, BLANK, tested])
    used, interval = flow(line.effect.sample.study)[-1], line.effect.interval
    cells = [
        cell("{:count}", used.treated),
        cell("{:count}", used.control),
        cell("{:3s}", interval.estimate),
        cell("{:3s} to {:3s}", *interval.limits(level)),
        cell("{:p}", interval.p_value),
    ]
    return Row(label_of(line), [*cells, tested])


def entry_table(entry: Entry, level: float) -> Table:
    """Tabulate one outcome, overall and in its subgroups."""
    tested = "Heterogeneity p" if entry.subgroups else ""
    names = ("Treated", "Control", "Estimate", f"{100 * level:g}% interval", "p-value", tested)
    return Table(
        rows=[_effect_row(line, level) for line in entry.lines()],
        columns=[Column(name) for name in names],
        caption=heading_of(entry.overall),
        kind="effects",
    )


def _settings_of_several(effects: Effects, by: list[str]) -> Facts:
    settings: dict[str, dict[str, None]] = {}
    for entry in effects.entries:
        for label, text in effect_words.settings(entry.overall.analysis):
            settings.setdefault(label, {})[text] = None
    facts = [(label, "; ".join(texts)) for label, texts in settings.items()]
    again = done_again(effects.sample.study)
    for sample, scope in scopes_of(effects).items():
        if sample is not effects.sample and sample.study.afresh:
            facts.append((capitalised(again), f"{sample.study.afresh[-1]}{scope}"))
    if by:
        levels = f"each level of {' and of '.join(map(named, by))}"
        facts.append(("Subgroups", f"{levels} was {again}"))
    return facts


def holm_facts(effects: Sequence[Effect], adjusted: Sequence[float] | None) -> Facts:
    """State each outcome's p-value under Holm's rule, if that was asked for."""
    return [
        ("p by Holm's rule", f"{p_value_in_words(p_value)} ({heading_of(effect)})")
        for effect, p_value in zip(effects, adjusted or (), strict=False)
    ]


def describe_effects(effects: Effects, level: float) -> Description:
    """Describe several outcomes' effects, and their subgroups."""
    study, by = effects.sample.study, [subgroups.by for subgroups in effects.entries[0].subgroups]
    design = describe_design(effects.sample, Citations(), _settings_of_several(effects, by))
    return replace(
        design,
        title=f"Effects of {named(study.cohort.treatment_name)}, by {design.title}",
        tables=[entry_table(entry, level) for entry in effects.entries],
        findings=holm_facts(
            [entry.overall for entry in effects.entries], effects.adjusted_p_values()
        ),
        flow=[],
    )
