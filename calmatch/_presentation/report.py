"""The report: one document for any sample or result, which each format's writer lays out."""

import itertools
import platform
from collections.abc import Sequence
from dataclasses import replace
from importlib import metadata

from calmatch._base.version import VERSION
from calmatch._base.wording import joined, naming
from calmatch._pipeline.findings import Answer, Effect
from calmatch._pipeline.sample import Sample
from calmatch._presentation.descriptions import describe_sample
from calmatch._presentation.documents import Block, Document, Figure, Heading, Paragraph
from calmatch._presentation.effect_words import settings
from calmatch._presentation.figures import sensitivity_figures
from calmatch._presentation.imputed import of_the_first
from calmatch._presentation.manuscript.adjusted_models import (
    model_paragraph,
    models_table,
    shown_model,
)
from calmatch._presentation.manuscript.balance import (
    balance_blocks,
    balance_over,
    characteristics,
    unbalanced_analyses,
)
from calmatch._presentation.manuscript.checks_page import (
    check_blocks,
    checks_of,
    limit_paragraphs,
    shown_warnings,
)
from calmatch._presentation.manuscript.comparisons import (
    Comparison,
    Described,
    described,
    has_few_weights,
)
from calmatch._presentation.manuscript.contents import ReportContents
from calmatch._presentation.manuscript.drawings import curve_figure, designs_forest, subgroup_forest
from calmatch._presentation.manuscript.effect_lines import (
    other_designs_table,
    subgroup_table,
)
from calmatch._presentation.manuscript.flow import flow_figure, flow_lines, flow_table
from calmatch._presentation.manuscript.follow_up import follow_up_key, follow_up_table
from calmatch._presentation.manuscript.methods import methods_blocks
from calmatch._presentation.manuscript.missing import missing_table
from calmatch._presentation.manuscript.opening import outcome_paragraphs, people_sentence
from calmatch._presentation.manuscript.outcomes import both_scales_table, table_two
from calmatch._presentation.manuscript.report_options import ReportOptions
from calmatch._presentation.manuscript.staying_on import starting_paragraphs, staying_on_table
from calmatch._presentation.tables import Table, facts_table

__all__ = ["checks_document", "methods_of", "report", "shown_warnings", "versions"]


def versions() -> dict[str, str]:
    """Return the versions of the software that the numbers depend on."""
    libraries = ("numpy", "scipy", "pandas", "statsmodels", "matplotlib")
    return {"calmatch": VERSION, "Python": platform.python_version()} | {
        name: metadata.version(name) for name in libraries
    }


def _samples_served(
    contents: ReportContents, options: ReportOptions
) -> dict[str, Sequence[Sample]]:
    """Return each sample by the outcomes that it serves, which are named if there are several."""
    served: dict[tuple[Sample, ...], list[str]] = {}
    for entry in contents.outcomes:
        samples = tuple(fit.sample for fit in entry.fits)
        served.setdefault(samples, []).append(options.outcome_name(entry))
    if len(served) < 2:
        return {"": next(iter(served), contents.samples)}
    in_order = sorted(served, key=lambda samples: samples[0] is not contents.samples[0])
    return {f", for {joined([*dict.fromkeys(served[each])])}": each for each in in_order}


def _title(contents: ReportContents, options: ReportOptions) -> str:
    study = contents.samples[0].study
    treatment = options.labels.of_term(study.cohort.treatment_name)
    outcomes = {options.outcome_name(entry) for entry in contents.outcomes}
    outcomes |= {options.name_of(model.outcome) for model in contents.models}
    if not outcomes:
        return f"Sample {study.kind.verb} for {treatment}, by {study.kind.name}"
    subject = (
        f"Effects of {treatment}"
        if len(outcomes) > 1
        else f"Effect of {treatment} on {min(outcomes)}"
    )
    return f"{subject}, by {study.kind.name}"


