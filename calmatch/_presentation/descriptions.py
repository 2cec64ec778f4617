"""Samples and their effects in words, and the summaries that are made of those."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from calmatch._base.citations import Citations
from calmatch._base.wording import Facts, count, joined, named, number
from calmatch._designs.study import Study
from calmatch._pipeline.balance import balance_of
from calmatch._pipeline.findings import Effect
from calmatch._pipeline.flow import FlowStep, flow
from calmatch._pipeline.many import Effects, Entry, Line
from calmatch._pipeline.pooling import Pooled
from calmatch._pipeline.sample import Sample
from calmatch._presentation import effect_words
from calmatch._presentation.documents import (
    Block,
    Document,
    once_over_imputations,
    warning_paragraphs,
)
from calmatch._presentation.effect_words import findings, further_findings, outcome_in_words
from calmatch._presentation.tables import BLANK, Column, Row, Table, cell, facts_table
from calmatch._presentation.words import (
    estimand_in_words,
    estimand_of,
    software,
    study_facts,
    study_sentences,
    treatment_facts,
    treatment_in_words,
)
from calmatch._variance.few_events import ScoreInterval

CAUSAL_READING = "A causal reading assumes no unmeasured confounding."


@dataclass(frozen=True, kw_only=True)
class Description:
    """A design or a result in words. `sentences` make up the methods paragraph."""

    title: str
    findings: Facts
    settings: Facts
    flow: list[FlowStep]
    sentences: list[str]
    citations: Citations
    # How many of the sentences come before those of the effect.
    about_design: int = 0
    # Tables of effects, which come first.
    tables: Sequence[Block] = ()

    def summary(self, warnings: Iterable[str]) -> Document:
        """Lay it out briefly."""
        counts = [
            (step.label, f"{count(step.treated)} treated, {count(step.control)} control")
            for step in self.flow
        ]
        facts = [facts_table(own) for own in (self.findings, self.settings, counts) if own]
        return Document(self.title, [*self.tables, *facts, *warning_paragraphs(warnings)])


def describe_design(sample: Sample, cite: Citations, more_settings: Facts) -> Description:
    """Describe a design; `more_settings` are those of an effect."""
    study = sample.study
    own = sample.recipe.describe(study, cite)
    sentences = [*own.sentences, *study_sentences(study)]
    return Description(
        title=study.kind.name,
        findings=[],
        settings=[
            ("Estimand", estimand_of(study)),
            *treatment_facts(study.cohort),
            *own.settings,
            *more_settings,
            *study_facts(study),
        ],
        flow=flow(study),
        sentences=sentences,
        about_design=1 + len(sentences),
        citations=cite,
    )


def describe_sample(sample: Sample) -> Description:
    """Describe a design and its worst imbalance."""
    design, study = describe_design(sample, Citations(), []), sample.study
    gaps = balance_of(study, None, None)["smd_after"].abs().dropna()
    worst = [("Largest |SMD|", f"{number(gaps.max(), 2)} ({gaps.idxmax()})")] if len(gaps) else []
    opening = (
        f"We {study.kind.verb} units on {treatment_in_words(study.cohort)} "
        f"({estimand_of(study)}) with {software()}."
    )
    title = f"Sample {study.kind.verb} for {named(study.cohort.treatment_name)}, by {design.title}"
    return replace(design, title=title, findings=worst, sentences=[opening, *design.sentences])


def _closing(study: Study) -> list[str]:
    return [CAUSAL_READING if study.kind.balances else "This contrast has no causal reading."]


def describe_effect(effect: Effect, level: float) -> Description:
    """Describe one effect."""
    analysis, cite = effect.analysis, Citations()
    design = describe_design(effect.sample, cite, effect_words.settings(analysis))
    subject = f"{named(analysis.study.cohort.treatment_name)} on {named(analysis.outcome.name)}"
    return replace(
        design,
        title=f"Effect of {subject}, by {design.title}",
        findings=[*findings(effect, level), *further_findings(analysis, level)],
        sentences=[
            effect_words.opening(analysis),
            *design.sentences,
            *effect_words.sentences(analysis, cite),
            *_closing(analysis.study),
        ],
    )


def heading_of(effect: Effect) -> str:
    """Name an outcome and its measure."""
    return f"{outcome_in_words(effect.analysis)}: {effect.title}"


def label_of(line: Line) -> str:
    """Name the rows that a line is about."""
    return "All" if line.subgroups is None else f"{line.subgroups.by} = {line.level}"


def scopes_of(effects: Effects) -> dict[Sample, str]:
    """Say which outcomes each overall matching serves, if there are several."""
    served = effects.samples()
    return {own: f", for {named(*names)}" * (len(served) > 1) for own, names in served.items()}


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
    for sample, scope in scopes_of(effects).items():
        if sample is not effects.sample:
            facts.append(("Matched afresh", f"{sample.study.afresh[-1]}{scope}"))
    if by:
        verb = effects.sample.study.kind.verb
        facts.append(
            ("Subgroups", f"each level of {' and of '.join(map(named, by))} was {verb} afresh")
        )
    return facts


def describe_effects(effects: Effects, level: float) -> Description:
    """Describe several outcomes' effects, and their subgroups."""
    analyses, cite = [entry.overall.analysis for entry in effects.entries], Citations()
    study, by = effects.sample.study, [own.by for own in effects.entries[0].subgroups]
    design = describe_design(effects.sample, cite, _settings_of_several(effects, by))
    measures = [
        f"{outcome_in_words(analysis)} ({analysis.title})".replace(") (", "; ")
        for analysis in analyses
    ]
    sentences = [
        f"We estimated the effects of {treatment_in_words(study.cohort)} "
        f"({estimand_of(study)}) with {software()}, on {joined(measures)}.",
        *design.sentences,
    ]
    for analysis in analyses:
        if analysis.study.afresh != study.afresh:
            sentences.append(
                f"For {named(analysis.outcome.name)}, the {analysis.study.cohort.size:,} rows "
                f"that have it were {study.kind.verb} afresh."
            )
    # What holds for some outcomes only is said of those.
    said = [effect_words.sentences(analysis, cite) for analysis in analyses]
    shared = [text for text in said[0] if all(text in own for own in said)]
    sentences += shared
    for analysis, own in zip(analyses, said, strict=True):
        if special := [text for text in own if text not in shared]:
            sentences.append(
                f"For {named(analysis.outcome.name)} ({analysis.title}): {' '.join(special)}"
            )
    if by:
        is_fitted = study.score is not None and study.cohort.given_score is None
        sentences.append(
            f"In each subgroup of {' and of '.join(map(named, by))}, "
            f"{'the score was fitted and ' * is_fitted}the units were {study.kind.verb} afresh. "
            "Heterogeneity was tested by Wald's test, for ratios on the log scale."
        )
    sentences += ["No allowance was made for multiple comparisons.", *_closing(study)]
    return replace(
        design,
        title=f"Effects of {named(study.cohort.treatment_name)}, by {design.title}",
        sentences=list(dict.fromkeys(sentences)),
        tables=[entry_table(entry, level) for entry in effects.entries],
        flow=[],
    )


def pooled_summary(pooled: Pooled, level: float) -> Document:
    """Describe an estimate that was pooled over imputations."""
    facts = [
        ("Estimand", estimand_in_words(pooled.estimand)),
        ("Degrees of freedom", number(pooled.interval.df)),
    ]
    if isinstance(pooled.interval, ScoreInterval):
        facts.append(("Interval", "score type, for few events, on the arms' pooled risks"))
    tables = [facts_table(findings(pooled, level)), facts_table(facts)]
    return Document(
        f"{len(pooled.fits)} imputations, pooled by Rubin's rules",
        [*tables, *warning_paragraphs(once_over_imputations(pooled.warnings))],
    )
