"""estimate() and radius_match(): radius matching from a formula and a data frame."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from calmatch._analysis.analysis import analyse
from calmatch._analysis.request import Request
from calmatch._base.errors import recording
from calmatch._base.generator import Seed
from calmatch._base.options import as_flag
from calmatch._base.types import ColumnLike, Level, TableLike
from calmatch._frontdoors.radius import RadiusMatcher
from calmatch._inputs.from_formula import cohort_from_formula, read_study_table
from calmatch._inputs.outcome_columns import BiasAdjust, OutcomeArguments, OutcomeColumns
from calmatch._matching.rules import LogRate, Radius
from calmatch._results.radius import RadiusResult
from calmatch._results.sample import MatchedSample
from calmatch._variance.kernel import KernelVariance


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
) -> MatchedSample:
    """Match within a radius on a fitted propensity score, without sight of any outcome.

    Parameters
    ----------
    formula : str
        The score model. No outcome is known yet, so take outcomes out of a ``.``, as in
        ``"d ~ . - y"``.
    data, estimand, caliper, exact, missing, link, split, unmatched, seed, weights
        As in `estimate`.
    common_support, treated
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
    trim = as_flag("common_support", common_support)
    matcher = RadiusMatcher(
        caliper=caliper, estimand=estimand, link=link, unmatched=unmatched, common_support=trim
    )
    with recording() as notes:
        table = read_study_table(formula, data, weights)
        cohort = cohort_from_formula(table, treated=treated, exact=exact, missing=missing)
        matcher = matcher.with_split(cohort, split, seed)
        return MatchedSample(matcher.match(cohort), matcher, notes, missing)


def estimate(
    formula: str,
    data: TableLike,
    outcome: ColumnLike,
    *,
    estimand: Literal["ATT", "ATE", "ATC"] = "ATT",
    effect: Literal["difference", "risk_ratio", "odds_ratio"] = "difference",
    caliper: Literal["adaptive", "auto"] | LogRate | Radius = "adaptive",
    exact: str | Sequence[str] | None = None,
    bias_adjust: BiasAdjust = False,
    missing: Literal["raise", "drop"] = "raise",
    link: Literal["logit", "probit"] = "logit",
    split: bool | ColumnLike = False,
    variance: Literal["influence", "kernel"] | KernelVariance = "influence",
    unmatched: Literal["drop", "zero"] = "drop",
    seed: Seed = None,
    weights: ColumnLike = None,
    common_support: bool = False,
    treated: Level | None = None,
    event: Level | None = None,
) -> RadiusResult:
    """Estimate a treatment effect by radius matching on a fitted propensity score.

    Parameters
    ----------
    formula : str
        The score model in R's notation, as in ``"qsmk ~ age + I(age^2) + factor(education)"``.
    data : DataFrame
        From pandas, polars or R, or a dict of columns. It is never changed.
    outcome : str
        The outcome column.
    estimand : {"ATT", "ATE", "ATC"}
        Average the effect over the treated, everyone, or the controls.
    effect : {"difference", "risk_ratio", "odds_ratio"}
        Ratios need a 0/1 outcome.
    caliper : "adaptive", "auto", LogRate or Radius
        The rule for the radius. "auto" is the paper's; "adaptive" also suits thin tails and
        rare exposures.
    exact : str or list of str, optional
        Columns on which matches must be equal.
    bias_adjust : bool, str or list of str
        Adjust by regression for what differs within matches: on the formula's terms (True), on
        other terms (``"age + I(age^2)"``), or on a list of columns.
    missing : {"raise", "drop"}
        What to do with rows that miss a value in a column that is used.
    link : {"logit", "probit"}
    split : bool or array_like of bool
        Fit the score on a random half, or on the marked rows, and match the rest.
    variance : "influence", "kernel" or KernelVariance
        "kernel" is the paper's estimator, and needs `split`.
    unmatched : {"drop", "zero"}
        Leave out the units that have no match, or count them as zero effects.
    seed : int, RGenerator or numpy.random.Generator, optional
        For ``split=True``. By default one is drawn and recorded.
    weights : str or array_like, optional
        Whole-number frequency weights, equal to repeating rows.
    common_support : bool
        First remove the units outside the range of scores that both arms cover.
    treated, event : optional
        The value of the treatment that means treated, and of a two-valued outcome that means 1,
        where their labels leave doubt.

    Returns
    -------
    RadiusResult

    Raises
    ------
    CalmatchError
        If the data or options cannot give a trustworthy result.
    """
    trim = as_flag("common_support", common_support)
    matcher = RadiusMatcher(
        caliper=caliper, estimand=estimand, link=link, unmatched=unmatched, common_support=trim
    )
    arguments = OutcomeArguments(outcome=outcome, event=event, bias_adjust=bias_adjust)
    request = Request(effect=effect, variance=variance)
    with recording() as notes:
        table = read_study_table(formula, data, weights)
        columns = OutcomeColumns(table.evaluator(), arguments, table.roles)
        cohort = cohort_from_formula(
            replace(table, roles=columns.roles | table.roles),
            treated=treated,
            exact=exact,
            missing=missing,
            other_gaps=columns.gaps,
            passed_outcome=columns.passed_values,
        )
        values = columns.on(cohort)
        matcher = matcher.with_split(cohort, split, seed)
        study = matcher.match(cohort)
        sample = MatchedSample(study, matcher, notes, missing)
        return RadiusResult(sample, analyse(study, values.on(study.cohort), request), notes)
