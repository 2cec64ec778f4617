"""Imputed data in tables and words: the mean over the imputations, and the worst."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from calmatch._base.errors import CalmatchError
from calmatch._base.types import Foreign
from calmatch._base.wording import number
from calmatch._pipeline.balance import balance_of
from calmatch._pipeline.flow import FlowStep, flow
from calmatch._pipeline.imputed.combining import pooled_balance
from calmatch._pipeline.sample import Sample
from calmatch._presentation.descriptions import Description, describe_sample
from calmatch._presentation.documents import Document, once_over_imputations
from calmatch._presentation.privacy import HIDDEN
from calmatch._presentation.tables import Cell, Column, Table

# These facts of a design differ between imputations.
_VARYING = (
    "Radius", "Matched beyond it", "Effective size", "Matches per unit", "Score", "Missing",
    "Range of weights", "Weights capped", "Least balanced codes",
)  # fmt: skip


def combined(cells: Sequence[Cell], how: Callable[..., Foreign] = np.mean) -> Cell:
    """Combine one cell's numbers. What any imputation hides stays hidden."""
    if not all(each.values for each in cells):
        return cells[0] if len(set(cells)) == 1 else HIDDEN
    if any(isinstance(value, str) for value in cells[0].values):
        return cells[0]
    return Cell(cells[0].template, tuple(how([each.values for each in cells], axis=0).tolist()))


def mean_table(tables: Sequence[Table]) -> Table:
    """Average tables cell by cell. Each SMD gets the worst beside it; a p-value is the median."""
    if len({tuple(row.label for row in table.rows) for table in tables}) > 1:
        raise CalmatchError(
            "The imputations differ in a variable's levels, or in whether it is 0/1. Impute "
            "factors as factors, and merge rare levels."
        )
    first, columns, by_column = tables[0], [], []
    for j, column in enumerate(first.columns):
        alike = [
            [row.cells[j] for row in rows]
            for rows in zip(*(table.rows for table in tables), strict=True)
        ]
        columns.append(column)
        by_column.append(
            [combined(cells, np.median if column.label == "p" else np.mean) for cells in alike]
        )
        if column.label == "SMD":
            columns.append(
                Column("Worst SMD", column.group, column.key.replace("SMD", "worst SMD"))
            )
            by_column.append([combined(cells, np.max) for cells in alike])
    rows = [row._replace(cells=cells) for row, *cells in zip(first.rows, *by_column, strict=True)]
    medians = ", and p-values medians" * any(column.label == "p" for column in columns)
    note = f"{first.note} Cells are means over {len(tables)} imputations{medians}."
    return replace(first, rows=rows, columns=columns, note=note)


def mean_flow(flows: Sequence[Sequence[FlowStep]]) -> list[FlowStep]:
    """Average the counts at each step. An imputation that lacks a step has nobody at it."""
    last = flows[0][-1].label
    labels = sorted(
        dict.fromkeys(step.label for steps in flows for step in steps),
        key=lambda label: label == last,
    )
    totals = {label: np.zeros(2) for label in labels}
    for step in (step for steps in flows for step in steps):
        totals[step.label] += step[1:]
    return [FlowStep(label, *(sums / len(flows)).tolist()) for label, sums in totals.items()]


def of_the_first(settings: Iterable[tuple[str, str]]) -> list[tuple[str, str]]:
    """Mark the facts of a design that hold for the first imputation alone."""
    return [(label, text + " (first imputation)" * (label in _VARYING)) for label, text in settings]


def describe_imputed(samples: Sequence[Sample]) -> Description:
    """Describe a design over imputations."""
    first = describe_sample(samples[0])
    balance = pooled_balance([balance_of(sample.study, None, None) for sample in samples])
    imbalances = []
    for label, column in (("Largest mean |SMD|", "smd_after"), ("Worst |SMD|", "smd_after_worst")):
        gaps = balance[column].abs().dropna()
        imbalances += [(label, f"{number(gaps.max(), 2)} ({gaps.idxmax()})")] if len(gaps) else []
    return replace(
        first,
        title=f"{first.title}, in {len(samples)} imputations",
        findings=imbalances,
        settings=[*of_the_first(first.settings), ("Counts below", "means over the imputations")],
        flow=mean_flow([flow(sample.study) for sample in samples]),
    )


def imputed_summary(samples: Sequence[Sample], warnings: Iterable[str]) -> Document:
    """Lay out a design over imputations."""
    return describe_imputed(samples).summary(once_over_imputations(warnings))
