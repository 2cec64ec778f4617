"""estimate() and radius_match(): radius matching from a formula and a data frame."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Literal, cast

from calmatch._base.errors import recording
from calmatch._base.generator import Seed
from calmatch._base.types import ColumnLike, Foreign, Level, TableLike
from calmatch._designs.radius import RadiusMatcher
from calmatch._inputs.clusters import Survey
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.from_formula import cohort_from_formula, read_study_table
from calmatch._inputs.history import History
from calmatch._inputs.lasso_request import with_lasso, with_lasso_seed
from calmatch._inputs.outcome import Outcome
from calmatch._inputs.outcome_columns import BiasAdjust, OutcomeColumns
from calmatch._inputs.unnumbered_stacks import warn_if_stacked
from calmatch._matching.rules import LogRate, Radius
from calmatch._options.declared import USUAL_EFFECT
from calmatch._options.validation import check_options
from calmatch._pipeline.findings import analysed
from calmatch._pipeline.request import Question, measure_for
from calmatch._pipeline.sample import Defaults, Sample, designed
from calmatch._results.imputed import ImputedSample, at_door
from calmatch._results.pool import pool
from calmatch._results.pooled import PooledResult
from calmatch._results.radius import RadiusResult
from calmatch._results.sample import MatchedSample
from calmatch._score.learners import Learners, as_learners
from calmatch._variance.kernel import KernelVariance


def read_study(
    given: Mapping[str, Foreign], question: Question | None
) -> tuple[Cohort, Outcome | None]:
    """Validate a door's data, and any outcome that is known already."""
    check_options(given)
    table = read_study_table(
        *(given[name] for name in ("formula", "data", "weights", "cluster", "survey"))
    )
    warn_if_stacked(table.data, given)
    options = {name: given[name] for name in ("treated", "exact", "missing")}
    if question is None:
        return with_lasso(cohort_from_formula(table, **options), given), None
    columns = OutcomeColumns(
        table.evaluator(), replace(question.arguments, cluster=None), table.roles
    )
    table = replace(table, roles=columns.roles | table.roles)
    cohort = cohort_from_formula(table, **options, other_gaps=columns.gaps, passed=columns.passed)
    outcome = columns.on(cohort)
    # A request that cannot be met is refused before the work of matching.
    measure_for(outcome, question.request.on(outcome))
    return with_lasso(cohort, given), outcome


def _radius_sample(
    given: Mapping[str, Foreign], question: Question | None = None
) -> tuple[Sample, Outcome | None]:
    """Read the rows, with any outcome so that its gaps count too, and match them."""
    given, learners = with_lasso_seed(given), as_learners(given["flexible"])
    matcher = RadiusMatcher(
        **{name: given[name] for name in ("caliper", "estimand", "link", "unmatched")},
        common_support=bool(given["common_support"]),
        learners=learners,
    )
    with recording() as notes:
        cohort, outcome = read_study(given, question)
    defaults = Defaults(missing=given["missing"], learners=learners, data_warnings=tuple(notes))
    return designed(
        matcher.with_split(cohort, given["split"], given["seed"]), cohort, defaults
    ), outcome


