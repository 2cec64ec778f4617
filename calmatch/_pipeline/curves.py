"""Each arm's curve of risk, with pointwise bands."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats, Ints, weighted
from calmatch._base.by_arm import ARM_NAMES, CONTROL, TREATED, ByArm
from calmatch._base.errors import CalmatchError, DataWarning, VarianceWarning, warn
from calmatch._base.progress import track
from calmatch._base.types import Foreign
from calmatch._effects.followed import Followed
from calmatch._effects.means import arm_means
from calmatch._effects.measures import one_arm
from calmatch._effects.survival import (
    Incidence,
    entry_cautions,
    require_follow_up,
    risk_pseudo_values,
)
from calmatch._inputs.outcome import TimeToEvent
from calmatch._inputs.surv import as_time
from calmatch._models.risk_sets import followed_at
from calmatch._pipeline.analysis import Analysis
from calmatch._pipeline.spread import Variance
from calmatch._pipeline.variances import ROBUST
from calmatch._variance.few_events import wilson_limit
from calmatch._variance.intervals import quantile

# Each exact standard error costs a pass over the rows. Up to this many times all get one.
_MOST_TIMES_ASKED = 200
# For whole curves, so many times get one; between them, the ratio to the fixed-weight error is
# interpolated. Fewer are used once they would pass over more than so many rows in all.
_MOST_ANCHORS, _FEWEST_ANCHORS, _ROWS_OF_ALL_PASSES = 40, 8, 4_000_000
# With that many rows a band is a hairline, and a figure needs still fewer.
_FEWEST_TO_DRAW = 4
_ROUNDING = 1e-10


def _std_errors(
    variance: Variance,
    arms: ByArm[Incidence],
    k: int,
    times: Floats,
    most_exact: int | None,
    fewest: int,
) -> Floats:
    arm, matching = arms[k], variance.matching
    slots = arm.risk_sets.slot_at(times)
    fixed = arm.fixed_weight_errors()[slots]
    if variance.kind is ROBUST and variance.clusters is None and arm.arm.is_plain:
        return fixed
    # The error changes only where the risk does.
    first = np.unique(arm.risk[slots], return_index=True)[1]
    anchors = first[fixed[first] > 0]
    most = int(np.clip(_ROWS_OF_ALL_PASSES / matching.rows, fewest, _MOST_ANCHORS))
    if len(anchors) > (most_exact or most):
        anchors = anchors[np.linspace(0, len(anchors) - 1, most).round().astype(int)]
    if not len(anchors):
        return fixed
    ratios = []
    for anchor in track(anchors, f"{ARM_NAMES[k]} curve", len(anchors)):
        means = arm_means(risk_pseudo_values(arms, matching.rows, times[anchor], (k,)), matching)
        ratios.append(variance.of(means, one_arm(means, k)).std_error / fixed[anchor])
    return fixed * np.interp(arm.risk[slots], arm.risk[slots][anchors], ratios)


def timed_outcome(analysis: Analysis) -> TimeToEvent:
    """Return the outcome, if it has curves."""
    if not isinstance(analysis.outcome, TimeToEvent):
        raise CalmatchError("Curves need an outcome such as 'Surv(time, status)'.")
    return analysis.outcome


def asked_times(analysis: Analysis, times: Foreign) -> Floats | None:
    """Read the caller's times, on the outcome's scale."""
    outcome = timed_outcome(analysis)
    if times is None:
        return None
    several = times if isinstance(times, Iterable) else [times]
    if not (asked := [as_time("times", time, outcome, zero=True) for time in several]):
        raise CalmatchError("times is empty. Pass at least one, or leave it out.")
    return np.array(asked)


def rows_at_risk(arm: Followed, times: Floats) -> Ints:
    """Count the matched units whose follow-up reaches each time."""
    matched = weighted(arm.weights > 0, arm.frequency)
    return followed_at(arm.time, matched, times, arm.entry).round().astype(int)


def _warn_of_curves(analysis: Analysis, arms: ByArm[Incidence], times: Floats | None) -> None:
    period, last = analysis.request.period, np.inf if times is None else float(times.max())
    if period is not None and period[1] < last < np.inf:
        raise CalmatchError(
            f"times reach {last:g}, but the period ends at {period[1]:g}. Pass earlier ones."
        )
    if period is not None and times is not None and ((times > 0) & (times < period[0])).any():
        warn(
            DataWarning,
            f"The period starts at {period[0]:g}, and its curves are of those who were then free "
            "of the event, so they show no risk before that. For the earlier risk, leave period= "
            "out.",
        )
    for caution in entry_cautions(arms, last):
        warn(VarianceWarning, caution)
    if analysis.linear.means.adjustments is not None:
        warn(
            DataWarning,
            "The curves are without bias_adjust or flexible, which apply at one time. For an "
            "adjusted risk, use arm_means().",
        )


def curve_table(
    analysis: Analysis, times: Floats | None, level: float, *, to_draw: bool = False
) -> pd.DataFrame:
    """Return both arms at the given times, or each at its shown steps and its end."""
    outcome, variance = timed_outcome(analysis), analysis.variance
    arms, tables = analysis.curves, []
    if not to_draw:
        _warn_of_curves(analysis, arms, times)
    if times is not None:
        require_follow_up(arms, float(times.max()), "times")
    z = quantile(level, analysis.interval.df)
    for k in (TREATED, CONTROL):
        curve, arm, matched = arms[k], arms[k].arm, arms[k].arm.weights > 0
        end = min(arm.time[matched].max(), (analysis.request.period or (0, np.inf))[1])
        steps = np.r_[0, arm.risk_sets.times[curve.hazard > 0], end]
        shown = np.unique(steps) if times is None else times
        risk = curve.risk[arm.risk_sets.slot_at(shown)]
        most_exact = None if times is None else _MOST_TIMES_ASKED
        fewest = _FEWEST_TO_DRAW if to_draw else _FEWEST_ANCHORS
        errors = _std_errors(variance, arms, k, shown, most_exact, fewest)
        # Wilson's band on the size that this error implies; before any event, on Kish's size.
        weights = weighted(arm.side.weights(), arm.side.arm.weights)
        at_risk = followed_at(arm.time, weights, shown, arm.entry)
        kish = arm.effective_size(matched) * np.where(risk < 1 / 2, at_risk / weights.sum(), 1)
        size = np.divide(
            risk * (1 - risk), errors**2, out=np.maximum(kish, 1), where=(errors > 0) & (risk < 1)
        )
        low, high = wilson_limit(risk, size, -z), wilson_limit(risk, size, z)
        low, high = (
            np.minimum(low, risk),
            np.where((shown == 0) & (risk == 0), 0, np.maximum(high, risk)),
        )
        columns = {
            "arm": ARM_NAMES[k],
            "time": shown,
            "risk": risk,
            "risk_low": low,
            "risk_high": high,
        }
        if outcome.competing is None:
            columns |= {"survival": 1 - risk, "survival_low": 1 - high, "survival_high": 1 - low}
        tables.append(
            pd.DataFrame(
                columns
                | {
                    "std_error": errors,
                    "at_risk": rows_at_risk(arm, shown),
                    "weight_at_risk": at_risk,
                }
            )
        )
    return pd.concat(tables, ignore_index=True)


def first_at_half(times: Floats, survival: Floats) -> float:
    """Return when a curve reaches 1/2, as R's survfit prints it.

    If the curve rests at 1/2 and then falls, that is the middle of the stretch. If it never falls,
    the stretch ends only because the follow-up does, which must not move the median.
    """
    reached = times[survival <= 1 / 2 + _ROUNDING]
    passed = times[survival < 1 / 2 - _ROUNDING]
    if not len(reached):
        return np.nan
    return float(reached[0] + (passed[0] if len(passed) else reached[0])) / 2


def medians_of(curves: pd.DataFrame, level: float, df: float) -> pd.DataFrame:
    """Return where each arm's curve, and the bands of its logarithm, cross one half."""
    rows = {}
    for arm, curve in curves.groupby("arm", sort=False):
        survival, times = 1 - curve["risk"].to_numpy(), curve["time"].to_numpy()
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            factor = np.exp(quantile(level, df) * curve["std_error"].to_numpy() / survival)
            # At 0 the logarithm has no band.
            factor[survival <= _ROUNDING] = np.nan
            rows[arm] = [
                first_at_half(times, s) for s in (survival, survival / factor, survival * factor)
            ]
    names = pd.Index(["median", "conf_low", "conf_high"])
    return pd.DataFrame(rows.values(), pd.Index(rows, name="arm"), names)
