"""Table 1 as journals print it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats, Ints, sum_by, weighted, weighted_quantiles
from calmatch._base.by_arm import CONTROL, TREATED
from calmatch._base.errors import CalmatchError, check_choice, listing
from calmatch._base.options import as_flag
from calmatch._base.types import Foreign, TableLike
from calmatch._designs.study import Study
from calmatch._inputs.cohort import Cohort, Weighting
from calmatch._inputs.column_types import SECONDS_IN_A_DAY, dates_from_seconds, on_clock
from calmatch._inputs.columns import as_factor, has_numeric_values, lookup
from calmatch._inputs.formula.evaluate import select
from calmatch._inputs.formula.syntax import parse
from calmatch._inputs.from_formula import as_list
from calmatch._inputs.model_matrix import Described, as_variable, holds_dates
from calmatch._inputs.same_rows import rows_of
from calmatch._pipeline.balance import (
    Compared,
    Weightings,
    denominator_of,
    mean_comparison,
    plain_covariates,
)
from calmatch._pipeline.comparisons import Shown, p_value, pooled_smd
from calmatch._pipeline.sample import Sample, with_data
from calmatch._presentation.labels import Labels, read_labels
from calmatch._presentation.privacy import HIDDEN, Privacy
from calmatch._presentation.tables import BLANK, Cell, Column, Row, Table, cell

_STAGES, _ARMS = ("before", "after"), ((TREATED, "treated"), (CONTROL, "control"))


@dataclass(frozen=True, kw_only=True)
class Style:
    """The options of Table 1."""

    median: Collection[str] = ()
    smd: str = "design"
    tests: bool = False
    weighted: bool = True
    labels: Labels = field(default_factory=Labels)
    privacy: Privacy = field(default_factory=Privacy)

    def __post_init__(self) -> None:
        check_choice("smd", self.smd, ("design", "pooled"))
        as_flag("tests", self.tests)
        as_flag("weighted", self.weighted)


def _decimals(spread: float) -> int:
    """Return one decimal, or as many as show the spread to two digits."""
    return int(np.clip(1 - np.floor(np.log10(spread)), 1, 6)) if spread > 0 else 1


@dataclass
class _Line:
    """A row, by stage: each arm's cell, the standardised difference and the p-value."""

    label: str
    arms: dict[tuple[str, int], Cell] = field(default_factory=dict)
    smd: dict[str, Cell] = field(default_factory=dict)
    p_value: dict[str, Cell] = field(default_factory=dict)
    indented: bool = False

    def row(self, tests: bool) -> Row:
        cells = []
        for stage in _STAGES:
            cells += [self.arms.get((stage, k), BLANK) for k, _ in _ARMS]
            cells += [self.smd.get(stage, BLANK), *[self.p_value.get(stage, BLANK)] * tests]
        return Row(self.label, cells, self.indented)

    def hide_comparison(self, stage: str) -> None:
        for own in (self.smd, self.p_value):
            if stage in own:
                own[stage] = HIDDEN


