"""Table 1 as journals print it."""

import math
from collections.abc import Collection
from dataclasses import replace
from html import escape
from pathlib import Path

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats, weighted, weighted_quantiles
from calmatch._base.by_arm import CONTROL, TREATED
from calmatch._base.errors import CalmatchError, listing
from calmatch._base.types import FilePath
from calmatch._base.wording import count
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.columns import has_numeric_values
from calmatch._inputs.design import Described, as_variable, holds_dates
from calmatch._inputs.formula.syntax import parse
from calmatch._inputs.kinds import SECONDS_IN_A_DAY, dates_from_seconds, level_name, on_clock
from calmatch._results.balance import (
    DENOMINATORS,
    Weightings,
    mean_comparison,
    plain_covariates,
)
from calmatch._results.export import as_csv

_STAGES, _ARMS = ("before", "after"), ((TREATED, "treated"), (CONTROL, "control"))
_COLUMNS = [
    f"{stage.capitalize()}: {name}" for stage in _STAGES for name in ("treated", "control", "SMD")
]
_LEVEL_INDENT = "  "
# Styles are inline, since a word processor keeps no others on pasting.
_RULE, _CELL = "1px solid #000", "padding:2px 10px"


def _decimals(spread: float) -> int:
    """Return one decimal, or as many as show the spread to two digits."""
    return int(np.clip(1 - np.floor(np.log10(spread)), 1, 6)) if spread > 0 else 1


class _Describer:
    """Writes the rows of the variables that some rows of a cohort have."""

    def __init__(self, cohort: Cohort, after: Floats, estimand: str) -> None:
        self.cohort, self.after, self.estimand = cohort, after, estimand
        self.weightings = Weightings(cohort, after)
        self.weights = dict(
            zip(_STAGES, (weighted(np.ones(cohort.size), cohort.weights), after), strict=True)
        )

    def _quartiles(self, values: Floats, stage: str, k: int) -> Floats:
        own = (self.cohort.treated == k) & (self.weights[stage] > 0)
        weights, units = self.weights[stage][own], weighted(own * 1.0, self.cohort.frequency).sum()
        return weighted_quantiles(values[own], weights * units / weights.sum(), [0.25, 0.5, 0.75])

    def row(self, values: Floats, style: str, is_date: bool = False) -> list[str]:
        found = mean_comparison(values, self.weightings, self.estimand)
        cells, digits = [], _decimals(found["smd_denominator"])

        def level(value: float) -> str:
            return str(np.datetime64(math.floor(value), "D")) if is_date else f"{value:,.{digits}f}"

        for stage in _STAGES:
            for k, arm in _ARMS:
                mean, sd = found[f"mean_{arm}_{stage}"], found[f"sd_{arm}_{stage}"]
                if style == "n (%)":
                    number = self.weights[stage] @ (values * (self.cohort.treated == k))
                    cells.append(f"{count(number)} ({abs(100 * mean):.1f})")
                elif style == "median [IQR]":
                    low, middle, high = self._quartiles(values, stage, k)
                    cells.append(f"{level(middle)} [{level(low)}, {level(high)}]")
                else:
                    cells.append(f"{level(mean)} ({sd:,.{digits}f}{' days' * is_date})")
            cells.append(f"{abs(found[f'smd_{stage}']):.3f}")
        return cells

    def rows(
        self, label: str, values: Described, by_median: bool, is_date: bool
    ) -> list[tuple[str, list[str]]]:
        if isinstance(values, pd.Categorical):
            levels = enumerate(values.categories)
            rows = [
                (_LEVEL_INDENT + level_name(v), self.row((values.codes == k) * 1.0, "n (%)"))
                for k, v in levels
            ]
            return [(f"{label}, n (%)", [""] * len(_COLUMNS)), *rows]
        is_binary = ((values == 0) | (values == 1)).all()
        style = "median [IQR]" if by_median else "n (%)" if is_binary else "mean (SD)"
        return [(f"{label}, {style}", self.row(values, style, is_date))]


