"""The table of missing values: those that left people out, and those that were imputed."""

from collections.abc import Sequence

import numpy as np

from calmatch._pipeline.exclusions import missing_values
from calmatch._pipeline.headcounts import Headcount
from calmatch._pipeline.sample import Sample
from calmatch._presentation.manuscript.report_options import ReportOptions
from calmatch._presentation.tables import BLANK, Cell, Column, Row, Table


def _imputed_values(samples: Sequence[Sample]) -> dict[str, Headcount]:
    """Count, for each column that the design reads, the rows on which the imputations differ."""
    cohort = samples[0].study.source_cohort
    first, *others = (sample.study.source_cohort.frame() for sample in samples)
    if not all(other.index.equals(first.index) for other in others):
        return {}
    counts = {}
    for name in (name for name in first.columns if name in cohort.roles):
        values, differs = first[name].astype(object), np.zeros(len(first), dtype=bool)
        for other in (other[name].astype(object) for other in others):
            differs |= (values.notna() & other.notna()).to_numpy() & (
                values.fillna("").to_numpy() != other.fillna("").to_numpy()
            )
        if differs.any():
            counts[name] = Headcount.of_rows(cohort.labels, np.flatnonzero(differs))
    return counts


def missing_table(samples: Sequence[Sample], options: ReportOptions, scope: str) -> Table | None:
    """Tabulate, for each variable, the rows that were dropped for it or had it imputed."""
    dropped, imputed = missing_values(samples[0].study), _imputed_values(samples)
    privacy = options.privacy

    def count(group: Headcount | None) -> Cell:
        return BLANK if group is None else privacy.cells([group.value], [privacy.allows(group)])[0]

    rows = [
        Row(options.labels.as_heading(name), [count(dropped.get(name)), count(imputed.get(name))])
        for name in dropped | imputed
    ]
    if not rows:
        return None
    note = "A row that lacks several values is counted under each."
    note += (
        " A value counts as imputed if the imputations differ in it, which can miss a few."
    ) * bool(imputed)
    return Table(
        rows=rows,
        columns=[Column("Rows left out"), Column("Values imputed")],
        corner="Variable",
        caption=f"Missing values{scope}",
        note=note + privacy.note,
        name="missing",
    ).without_blank_columns()
