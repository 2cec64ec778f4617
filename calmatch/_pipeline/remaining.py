"""Those who remain under follow-up: how alike the arms stay, and why the others left."""

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats, weighted
from calmatch._base.by_arm import ARM_NAMES, CONTROL, TREATED
from calmatch._base.errors import CalmatchError
from calmatch._effects.survival import require_follow_up
from calmatch._inputs.model_matrix import Described
from calmatch._inputs.outcome import TimeToEvent
from calmatch._inputs.surv import TIME_ROUNDING
from calmatch._pipeline.analysis import Analysis
from calmatch._pipeline.balance import balance_table, plain_covariates
from calmatch._pipeline.curves import timed_outcome
from calmatch._pipeline.leaving_terms import history_variables

_USUAL_TIMES = 4


def _usual_times(analysis: Analysis) -> Floats:
    """Space a few times evenly up to `at`, or up to when a tenth of each arm is still followed."""
    arms = [curve.arm for curve in analysis.curves]
    end = analysis.request.at or min(
        float(np.quantile(arm.time[arm.weights > 0], 0.9)) for arm in arms
    )
    entries = [0.0 if arm.entry is None else arm.entry[arm.weights > 0].min() for arm in arms]
    return np.linspace(max(entries), end, _USUAL_TIMES + 1)[int(max(entries) > 0) :]


def _latest_values(outcome: TimeToEvent, time: float) -> dict[str, Described]:
    """Return each row's last record before a time, which is the last that its weight could use."""
    if outcome.plan is None or (history := outcome.plan.sources.history) is None:
        return {}
    times = np.full(len(outcome.time), time * (1 - TIME_ROUNDING))
    records = outcome.plan.sources.recorded_by(times)
    return {
        f"{name} (latest)": values.take(records, allow_fill=True)
        if isinstance(values, pd.Categorical)
        else np.where(records < 0, np.nan, values[records])
        for name, values in history_variables(history).items()
    }


def balance_over_time(analysis: Analysis, times: Floats | None) -> pd.DataFrame:
    """Compare the arms among those at risk at some times, before and after any changing weights."""
    outcome, study, curves = timed_outcome(analysis), analysis.study, analysis.curves
    times = _usual_times(analysis) if times is None else times
    require_follow_up(curves, float(times.max()), "times")
    tables = []
    for time in times:
        before, after = np.zeros((2, study.cohort.size))
        for arm in (curve.arm for curve in curves):
            entered = True if arm.entry is None else (arm.entry < time) | (arm.entry == 0)
            before[arm.rows] = arm.weights * ((arm.time >= time * (1 - TIME_ROUNDING)) & entered)
            after[arm.rows] = before[arm.rows] * arm.factors_at(time)
            if not before[arm.rows].any():
                raise CalmatchError(f"Nobody of the {arm.name} arm is at risk at {time:g}.")
        if not (variables := plain_covariates(study.cohort) | _latest_values(outcome, time)):
            raise CalmatchError("There are no covariates to compare, since a score was given.")
        plain, weighed = (
            balance_table(variables, study.cohort, weights, study.matching.smd_estimand)
            for weights in (before, after)
        )
        columns = {
            "time": time,
            "mean_treated": weighed["mean_treated_after"],
            "mean_control": weighed["mean_control_after"],
            "smd_before": plain["smd_after"],
            "smd_after": weighed["smd_after"],
        }
        tables.append(pd.DataFrame(columns).reset_index())
    table = pd.concat(tables, ignore_index=True)
    return table[["time", *table.columns.drop("time")]]


def _reasons(outcome: TimeToEvent, start: float, end: float) -> dict[str, Bools]:
    """Flag why each row's follow-up ended. A row has the first reason that applies."""
    early = (outcome.time <= start) & (start > 0)
    reasons = {"Left before the period": early} if start > 0 else {}
    inside = outcome.time <= end
    reasons["Event"] = (outcome.values > 0) & inside
    if outcome.competing is not None:
        reasons["Competing event"] = outcome.competing & inside
    if end < np.inf:
        reasons["Followed to the end"] = outcome.time >= end
    if outcome.deviation is not None:
        lag = outcome.deviation.lag
        reasons["Stopped or switched" + f" {lag:g} earlier" * (lag > 0)] = outcome.deviation.ended
    if outcome.crossover is not None and outcome.crossover.rule != "ignore":
        reasons["Started the treatment"] = ~outcome.dropped_out()
    return reasons | {"Censored in the data": np.ones(len(early), dtype=bool)}


def why_follow_up_ended(analysis: Analysis) -> pd.DataFrame:
    """Count each arm's rows with weight, by what ended their follow-up up to any `at`."""
    outcome, request = timed_outcome(analysis), analysis.request
    start, end = request.period or (0.0, np.inf)
    reasons = _reasons(outcome, start, request.at or end)
    first = np.argmax(list(reasons.values()), axis=0)
    counts = {}
    for arm in (analysis.curves[k].arm for k in (TREATED, CONTROL)):
        units = weighted(arm.weights > 0, arm.frequency)
        counts[arm.name] = np.bincount(first[arm.rows], units, len(reasons)).round().astype(int)
    return pd.DataFrame(counts, pd.Index(reasons, name="reason"), pd.Index(ARM_NAMES[::-1]))
