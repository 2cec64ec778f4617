"""The report: one document for any sample or result, which each format's writer lays out."""

import itertools
import platform
from collections.abc import Sequence
from dataclasses import replace
from importlib import metadata

from calmatch._base.version import VERSION
from calmatch._base.wording import joined, naming
from calmatch._pipeline.sample import Sample
from calmatch._presentation.descriptions import Description
from calmatch._presentation.documents import (
    Block,
    Document,
    Figure,
    Heading,
    Paragraph,
    References,
    once_over_imputations,
    warning_paragraphs,
)
from calmatch._presentation.effect_words import capitalised
from calmatch._presentation.figures import sensitivity_figures
from calmatch._presentation.imputed import of_the_first
from calmatch._presentation.manuscript.balance import balance_blocks, balance_over, first_table
from calmatch._presentation.manuscript.contents import ReportContents
from calmatch._presentation.manuscript.drawings import (
    curve_figure,
    design_line,
    forest_figure,
    subgroup_forest,
)
from calmatch._presentation.manuscript.flow import flow_figure, flow_table, shown_counts
from calmatch._presentation.manuscript.methods import methods_paragraphs
from calmatch._presentation.manuscript.outcomes import (
    Described,
    described,
    design_lines,
    follow_up_table,
    other_designs_table,
    subgroup_table,
    table_two,
)
from calmatch._presentation.manuscript.report_options import ReportOptions
from calmatch._presentation.tables import Table, facts_table

# These settings count people, in ways that a registry's rule on small counts cannot follow.
_COUNTING = (
    "Effective size",
    "Matches per unit",
    "Missing",
    "Matched beyond it",
    "Least balanced codes",
    "Exact on",
)


def versions() -> dict[str, str]:
    """Return the versions of the software that the numbers depend on."""
    libraries = ("numpy", "scipy", "pandas", "statsmodels", "matplotlib")
    return {"calmatch": VERSION, "Python": platform.python_version()} | {
        name: metadata.version(name) for name in libraries
    }


def words_of(material: ReportContents, manner: ReportOptions) -> Description:
    """Describe the analysis in the author's words."""
    with naming(manner.labels.variables):
        return material.describe(manner.level)


def shown_warnings(material: ReportContents, manner: ReportOptions) -> list[str]:
    """Return the warnings in the author's words, and without any count that is to be hidden."""
    warnings = material.warnings
    if len(material.samples) > 1:
        warnings = once_over_imputations(warnings)
    texts = (manner.privacy.in_warning(manner.labels.in_warning(own)) for own in warnings)
    return list(dict.fromkeys(texts))


def _samples_served(material: ReportContents, manner: ReportOptions) -> dict[str, Sequence[Sample]]:
    """Return each matching by the outcomes that it serves, which are named if there are several."""
    served: dict[tuple[Sample, ...], dict[str, None]] = {}
    for own in material.outcomes:
        served.setdefault(tuple(fit.sample for fit in own.fits), {})[
            manner.outcome_name(own.outcome)
        ] = None
    if len(served) < 2:
        return {"": next(iter(served), material.samples)}
    return {f", for {joined(list(names))}": samples for samples, names in served.items()}


def _headline(own: Described, manner: ReportOptions) -> Paragraph:
    found = own.found
    is_hidden = own.halves[-1].hides_events and not found.fits[0].sample.study.kind.balances
    effect = "hidden" if is_hidden else manner.effect_text(found.answer, found)
    effect = effect.replace(" (", f" ({manner.interval_name} ")
    name = capitalised(manner.outcome_name(found.outcome))
    return Paragraph(
        f"{name}: {manner.measure_name(found)} {effect}; {found.answer.estimand}", "headline"
    )


