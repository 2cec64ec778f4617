"""estimate() and radius_match(): radius matching from a formula and a data frame."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, cast

from calmatch._base.errors import recording
from calmatch._base.generator import Seed
from calmatch._base.options import as_flag
from calmatch._base.types import ColumnLike, Level, TableLike
from calmatch._designs.radius import RadiusMatcher
from calmatch._inputs.clusters import Survey
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.from_formula import cohort_from_formula, read_study_table
from calmatch._inputs.outcome_columns import BiasAdjust, OutcomeArguments, OutcomeColumns
from calmatch._matching.rules import LogRate, Radius
from calmatch._pipeline.request import USUAL_EFFECT, Request, measure_for
from calmatch._results.estimation import analysed
from calmatch._results.radius import RadiusResult
from calmatch._results.sample import Defaults, MatchedSample
from calmatch._score.learners import Learners, as_learners
from calmatch._variance.kernel import KernelVariance


def _matched(
    matcher: RadiusMatcher, cohort: Cohort, missing: str, of_data: list[str]
) -> MatchedSample:
    with recording() as notes:
        study = matcher.match(cohort)
    defaults = Defaults(missing=missing, learners=matcher.learners, data_warnings=tuple(of_data))
    return MatchedSample(study, matcher, [*of_data, *notes], defaults)


def radius_match(
    formula: str,
    data: TableLike,
    *,
    estimand: Literal["ATT", "ATE", "ATC"] = "ATT",
    caliper: Literal["adaptive", "auto"] | LogRate | Radius = "adaptive",
    exact: str | Sequence[str] | None = None,
    missing: Literal["raise", "drop"] = "raise",
    link: Literal["logit", "probit"] = "logit",
    split: bool | ColumnLike = False,
    unmatched: Literal["drop", "zero"] = "drop",
    seed: Seed = None,
    weights: ColumnLike = None,
    common_support: bool = False,
    treated: Level | None = None,
    cluster: ColumnLike = None,
    survey: Survey | None = None,
    flexible: bool | Learners = False,
) -> MatchedSample:
    """Match within a radius on a fitted propensity score, without sight of any outcome.

    Parameters
    ----------
    formula : str
        The score model. No outcome is known yet, so take outcomes out of a ``.``, as in
        ``"d ~ . - y"``.
    data, estimand, caliper, exact, missing, link, split, unmatched, seed, weights
        As in `estimate`.
    common_support, treated, cluster, survey, flexible
        As in `estimate`.

    Returns
    -------
    MatchedSample

    Examples
    --------
    >>> sample = calmatch.radius_match("qsmk ~ sex + age + wt71", calmatch.datasets.load_nhefs())
    >>> weight, death = sample.estimate("wt82_71"), sample.estimate("death")
    >>> weight.matched_sample is death.matched_sample
    True
    """
    trim, learners = as_flag("common_support", common_support), as_learners(flexible)
    matcher = RadiusMatcher(
        caliper=caliper,
        estimand=estimand,
        link=link,
        unmatched=unmatched,
        common_support=trim,
        learners=learners,
    )
    with recording() as notes:
        table = read_study_table(formula, data, weights, cluster, survey)
        cohort = cohort_from_formula(table, treated=treated, exact=exact, missing=missing)
    return _matched(matcher.with_split(cohort, split, seed), cohort, missing, notes)


def estimate(
    formula: str,
    data: TableLike,
    outcome: ColumnLike,
    *,
    estimand: Literal["ATT", "ATE", "ATC"] = "ATT",
    effect: str = USUAL_EFFECT,
    caliper: Literal["adaptive", "auto"] | LogRate | Radius = "adaptive",
    exact: str | Sequence[str] | None = None,
    bias_adjust: BiasAdjust = False,
    missing: Literal["raise", "drop"] = "raise",
    link: Literal["logit", "probit"] = "logit",
    split: bool | ColumnLike = False,
    variance: Literal["influence", "kernel", "robust"] | KernelVariance = "influence",
    unmatched: Literal["drop", "zero"] = "drop",
    seed: Seed = None,
    weights: ColumnLike = None,
    common_support: bool = False,
    treated: Level | None = None,
    event: Level | None = None,
    censored: Level | Sequence[Level] | None = None,
    at: float | None = None,
    person_time: ColumnLike = None,
    cluster: ColumnLike = None,
    survey: Survey | None = None,
    flexible: bool | Learners = False,
    check_model: bool = True,
) -> RadiusResult:
    """Estimate a treatment effect by radius matching on a fitted propensity score.

    Parameters
    ----------
    formula : str
        The score model in R's notation, as in ``"qsmk ~ age + I(age^2) + factor(education)"``.
    data : DataFrame
        From pandas, polars or R, or a dict of columns. It is never changed.
    outcome : str
        A column of numbers, events or counts, or ``"Surv(time, status)"``.
    estimand : {"ATT", "ATE", "ATC"}
        Average the effect over the treated, everyone, or the controls.
    effect : str
        "difference"; for a 0/1 outcome or a risk at a time, also "risk_ratio" and "odds_ratio".
        For ``Surv``, "hazard_ratio" (the default without `at`) and "rmst_difference". With
        `person_time`, "rate_ratio" (the default) and "rate_difference".
    caliper : "adaptive", "auto", LogRate or Radius
        The rule for the radius. "auto" is that of Kormos and others; "adaptive" also suits
        thin tails and rare exposures.
    exact : str or list of str, optional
        Columns on which matches must be equal.
    bias_adjust : bool, str or list of str
        Adjust by regression for what differs within matches: on the formula's terms (True), on
        other terms (``"age + I(age^2)"``), or on a list of columns.
    missing : {"raise", "drop"}
        What to do with rows that miss a value in a column that is used.
    link : {"logit", "probit"}
        The link of the score model.
    split : bool or array_like of bool
        Fit the score on a random half, or on the marked rows, and match the rest.
    variance : "influence", "robust", "kernel" or KernelVariance
        "robust" takes the weights as fixed, as R's ``coxph`` and ``svyglm`` do. "kernel" is the
        estimator of Kormos and others, and needs `split`.
    unmatched : {"drop", "zero"}
        Leave out the units that have no match, or count them as zero effects.
    seed : int, RGenerator or numpy.random.Generator, optional
        For ``split=True`` and `flexible`. By default one is drawn and recorded.
    weights : str or array_like, optional
        Whole-number frequency weights, equal to repeating rows.
    common_support : bool
        First remove the units outside the range of scores that both arms cover.
    treated, event : optional
        The value of the treatment that means treated, and of a two-valued outcome that means 1,
        where their labels leave doubt. In ``Surv``, other causes compete with `event`.
    censored : value or list, optional
        The values of a status that mean censored, such as ``["Alive", "Lost"]``.
    at : float, optional
        The time of a risk, or the end of a restricted mean.
    person_time : str or array_like, optional
        Each row's time at risk, which makes the outcome a count of events.
    cluster : str or array_like, optional
        Groups of units that are not independent, such as hospitals.
    survey : Survey, optional
        Sampling weights, PSUs and strata, for the effect in the population.
    flexible : bool or Learners
        Cross-fit the score and the outcome with learners, and match on the residuals. It needs
        the ``learn`` extra.
    check_model : bool
        Look for squares and products that the formula lacks and that would move the estimate.

    Returns
    -------
    RadiusResult

    Raises
    ------
    CalmatchError
        If the data or options cannot give a trustworthy result.

    Examples
    --------
    >>> data = calmatch.datasets.load_nhefs()
    >>> calmatch.estimate("qsmk ~ sex + age + wt71", data, "death", effect="risk_ratio").effect
    'risk_ratio'
    """
    trim, learners = as_flag("common_support", common_support), as_learners(flexible)
    matcher = RadiusMatcher(
        caliper=caliper,
        estimand=estimand,
        link=link,
        unmatched=unmatched,
        common_support=trim,
        learners=learners,
    )
    arguments = OutcomeArguments(
        outcome=outcome,
        event=event,
        censored=censored,
        person_time=person_time,
        bias_adjust=bias_adjust,
    )
    request = Request(
        effect=effect, at=at, variance=variance, check_model=check_model, learners=learners
    )
    with recording() as notes:
        table = read_study_table(formula, data, weights, cluster, survey)
        columns = OutcomeColumns(table.evaluator(), arguments, table.roles)
        cohort = cohort_from_formula(
            replace(table, roles=columns.roles | table.roles),
            treated=treated,
            exact=exact,
            missing=missing,
            other_gaps=columns.gaps,
            passed=columns.passed,
        )
        values = columns.on(cohort)
    # A request that cannot be met is refused before the work of matching.
    request = request.on(values)
    measure_for(values, request)
    sample = _matched(matcher.with_split(cohort, split, seed), cohort, missing, notes)
    return cast(RadiusResult, analysed(sample, values, request, []))
