"""The table of missing values: those that left people out, and those that were imputed."""

from collections.abc import Sequence

import numpy as np

from calmatch._base.errors import CalmatchError
from calmatch._inputs.column_types import IMPUTED_ROWS
from calmatch._inputs.formula.syntax import parse
from calmatch._inputs.from_formula import as_list
from calmatch._pipeline.exclusions import missing_values
from calmatch._pipeline.flow import has_entries
from calmatch._pipeline.headcounts import Headcount
from calmatch._pipeline.sample import Sample
from calmatch._presentation.manuscript.contents import ReportContents
from calmatch._presentation.manuscript.report_options import ReportOptions
from calmatch._presentation.tables import BLANK, Cell, Column, Row, Table


def _names_in(expression: str) -> list[str]:
    try:
        return [expression, *parse(expression).names()]
    except CalmatchError:
        return [expression]


def _columns_in_use(contents: ReportContents, options: ReportOptions) -> set[str]:
    """Name the columns that any design, outcome, subgroup, model or Table 1 reads."""
    designs = [
        contents.samples,
        *(design.samples for design in contents.further_designs().values()),
    ]
    names = {name for samples in designs for name in samples[0].study.source_cohort.roles}
    expressions = [str(name) for name in as_list(options.table_one.get("variables"))]
    expressions += [model.fits[0].model.formula.text for model in contents.models]
    for entry in contents.outcomes:
        expressions += [entry.outcome.name, *(line.by for line in entry.subgroups)]
        expressions += entry.outcome.adjusters.variables if entry.outcome.adjusters else ()
    return names.union(*map(_names_in, expressions))


def _where_imputations_differ(samples: Sequence[Sample], used: set[str]) -> dict[str, Headcount]:
    """Count, for each column in use, the rows on which the imputations differ."""
    cohort = samples[0].study.source_cohort
    first, *others = (sample.study.source_cohort.frame() for sample in samples)
    if not all(other.index.equals(first.index) for other in others):
        return {}
    counts = {}
    for name in (name for name in first.columns if name in used):
        values, differs = first[name].astype(object), np.zeros(len(first), dtype=bool)
        for other in (other[name].astype(object) for other in others):
            differs |= (values.notna() & other.notna()).to_numpy() & (
                values.fillna("").to_numpy() != other.fillna("").to_numpy()
            )
        if differs.any():
            counts[name] = Headcount.of_rows(cohort.labels, np.flatnonzero(differs))
    return counts


def _gaps_of_the_original(samples: Sequence[Sample], used: set[str]) -> dict[str, Headcount]:
    """Count the values that were filled in, if the data came with their incomplete original."""
    cohorts = [sample.study.source_cohort for sample in samples]
    data = cohorts[0].frame() if cohorts[0].data is None else cohorts[0].data
    counts = {
        name: Headcount.over_imputations(
            Headcount.of_rows(cohort.labels, np.flatnonzero(cohort.labels.isin(labels)))
            for cohort in cohorts
        )
        for name, labels in data.attrs.get(IMPUTED_ROWS, {}).items()
        if name in used
    }
    return {name: group for name, group in counts.items() if group.value}


def missing_table(
    samples: Sequence[Sample], contents: ReportContents, options: ReportOptions, scope: str
) -> Table | None:
    """Tabulate, for each variable, the rows that were dropped for it or had it imputed."""
    dropped, privacy = missing_values(samples[0].study), options.privacy
    used = _columns_in_use(contents, options) if samples[1:] else set()
    imputed = _gaps_of_the_original(samples, used)
    at_least = _where_imputations_differ(samples, used - set(imputed)) if samples[1:] else {}

    def column(groups: dict[str, Headcount]) -> dict[str, Cell]:
        shown = [privacy.allows(group) for group in groups.values()]
        cells = privacy.cells([group.value for group in groups.values()], shown)
        return dict(zip(groups, cells, strict=True))

    columns = [column(dropped), column(imputed), column(at_least)]
    rows = [
        Row(options.labels.as_heading(name), [cells.get(name, BLANK) for cells in columns])
        for name in dropped | imputed | at_least
    ]
    if not rows:
        return None
    one, several = ("person", "People") if has_entries(samples[0].study) else ("row", "Rows")
    note = f"A {one} that lacks several values is counted under each."
    note += " Imputed values are counted among all who were eligible." * bool(imputed or at_least)
    note += (
        " Where a variable's gaps before imputation are not known, only the values in which the "
        "imputations differ are counted. With few levels, the true number can be several times "
        "that."
    ) * bool(at_least)
    names = (f"{several} left out", "Values imputed", "Values imputed, at least")
    return Table(
        rows=rows,
        columns=[*map(Column, names)],
        corner="Variable",
        caption=f"Missing values{scope}",
        note=note + privacy.note,
        name="missing",
    ).without_blank_columns()