def _curves(outcomes: Sequence[Described], options: ReportOptions) -> list[Block]:
    """Draw each outcome once, however many measures of it there are."""
    distinct: dict[object, Described] = {}
    for outcome in (outcome for outcome in outcomes if outcome.horizon is not None):
        distinct.setdefault((follow_up_key(outcome.entry), outcome.entry.curve), outcome)
    left_out = "The curves of {} are left out, since they could reveal small counts."
    return [
        curve_figure(entry, options)
        if main.shows_events
        else Paragraph(left_out.format(options.outcome_name(entry)), "note")
        for entry, main, _ in distinct.values()
    ]


def _forests(contents: ReportContents, options: ReportOptions) -> list[Block]:
    outcomes, main = contents.outcomes, contents.design_name
    figures: list[Block] = []
    if len(outcomes) > 1 or outcomes[0].subgroups:
        figures.append(subgroup_forest(outcomes, options))
    panels = [
        (entry, {name: answer for name, (answer, _) in entry.by_design(main).items() if answer})
        for entry in outcomes
        if entry.other_designs
    ]
    return [*figures, designs_forest(panels, options)] if panels else figures


def _outcome_blocks(
    contents: ReportContents,
    outcomes: Sequence[Described],
    other_scales: Sequence[Answer | None],
    of_starting: Sequence[Comparison | None],
    options: ReportOptions,
) -> list[Block]:
    # With `min_count`, what is made first has the first claim to be shown.
    second = table_two(outcomes, options)
    subgroups = subgroup_table(contents.outcomes, options)
    designs = other_designs_table(contents, options)
    tables = [
        second,
        both_scales_table(outcomes, other_scales, options),
        staying_on_table(outcomes, of_starting, options),
        follow_up_table(outcomes, options),
        subgroups,
        designs,
    ]
    return [*filter(None, tables), *_curves(outcomes, options), *_forests(contents, options)]


def _sample_blocks(
    samples: Sequence[Sample], contents: ReportContents, options: ReportOptions, scope: str
) -> tuple[list[Block], list[Block]]:
    """Return a sample's flow diagram and characteristics; and its flow in figures and its gaps."""
    lines, first = (
        flow_lines(samples, contents.ineligible, options),
        characteristics(samples, options),
    )
    flow = replace(
        flow_table(lines, samples, options), caption=f"The flow in figures{scope}", name="flow"
    )
    heading = f"Characteristics {samples[0].study.kind.both_stages}{scope}"
    return (
        [flow_figure(lines, samples[0].study, options, scope), replace(first, caption=heading)],
        [flow, *filter(None, [missing_table(samples, contents, options, scope)])],
    )


def _further_balance(contents: ReportContents, options: ReportOptions) -> list[Block]:
    """Show how the further designs balance, where a design is to be chosen by that."""
    blocks: list[Block] = []
    for name, design in contents.further_designs().items() if contents.design_only else ():
        balance = balance_over(design.samples, None)
        blocks += balance_blocks(design.samples, balance, options, f", under \u201c{name}\u201d")
    return blocks


def _numbered(blocks: Sequence[Block], prefix: str = "") -> list[Block]:
    figures, tables, numbered = itertools.count(1), itertools.count(1), []
    for block in blocks:
        if isinstance(block, Figure):
            block = replace(block, caption=f"Figure {prefix}{next(figures)}. {block.caption}")
        elif isinstance(block, Table):
            block = replace(block, caption=f"Table {prefix}{next(tables)}. {block.title}")
        numbered.append(block)
    return numbered


def _settings(contents: ReportContents, options: ReportOptions) -> list[Block]:
    """List the design's settings; and each outcome's apart, if there are several."""
    several = len(contents.outcomes) > 1
    words = describe_sample(contents.samples[0]) if several else contents.describe(options.level)
    design = of_the_first(words.settings) if len(contents.samples) > 1 else words.settings
    blocks: list[Block] = [facts_table(design)]
    for entry in contents.outcomes if several else ():
        if isinstance(first := entry.fits[0], Effect):
            blocks += [Heading(options.heading(entry), 2), facts_table(settings(first.analysis))]
    return blocks


def _for_the_author(contents: ReportContents, options: ReportOptions) -> list[Block]:
    """Return the warnings with their remedies, and the settings."""
    blocks = check_blocks(checks_of(contents, options), len(contents.samples), options)
    blocks.append(Heading("Settings", 2))
    if options.privacy:
        return [*blocks, Paragraph("They are left out, since some of them count people.", "note")]
    with naming(options.labels.variables):
        return [*blocks, *_settings(contents, options)]


