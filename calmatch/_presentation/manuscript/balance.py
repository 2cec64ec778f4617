"""Table 1 and the supplement on balance."""

from collections.abc import Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from calmatch._designs.study import Study
from calmatch._inputs.outcome import Outcome
from calmatch._pipeline.balance import Compared, plain_covariates, table_rows
from calmatch._pipeline.code_balance import full_balance, with_worst_codes, worst_imbalance
from calmatch._pipeline.flow import has_entries
from calmatch._pipeline.imputed.combining import pooled_balance
from calmatch._pipeline.sample import Sample
from calmatch._presentation.documents import Block, Paragraph
from calmatch._presentation.figures import design_figures, score_name
from calmatch._presentation.imputed import mean_table
from calmatch._presentation.manuscript.contents import ReportContents
from calmatch._presentation.manuscript.report_options import ReportOptions
from calmatch._presentation.privacy import Privacy
from calmatch._presentation.table_one import table_one
from calmatch._presentation.table_one_columns import chosen_columns, columns_behind_terms
from calmatch._presentation.table_one_counts import CellCounts
from calmatch._presentation.table_one_style import Style
from calmatch._presentation.tables import BLANK, Cell, Column, Row, Table, cell

CRITERION = 0.1
_worst_smds: WeakKeyDictionary[Sample, float] = WeakKeyDictionary()
_AT_RISK = (
    " Those at risk are the people who had not started on each day that somebody did, weighted so "
    "that they share that starter's weight. A person can be in both arms."
)


def _cells(row: pd.Series, is_share: bool) -> list[Cell]:
    cells = []
    for stage in ("before", "after"):
        for arm in ("treated", "control"):
            mean, sd = row[f"mean_{arm}_{stage}"], row[f"sd_{arm}_{stage}"]
            cells.append(cell("{:.1%}", abs(mean)) if is_share else cell("{:3s} ({:3s})", mean, sd))
        for name, decimals in (("smd", 3), ("variance_ratio", 2), ("ks", 3)):
            value = row[f"{name}_{stage}"]
            cells.append(
                cell(f"{{:.{decimals}f}}", round(value, decimals) + 0)
                if np.isfinite(value)
                else BLANK
            )
    return cells


def _balance_table(
    study: Study, balance: pd.DataFrame, options: ReportOptions, scope: str
) -> Table:
    mean, sd = balance["mean_treated_before"], balance["sd_treated_before"]
    shares = balance["variance_ratio_before"].isna() & np.isclose(
        sd**2, mean * (1 - mean), rtol=0.01
    )
    names = (options.arms.treated, options.arms.control, "SMD", "VR", "KS")
    return Table(
        rows=[
            Row(str(label), _cells(row, share))
            for (label, row), share in zip(balance.iterrows(), shares, strict=True)
        ],
        columns=[
            Column(name, stage, f"{stage}: {name}") for stage in study.kind.stages for name in names
        ],
        caption=f"Balance of the model's terms{scope}",
        note="Cells are weighted means (SD) or percentages. SMD: standardised mean difference, in "
        f"units of the {balance.attrs['smd_denominator']}. VR: variance ratio, treated over "
        "control. KS: Kolmogorov-Smirnov distance.",
        kind="balance",
        name="balance",
    )


def characteristics(samples: Sequence[Sample], options: ReportOptions) -> Table:
    """Return Table 1. By default it has the data's columns, and not the terms made of them."""
    given, tables = options.table_one, []
    for number, sample in enumerate(samples):
        privacy, everyone = options.privacy.in_imputation(number), sample.study.everyone
        style = replace(Style.of(given, options.labels, privacy), for_report=True)
        if given.get("variables") is None:
            columns = columns_behind_terms(everyone, also=style.median)
        else:
            columns = chosen_columns(everyone, given["variables"])
        tables.append(table_one(sample.study, columns, style))
    table = tables[0] if len(tables) == 1 else mean_table(tables)
    note = table.note + _AT_RISK * has_entries(samples[0].study)
    return replace(table, note=note, name="characteristics")


def _rows_without_small_counts(study: Study, privacy: Privacy) -> set[str]:
    """Name the rows of which nothing is hidden: a difference in shares can reveal a count."""
    counts, variables = CellCounts(Compared.of(study), privacy), study.everyone.variables()
    return {
        row.label
        for name, values in plain_covariates(study.everyone).items()
        if counts.hides_nothing_of(values)
        for row in table_rows({name: variables[name]})
    }


def balance_over(samples: Sequence[Sample], outcome: Outcome | None) -> pd.DataFrame:
    """Return the balance of one sample, or its mean over imputations."""
    tables = [full_balance(each.study, outcome if len(samples) == 1 else None) for each in samples]
    return tables[0] if len(tables) == 1 else pooled_balance(tables)


def worst_smd(samples: Sequence[Sample]) -> float:
    """Return the largest standardised difference that a design leaves, in any imputation."""
    for sample in samples:
        if sample not in _worst_smds:
            _worst_smds[sample] = worst_imbalance(sample.study)[1]
    return max(_worst_smds[sample] for sample in samples)


def unbalanced_analyses(contents: ReportContents, options: ReportOptions) -> list[str]:
    """Name the analyses that miss the criterion of balance. "" is the main one as a whole."""
    analyses: dict[Sample, tuple[str, Sequence[Sample]]] = {}
    for entry in contents.outcomes:
        for design, reported in {"": entry.reported, **entry.other_designs}.items():
            samples = [fit.sample for fit in reported.fits]
            is_whole = samples[0].study.view is None and not samples[0].study.afresh
            outcome = "" if is_whole or len(contents.outcomes) == 1 else options.outcome_name(entry)
            analyses.setdefault(samples[0], (", ".join(filter(None, [design, outcome])), samples))
        for line in (line for line in entry.subgroups if line.reported.fits):
            samples = [fit.sample for fit in line.reported.fits]
            name = f"the subgroup {options.subgroup_name(line.by, line.level)}"
            analyses.setdefault(samples[0], (name, samples))
    return [
        name
        for name, samples in analyses.values() or [("", contents.samples)]
        if samples[0].study.kind.balances and worst_smd(samples) >= CRITERION
    ]


def balance_blocks(
    samples: Sequence[Sample], balance: pd.DataFrame, options: ReportOptions, scope: str
) -> list[Block]:
    """Return the table and figures of balance. With `min_count`, only a love plot is left."""
    study, privacy = samples[0].study, options.privacy
    # A further design can have another treatment, or the same one the other way round.
    options = replace(options, arms=options.labels.of_arms(study))
    names = [options.labels.of_balance_row(str(row)) for row in balance.index]
    if study.score is not None:
        names[0] = score_name(study)
    labelled = balance.set_axis(names) if len(set(names)) == len(names) else balance
    if not privacy:
        figures = design_figures(study, labelled, scope, options.arms)
        return (
            [_balance_table(study, with_worst_codes(labelled), options, scope), *figures]
            if figures
            else []
        )
    safe = set.intersection(
        *(
            _rows_without_small_counts(sample.study, privacy.in_imputation(number))
            for number, sample in enumerate(samples)
        )
    )
    shown = labelled[balance.index.isin(safe)]
    shown.attrs = {}
    left_out = (
        "The table of balance and the plot of the scores are left out, and so is the balance of "
        "any variable with a hidden count, since they could reveal small counts."
    )
    return [*design_figures(study, shown, scope, options.arms)[:1], Paragraph(left_out, "note")]
