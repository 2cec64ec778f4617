"""Table 1 and the supplement on balance."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from calmatch._designs.study import Study
from calmatch._inputs.outcome import Outcome
from calmatch._pipeline.code_balance import full_balance, with_worst_codes
from calmatch._pipeline.imputed.effects import pooled_balance
from calmatch._pipeline.sample import Sample
from calmatch._presentation.documents import Block
from calmatch._presentation.figures import design_figures
from calmatch._presentation.imputed import mean_table
from calmatch._presentation.manuscript.report_options import ReportOptions
from calmatch._presentation.privacy import Privacy
from calmatch._presentation.table_one import Style, covariate_columns, table_one
from calmatch._presentation.tables import BLANK, Cell, Column, Row, Table, cell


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


def _balance_table(study: Study, balance: pd.DataFrame, manner: ReportOptions, scope: str) -> Table:
    mean, sd = balance["mean_treated_before"], balance["sd_treated_before"]
    shares = balance["variance_ratio_before"].isna() & np.isclose(
        sd**2, mean * (1 - mean), rtol=0.01
    )
    names = (manner.arms.treated, manner.arms.control, "SMD", "VR", "KS")
    return Table(
        rows=[
            Row(str(label), _cells(row, share))
            for (label, row), share in zip(balance.iterrows(), shares, strict=True)
        ],
        columns=[
            Column(name, stage, f"{stage}: {name}") for stage in study.kind.stages for name in names
        ],
        caption=f"Balance of the score's terms{scope}",
        note="Cells are weighted means (SD) or percentages. SMD: standardised mean difference, in "
        f"units of the {balance.attrs['smd_denominator']}. VR: variance ratio, treated over "
        "control. KS: Kolmogorov-Smirnov distance.",
        kind="balance",
        name="balance",
    )


def first_table(samples: Sequence[Sample], manner: ReportOptions) -> Table:
    """Return Table 1, without the squares and such of the variables that it shows."""
    style = Style(labels=manner.labels, privacy=manner.privacy, median=manner.median)
    tables = [
        table_one(own.study, covariate_columns(own.study.everyone, derived=False), style)
        for own in samples
    ]
    return replace(tables[0] if len(tables) == 1 else mean_table(tables), name="characteristics")


def balance_over(samples: Sequence[Sample], outcome: Outcome | None) -> pd.DataFrame:
    """Return the balance of one sample, or its mean over imputations."""
    tables = [full_balance(own.study, outcome if len(samples) == 1 else None) for own in samples]
    return tables[0] if len(tables) == 1 else pooled_balance(tables)


def _without_small_counts(balance: pd.DataFrame, study: Study, privacy: Privacy) -> pd.DataFrame:
    """Keep the rows of which Table 1 hides nothing: a difference in shares can reveal a count."""
    kept = []
    for column in covariate_columns(study.everyone):
        rows = table_one(study, [column], Style(privacy=privacy)).rows[1:]
        if all(own.values or own == BLANK for row in rows for own in row.cells):
            kept += [
                row
                for row in balance.index
                if row == column.name or row.startswith(f"{column.name}: ")
            ]
    shown = balance.loc[kept]
    shown.attrs = {}
    return shown


def balance_blocks(
    study: Study, balance: pd.DataFrame, manner: ReportOptions, scope: str
) -> list[Block]:
    """Return the table and figures of balance. With `min_count`, only a love plot is left."""
    if manner.privacy:
        balance = _without_small_counts(balance, study, manner.privacy)
    labelled = balance.rename(manner.labels.of_balance_row)
    labelled = labelled if labelled.index.is_unique else balance
    figures = design_figures(study, labelled, scope)
    if manner.privacy or balance.empty:
        return [*figures[:1]]
    return [_balance_table(study, with_worst_codes(labelled), manner, scope), *figures]
