"""The reports of a sample, an effect and a table of effects, as documents."""

import platform
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from importlib import metadata

import numpy as np
import pandas as pd

from calmatch._designs.study import Study
from calmatch._pipeline.code_balance import full_balance, with_worst_codes
from calmatch._pipeline.findings import Effect, Finding
from calmatch._pipeline.flow import FlowStep, flow
from calmatch._pipeline.many import Effects
from calmatch._pipeline.sample import Sample
from calmatch._presentation import forest
from calmatch._presentation.descriptions import (
    Description,
    describe_effects,
    describe_sample,
    entry_table,
    scopes_of,
)
from calmatch._presentation.documents import (
    Block,
    Document,
    Figure,
    Heading,
    Paragraph,
    References,
    warning_paragraphs,
)
from calmatch._presentation.effect_words import further_findings, outcome_in_words
from calmatch._presentation.figures import (
    curve_figures,
    design_figures,
    forests_of,
    sensitivity_figures,
)
from calmatch._presentation.table_one import Style, covariate_columns, table_one
from calmatch._presentation.tables import BLANK, Cell, Column, Row, Table, cell, facts_table
from calmatch._presentation.words import software


def _fixed(value: float, decimals: int) -> Cell:
    return cell(f"{{:.{decimals}f}}", round(value, decimals) + 0) if np.isfinite(value) else BLANK


def _balance_cells(row: pd.Series, is_share: bool) -> list[Cell]:
    cells = []
    for stage in ("before", "after"):
        for arm in ("treated", "control"):
            mean, sd = row[f"mean_{arm}_{stage}"], row[f"sd_{arm}_{stage}"]
            cells.append(cell("{:.1%}", abs(mean)) if is_share else cell("{:3s} ({:3s})", mean, sd))
        for name, decimals in (("smd", 3), ("variance_ratio", 2), ("ks", 3)):
            cells.append(_fixed(row[f"{name}_{stage}"], decimals))
    return cells


def _balance_table(study: Study, balance: pd.DataFrame) -> Table:
    mean, sd = balance["mean_treated_before"], balance["sd_treated_before"]
    shares = balance["variance_ratio_before"].isna() & np.isclose(sd**2, mean * (1 - mean))
    names = ("Treated", "Control", "SMD", "VR", "KS")
    return Table(
        rows=[
            Row(str(label), _balance_cells(row, share))
            for (label, row), share in zip(balance.iterrows(), shares, strict=True)
        ],
        columns=[Column(name, stage) for stage in study.kind.stages for name in names],
        note="Cells are weighted means (SD) or percentages. SMD: standardised mean difference, in "
        f"units of the {balance.attrs['smd_denominator']}. VR: variance ratio, treated over "
        "control. KS: Kolmogorov-Smirnov distance.",
        kind="balance",
    )


def _flow_table(study: Study) -> Table:
    control, treated = (arm.effective_size for arm in study.concentrations)
    steps = [*flow(study), FlowStep("Effective sample size", treated, control)]
    return Table(
        rows=[
            Row(label, [cell("{:count}", size) for size in (*sizes, sum(sizes))])
            for label, *sizes in steps
        ],
        columns=[Column(name) for name in ("Treated", "Control", "Total")],
    )


def _design_sections(study: Study, balance: pd.DataFrame, scope: str = "") -> list[Block]:
    """Return who was included, Table 1 and the balance. `scope` names the outcomes served."""
    first = table_one(study, covariate_columns(study.everyone, derived=False), Style())
    return [
        Heading(f"Who was included{scope}"),
        _flow_table(study),
        Heading(first.caption + scope),
        replace(first, caption=""),
        Heading(f"Balance of the score's terms{scope}"),
        _balance_table(study, with_worst_codes(balance)),
    ]


def _versions(seed: int | None) -> str:
    libraries = ("numpy", "scipy", "pandas", "statsmodels", "matplotlib")
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in libraries)
    python = platform.python_version()
    seed_text = "none" if seed is None else seed
    return f"{software()}, Python {python}, {versions}. Seed: {seed_text}."


def _report(
    words: Description,
    warnings: Iterable[str],
    sections: Sequence[Block],
    figures: list[Figure],
    seed: int | None,
    headline: str = "",
) -> Document:
    numbered = [
        figure._replace(caption=f"Figure {k}. {figure.caption}")
        for k, figure in enumerate(figures, 1)
    ]
    blocks = [
        *[Paragraph(headline, "headline")] * bool(headline),
        *(warning_paragraphs(warnings) or [Paragraph("The analysis raised no warnings.", "note")]),
        *words.tables,
        Heading("Estimate" if headline else "Design"),
        facts_table(words.findings + words.settings),
        *sections,
        Heading("Figures"),
        *numbered,
        Heading("Methods"),
        Paragraph(" ".join(words.sentences)),
        References(list(words.citations.works)),
        Paragraph(_versions(seed), "footer"),
    ]
    return Document(words.title, blocks)


def sample_report(sample: Sample) -> Document:
    """Report a design and its balance."""
    study = sample.study
    balance = full_balance(study, None, None)
    sections, figures = _design_sections(study, balance), design_figures(study, balance)
    return _report(describe_sample(sample), sample.warnings, sections, figures, study.seed)


def finding_report(finding: Finding, words: Description, level: float) -> Document:
    """Report one estimate, which `words` describe."""
    if finding.outcome is None:
        return sample_report(finding.sample)
    study = finding.sample.study
    balance = full_balance(study, finding.outcome, None)
    figures = curve_figures(finding.analysis, level) if isinstance(finding, Effect) else []
    figures += [*design_figures(study, balance), *sensitivity_figures(finding)]
    (measure, estimate), (level_name, interval) = words.findings[:2]
    headline = f"{measure} ({finding.estimand}): {estimate}, {level_name} {interval}"
    sections = _design_sections(study, balance)
    return _report(words, finding.warnings, sections, figures, study.seed, headline)


def effects_report(effects: Effects, level: float) -> Document:
    """Report several outcomes' effects."""
    study, forests = effects.sample.study, forests_of(effects, level)
    tables: list[Block] = [Heading(f"Effects ({study.matching.estimand})")]
    for entry in effects.entries:
        further = further_findings(entry.overall.analysis, level)
        note = "; ".join(f"{label}: {text}" for label, text in further) + "."
        table = entry_table(entry, level)
        tables += [Heading(table.caption, 2), replace(table, caption="", note=note)]
    tables.append(Paragraph(f"Treated and Control count the {study.kind.verb} rows.", "note"))
    caption = f"The effects, with {100 * level:g}% intervals."
    figures = [Figure(partial(forest.forest_plot, forests), forest.size_of(forests), caption)]
    # Several measures of one outcome share its curves.
    analyses = {outcome_in_words(e.overall.analysis): e.overall.analysis for e in effects.entries}
    figures += [own for analysis in analyses.values() for own in curve_figures(analysis, level)]
    sections: list[Block] = []
    for sample, scope in scopes_of(effects).items():
        balance = full_balance(sample.study, None, None)
        sections += _design_sections(sample.study, balance, scope)
        figures += design_figures(sample.study, balance, scope)
    words = replace(describe_effects(effects, level), tables=tables)
    return _report(words, effects.warnings, sections, figures, study.seed)
