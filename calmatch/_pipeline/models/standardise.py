"""G-computation: a model's predictions under each arm, averaged over the design's target.

Row i has a share s_i of the target, and the prediction m_i(a) under arm a. The arm's quantity is
M(a) = sum s_i m_i(a) (Robins 1986), and its variance is by the delta method. By default the
covariates are fixed, as in R's marginaleffects. For the population, each row also has the
influence s_i (m_i(a) - M(a)), through being in the target (Stefanski and Boos 2002).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calmatch._base.arrays import Floats
from calmatch._base.by_arm import ARMS, FOCAL_ARMS, ByArm, for_each_arm
from calmatch._base.errors import (
    BiasWarning,
    CalmatchError,
    VarianceWarning,
    check_choice,
    recording,
    warn,
)
from calmatch._base.types import Foreign
from calmatch._models.cox import CoxFit
from calmatch._models.glm import GlmFit
from calmatch._models.predictions import (
    Average,
    average_incidence,
    average_mean,
    average_restricted_mean,
    average_risk,
)
from calmatch._pipeline.findings import Answer
from calmatch._pipeline.models.arm_setting import columns_to_set, under_arm
from calmatch._pipeline.models.competing_fit import competing_fit
from calmatch._pipeline.models.delta_method import DeltaMethod
from calmatch._pipeline.models.families import with_events
from calmatch._pipeline.models.guarding import guard_fit
from calmatch._pipeline.models.new_rows import NewRows, seen_by
from calmatch._pipeline.models.prediction_checks import (
    check_follow_up,
    checked_time,
    warn_if_not_estimable,
)
from calmatch._pipeline.models.prepare import Prepared
from calmatch._pipeline.models.regression import Regression
from calmatch._pipeline.rows.verbs import STANDARDISE, RowKind
from calmatch._pipeline.safeguards.guarded import Verb
from calmatch._variance.intervals import Interval

# An error that is too small by this factor makes a 95% interval cover 92.5%.
_MATERIALLY_WIDER = 1.1
_TIMED_TITLES = {
    "difference": "risk difference at",
    "risk_ratio": "risk ratio at",
    "odds_ratio": "odds ratio at",
    "rmst_difference": "restricted mean difference to",
}


@dataclass(frozen=True, kw_only=True, eq=False)
class Standardised(Answer):
    """A marginal contrast, with each arm's own quantity."""

    arms: ByArm[Interval]
    regression: Regression
    # Whether the intervals allow for the sampling of the covariates.
    population: bool
    # For a ratio, the ratio of the arms' quantities, which is what an E-value is about.
    plain_ratio: Interval | None
    # Whether the risks also rest on a Cox model of the competing events.
    models_competing_events: bool
    at: float | None
    imputations: int = 1
    # After pooling, each imputation's own.
    parts: Sequence["Standardised"] = ()


def _target(model: Prepared) -> Floats:
    """Return each fitted row's share of the population that the design is for."""
    arms = FOCAL_ARMS[model.sample.study.matching.estimand]
    weights = np.isin(model.treated, arms) * model.baseline_weights
    return weights / weights.sum()


def has_person_time(model: Prepared) -> bool:
    """Tell whether a model of counts has an offset that differs between people."""
    is_of_counts = model.family.distribution in ("Poisson", "NegativeBinomial")
    return is_of_counts and bool(np.ptp(model.data.offset))


def _title(model: Prepared, effect: str, time: float | None) -> str:
    """Name an effect, if the model can give it."""
    if time is not None:
        check_choice("effect", effect, list(_TIMED_TITLES))
        return f"{_TIMED_TITLES[effect]} {time:g}"
    if effect in ("risk_ratio", "odds_ratio") and has_person_time(model):
        raise CalmatchError(
            "With an offset this is a model of rates, and it gives no risks. Ask for "
            '"rate_ratio", or standardise a model of Surv() with at=.'
        )
    choices = ["difference"]
    if model.data.outcome.is_binary() or model.family.distribution == "Binomial":
        choices += ["risk_ratio", "odds_ratio"]
    if model.family.distribution in ("Poisson", "NegativeBinomial"):
        choices += ["rate_ratio", "rate_difference"]
    check_choice("effect", effect, choices)
    return effect.replace("_", " ")


def _average(
    regression: Regression,
    competing: CoxFit | None,
    rows: NewRows,
    shares: Floats,
    effect: str,
    time: float | None,
) -> Average:
    """Average the quantity that an effect compares."""
    model, fit = regression.model, regression.fit
    if effect.startswith("rate") and not np.allclose(rows.offset, model.data.offset):
        raise CalmatchError(
            "For a rate the offset is the person-time, but this one changes with the treatment. "
            'Take the treatment out of offset(), or ask for effect="difference".'
        )
    warn_if_not_estimable(fit, model, rows, shares)
    seen = seen_by(fit, model, rows)
    if isinstance(fit, GlmFit):
        return average_mean(fit, seen, shares)
    assert isinstance(fit, CoxFit)
    assert time is not None
    if competing is None:
        average = average_restricted_mean if effect == "rmst_difference" else average_risk
        return average(fit, seen, shares, time)
    if effect == "rmst_difference":
        raise CalmatchError(
            "With competing events, a cause-specific Cox model gives no restricted mean. Fit "
            'family="fine_gray", or use estimate() with at=.'
        )
    both = (seen, seen_by(competing, model, rows))
    return average_incidence((fit, competing), both, shares, time)


