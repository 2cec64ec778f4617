"""Table 1 as journals print it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats, weighted, weighted_quantiles
from calmatch._base.by_arm import CONTROL, TREATED
from calmatch._base.errors import CalmatchError
from calmatch._base.types import Foreign
from calmatch._designs.study import Study
from calmatch._inputs.cohort import Cohort, Weighting
from calmatch._inputs.model_matrix import Described, holds_dates
from calmatch._pipeline.balance import Compared, Weightings, mean_comparison
from calmatch._pipeline.rows.analysis_rows import kinds_of
from calmatch._pipeline.rows.verbs import RowKind
from calmatch._pipeline.sample import Sample, with_data
from calmatch._pipeline.table_one_tests import Shown, p_value, pooled_smd
from calmatch._presentation.labels import read_labels
from calmatch._presentation.privacy import HIDDEN, Privacy
from calmatch._presentation.table_one_columns import chosen_columns
from calmatch._presentation.table_one_counts import (
    STAGES,
    CellCounts,
    Place,
    is_zero_or_one,
    parts_of,
)
from calmatch._presentation.table_one_style import (
    Style,
    check_names,
    note_of,
    values_to_describe,
    without_a_median,
)
from calmatch._presentation.tables import BLANK, Cell, Column, Row, Table, cell

_ARMS = ((TREATED, "treated"), (CONTROL, "control"))
_PLACES = [(stage, k) for stage in STAGES for k, _ in _ARMS]
_COUNT, _MEAN, _MEDIAN = "n (%)", "mean (SD)", "median [IQR]"


def _decimals(spread: float) -> int:
    """Return one decimal, or as many as show the spread to two digits."""
    return int(np.clip(1 - np.floor(np.log10(spread)), 1, 6)) if spread > 0 else 1


@dataclass
class _Line:
    """A row, by stage: each arm's cell, the standardised difference and the p-value."""

    label: str
    arms: dict[Place, Cell] = field(default_factory=dict)
    smd: dict[str, Cell] = field(default_factory=dict)
    p_value: dict[str, Cell] = field(default_factory=dict)
    indented: bool = False

    def row(self, tests: bool) -> Row:
        cells = []
        for stage in STAGES:
            cells += [self.arms.get((stage, k), BLANK) for k, _ in _ARMS]
            cells += [self.smd.get(stage, BLANK), *[self.p_value.get(stage, BLANK)] * tests]
        return Row(self.label, cells, self.indented)

    def hide_comparisons(self, stage: str) -> None:
        for by_stage in (self.smd, self.p_value):
            if stage in by_stage:
                by_stage[stage] = HIDDEN
        # The later difference is in units of the earlier SD, which tells of the earlier share.
        if "after" in self.smd:
            self.smd["after"] = HIDDEN