def _results(
    material: ReportContents, outcomes: list[Described], manner: ReportOptions
) -> list[Block]:
    tables = [
        table_two(outcomes, manner),
        follow_up_table(outcomes, manner),
        subgroup_table(outcomes, manner),
        other_designs_table(outcomes, material.design_name, manner),
    ]
    blocks: list[Block] = [Heading("Outcomes"), *filter(None, tables)]
    # Several measures of one outcome share its curves.
    timed = {
        manner.outcome_name(own.found.outcome): own
        for own in reversed(outcomes)
        if own.horizon is not None
    }
    blocks += [
        curve_figure(own.found, manner) for own in timed.values() if not own.halves[-1].hides_events
    ]
    if len(outcomes) > 1 or outcomes[0].found.subgroups:
        blocks.append(subgroup_forest(material.outcomes, manner))
    panels = []
    for own in (own for own in outcomes if own.found.other_designs):
        crude = [(half.name, half.answer) for half in own.halves[:-1] if not half.hides_events]
        designs = [
            (name, found.answer)
            for name, found in design_lines(own, material.design_name).items()
            if found.answer
        ]
        panels.append((own.found, [design_line(*line) for line in (*crude, *designs)]))
    return (
        [*blocks, forest_figure(panels, manner, "The effects under each design")]
        if panels
        else blocks
    )


def _settings(material: ReportContents, words: Description, manner: ReportOptions) -> Table:
    settings = of_the_first(words.settings) if len(material.samples) > 1 else words.settings
    facts = [
        (
            label,
            manner.labels.of_terms(text) if label == "Formula" else manner.privacy.in_text(text),
        )
        for label, text in settings
        if not (manner.privacy and label in _COUNTING)
    ]
    return facts_table(facts)


def _numbered(blocks: Sequence[Block], prefix: str = "") -> list[Block]:
    """Number the figures and the tables. A further matching's Table 1 shares the first's number."""
    figures, tables, numbered = itertools.count(1), itertools.count(1 if prefix else 3), []
    for block in blocks:
        if isinstance(block, Figure):
            block = block._replace(caption=f"Figure {prefix}{next(figures)}. {block.caption}")
        elif isinstance(block, Table) and block.caption and not block.caption.startswith("Table "):
            block = replace(block, caption=f"Table {prefix}{next(tables)}. {block.caption}")
        numbered.append(block)
    return numbered


def checks_document(contents: ReportContents, options: ReportOptions) -> Document:
    """Lay out the warnings for the author."""
    return Document("Checks", warning_paragraphs(shown_warnings(contents, options)))


def report(
    material: ReportContents, manner: ReportOptions, *, checks_apart: bool = False
) -> Document:
    """Lay out the results, the methods and a supplement."""
    words, outcomes = (
        words_of(material, manner),
        [described(own, manner.privacy) for own in material.outcomes],
    )
    outcome = material.outcomes[0].outcome if len(outcomes) == 1 else None
    main: list[Block] = [_headline(own, manner) for own in outcomes]
    main += warning_paragraphs(shown_warnings(material, manner)) or [
        Paragraph("The analysis raised no warnings.", "note")
    ]
    supplement: list[Block] = []
    balances = []
    for scope, samples in _samples_served(material, manner).items():
        lines, first = (
            shown_counts(samples, material.ineligible, manner),
            first_table(samples, manner),
        )
        main += [
            Heading(f"Who was included{scope}"),
            flow_figure(lines, samples[0].study, manner, scope),
            replace(flow_table(lines, samples, manner), name="flow"),
            replace(first, caption=first.caption + scope),
        ]
        balances.append(balance_over(samples, outcome))
        supplement += balance_blocks(samples[0].study, balances[-1], manner, scope)
    if outcomes:
        main += _results(material, outcomes, manner)
    if (
        outcome is not None
        and len(material.samples) == 1
        and not outcomes[0].halves[-1].hides_events
    ):
        supplement += sensitivity_figures(material.outcomes[0].fits[0])
    paragraphs = methods_paragraphs(material, words, balances[0], manner)
    seed = material.samples[0].study.seed
    software = ", ".join(f"{name} {version}" for name, version in versions().items())
    blocks = [
        *_numbered(main),
        Heading("Methods"),
        *map(Paragraph, paragraphs),
        References(list(words.citations.works)),
        Heading("Supplement"),
        *_numbered(supplement, "S"),
        Heading("Settings", 2),
        _settings(material, words, manner),
        Paragraph(f"{software}. Seed: {'none' if seed is None else seed}.", "footer"),
    ]
    return Document(material.title or words.title, blocks)
