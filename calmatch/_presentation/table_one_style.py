"""The options of Table 1, and the note that says what they did."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats
from calmatch._base.errors import CalmatchError, check_choice, listing
from calmatch._base.options import as_flag
from calmatch._base.types import Foreign
from calmatch._base.wording import joined
from calmatch._designs.study import Study
from calmatch._inputs.column_types import on_clock
from calmatch._inputs.columns import as_factor
from calmatch._inputs.from_formula import as_list
from calmatch._inputs.model_matrix import Described, as_variable
from calmatch._pipeline.balance import denominator_of
from calmatch._presentation.labels import Labels
from calmatch._presentation.privacy import Privacy


@dataclass(frozen=True, kw_only=True)
class Style:
    """The options of Table 1."""

    median: Collection[str] = ()
    smd: str = "design"
    tests: bool = False
    weighted: bool = True
    # The variables that get Fisher's test, or True for all that have levels.
    exact: Collection[str] | Literal[True] = ()
    # Whether the chi-squared test of two levels has Yates's correction.
    correct: bool = True
    labels: Labels = field(default_factory=Labels)
    privacy: Privacy = field(default_factory=Privacy)
    # A report counts people, as its flow does. table_one() sums their weights, as R's does.
    for_report: bool = False

    def __post_init__(self) -> None:
        check_choice("smd", self.smd, ("design", "pooled"))
        as_flag("tests", self.tests)
        as_flag("weighted", self.weighted)
        as_flag("correct", self.correct)
        if (self.exact or not self.correct) and not self.tests:
            raise CalmatchError("exact= and correct= choose among the tests. Pass tests=True too.")

    @classmethod
    def of(cls, given: Mapping[str, Foreign], labels: Labels, privacy: Privacy) -> "Style":
        """Pick the options out of a door's arguments."""
        exact, plain = given.get("exact", False), ("smd", "tests", "weighted", "correct")
        return cls(
            median=[str(name) for name in as_list(given.get("median"))],
            exact=(exact or ()) if isinstance(exact, bool) else [*map(str, as_list(exact))],
            labels=labels,
            privacy=privacy,
            **{name: given[name] for name in plain if name in given},
        )


def _numbers_of(factor: pd.Categorical) -> Floats | None:
    """Return a factor's values as numbers, if its levels are numbers or have codes."""
    codes = pd.Series([getattr(level, "code", level) for level in factor.categories], dtype=object)
    numbers = pd.to_numeric(codes, errors="coerce").to_numpy(dtype=float)
    return None if np.isnan(numbers).any() else numbers[factor.codes]


def values_to_describe(column: pd.Series, style: Style) -> Described:
    """Return a complete column as it is to be described."""
    values, name = as_variable(on_clock(column)), str(column.name)
    if name in style.median:
        numbers = _numbers_of(values) if isinstance(values, pd.Categorical) else None
        return values if numbers is None else numbers
    has_levels = name in style.labels.levels and not isinstance(values, pd.Categorical)
    return as_factor(column) if has_levels else values


def _tests_in_words(style: Style, is_weighted: bool) -> str:
    yates = (
        "with Yates's correction for two levels" if style.correct else "without Yates's correction"
    )
    of_counts = f"chi-squared, {yates}"
    if style.exact is True:
        of_counts = "Fisher's exact test for counts"
    elif style.exact:
        of_counts += f"; Fisher's exact test for {joined([*map(style.labels.of, style.exact)])}"
    ending = "; under weights or clusters, their design-based forms." if is_weighted else "."
    return f" Tests: t, Kruskal-Wallis for medians, and {of_counts}{ending}"


def note_of(study: Study, style: Style, is_weighted: bool, unordered: list[str]) -> str:
    """Write the note. `unordered` names the columns that have no median."""
    unit = denominator_of(study)
    if style.smd == "pooled":
        unit = (
            "root mean of the two arms' variances in the sample shown; a factor has one for "
            "all its levels"
        )
    weights = " Counts, means and quantiles are weighted."
    if style.for_report:
        weights = (
            " Counts are of people, unweighted. Percentages, means and quantiles are weighted, so "
            "a percentage need not be the count's share of n."
        )
    return (
        f"SMD: absolute standardised mean difference, in units of the {unit}."
        + weights * is_weighted
        + " No weights are used." * (not style.weighted)
        + _tests_in_words(style, is_weighted) * style.tests
        + f" Categories have no median, so {joined(unordered)} is given by counts."
        * bool(unordered)
        + style.privacy.note
    )


def check_names(columns: list[pd.Series], style: Style) -> None:
    """Refuse an option that names no column of the table."""
    known = [str(column.name) for column in columns]
    named = {"median": style.median, "exact": () if style.exact is True else style.exact}
    for option, names in named.items():
        if unknown := [name for name in names if name not in known]:
            raise CalmatchError(
                f"{option} names {listing(unknown)}, but the table's variables are "
                f"{listing(known, 12)}."
            )


def without_a_median(columns: list[pd.Series], style: Style) -> list[str]:
    """Name the columns whose median is asked for, though their levels are not numbers."""
    by_name = {str(column.name): column for column in columns}
    return [
        style.labels.of(name)
        for name in style.median
        if isinstance(values_to_describe(by_name[name].dropna(), style), pd.Categorical)
    ]