def covariate_columns(cohort: Cohort, *, derived: bool = True) -> list[pd.Series]:
    """Return the covariates; unless `derived`, not the squares and such of those that are shown."""
    design, columns = cohort.design, []
    variables = plain_covariates(cohort)
    for label, values in variables.items():
        text = design.expressions.get(label) if design else None
        if (
            not derived
            and text
            and (reads := parse(text)).kind != "name"
            and set(reads.names()) <= set(variables)
        ):
            continue
        if design and label in design.dates:
            values = dates_from_seconds(np.asarray(values) * SECONDS_IN_A_DAY)
        columns.append(pd.Series(values, name=label))
    return columns


def table_one(
    cohort: Cohort, after: Floats, estimand: str, columns: list[pd.Series], median: Collection[str]
) -> pd.DataFrame:
    """Describe columns of the cohort's rows. One with gaps is described where it is known."""
    numeric = [
        str(c.name)
        for c in columns
        if not isinstance(c.dtype, pd.CategoricalDtype) and has_numeric_values(c)
    ]
    if unknown := [name for name in median if name not in numeric]:
        raise CalmatchError(
            f"median names {listing(unknown)}, but the table's numbers are {listing(numeric, 12)}."
        )
    everyone = _Describer(cohort, after, estimand)
    totals = [
        [count(w[cohort.treated == k].sum()) for k, _ in _ARMS] for w in everyone.weights.values()
    ]
    rows = [("n", [cell for stage in totals for cell in (*stage, "")])]
    for column in columns:
        known, describer = column.notna().to_numpy(), everyone
        if not all((known & (cohort.treated == k) & (after > 0)).any() for k, _ in _ARMS):
            raise CalmatchError(
                f"{column.name!r} is missing in all matched rows of an arm. Leave it out."
            )
        if not known.all():
            part = replace(cohort, design=None, model=None).subset(np.flatnonzero(known))
            describer = _Describer(part, after[known], estimand)
        rows += describer.rows(
            str(column.name),
            as_variable(on_clock(column[known])),
            str(column.name) in median,
            holds_dates(column),
        )
        if not known.all():
            rows.append((f"{_LEVEL_INDENT}missing, n (%)", everyone.row(~known * 1.0, "n (%)")))
    labels = pd.Index([label for label, _ in rows], name="Characteristic")
    table = pd.DataFrame([cells for _, cells in rows], labels, pd.Index(_COLUMNS))
    is_weighted = cohort.weights is not None or not np.allclose(after[after > 0], 1)
    table.attrs["note"] = (
        f"SMD: absolute standardised mean difference, in units of the {DENOMINATORS[estimand]}."
        + " Counts, means and quantiles are weighted." * is_weighted
    )
    return table


def _html(table: pd.DataFrame) -> str:
    def cells(tag: str, texts: list[str], style: str = "") -> str:
        return "".join(
            f'<{tag} style="{_CELL};text-align:right;{style}">{escape(text)}</{tag}>'
            for text in texts
        )

    stages = "".join(
        f'<th colspan="3" style="{_CELL}">{stage.capitalize()} matching</th>' for stage in _STAGES
    )
    names = cells("th", ["Treated", "Control", "SMD"] * 2, f"border-bottom:{_RULE}")
    corner = f'<th style="{_CELL};text-align:left;border-bottom:{_RULE}">Characteristic</th>'
    labels = [escape(str(label)).replace(_LEVEL_INDENT, "&emsp;", 1) for label in table.index]
    body = "\n".join(
        f'<tr><td style="{_CELL}">{label}</td>{cells("td", list(row))}</tr>'
        for label, row in zip(labels, table.to_numpy(), strict=True)
    )
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><title>Table 1</title></head><body>
<table style="border-collapse:collapse;border-top:{_RULE};border-bottom:{_RULE}">
<caption style="text-align:left"><b>Table 1.</b> Characteristics before and after matching</caption>
<thead><tr><td></td>{stages}</tr>
<tr>{corner}{names}</tr></thead>
<tbody>{body}</tbody></table>
<p>{escape(table.attrs["note"])}</p>
</body></html>
"""


def as_file(table: pd.DataFrame, path: FilePath) -> str:
    """Return the text of a CSV or HTML file, by the path's ending."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".html", ".htm"):
        raise CalmatchError(f"Table 1 is saved as .csv or .html, so {path} would be misnamed.")
    if suffix != ".csv":
        return _html(table)
    text = as_csv(table.reset_index(), row_labels=False)
    # Without this mark, Excel reads accents in its own code page.
    return text if text.isascii() else f"\ufeff{text}"
