"""matchit(): MatchIt's call, with radius matching added."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Literal, cast

import numpy as np

from calmatch._base.errors import CalmatchError, recording
from calmatch._base.generator import Seed
from calmatch._base.options import as_flag
from calmatch._base.types import ColumnLike, Level, TableLike
from calmatch._designs.pairs import PairMatcher
from calmatch._designs.recipe import Recipe
from calmatch._inputs.clusters import Survey
from calmatch._inputs.cohort import Cohort, Weighting
from calmatch._inputs.columns import finite_numbers, where
from calmatch._inputs.foreign import native_option
from calmatch._inputs.formula.evaluate import select
from calmatch._inputs.formula.terms import formula_text
from calmatch._inputs.from_formula import StudyTable, cohort_from_formula, read_study_table
from calmatch._inputs.lasso_request import with_lasso, with_lasso_seed
from calmatch._inputs.missing import gaps_in
from calmatch._inputs.roles import DESIGN_ROLE, column_argument
from calmatch._inputs.unnumbered_stacks import warn_if_stacked
from calmatch._matching.pairs.mahalanobis import METRICS
from calmatch._matching.rules import LogRate, Radius
from calmatch._pipeline.sample import Defaults, designed
from calmatch._rcompat import matchit_arguments as arguments
from calmatch._rcompat.dotted import Given, undot
from calmatch._rcompat.matchit_sample import MatchitSample
from calmatch._results.imputed import ImputedSample, at_door

_OPTIONS = (
    "method",
    "link",
    "estimand",
    "discard",
    "reestimate",
    "replace",
    "m_order",
    "ratio",
    "reuse_max",
    "subclass",
    "verbose",
)


def matchit(
    formula: str,
    data: TableLike = None,
    method: str | None = "nearest",
    distance: str | ColumnLike = "glm",
    link: str = "logit",
    *,
    exact: str | Sequence[str] | None = None,
    missing: Literal["raise", "drop"] = "raise",
    seed: Seed = None,
    treated: Level | None = None,
    survey: Survey | None = None,
    imputations: str | Literal[False] | None = None,
    ratio: int = 1,
    replace: bool = False,
    reuse_max: float | None = None,
    m_order: Literal["largest", "smallest", "closest", "data", "random"] | None = None,
    discard: Literal["none", "treated", "control", "both"] | ColumnLike = "none",
    reestimate: bool = False,
    antiexact: str | Sequence[str] | None = None,
    mahvars: str | Sequence[str] | None = None,
    std_caliper: bool | Sequence[bool] = True,
    s_weights: ColumnLike = None,
    codes: TableLike = None,
    penalty: Literal["lasso"] | None = None,
    estimand: str = "ATT",
    caliper: float | Mapping[str, float] | str | LogRate | Radius | None = None,
    subclass: int | Sequence[float] | None = None,
    verbose: bool = False,
    **dotted: object,
) -> MatchitSample | ImputedSample:
    """Match as R's ``MatchIt::matchit`` does, with its names and defaults, or by radius.

    Parameters
    ----------
    formula : str
        The treatment and covariates, in R's notation.
    data : DataFrame
        Or imputed data, as in `estimate`.
    method : {"nearest", "optimal", "exact", "subclass", None}
        Greedy matching, the least total gap, strata of equal covariates, or strata of the score.
        None fits the score and matches nobody, for a look at balance and overlap beforehand.
    subclass : int or list of float, optional
        How many strata of the score (6 by default), or the quantiles at which to cut.
    distance : "glm", "mahalanobis", "euclidean", "scaled_euclidean", str or array_like
        A fitted score or a distance of the covariates. Or a value for each row, such as your own
        score or the age, given as an array or as the name of a column.
    link : {"logit", "probit", "linear.logit", "linear.probit"}
        With "linear.", gaps and calipers are on the linear predictor.
    estimand : {"ATT", "ATC"}
        Which arm's units seek partners. A radius rule and strata also give "ATE".
    caliper : float, dict, "adaptive", "auto", LogRate or Radius, optional
        The largest gap in the score; or in named columns, with ``""`` for the score. A rule gives
        radius matching, as in `estimate`.
    verbose : bool
        Print each step as it starts, and the sizes at the end. It changes no result.
    exact : str or Sequence[str], optional
        Columns on which matches must be equal.
    missing : {"raise", "drop"}
        What to do with rows that miss a value in a column that is used.
    seed : Seed, optional
        For any random step. By default one is drawn and recorded.
    treated : value, optional
        The treatment's value that means treated, where its labels leave doubt.
    survey : Survey, optional
        Sampling weights, PSUs and strata, for the effect in the population.
    imputations : str or {False}, optional
        The column that numbers the imputations, if the data are a stack of them. Those of mice,
        Stata, SAS and SPSS are found by their names; False takes the rows as they are.
    ratio : int
        Partners for each unit. Incomplete sets stay.
    replace : bool
        Let a partner serve several units.
    reuse_max : float, optional
        How often a partner may serve. It overrides replace.
    m_order : {"largest", "smallest", "closest", "data", "random"}, optional
        The order of turns. By default the units that are hardest to match go first.
    discard : {"none", "treated", "control", "both"} or str or array_like
        Whose units to discard outside the other arm's range of scores, or a mask of rows.
    reestimate : bool
        Fit the score again after discarding.
    antiexact : str or Sequence[str], optional
        Columns in which partners must differ.
    mahvars : str or Sequence[str], optional
        Columns in which partners are to be nearest, by Mahalanobis distance.
    std_caliper : bool or Sequence[bool]
        Whether calipers are in standard deviations.
    s_weights : str or array_like, optional
        Sampling weights, used as MatchIt uses them. For a population's effect, use a survey.
    codes : TableLike, optional
        Sparse columns for the score, which is then a lasso logit with the formula's terms
        unpenalised: a SciPy matrix, sparse pandas columns, or a table or file of people and codes.
    penalty : {"lasso"}, optional
        Penalise the formula's terms too.
    **dotted
        R's spellings, as in ``**{"m.order": "data"}``.

    Returns
    -------
    MatchitSample
        A `MatchedSample` with MatchIt's tables. For imputed data, an `ImputedSample`.

    Examples
    --------
    >>> data = calmatch.datasets.load_nsw()
    >>> sample = calmatch.matchit("treat ~ age + educ + re75", data)
    >>> len(sample.matched_data())
    370
    """
    given = undot(dotted, {k: v for k, v in locals().items() if k != "dotted"}, matchit)
    given |= {name: native_option(given[name]) for name in _OPTIONS}
    arguments.check_method(given["method"])
    if data is None:
        raise CalmatchError("data is required: unlike R's, a formula cannot see your variables.")
    if samples := at_door(matchit, given):
        return ImputedSample(cast(list[MatchitSample], samples))
    given, verbose = with_lasso_seed(given), as_flag("verbose", given["verbose"])
    if verbose:
        print("Reading the data...")
    with recording() as of_data:
        table = _study_table(given)
        warn_if_stacked(table.data, given)
        given = given | {"distance": arguments.read_distance(given["distance"], table.data)}
        cohort, matcher = _cohort_and_matcher(given, table)
        fits_a_score = (
            isinstance(given["distance"], str)
            and given["distance"] not in METRICS
            and given["method"] != "exact"
        )
        cohort = with_lasso(cohort, given, fits_a_score)
    if verbose:
        steps = ["fitting the score"] * fits_a_score + ["matching"] * (given["method"] is not None)
        print(f"{cohort.size:,} rows: {' and '.join(steps) or 'nothing to fit or match'}...")
    defaults = Defaults(missing=missing, data_warnings=tuple(of_data))
    sample = MatchitSample(designed(matcher, cohort, defaults))
    if verbose:
        print(f"Done: {np.count_nonzero(sample.weights):,} rows carry weight.")
    return sample


def _study_table(given: Given) -> StudyTable:
    survey, weights = given["survey"], given["s_weights"]
    if survey is not None and weights is not None:
        raise CalmatchError("s_weights and survey are two ways to weigh. Pass one of them.")
    if isinstance(weights := formula_text(weights), str):
        weights = weights.strip().removeprefix("~").strip()
    table = read_study_table(
        given["formula"], given["data"], survey=survey if weights is None else Survey(weights)
    )
    if weights is None:
        return table
    # MatchIt lets the weights be a covariate too.
    roles = {name: DESIGN_ROLE if role == "weights" else role for name, role in table.roles.items()}
    return dataclasses.replace(table, roles=roles)


def _cohort_and_matcher(given: Given, table: StudyTable) -> tuple[Cohort, Recipe]:
    weights = given["s_weights"]
    evaluator, distance = table.evaluator(), given["distance"]
    scores = (
        None if isinstance(distance, str) else column_argument(table.data, distance, "distance")
    )
    by_radius = arguments.is_radius_rule(given["caliper"])
    matcher = arguments.matcher_for(given, evaluator)
    exact, gaps, names = arguments.terms_of(given["exact"], "exact"), gaps_in(scores), []
    if isinstance(matcher, PairMatcher):
        columns = [
            *matcher.antiexact,
            *(c.column for c in matcher.calipers if c.column is not None),
        ]
        gaps, names = gaps + gaps_in(*columns), [str(column.name) for column in columns]
        if (terms := matcher.distance_terms) is not None:
            gaps += evaluator.gaps_of_terms(terms, evaluator.evaluate_terms(terms))
            names += terms.names()
    cohort = cohort_from_formula(
        table,
        treated=given["treated"],
        exact=arguments.columns_of(exact, evaluator),
        missing=given["missing"],
        other_gaps=gaps,
    )
    roles = dict.fromkeys([*names, *(exact.names() if exact else ())], "covariate") | cohort.roles
    cohort = dataclasses.replace(
        cohort, roles=roles, clusters=cohort.clusters if weights is None else None
    )
    if weights is not None and not by_radius:
        cohort = dataclasses.replace(cohort, weighting=Weighting.ON_TOP)
    if scores is None:
        return cohort, matcher
    column = select(scores, cohort.kept)
    values = finite_numbers(column).copy()
    if by_radius and (outside := (values < 0) | (values > 1)).any():
        raise CalmatchError(
            f"distance is outside [0, 1] {where(outside, column.index)}. A radius rule needs "
            "probabilities."
        )
    return dataclasses.replace(cohort, given_score=values), matcher