class _Describer:
    """Writes the rows of the variables that some rows of a cohort have."""

    def __init__(self, cohort: Cohort, after: Floats, estimand: str, style: Style) -> None:
        self.cohort, self.after, self.estimand, self.style = cohort, after, estimand, style
        self.weightings = Weightings(cohort, after)
        self.weights = dict(
            zip(_STAGES, (weighted(np.ones(cohort.size), cohort.weights), after), strict=True)
        )

    def _quartiles(self, values: Floats, stage: str, k: int) -> Floats:
        own = (self.cohort.treated == k) & (self.weights[stage] > 0)
        weights, units = self.weights[stage][own], weighted(own * 1.0, self.cohort.frequency).sum()
        return weighted_quantiles(values[own], weights * units / weights.sum(), [0.25, 0.5, 0.75])

    def line(self, label: str, values: Floats, style: str, is_date: bool = False) -> _Line:
        found, line = mean_comparison(values, self.weightings, self.estimand), _Line(label)
        amount = f"{{:,.{_decimals(found['smd_denominator'])}f}}"
        level = "{:date}" if is_date else amount
        for stage in _STAGES:
            for k, arm in _ARMS:
                mean, sd = found[f"mean_{arm}_{stage}"], found[f"sd_{arm}_{stage}"]
                if style == "n (%)":
                    units = self.weights[stage] @ (values * (self.cohort.treated == k))
                    own = cell("{:count} ({:.1f})", units, abs(100 * mean))
                elif style == "median [IQR]":
                    low, middle, high = self._quartiles(values, stage, k)
                    own = cell(f"{level} [{level}, {level}]", middle, low, high)
                else:
                    own = cell(f"{level} ({amount}{' days' * is_date})", mean, sd)
                line.arms[stage, k] = own
            if self.style.smd == "design":
                line.smd[stage] = cell("{:.3f}", abs(found[f"smd_{stage}"]))
        return line

    def _compare(self, line: _Line, values: Described, by_median: bool) -> None:
        for stage in _STAGES if self.style.tests or self.style.smd == "pooled" else ():
            shown = Shown.of(self.cohort, self.weights[stage])
            if self.style.smd == "pooled":
                line.smd[stage] = cell("{:.3f}", pooled_smd(values, shown))
            if self.style.tests:
                line.p_value[stage] = cell("{:p3}", p_value(values, shown, by_median))

    def lines(self, name: str, values: Described, is_date: bool) -> list[_Line]:
        label, by_median = self.style.labels.of(name), name in self.style.median
        if isinstance(values, pd.Categorical):
            lines = [_Line(f"{label}, n (%)")]
            for k, level in enumerate(values.categories):
                own = self.line(
                    self.style.labels.of_level(name, level), (values.codes == k) * 1.0, "n (%)"
                )
                lines.append(replace(own, indented=True))
        else:
            is_binary = ((values == 0) | (values == 1)).all()
            style = "median [IQR]" if by_median else "n (%)" if is_binary else "mean (SD)"
            lines = [self.line(f"{label}, {style}", values, style, is_date)]
        self._compare(lines[0], values, by_median)
        return lines

    def people(self, codes: Ints, parts: int, k: int) -> Floats:
        """Count an arm's units in each part: before, after, and those that were left out."""
        units = weighted(self.cohort.treated == k, self.cohort.frequency)
        before, after = (sum_by(codes, units * (w > 0), parts) for w in self.weights.values())
        return np.array([before, after, before - after])

    def protect(self, lines: list[_Line], codes: Ints, by_part: list[_Line | None]) -> None:
        """Hide the small parts of a variable. A part without a line is known by subtraction."""
        privacy = self.style.privacy
        for k, _ in _ARMS:
            counts = self.people(codes, len(by_part), k)
            # If few were left out, the counts before would tell how many, so all of those go.
            hides_before = privacy.is_small(counts[2].sum())
            hidden = privacy.parts_to_hide(counts[1:2] if hides_before else counts)
            for part, line in enumerate(by_part):
                for j, stage in enumerate(_STAGES):
                    if line is None:
                        continue
                    is_count = line.arms[stage, k].template.startswith("{:count}")
                    is_few = privacy.is_small(counts[j, part])
                    if is_few or (is_count and (hidden[part] or (hides_before and j == 0))):
                        line.arms[stage, k] = (
                            privacy.instead_of(counts[j, part]) if is_count else HIDDEN
                        )
                        line.hide_comparison(stage)
                        if is_count and (line is lines[0] or not lines[0].arms):
                            lines[0].hide_comparison(stage)


def _parts(values: Described, known: Bools, lines: list[_Line]) -> tuple[Ints, list[_Line | None]]:
    """Number the parts into which a variable divides the rows, and list each one's line."""
    by_part: list[_Line | None]
    codes, shown = np.zeros(len(known), dtype=np.intp), lines if known.all() else lines[:-1]
    if isinstance(values, pd.Categorical):
        codes[known], by_part = values.codes, [*shown[1:]]
    elif ((values == 0) | (values == 1)).all():
        codes[known], by_part = values, [None, shown[0]]
    else:
        by_part = [shown[0]]
    codes[~known] = len(by_part)
    return codes, by_part if known.all() else [*by_part, lines[-1]]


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


def _variable_lines(everyone: _Describer, column: pd.Series) -> list[_Line]:
    """Describe one column. One with gaps is described where it is known."""
    cohort, after, name = everyone.cohort, everyone.after, str(column.name)
    known, describer = column.notna().to_numpy(), everyone
    if not all((known & (cohort.treated == k) & (after > 0)).any() for k, _ in _ARMS):
        raise CalmatchError(f"{name!r} is missing in all matched rows of an arm. Leave it out.")
    if not known.all():
        part = replace(cohort, design=None, model=None).subset(np.flatnonzero(known))
        describer = _Describer(part, after[known], everyone.estimand, everyone.style)
    values = as_variable(on_clock(column[known]))
    if name in everyone.style.labels.levels and not isinstance(values, pd.Categorical):
        values = as_factor(column[known])
    lines = describer.lines(name, values, holds_dates(column))
    if not known.all():
        lines.append(replace(everyone.line("missing, n (%)", ~known * 1.0, "n (%)"), indented=True))
    if everyone.style.privacy:
        everyone.protect(lines, *_parts(values, known, lines))
    return lines


