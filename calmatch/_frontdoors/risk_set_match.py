"""risk_set_match(): matching over time, from a formula and a data frame."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal, cast

import numpy as np
import pandas as pd

from calmatch._base.arrays import take
from calmatch._base.errors import CalmatchError, DataWarning, check_choice, recording, warn
from calmatch._base.generator import Seed, as_generator
from calmatch._base.options import as_count, as_flag
from calmatch._base.types import ColumnLike, Foreign, TableLike
from calmatch._designs.pairs import Caliper
from calmatch._designs.risk_set_matching import RiskSetMatcher
from calmatch._inputs.clock import Clock, read_clock
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.formula.syntax import Node, parse
from calmatch._inputs.formula.terms import split_formula
from calmatch._inputs.from_formula import StudyTable, as_list, cohort_from_formula, read_study_table
from calmatch._inputs.missing import gaps_in
from calmatch._inputs.roles import DESIGN_ROLE, refuse_reserved
from calmatch._inputs.unnumbered_stacks import warn_if_stacked
from calmatch._pipeline.sample import Defaults, designed
from calmatch._rcompat.matchit_arguments import read_calipers
from calmatch._results.imputed import ImputedSample, at_door
from calmatch._results.sample import MatchedSample

_MANY_ZEROS = 0.1


def _calipers(given: dict[str, Foreign], data: pd.DataFrame) -> tuple[Caliper, ...]:
    caliper = given["caliper"]
    if isinstance(caliper, str):
        check_choice("caliper", caliper, ("adaptive",))
        caliper = None
    elif isinstance(caliper, Mapping):
        caliper = {
            name: width for name, width in caliper.items() if (name, width) != ("", "adaptive")
        } or None
    if caliper is None and given["std_caliper"] is not True:
        raise CalmatchError("std_caliper has no use without a width in caliper. Leave it out.")
    return read_calipers(given | {"caliper": caliper}, data)


def _is_expression(table: StudyTable, given: Foreign) -> bool:
    """Tell a call such as cut(age, 5) from the name of a column."""
    return isinstance(given, str) and given not in table.data.columns and given.endswith(")")


def _exact_columns(table: StudyTable, given: Foreign) -> tuple[list[ColumnLike], list[str]]:
    """Compute those that are expressions, and name the columns behind them."""
    columns: list[ColumnLike] = []
    sources: list[str] = []
    for column in as_list(given):
        if _is_expression(table, column):
            node = parse(str(column))
            column, sources = table.evaluator().one_column(node), [*sources, *node.names()]
        columns.append(column)
    return columns, [name for name in sources if name in table.data.columns]


def _formula(formula: str, distance: Foreign) -> str:
    """Make the column of `distance` the one covariate, for the tables and the crossover weights."""
    if distance is None:
        return formula
    if not isinstance(distance, str):
        raise CalmatchError('distance must name a column, as in distance="age".')
    sides, column = split_formula(formula), Node("name", distance).label()
    if set(sides.right.names()) - {distance}:
        raise CalmatchError(
            f"With distance={distance!r}, partners are the nearest in that column alone, so the "
            f"formula's covariates would not be balanced. Write {sides.left.label()} ~ 1, and "
            "match on the others with exact= or caliper=."
        )
    return f"{sides.left.label()} ~ {column}"


def _warn_of_zeros(start: pd.Series, clock: Clock) -> None:
    """Speak up if nobody's start is missing, and many are 0."""
    zeros = len(np.unique(clock.people[clock.began == 0]))
    if start.notna().all() and zeros > _MANY_ZEROS * (clock.people.max() + 1):
        warn(
            DataWarning,
            f"{start.name!r} is never missing, and is 0 for {zeros:,} of the people, who therefore "
            "count as starting at time 0. If 0 means that they never started, make it missing.",
        )


def _read(given: dict[str, Foreign]) -> tuple[Cohort, Clock, tuple[Caliper, ...]]:
    table = read_study_table(
        _formula(given["formula"], given["distance"]), given["data"], cluster=given["cluster"]
    )
    warn_if_stacked(table.data, given)
    start = table.evaluator().one_column(split_formula(table.formula).left)
    clock = read_clock(table.data, start, given["follow_up"], given["id"])
    if not (clock.began < np.inf).any():
        raise CalmatchError(f"Nobody starts the treatment during follow-up. Check {start.name!r}.")
    _warn_of_zeros(start, clock)
    known_early = dict.fromkeys([clock.names[0], *([clock.id] if clock.id else [])], DESIGN_ROLE)
    table = replace(table, roles=known_early | {clock.names[1]: "outcome"} | table.roles)
    calipers = _calipers(given, table.data)
    columns = [caliper.column for caliper in calipers if caliper.column is not None]
    refuse_reserved(table.roles, [str(column.name) for column in columns], "a caliper's column")
    exact, behind_exact = _exact_columns(table, given["exact"])
    refuse_reserved(table.roles, behind_exact, "one of the exact columns")
    # Everybody may start in the end, so the arms are checked day by day and not here.
    stand_in = pd.Series(np.arange(len(start)) % 2, start.index, name=start.name)
    cohort = cohort_from_formula(
        table,
        treated=None,
        exact=exact,
        missing=given["missing"],
        other_gaps=gaps_in(*columns),
        flags=stand_in,
    )
    if cohort.clusters is not None and clock.order is not None:
        people = clock.people[cohort.positions()]
        if moving := pd.Series(cohort.clusters.codes).groupby(people).nunique().gt(1).sum():
            raise CalmatchError(
                f"The cluster {cohort.clusters.name!r} changes for {moving:,} of the people. Give "
                "each person one."
            )
    matched_on = [*(str(column.name) for column in columns), *behind_exact]
    roles = dict.fromkeys(matched_on, "covariate") | cohort.roles
    return (
        replace(cohort, treated=take(clock.began, cohort.kept) < np.inf, roles=roles),
        clock,
        calipers,
    )