def radius_match(
    formula: str,
    data: TableLike,
    *,
    estimand: Literal["ATT", "ATE", "ATC"] = "ATT",
    exact: str | Sequence[str] | None = None,
    missing: Literal["raise", "drop"] = "raise",
    link: Literal["logit", "probit"] = "logit",
    seed: Seed = None,
    treated: Level | None = None,
    cluster: ColumnLike = None,
    survey: Survey | None = None,
    imputations: str | Literal[False] | None = None,
    caliper: Literal["adaptive", "auto"] | LogRate | Radius = "adaptive",
    split: bool | ColumnLike = False,
    unmatched: Literal["drop", "zero"] = "drop",
    weights: ColumnLike = None,
    common_support: bool = False,
    flexible: bool | Learners = False,
    codes: TableLike = None,
    penalty: Literal["lasso"] | None = None,
) -> MatchedSample | ImputedSample:
    """Match within a radius on a fitted propensity score, without sight of any outcome.

    Parameters
    ----------
    formula : str
        The score model. No outcome is known yet, so take outcomes out of a ``.``, as in
        ``"d ~ . - y"``.
    data, estimand, caliper, exact, missing, link, split, unmatched, seed, weights
        As in `estimate`.
    estimand : {"ATT", "ATE", "ATC"}
        Average the effect over the treated, everyone, or the controls.
    exact : str or Sequence[str], optional
        Columns on which matches must be equal.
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
    caliper : {"adaptive", "auto"} or LogRate or Radius
        The rule for the radius. "auto" is that of Kormos and others; "adaptive" also suits thin
        tails and rare exposures.
    split : bool or str or array_like
        Fit the score on a random half, or on the marked rows, and match the rest.
    unmatched : {"drop", "zero"}
        Leave out the units that have no match, or count them as zero effects.
    weights : str or array_like, optional
        Whole-number frequency weights, equal to repeating rows.
    common_support : bool
        First remove the units outside the scores that both arms cover.
    flexible : bool or Learners
        Cross-fit the score and the outcome with learners, and match on the residuals. It needs the
        learn extra. With codes, the score stays a lasso, and the outcome is also adjusted for the
        codes that predict it.
    codes : TableLike, optional
        Sparse columns for the score, which is then a lasso logit with the formula's terms
        unpenalised: a SciPy matrix, sparse pandas columns, or a table or file of people and codes.
    penalty : {"lasso"}, optional
        Penalise the formula's terms too.

    Returns
    -------
    MatchedSample
        For imputed data, an `ImputedSample`.

    Examples
    --------
    >>> sample = calmatch.radius_match("qsmk ~ sex + age + wt71", calmatch.datasets.load_nhefs())
    >>> weight, death = sample.estimate("wt82_71"), sample.estimate("death")
    >>> weight.matched_sample is death.matched_sample
    True
    """
    given = dict(locals())
    if samples := at_door(radius_match, given):
        return ImputedSample(cast(list[MatchedSample], samples))
    return MatchedSample(_radius_sample(given)[0])