class _Describer:
    """Writes the rows of the variables that some rows of a cohort have."""

    def __init__(self, cohort: Cohort, after: Floats, estimand: str, style: Style) -> None:
        self.cohort, self.after, self.estimand, self.style = cohort, after, estimand, style
        self.weightings = Weightings(cohort, after)
        self.weights = {"before": weighted(np.ones(cohort.size), cohort.weights), "after": after}
        self.counts = CellCounts(Compared(cohort=cohort, places=None, weights=after), style.privacy)

    def _quartiles(self, values: Floats, stage: str, k: int) -> Floats:
        inside = (self.cohort.treated == k) & (self.weights[stage] > 0)
        weights = self.weights[stage][inside]
        people = weighted(inside * 1.0, self.cohort.frequency).sum()
        scaled = weights * people / weights.sum()
        return weighted_quantiles(values[inside], scaled, [0.25, 0.5, 0.75])

    def size(self, place: Place, part: Bools | bool = True) -> float:
        if self.style.for_report:
            return self.counts.people(place, part).value
        stage, k = place
        return float(self.weights[stage] @ (part & (self.cohort.treated == k)))

    def line(self, label: str, values: Floats, summary: str, is_date: bool = False) -> _Line:
        statistics, line = mean_comparison(values, self.weightings, self.estimand), _Line(label)
        amount = f"{{:{'z' * self.style.for_report},.{_decimals(statistics['smd_denominator'])}f}}"
        level = "{:date}" if is_date else amount
        for stage in STAGES:
            for k, arm in _ARMS:
                mean, sd = statistics[f"mean_{arm}_{stage}"], statistics[f"sd_{arm}_{stage}"]
                if summary == _COUNT:
                    size = self.size((stage, k), values == 1)
                    line.arms[stage, k] = cell("{:count} ({:.1f})", size, abs(100 * mean))
                elif summary == _MEDIAN:
                    low, middle, high = self._quartiles(values, stage, k)
                    line.arms[stage, k] = cell(f"{level} [{level}, {level}]", middle, low, high)
                else:
                    line.arms[stage, k] = cell(f"{level} ({amount}{' days' * is_date})", mean, sd)
            if self.style.smd == "design":
                line.smd[stage] = cell("{:.3f}", abs(statistics[f"smd_{stage}"]))
        return line

    def _compare(self, line: _Line, name: str, values: Described, by_median: bool) -> None:
        exact = self.style.exact is True or name in self.style.exact
        has_levels = not by_median and (
            is_zero_or_one(values) or isinstance(values, pd.Categorical)
        )
        if exact and self.style.exact is not True and not has_levels:
            raise CalmatchError(
                f"exact names {name!r}, which is shown as a number, and Fisher's test is for "
                "counts. Leave it out, or make it a factor."
            )
        for stage in STAGES if self.style.tests or self.style.smd == "pooled" else ():
            shown = Shown.of(self.cohort, self.weights[stage])
            if self.style.smd == "pooled":
                line.smd[stage] = cell("{:.3f}", pooled_smd(values, shown))
            if self.style.tests:
                tested = p_value(values, shown, by_median, exact=exact, yates=self.style.correct)
                line.p_value[stage] = cell("{:p3}", tested)

    def lines(self, name: str, values: Described, is_date: bool) -> list[_Line]:
        labels, by_median = self.style.labels, name in self.style.median
        label = labels.as_heading(name) if self.style.for_report else labels.of(name)
        if isinstance(values, pd.Categorical):
            lines, by_median = [_Line(f"{label}, {_COUNT}")], False
            for code, level in enumerate(values.categories):
                line = self.line(labels.of_level(name, level), (values.codes == code) * 1.0, _COUNT)
                lines.append(replace(line, indented=True))
        else:
            summary = _MEDIAN if by_median else _COUNT if is_zero_or_one(values) else _MEAN
            lines = [self.line(f"{label}, {summary}", values, summary, is_date)]
        self._compare(lines[0], name, values, by_median)
        return lines

    def hide_counts(self, lines: Sequence[_Line], parts: Sequence[Bools], heading: _Line) -> None:
        """Hide the lines that count some parts, where they must be, and their comparisons."""
        for place, shown in self.counts.shown(parts).items():
            sizes = [self.counts.people(place, part).value for part in parts]
            stand_ins = self.style.privacy.cells(sizes, shown)
            for line, is_shown, stand_in in zip(lines, shown, stand_ins, strict=True):
                if not is_shown:
                    line.arms[place] = stand_in
                    line.hide_comparisons(place[0])
                    heading.hide_comparisons(place[0])

    def hide_summary(self, line: _Line, parts: Sequence[Bools]) -> None:
        """Hide a mean or median of few people, or one from which a hidden count would follow."""
        shown = self.counts.shown(parts)
        for place in _PLACES:
            if not all(shown[place]) or self.style.privacy.is_small(
                self.counts.people(place).value
            ):
                line.arms[place] = HIDDEN
                line.hide_comparisons(place[0])


def _protect(
    everyone: _Describer, lines: list[_Line], values: Described, known: Bools, by_median: bool
) -> None:
    """Hide what `min_count` forbids of a variable's lines, of which the last counts any gaps."""

    def among_everyone(part: Bools) -> Bools:
        flags = known.copy()
        flags[known] = part
        return flags

    heading, gaps = lines[0], [] if known.all() else [~known]
    parts = list(map(among_everyone, parts_of(values, everyone.cohort.treated[known])))
    if isinstance(values, pd.Categorical):
        everyone.hide_counts(lines[1:], [*parts, *gaps], heading)
    elif is_zero_or_one(values) and not by_median:
        everyone.hide_counts(lines, [among_everyone(values == 1), *gaps], heading)
    else:
        everyone.hide_summary(heading, parts)
        everyone.hide_counts(lines[1:], gaps, lines[-1])
    # Percentages are of the people with a value, so they would tell how many have none.
    for place, (is_shown,) in everyone.counts.shown([known]).items() if gaps else ():
        is_small = everyone.style.privacy.is_small(everyone.counts.people(place, known).value)
        if is_small or (parts and not is_shown):
            for line in lines[:-1]:
                if line.arms and line.arms[place].values:
                    line.arms[place] = HIDDEN
                line.hide_comparisons(place[0])


