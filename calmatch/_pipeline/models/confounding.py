"""The E-value of the treatment's ratio in an outcome model (VanderWeele and Ding 2017)."""

import numpy as np

from calmatch._base.by_arm import ARMS
from calmatch._effects.e_values import RARE, EValues, e_values
from calmatch._inputs.outcome import TimeToEvent
from calmatch._models.kaplan_meier import discrete_hazard, just_before, kaplan_meier
from calmatch._models.risk_sets import risk_sets_of
from calmatch._pipeline.models.arm_coefficient import treatment_coefficient
from calmatch._pipeline.models.prepare import Prepared
from calmatch._pipeline.models.regression import Coefficients, Regression, regressions_of
from calmatch._pipeline.models.standardise import Standardised
from calmatch._variance.intervals import Interval


def _higher_risk(model: Prepared) -> float:
    """Return the higher of the arms' weighted risks, by the end of any follow-up."""
    outcome, treated = model.data.outcome, model.treated
    weights = [model.data.weights * (treated == k) for k in ARMS]
    if not isinstance(outcome, TimeToEvent):
        return max(float(np.average(outcome.values, weights=of_arm)) for of_arm in weights)
    sets, risks = risk_sets_of(outcome, np.ones(len(treated), dtype=bool)), []
    for of_arm in weights:
        at_risk = sets.at_risk(None, of_arm)
        survival = kaplan_meier(sets.sum_by_slot(None, of_arm * outcome.any_event()), at_risk)
        hazard = discrete_hazard(sets.sum_by_slot(None, of_arm * outcome.values), at_risk)
        risks.append(float(just_before(survival) @ hazard))
    return max(risks)


def _kind_of_ratio(regression: Regression) -> str | None:
    family, link = regression.model.family, regression.link
    is_binary = regression.model.data.outcome.is_binary()
    if family.is_timed or (link == "cloglog" and is_binary):
        return "hazard_ratio"
    if link == "logit" and is_binary:
        return "odds_ratio"
    return (
        "risk_ratio" if link == "log" and (is_binary or family.distribution != "Gaussian") else None
    )


def model_e_values(fitted: Coefficients, level: float) -> EValues | None:
    """Return the E-values of the treatment's ratio, if the model has just one.

    Where an arm's risk is above 15%, an odds or hazard ratio is first turned into a risk ratio.
    """
    regressions = regressions_of(fitted)
    if not regressions or (kind := _kind_of_ratio(regressions[0])) is None:
        return None
    if (coefficient := treatment_coefficient(regressions[0].model)) is None:
        return None
    interval, multiple = fitted.intervals()[coefficient[0]], coefficient[1]
    if not np.isfinite([interval.linear, *interval.limits(level)]).all():
        return None
    ratio = Interval(
        linear=multiple * interval.linear,
        std_error=abs(multiple) * interval.std_error,
        is_ratio=True,
        df=interval.df,
    )
    is_common = (
        kind != "risk_ratio" and np.mean([_higher_risk(r.model) for r in regressions]) > RARE
    )
    return e_values(kind, ratio.estimate, ratio.limits(level), bool(is_common))


def standardised_e_values(effect: Standardised, level: float) -> EValues | None:
    """Return the E-values of a ratio. The risks are known, so an odds ratio needs no conversion."""
    if (ratio := effect.plain_ratio) is None:
        return None
    return e_values("risk_ratio", ratio.estimate, ratio.limits(level), common=False)
