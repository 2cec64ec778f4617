"""weight(): weighting by the propensity score, by entropy balancing, or as the user gives it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, cast

from calmatch._base.errors import DataWarning, recording, warn
from calmatch._base.generator import Seed, as_generator
from calmatch._base.options import as_count
from calmatch._base.types import ColumnLike, Foreign, Level, TableLike
from calmatch._designs.entropy_balancing import EntropyBalancer
from calmatch._designs.given_weights import GivenWeights, evenly_weighted
from calmatch._designs.recipe import Recipe
from calmatch._designs.weighting import Weigher
from calmatch._frontdoors.weight_options import check_combination, read_cap, read_trim
from calmatch._inputs.clusters import Survey
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.from_formula import StudyTable, cohort_from_formula, read_study_table
from calmatch._inputs.lasso_request import with_lasso, with_lasso_seed
from calmatch._inputs.roles import column_argument, columns_holding, refuse_reserved
from calmatch._inputs.unnumbered_stacks import warn_if_stacked
from calmatch._inputs.weights_column import read_given_weights
from calmatch._options.validation import check_options
from calmatch._pipeline.sample import Defaults, designed
from calmatch._results.imputed import ImputedSample, at_door
from calmatch._results.sample import MatchedSample
from calmatch._score.learners import Learners, as_learners

_Estimand = Literal["ATT", "ATE", "ATC", "ATO", "ATM"]


class _UsualEstimand(str):
    """The default, "ATT", told apart from the same word passed on purpose."""

    __slots__ = ()


_USUAL_ESTIMAND = cast(_Estimand, _UsualEstimand("ATT"))
# Options of these names are declared too, but with other values or another meaning.
_OWN_OPTIONS = ("estimand", "cap")


def _cohort(table: StudyTable, options: Mapping[str, Foreign]) -> Cohort:
    return cohort_from_formula(
        table, treated=options["treated"], exact=None, missing=options["missing"]
    )


def _by_score(options: Mapping[str, Foreign], learners: Learners | None) -> Weigher:
    is_random = learners is not None or options["seed"] is not None
    return Weigher(
        estimand=str(options["estimand"]),
        link=options["link"],
        strata=None if options["strata"] is None else as_count("strata", options["strata"], 2),
        trim=read_trim(options),
        stabilise=bool(options["stabilise"]),
        cap=read_cap(options["cap"]),
        learners=learners,
        seed=as_generator(options["seed"]).whole_seed() if is_random else None,
    )


def _as_given(table: StudyTable, options: Mapping[str, Foreign]) -> tuple[GivenWeights, Cohort]:
    """Read the user's weights. An arm that they leave even is the population that they are for."""
    column = column_argument(table.data, options["given"], "given")
    roles = dict.fromkeys(columns_holding(table.data, column), "weights")
    refuse_reserved(table.roles, roles, "the given weights too")
    cohort = _cohort(replace(table, roles=table.roles | roles), options)
    weights = read_given_weights(column, cohort)
    is_even = {
        "ATT": evenly_weighted(weights[cohort.positions()], cohort.treated),
        "ATC": evenly_weighted(weights[cohort.positions()], ~cohort.treated),
    }
    estimand, is_stated = str(options["estimand"]), options["estimand"] is not _USUAL_ESTIMAND
    if not is_stated:
        even = [name for name in is_even if is_even[name]]
        estimand = even[0] if len(even) == 1 else "ATE"
    elif not is_even.get(estimand, True):
        warn(
            DataWarning,
            f"Weights for the {estimand} are equal within its own arm, and {column.name!r} are "
            "not. The effect is that in the arm as they weigh it. Check the estimand.",
        )
    recipe = GivenWeights(
        weights=weights,
        name=str(column.name),
        estimand=estimand,
        tilted=not is_even.get(estimand, is_stated and estimand == "ATE"),
        cap=read_cap(options["cap"]),
    )
    return recipe, cohort