def _variable_lines(everyone: _Describer, column: pd.Series) -> list[_Line]:
    """Describe one column. One with gaps is described where it is known."""
    cohort, after, name, style = everyone.cohort, everyone.after, str(column.name), everyone.style
    known, describer = column.notna().to_numpy(), everyone
    if not all((known & (cohort.treated == k) & (after > 0)).any() for k, _ in _ARMS):
        raise CalmatchError(f"{name!r} is missing in all matched rows of an arm. Leave it out.")
    if not known.all():
        part = replace(cohort, design=None, model=None).subset(np.flatnonzero(known))
        describer = _Describer(part, after[known], everyone.estimand, style)
    values = values_to_describe(column[known], style)
    lines = describer.lines(name, values, holds_dates(column))
    if not known.all():
        gaps = everyone.line(f"missing, {_COUNT}", ~known * 1.0, _COUNT)
        lines.append(replace(gaps, indented=True))
    if style.privacy:
        _protect(everyone, lines, values, known, name in style.median)
    return lines


def _size_lines(everyone: _Describer, has_entries: bool) -> list[_Line]:
    """Return the line of sizes, and one of people too where those are sums of large weights."""
    cohort, counts = everyone.cohort, everyone.counts
    lines = [_Line("n", {place: cell("{:count}", everyone.size(place)) for place in _PLACES})]
    is_survey = cohort.weighting in (Weighting.SURVEY, Weighting.ON_TOP)
    if (is_survey or has_entries) and cohort.weights is not None and not everyone.style.for_report:
        sizes = {
            (stage, k): int(np.count_nonzero(everyone.weights[stage][cohort.treated == k]))
            for stage, k in _PLACES
        }
        lines.append(_Line("n, unweighted", {at: cell("{:count}", sizes[at]) for at in _PLACES}))
    for place, (is_shown,) in counts.shown([True]).items():
        for line in () if is_shown else lines:
            line.arms[place] = everyone.style.privacy.instead_of(counts.people(place).value)
    return lines


def table_one(study: Study, columns: list[pd.Series], style: Style) -> Table:
    """Describe columns of all who entered."""
    check_names(columns, style)
    compared, estimand = Compared.of(study), study.matching.smd_estimand
    cohort, after, unordered = compared.cohort, compared.weights, without_a_median(columns, style)
    if not style.weighted:
        after = weighted((after > 0) * 1.0, cohort.frequency)
        cohort = replace(cohort, weights=cohort.frequency, clusters=None)
    everyone = _Describer(cohort, after, estimand, style)
    size, *unweighted = _size_lines(everyone, RowKind.OWN_TIME_ZERO in kinds_of(study, None))
    # A survey's unweighted counts come last, so that the other rows have one place in every table.
    described = [line for column in columns for line in _variable_lines(everyone, column)]
    is_weighted = cohort.weights is not None or not np.allclose(after[after > 0], 1)
    arms = style.labels.of_arms(study)
    names = {"treated": arms.treated, "control": arms.control, "SMD": "SMD"}
    return Table(
        rows=[line.row(style.tests) for line in (size, *described, *unweighted)],
        columns=[
            Column(label, heading, f"{stage.capitalize()}: {key}")
            for stage, heading in zip(STAGES, study.kind.stages, strict=True)
            for key, label in (names | ({"p": "p"} if style.tests else {})).items()
        ],
        corner="Characteristic",
        caption=f"Table 1. Characteristics {study.kind.both_stages}",
        note=note_of(study, style, is_weighted and style.weighted, unordered),
    )


def asked_table_one(sample: Sample, given: Mapping[str, Foreign]) -> Table:
    """Build the table from a door's arguments."""
    study = with_data(sample, given.get("data")).study
    columns = chosen_columns(study.everyone, given.get("variables"))
    # A file's own labels would rename the rows under a program that looks them up.
    asked = False if given.get("labels") is None else given["labels"]
    labels = read_labels(asked, study.cohort, [str(column.name) for column in columns])
    return table_one(study, columns, Style.of(given, labels, Privacy.of(given.get("min_count"))))