def risk_set_match(
    formula: str,
    data: TableLike,
    follow_up: tuple[str, str] = ("entry", "exit"),
    *,
    exact: str | Sequence[str] | None = None,
    missing: Literal["raise", "drop"] = "raise",
    seed: Seed = None,
    cluster: ColumnLike = None,
    std_caliper: bool | Sequence[bool] = True,
    imputations: str | Literal[False] | None = None,
    id: str | None = None,
    caliper: Literal["adaptive"] | float | Mapping[str, float] | None = "adaptive",
    ratio: int | None = None,
    replace: bool = True,
    codes: None = None,
    penalty: None = None,
    distance: str | None = None,
) -> MatchedSample | ImputedSample:
    """Match each person who starts a treatment to people who have not started by then.

    Parameters
    ----------
    formula : str
        Such as ``"began ~ age + sex"``, where ``began`` is when the treatment started, and is
        missing if it never did. The score is from a Cox model for starting.
    data : DataFrame
        Or imputed data, as in `estimate`.
    follow_up : pair of str
        The columns of entry and exit, on the clock of the starts: all numbers, or all dates.
    id : str, optional
        The column of people, if each has a row for each interval of their covariates.
    caliper : "adaptive", float or dict
        The largest gap in the score; or in named columns, with ``""`` for the score. Standard
        deviations are among those at risk on the day.
    ratio : int, optional
        Take this many nearest. By default, all within the radius, up to 20.
    replace : bool
        Whether a person may be a control in several sets.
    distance : str, optional
        Take the partners that are nearest in this number or date, such as ``"age"``, and not in a
        score. The formula is then ``"began ~ 1"``.
    codes, penalty : None
        Refused: the Cox model for starting takes no penalty.
    exact : str or Sequence[str], optional
        Columns on which matches must be equal.
    missing : {"raise", "drop"}
        What to do with rows that miss a value in a column that is used.
    seed : Seed, optional
        For any random step. By default one is drawn and recorded.
    cluster : str or array_like, optional
        Groups of units that are not independent, such as hospitals.
    std_caliper : bool or Sequence[bool]
        Whether calipers are in standard deviations.
    imputations : str or {False}, optional
        The column that numbers the imputations, if the data are a stack of them. Those of mice,
        Stata, SAS and SPSS are found by their names; False takes the rows as they are.

    Returns
    -------
    MatchedSample
        Its outcomes are ``Surv(exit, status)`` on the data's clock, and ``at`` counts from each
        set's time zero. For imputed data, an `ImputedSample`.

    Examples
    --------
    >>> data = {"entry": [0, 0, 0], "exit": [9, 7, 4], "began": [2, 5, None]}
    >>> sorted(calmatch.risk_set_match("began ~ 1", data).matched_data().follow_up)
    [2.0, 5.0, 7.0]
    """
    given = dict(locals())
    if samples := at_door(risk_set_match, given):
        return ImputedSample(cast(list[MatchedSample], samples))
    if codes is not None or penalty is not None:
        raise CalmatchError(
            "Risk-set matching does not cover codes= or penalty=. Put the strongest codes in the "
            "formula."
        )
    if not as_flag("replace", replace) and ratio is None:
        raise CalmatchError(
            "Radius matching reuses its controls. With replace=False, pass a ratio."
        )
    count = None if ratio is None else as_count("ratio", ratio, 1)
    with recording() as notes:
        cohort, clock, calipers = _read(given)
    if distance is not None and (cohort.design is None or cohort.design.factors):
        raise CalmatchError(
            f"distance needs a number or a date, but {distance!r} has levels. Pass it in exact=."
        )
    matcher = RiskSetMatcher(
        clock=clock,
        ratio=count,
        replace=bool(replace),
        calipers=calipers,
        nearest_in=distance,
        seed=as_generator(given["seed"]).whole_seed(),
    )
    return MatchedSample(
        designed(matcher, cohort, Defaults(missing=given["missing"], data_warnings=tuple(notes)))
    )