def weight(
    formula: str,
    data: TableLike,
    estimand: Literal["ATT", "ATE", "ATC", "ATO", "ATM"] = _USUAL_ESTIMAND,
    strata: int | None = None,
    trim: float | tuple[float, float] | Literal["common_support"] | None = None,
    *,
    missing: Literal["raise", "drop"] = "raise",
    link: Literal["logit", "probit"] = "logit",
    seed: Seed = None,
    treated: Level | None = None,
    cluster: ColumnLike = None,
    survey: Survey | None = None,
    imputations: str | Literal[False] | None = None,
    codes: TableLike = None,
    penalty: Literal["lasso"] | None = None,
    weights: ColumnLike = None,
    flexible: bool | Learners = False,
    method: Literal["score", "entropy"] = "score",
    given: ColumnLike = None,
    stabilise: bool = False,
    cap: float | tuple[float, float] | None = None,
    trim_quantiles: float | tuple[float, float] | None = None,
    asymmetric: bool = False,
    refit: bool = False,
) -> MatchedSample | ImputedSample:
    """Weigh the arms, by default by a fitted propensity score, without sight of any outcome.

    Parameters
    ----------
    formula : str
        The score model, as in `radius_match`. For entropy balancing, the terms to balance; with
        `given`, those whose balance is to be checked.
    data : DataFrame
        Or imputed data, as in `estimate`.
    estimand : {"ATT", "ATE", "ATC", "ATO", "ATM"}
        Inverse-probability weights for the treated, everyone or the controls; overlap weights, for
        those who could well have had either arm; or matching weights, for those whom 1:1 matching
        would keep. With `given`, the default is read off the weights.
    strata : int, optional
        Weigh by this many strata of the score instead, such as 50.
    trim : float, pair of float or "common_support", optional
        Keep the scores from this to one minus this, between two limits, or that both arms cover.
    method : {"score", "entropy"}
        "entropy" fits no score, and finds the most even weights that balance the means exactly.
    given : str or array_like, optional
        Your own weights, which the intervals take as known. Rows of weight 0 are left out.
    stabilise : bool
        Multiply each arm's weights for the ATE by its share of the sample.
    cap : float or pair of float, optional
        Cut the weights to two quantiles of all weights. One number is the upper quantile.
    trim_quantiles : float or pair of float, optional
        Keep the scores between two of their quantiles. One number, such as 0.01, is the lower.
    asymmetric : bool
        Take the lower of those quantiles among the treated, and the upper among the controls.
    refit : bool
        Fit the score again on the rows that trimming leaves.
    missing : {"raise", "drop"}
        What to do with rows that miss a value in a column that is used.
    link : {"logit", "probit"}
        The link of the score model.
    seed : Seed, optional
        For any random step. By default one is drawn and recorded.
    treated : value, optional
        The treatment's value that means treated, where its labels leave doubt.
    cluster : str or array_like, optional
        Groups of units that are not independent, such as hospitals.
    survey : Survey, optional
        Sampling weights, PSUs and strata, for the effect in the population.
    imputations : str or {False}, optional
        The column that numbers the imputations, if the data are a stack of them. Those of mice,
        Stata, SAS and SPSS are found by their names; False takes the rows as they are.
    codes : TableLike, optional
        Sparse columns for the score, which is then a lasso logit with the formula's terms
        unpenalised: a SciPy matrix, sparse pandas columns, or a table or file of people and codes.
    penalty : {"lasso"}, optional
        Penalise the formula's terms too.
    weights : str or array_like, optional
        Whole-number frequency weights, equal to repeating rows.
    flexible : bool or Learners
        Cross-fit the score and the outcome with learners, and match on the residuals. It needs the
        learn extra. With codes, the score stays a lasso, and the outcome is also adjusted for the
        codes that predict it.

    Returns
    -------
    MatchedSample
        With every member that needs no pairs. For imputed data, an `ImputedSample`.

    Examples
    --------
    >>> sample = calmatch.weight("qsmk ~ sex + age + wt71", calmatch.datasets.load_nhefs(), "ATO")
    >>> bool(sample.balance().smd_after["age"] < 1e-6)
    True
    """
    options = dict(locals())
    if samples := at_door(weight, options):
        return ImputedSample(cast(list[MatchedSample], samples))
    check_combination(options)
    check_options({name: value for name, value in options.items() if name not in _OWN_OPTIONS})
    options, learners = with_lasso_seed(options), as_learners(flexible)
    recipe: Recipe
    with recording() as notes:
        table = read_study_table(formula, data, weights, cluster, survey)
        warn_if_stacked(table.data, options)
        if given is not None:
            recipe, cohort = _as_given(table, options)
        elif method == "entropy":
            recipe, cohort = EntropyBalancer(estimand=str(estimand)), _cohort(table, options)
        else:
            recipe = _by_score(options, learners)
            cohort = with_lasso(_cohort(table, options), options)
    defaults = Defaults(missing=missing, learners=learners, data_warnings=tuple(notes))
    return MatchedSample(designed(recipe, cohort, defaults))