def _size_lines(everyone: _Describer) -> list[_Line]:
    cohort, counted = everyone.cohort, {"n": everyone.weights}
    is_survey = cohort.weighting in (Weighting.SURVEY, Weighting.ON_TOP)
    if (is_survey or cohort.repeats_rows) and cohort.weights is not None:
        counted["n, unweighted"] = {stage: (w > 0) * 1.0 for stage, w in everyone.weights.items()}
    lines = []
    for label, weights in counted.items():
        sizes = {
            (stage, k): w[cohort.treated == k].sum()
            for stage, w in weights.items()
            for k, _ in _ARMS
        }
        lines.append(_Line(label, {place: cell("{:count}", size) for place, size in sizes.items()}))
        if everyone.style.privacy:
            everyone.protect(lines[-1:], np.zeros(cohort.size, dtype=np.intp), [lines[-1]])
    return lines


def _note(style: Style, unit: str, is_weighted: bool) -> str:
    if style.smd == "pooled":
        unit = (
            "root mean of the two arms' variances in the sample shown; a factor has one for "
            "all its levels"
        )
    tests = (
        " Tests: t, Kruskal-Wallis for medians, and chi-squared, with Yates's correction for "
        "two levels"
    )
    tests += "; under weights or clusters, their design-based forms." if is_weighted else "."
    return (
        f"SMD: absolute standardised mean difference, in units of the {unit}."
        + " Counts, means and quantiles are weighted." * is_weighted
        + " No weights are used." * (not style.weighted)
        + tests * style.tests
        + style.privacy.note
    )


def table_one(study: Study, columns: list[pd.Series], style: Style) -> Table:
    """Describe columns of all who entered."""
    compared, estimand = Compared.of(study), study.matching.estimand
    cohort, after = compared.cohort, compared.weights
    numeric = [
        str(c.name)
        for c in columns
        if not isinstance(c.dtype, pd.CategoricalDtype) and has_numeric_values(c)
    ]
    if unknown := [name for name in style.median if name not in numeric]:
        raise CalmatchError(
            f"median names {listing(unknown)}, but the table's numbers are {listing(numeric, 12)}."
        )
    if not style.weighted:
        after = weighted((after > 0) * 1.0, cohort.frequency)
        cohort = replace(cohort, weights=cohort.frequency, clusters=None)
    everyone = _Describer(cohort, after, estimand, style)
    size, *unweighted = _size_lines(everyone)
    # A survey's unweighted counts come last, so that the other rows have one place in every table.
    lines = [size, *(own for c in columns for own in _variable_lines(everyone, c)), *unweighted]
    is_weighted = cohort.weights is not None or not np.allclose(after[after > 0], 1)
    arms = style.labels.of_arms(study.cohort)
    names = {"treated": arms.treated, "control": arms.control, "SMD": "SMD"}
    return Table(
        rows=[line.row(style.tests) for line in lines],
        columns=[
            Column(label, heading, f"{stage.capitalize()}: {key}")
            for stage, heading in zip(_STAGES, study.kind.stages, strict=True)
            for key, label in (names | ({"p": "p"} if style.tests else {})).items()
        ],
        corner="Characteristic",
        caption=f"Table 1. Characteristics {study.kind.both_stages}",
        note=_note(style, denominator_of(study), is_weighted and style.weighted),
    )


def asked_table_one(sample: Sample, given: Mapping[str, Foreign]) -> Table:
    """Build the table from a door's arguments."""
    study = with_data(sample, given.get("data")).study
    columns = chosen_columns(study.everyone, given.get("variables"))
    # A file's own labels would rename the rows under a program that looks them up.
    labels = False if given.get("labels") is None else given["labels"]
    style = Style(
        median=[str(name) for name in as_list(given.get("median"))],
        labels=read_labels(labels, study.cohort, [str(column.name) for column in columns]),
        privacy=Privacy.of(given.get("min_count")),
        **{name: given[name] for name in ("smd", "tests", "weighted") if name in given},
    )
    return table_one(study, columns, style)
