"""estimate(): radius matching from a formula and a data frame."""

from collections.abc import Sequence
from typing import Any, Literal

from calmatch._base.errors import check_choice, recording
from calmatch._inference.analysis import Plan
from calmatch._inference.kernel import KernelVariance
from calmatch._inputs.from_formula import sample_from_formula
from calmatch._inputs.options import as_flag
from calmatch._matching.rules import LogRate, Radius, check_rule
from calmatch._rcompat.radius_door import run_radius
from calmatch._rcompat.radius_result import RadiusResult


def estimate(
    formula: str,
    data: Any,
    outcome: Any,
    *,
    estimand: Literal["ATT", "ATE", "ATC"] = "ATT",
    effect: Literal["difference", "risk_ratio", "odds_ratio"] = "difference",
    caliper: Literal["adaptive", "auto"] | LogRate | Radius = "adaptive",
    exact: str | Sequence[str] | None = None,
    bias_adjust: bool | str | Sequence[str] = False,
    missing: Literal["raise", "drop"] = "raise",
    link: Literal["logit", "probit"] = "logit",
    split: Any = False,
    variance: Literal["influence", "kernel"] | KernelVariance = "influence",
    unmatched: Literal["drop", "zero"] = "drop",
    seed: Any = None,
    weights: Any = None,
    common_support: bool = False,
    treated: Any = None,
    event: Any = None,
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
    check_rule(caliper)
    check_choice("missing", missing, ("raise", "drop"))
    trim = as_flag("common_support", common_support)
    plan = Plan(caliper, estimand, effect, link, variance, unmatched, trim)
    with recording() as notes:
        sample = sample_from_formula(
            formula,
            data,
            outcome=outcome,
            treated=treated,
            event=event,
            exact=exact,
            weights=weights,
            bias_adjust=bias_adjust,
            missing=missing,
        )
        return run_radius(sample, plan, split, seed, notes)