def estimate(
    formula: str,
    data: TableLike,
    outcome: ColumnLike,
    *,
    estimand: Literal["ATT", "ATE", "ATC"] = "ATT",
    exact: str | Sequence[str] | None = None,
    missing: Literal["raise", "drop"] = "raise",
    link: Literal["logit", "probit"] = "logit",
    seed: Seed = None,
    treated: Level | None = None,
    cluster: ColumnLike = None,
    survey: Survey | None = None,
    imputations: str | Literal[False] | None = None,
    caliper: Literal["adaptive", "auto"] | LogRate | Radius = "adaptive",
    split: bool | ColumnLike = False,
    unmatched: Literal["drop", "zero"] = "drop",
    weights: ColumnLike = None,
    common_support: bool = False,
    flexible: bool | Learners = False,
    codes: TableLike = None,
    penalty: Literal["lasso"] | None = None,
    at: float | timedelta | None = None,
    event: Level | None = None,
    censored: Level | Sequence[Level] | None = None,
    period: tuple[float | timedelta, float | timedelta | None] | None = None,
    censoring: BiasAdjust = False,
    deviation: ColumnLike = None,
    lag: float | timedelta | None = None,
    adherence: BiasAdjust = False,
    history: History | None = None,
    cap: float | tuple[float, float] | None = None,
    person_time: ColumnLike = None,
    bias_adjust: BiasAdjust = False,
    check_model: bool = True,
    effect: str = USUAL_EFFECT,
    variance: Literal["influence", "kernel", "robust"] | KernelVariance = "influence",
) -> RadiusResult[MatchedSample] | PooledResult:
    """Estimate a treatment effect by radius matching on a fitted propensity score.

    Parameters
    ----------
    formula : str
        The score model in R's notation, as in ``"qsmk ~ age + I(age^2) + factor(education)"``.
    data : DataFrame
        From pandas, polars or R, or a dict of columns. It is never changed. Imputed data are a
        list of frames, or the path of an R file with a ``mids`` object.
    outcome : str
        A column of numbers, events or counts, or ``"Surv(time, status)"``.
    effect : str
        "difference"; for a 0/1 outcome or a risk at a time, also "risk_ratio" and "odds_ratio".
        For ``Surv``, "hazard_ratio" (the default without `at`) and "rmst_difference", and the
        rates below, within any `period`. With
        `person_time`, "rate_ratio" (the default) and "rate_difference".
    variance : "influence", "robust", "kernel" or KernelVariance
        "robust" takes the weights as fixed, as R's ``coxph`` and ``svyglm`` do. "kernel" is the
        estimator of Kormos and others, and needs `split`.
    estimand : {"ATT", "ATE", "ATC"}
        Average the effect over the treated, everyone, or the controls.
    exact : str or Sequence[str], optional
        Columns on which matches must be equal.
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
    caliper : {"adaptive", "auto"} or LogRate or Radius
        The rule for the radius. "auto" is that of Kormos and others; "adaptive" also suits thin
        tails and rare exposures.
    split : bool or str or array_like
        Fit the score on a random half, or on the marked rows, and match the rest.
    unmatched : {"drop", "zero"}
        Leave out the units that have no match, or count them as zero effects.
    weights : str or array_like, optional
        Whole-number frequency weights, equal to repeating rows.
    common_support : bool
        First remove the units outside the scores that both arms cover.
    flexible : bool or Learners
        Cross-fit the score and the outcome with learners, and match on the residuals. It needs the
        learn extra. With codes, the score stays a lasso, and the outcome is also adjusted for the
        codes that predict it.
    codes : TableLike, optional
        Sparse columns for the score, which is then a lasso logit with the formula's terms
        unpenalised: a SciPy matrix, sparse pandas columns, or a table or file of people and codes.
    penalty : {"lasso"}, optional
        Penalise the formula's terms too.
    at : float or timedelta, optional
        The time of a risk, or the end of a restricted mean.
    event : value, optional
        The outcome's value that means the event, where its labels leave doubt. In Surv, other
        causes compete with it.
    censored : value or Sequence[value], optional
        The values of a status that mean censored.
    period : tuple[float or timedelta, float or timedelta or None], optional
        Count only the events after the first time and up to the second, among those who are free of
        them at the first. A risk is then that at the second.
    censoring : BiasAdjust
        Weigh for drop-out that depends on covariates: on the formula's terms, or on other terms or
        columns.
    deviation : str or array_like, optional
        When each person stopped or switched, on the outcome's clock; missing if they never did.
        Follow-up is censored then.
    lag : float or timedelta, optional
        Events up to this long after a deviation still count.
    adherence : BiasAdjust
        Weigh for deviating, by a model in each arm: on the formula's terms, or on other terms or
        columns, which may be the history's.
    history : History, optional
        Covariates that change during follow-up, for the models of deviating and of drop-out.
    cap : float or tuple[float, float], optional
        Cap the weights for deviating and drop-out at this quantile of those in the arm at each
        time, or at two quantiles.
    person_time : str or array_like, optional
        Each row's time at risk, which makes the outcome a count of events.
    bias_adjust : BiasAdjust
        Adjust by regression for what differs within matches: on the formula's terms, or on other
        terms or columns.
    check_model : bool
        Warn if a wrong model of the treatment, drop-out, stopping, codes that predict the outcome
        or the end of the study would move the estimate.

    Returns
    -------
    RadiusResult
        For imputed data, a `PooledResult`.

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
    given = dict(locals())
    if results := at_door(estimate, given):
        return pool(cast(list[RadiusResult[MatchedSample]], results))
    question = Question.of(given, None, missing)
    sample, values = _radius_sample(given, question)
    assert values is not None
    answered = replace(analysed(sample, values, question.request, []), question=question)
    return RadiusResult(answered, MatchedSample(sample))
