"""weight(): weighting by the propensity score, from a formula and a data frame."""

from typing import Literal, cast

import numpy as np

from calmatch._base.errors import CalmatchError, check_choice, recording
from calmatch._base.generator import Seed, as_generator
from calmatch._base.options import as_amount, as_count
from calmatch._base.types import ColumnLike, Foreign, Level, TableLike
from calmatch._designs.weighting import Weigher
from calmatch._frontdoors.estimate import read_study
from calmatch._inputs.clusters import Survey
from calmatch._inputs.lasso_request import with_lasso_seed
from calmatch._matching.weights import TILTS
from calmatch._pipeline.sample import Defaults, designed
from calmatch._results.imputed import ImputedSample, at_door
from calmatch._results.sample import MatchedSample
from calmatch._score.learners import Learners, as_learners


def _trim(given: Foreign) -> tuple[float, float] | bool:
    if given is None or (isinstance(given, str) and given == "common_support"):
        return given is not None
    if not isinstance(given, str) and np.shape(given) in ((), (2,)):
        low = as_amount("trim", np.ravel(given)[0], zero=True)
        high = as_amount("trim", given[1]) if np.ndim(given) else 1 - low
        if low < high <= 1:
            return low, high
    raise CalmatchError(
        "trim must be a score under 0.5, such as 0.1; a lowest and a highest score; or "
        f'"common_support", not {given!r}.'
    )


def weight(
    formula: str,
    data: TableLike,
    estimand: Literal["ATT", "ATE", "ATC", "ATO"] = "ATT",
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
) -> MatchedSample | ImputedSample:
    """Weigh the arms by a fitted propensity score, without sight of any outcome.

    Parameters
    ----------
    formula : str
        The score model, as in `radius_match`.
    data : DataFrame
        Or imputed data, as in `estimate`.
    estimand : {"ATT", "ATE", "ATC", "ATO"}
        Inverse-probability weights for the treated, everyone or the controls; or overlap weights,
        for those who could well have had either arm.
    strata : int, optional
        Weigh by this many strata of the score instead, such as 50.
    trim : float, pair of float or "common_support", optional
        Keep the scores from this to one minus this, between two limits, or that both arms cover.
        The score is not fitted again.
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
        learn extra.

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
    given = dict(locals())
    if samples := at_door(weight, given):
        return ImputedSample(cast(list[MatchedSample], samples))
    check_choice("estimand", estimand, list(TILTS))
    if strata is not None and estimand == "ATO":
        raise CalmatchError(
            'strata= does not cover estimand="ATO", whose weights are bounded already. Leave it '
            "out."
        )
    given, learners = with_lasso_seed(given), as_learners(given["flexible"])
    if learners is not None and given["link"] != "logit":
        raise CalmatchError("flexible= cross-fits its own score. Leave link out.")
    is_random = learners is not None or given["seed"] is not None
    weigher = Weigher(
        estimand=estimand,
        link=given["link"],
        strata=None if strata is None else as_count("strata", strata, 2),
        trim=_trim(trim),
        learners=learners,
        seed=as_generator(given["seed"]).whole_seed() if is_random else None,
    )
    with recording() as notes:
        cohort, _ = read_study(
            {k: v for k, v in given.items() if k != "estimand"} | {"exact": None}, None
        )
    defaults = Defaults(missing=given["missing"], learners=learners, data_warnings=tuple(notes))
    return MatchedSample(designed(weigher, cohort, defaults))
