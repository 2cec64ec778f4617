"""Table 1 as journals print it."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats, weighted, weighted_quantiles
from calmatch._base.by_arm import CONTROL, TREATED
from calmatch._base.errors import CalmatchError, listing
from calmatch._base.types import TableLike
from calmatch._designs.study import Study
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.columns import has_numeric_values, lookup
from calmatch._inputs.design import Described, as_variable, holds_dates
from calmatch._inputs.formula.evaluate import select
from calmatch._inputs.formula.syntax import parse
from calmatch._inputs.from_formula import as_list
from calmatch._inputs.kinds import SECONDS_IN_A_DAY, dates_from_seconds, level_name, on_clock
from calmatch._inputs.same_rows import rows_of
from calmatch._pipeline.balance import (
    DENOMINATORS,
    Compared,
    Weightings,
    mean_comparison,
    plain_covariates,
)
from calmatch._presentation.tables import BLANK, Cell, Column, Row, Table, cell

_STAGES, _ARMS = ("before", "after"), ((TREATED, "treated"), (CONTROL, "control"))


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

    def cells(self, values: Floats, style: str, is_date: bool = False) -> list[Cell]:
        found = mean_comparison(values, self.weightings, self.estimand)
        cells, amount = [], f"{{:,.{_decimals(found['smd_denominator'])}f}}"
        level = "{:date}" if is_date else amount
        for stage in _STAGES:
            for k, arm in _ARMS:
                mean, sd = found[f"mean_{arm}_{stage}"], found[f"sd_{arm}_{stage}"]
                if style == "n (%)":
                    units = self.weights[stage] @ (values * (self.cohort.treated == k))
                    cells.append(cell("{:count} ({:.1f})", units, abs(100 * mean)))
                elif style == "median [IQR]":
                    low, middle, high = self._quartiles(values, stage, k)
                    cells.append(cell(f"{level} [{level}, {level}]", middle, low, high))
                else:
                    cells.append(cell(f"{level} ({amount}{' days' * is_date})", mean, sd))
            cells.append(cell("{:.3f}", abs(found[f"smd_{stage}"])))
        return cells

    def rows(self, label: str, values: Described, by_median: bool, is_date: bool) -> list[Row]:
        if isinstance(values, pd.Categorical):
            rows = [
                Row(level_name(level), self.cells((values.codes == k) * 1.0, "n (%)"), True)
                for k, level in enumerate(values.categories)
            ]
            return [Row(f"{label}, n (%)", [BLANK] * len(rows[0].cells)), *rows]
        is_binary = ((values == 0) | (values == 1)).all()
        style = "median [IQR]" if by_median else "n (%)" if is_binary else "mean (SD)"
        return [Row(f"{label}, {style}", self.cells(values, style, is_date))]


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


def chosen_columns(cohort: Cohort, variables: TableLike) -> list[pd.Series]:
    """Return the columns that the caller names or passes; by default, the covariates."""
    if variables is None:
        return covariate_columns(cohort)
    if isinstance(variables, str | list | tuple):
        return [select(lookup(cohort.frame(), name), cohort.kept) for name in as_list(variables)]
    given = rows_of(cohort, variables, "variables")
    return [column for _, column in select(given, cohort.kept).items()]


def table_one(study: Study, columns: list[pd.Series], median: Collection[str]) -> Table:
    """Describe columns of all who entered. One with gaps is described where it is known."""
    compared, estimand = Compared.of(study), study.matching.estimand
    cohort, after = compared.cohort, compared.weights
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
        [cell("{:count}", w[cohort.treated == k].sum()) for k, _ in _ARMS]
        for w in everyone.weights.values()
    ]
    rows = [Row("n", [own for stage in totals for own in (*stage, BLANK)])]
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
            rows.append(Row("missing, n (%)", everyone.cells(~known * 1.0, "n (%)"), True))
    is_weighted = cohort.weights is not None or not np.allclose(after[after > 0], 1)
    return Table(
        rows=rows,
        columns=[
            Column(name[0].upper() + name[1:], heading, f"{stage.capitalize()}: {name}")
            for stage, heading in zip(_STAGES, study.kind.stages, strict=True)
            for name in ("treated", "control", "SMD")
        ],
        corner="Characteristic",
        caption=f"Table 1. Characteristics {study.kind.both_stages}",
        note="SMD: absolute standardised mean difference, in units of the "
        + f"{DENOMINATORS[estimand]}."
        + " Counts, means and quantiles are weighted." * is_weighted,
    )