def _contrast(effect: str, values: Floats, covariance: Floats, df: float) -> Interval:
    """Compare the arms on the scale of the effect: as they are, by logarithms, or by logits."""
    scaled, slopes = values, np.ones(2)
    if effect == "odds_ratio":
        scaled, slopes = np.log(values / (1 - values)), 1 / (values * (1 - values))
    elif effect.endswith("ratio"):
        scaled, slopes = np.log(values), 1 / values
    gradient = slopes * [-1, 1]
    return Interval(
        linear=float(scaled[1] - scaled[0]),
        std_error=float(np.sqrt(gradient @ covariance @ gradient)),
        is_ratio=effect.endswith("ratio"),
        df=df,
    )


def _require_events(model: Prepared, time: float) -> None:
    outcome = with_events(model.data.outcome)
    if (first := outcome.time[outcome.values > 0].min()) > time:
        raise CalmatchError(
            f"{outcome.name} has no event by at={time:g}, so the model gives no interval. The "
            f"first is at {first:g}. Pass a later time, or use estimate()."
        )


def _require_an_interval(regression: Regression, effect: str, values: Floats, title: str) -> None:
    outcome, treated = regression.model.data.outcome, regression.model.treated
    if regression.fit.diverging.any() and not all(
        np.ptp(outcome.values[treated == k]) for k in ARMS
    ):
        raise CalmatchError(
            f"{outcome.name!r} has one value throughout an arm, so the model gives no interval. "
            "estimate() gives one that holds with few events."
        )
    is_in_range = (values > 0).all() and (effect != "odds_ratio" or (values < 1).all())
    if effect.endswith("ratio") and not is_in_range:
        raise CalmatchError(f"An arm's mean leaves no {title}. Ask for a difference.")


def _warn_if_narrower(fixed: Interval, sampled: Interval) -> None:
    if sampled.std_error > _MATERIALLY_WIDER * fixed.std_error > 0:
        warn(
            VarianceWarning,
            "The predicted effect varies from person to person, and this interval takes their "
            "covariates as fixed. For the population that they were drawn from, it would be "
            f"{sampled.std_error / fixed.std_error - 1:.0%} wider. Pass population=True.",
            limit="The interval of the standardised effect holds for the people in this study, "
            "and is too narrow for the population that they were drawn from.",
        )


def _warn_if_over_rows(model: Prepared) -> None:
    """Warn if people have several rows. Only a rate is the same however their time is cut up."""
    if RowKind.INTERVALS not in model.kinds:
        return
    rows_each = np.unique(model.rows, return_counts=True)[1]
    if np.ptp(rows_each) == 0:
        return
    warn(
        BiasWarning,
        f"People have from {rows_each.min():,} to {rows_each.max():,} rows, and this effect is "
        "averaged over rows, as in R. It is the effect on one visit or interval, in which those "
        "with many rows count for more. For the effect in people, fit a model with one row each, "
        "or average predict() over a table that has one row each.",
        limit="The standardised effect is an average over visits or intervals, and not over "
        "people, so those who have many count for more.",
    )


def standardise(
    regression: Regression, effect: str | None, at: Foreign, population: bool, check_model: bool
) -> Standardised:
    """Contrast the two arms' average predictions."""
    model, effect = regression.model, effect or "difference"
    time = checked_time(regression, at, "standardise()")
    title = _title(model, effect, time)
    if time is not None:
        STANDARDISE.require(model.kinds)
    names, shares = columns_to_set(model), _target(model)
    # A rate is the target's events over its person-time.
    person_time = np.exp(model.data.offset) if effect.startswith("rate") else np.ones(len(shares))
    shares = shares / (shares @ person_time)
    with recording() as notes:
        if effect == "difference" and has_person_time(model) and model.data.outcome.is_binary():
            warn(
                BiasWarning,
                "This is a difference in expected events with each person's time at risk held "
                "fixed, as in R. It is no risk difference if the event ends that time. Ask for "
                '"rate_difference", or standardise a model of Surv() with at=.',
                limit="The difference holds follow-up fixed, and so is no difference in risks.",
            )
        if not effect.startswith("rate"):
            _warn_if_over_rows(model)
        if time is not None:
            strata = np.zeros(len(shares), int) if model.data.strata is None else model.data.strata
            check_follow_up(model, strata, shares, time, "standardise()")
            _require_events(model, time)
        competing = competing_fit(regression)
        averages = for_each_arm(
            lambda k: _average(
                regression, competing, under_arm(model, names, k), shares, effect, time
            )
        )
        values = np.array([average.value for average in averages])
        _require_an_interval(regression, effect, values, title)

        sandwich, fits = regression.sandwich, [regression.fit, *filter(None, [competing])]
        df = float(regression.df[0]) if sandwich and sandwich.survey else np.inf
        delta_method = DeltaMethod(sandwich, fits, [average.derivatives for average in averages])
        as_target = [
            shares * (average.by_row - average.value * person_time) for average in averages
        ]
        sampled = delta_method.covariance(np.array(as_target).T)
        covariance = sampled if population else delta_method.covariance()
        interval = _contrast(effect, values, covariance, df)
        if check_model:
            _warn_if_narrower(interval, _contrast(effect, values, sampled, df))
    if check_model:
        is_area = effect == "rmst_difference"
        notes += guard_fit(model, regression.fit, Verb.STANDARDISE, at=time, is_area=is_area)
    earlier = [text for text in regression.warnings if text not in regression.safeguard_warnings]
    return Standardised(
        interval=interval,
        estimand=model.sample.study.matching.estimand,
        effect=effect,
        title=f"standardised {title}",
        warnings=(*earlier, *notes),
        arms=for_each_arm(
            lambda k: Interval(
                linear=float(values[k]), std_error=float(covariance[k, k] ** 0.5), df=df
            )
        ),
        regression=regression,
        population=population,
        plain_ratio=_contrast("ratio", values, covariance, df) if interval.is_ratio else None,
        models_competing_events=competing is not None,
        at=time,
    )