def _footer(contents: ReportContents) -> Paragraph:
    designs = [contents.samples, *(each.samples for each in contents.further_designs().values())]
    seeds = dict.fromkeys(
        str(each[0].study.seed) for each in designs if each[0].study.seed is not None
    )
    software = ", ".join(f"{name} {version}" for name, version in versions().items())
    return Paragraph(f"{software}. Seed: {', '.join(seeds) or 'none'}.", "footer")


def checks_document(contents: ReportContents, options: ReportOptions) -> Document:
    """Lay out the warnings for the author, each once."""
    opening = (
        "This page is for the authors. Deal with each warning before you submit. The report tells "
        "the reader only of those that limit a result."
        if checks_of(contents, options)
        else "The analysis raised no warnings."
    )
    blocks = [Paragraph(opening), *_for_the_author(contents, options), _footer(contents)]
    return Document(f"Checks: {contents.title or _title(contents, options)}", blocks)


def methods_of(contents: ReportContents, options: ReportOptions) -> list[Block]:
    """Return the report's methods alone."""
    samples = next(iter(_samples_served(contents, options).values()))
    return methods_blocks(contents, samples, balance_over(samples, None), options)


def report(
    contents: ReportContents, options: ReportOptions, *, checks_apart: bool = False
) -> Document:
    """Lay out the results, the methods and a supplement; and the checks, unless they are apart."""
    (scope, samples), *others = _samples_served(contents, options).items()
    # With `min_count`, the analysed people and their outcomes have the first claim to be shown.
    outcomes = [described(entry, options.privacy) for entry in contents.outcomes]
    other_scales = [outcome.on_the_other_scale() for outcome in outcomes]
    of_starting = [outcome.of_starting(options.privacy) for outcome in outcomes]
    participants, supplement = _sample_blocks(samples, contents, options, scope)
    results = (
        _outcome_blocks(contents, outcomes, other_scales, of_starting, options) if outcomes else []
    )
    models = [shown_model(model, options) for model in contents.models]
    results += filter(None, [models_table(models, options)])

    only = contents.outcomes[0] if len(outcomes) == 1 else None
    balance = balance_over(samples, only.outcome if only else None)
    supplement += balance_blocks(samples, balance, options, scope)
    # Under few weights, the estimates at other calipers could be worked back to their counts.
    is_safe = not options.privacy or (
        all(outcome.main.shows_risks for outcome in outcomes)
        and not has_few_weights(samples[0].study.matching.row_weights())
    )
    if only is not None and len(samples) == 1 and is_safe:
        supplement += sensitivity_figures(only.fits[0])
    for other_scope, other in others:
        supplement.append(Heading(f"Who was included{other_scope}", 2))
        supplement += itertools.chain(*_sample_blocks(other, contents, options, other_scope))
        supplement += balance_blocks(other, balance_over(other, None), options, other_scope)
    supplement += _further_balance(contents, options)

    lines = flow_lines(samples, contents.ineligible, options)
    main = [
        Paragraph(people_sentence(lines, samples[0].study, len(samples), options), "headline"),
        *outcome_paragraphs(outcomes, other_scales, samples[0], options),
        *starting_paragraphs(outcomes, of_starting, options),
        *(
            paragraph
            for model in models
            for paragraph in model_paragraph(model, options, samples[0].study)
        ),
        *limit_paragraphs(
            checks_of(contents, options),
            unbalanced_analyses(contents, options),
            "a separate file" if checks_apart else "the appendix",
        ),
        Heading(f"Who was included{scope}"),
        *participants,
        *([Heading("Outcomes"), *results] if results else []),
    ]
    appendix = (
        []
        if checks_apart
        else [Heading("Appendix for the authors"), *_for_the_author(contents, options)]
    )
    blocks = [
        *_numbered(main),
        Heading("Methods"),
        *methods_blocks(contents, samples, balance, options),
        Heading("Supplement"),
        *_numbered(supplement, "S"),
        *appendix,
        _footer(contents),
    ]
    return Document(contents.title or _title(contents, options), blocks)
