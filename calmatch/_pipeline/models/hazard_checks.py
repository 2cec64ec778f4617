"""check_hazards(): the table of R's cox.zph, on each of its scales of time."""

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats
from calmatch._base.errors import CalmatchError, VarianceWarning, check_choice, warn
from calmatch._inputs.outcome import TimeToEvent
from calmatch._models.cox import CoxFit
from calmatch._models.kaplan_meier import just_before, kaplan_meier
from calmatch._models.proportional import drift_tests
from calmatch._models.risk_sets import build_risk_sets
from calmatch._pipeline.models.families import with_events
from calmatch._pipeline.models.prepare import Prepared
from calmatch._pipeline.models.regression import Regression, departures_from_likelihood
from calmatch._pipeline.rows.verbs import RowKind

TRANSFORMS = ("km", "rank", "identity", "log")


def _share_failed_before(model: Prepared, outcome: TimeToEvent) -> Floats:
    """Return one minus the unweighted curve of all strata together, just before each row's exit."""
    exit, event = outcome.time, outcome.values > 0
    if model.request.family == "fine_gray":
        # A row with a competing event stays in the risk set for as long as its stratum is followed.
        strata = np.zeros(len(exit), int) if model.data.strata is None else model.data.strata
        ends = pd.Series(exit).groupby(strata).transform("max").to_numpy()
        exit = np.where(outcome.any_event() & ~event, ends, exit)
    everyone = np.ones(len(exit), dtype=bool)
    sets = build_risk_sets(exit, event, everyone, outcome.entry)
    survival = kaplan_meier(sets.sum_by_slot(None, event), sets.at_risk(None, everyone))
    return 1 - just_before(survival)[sets.slots]


def _ranks(time: Floats) -> Floats:
    """Rank all the exits. Tied ones share their mean rank."""
    everyone = np.ones(len(time), dtype=bool)
    slots = build_risk_sets(time, everyone, everyone).slots
    counts = np.bincount(slots)
    return (np.cumsum(counts) - (counts - 1) / 2)[slots]


def _event_clock(model: Prepared, transform: str) -> Floats:
    """Return the transformed time of each event."""
    outcome = with_events(model.data.outcome)
    event = outcome.values > 0
    if transform == "km":
        return _share_failed_before(model, outcome)[event]
    if transform == "rank":
        if model.request.family == "fine_gray":
            raise CalmatchError(
                'transform="rank" does not cover a Fine-Gray model, whose rows have no one exit to '
                'rank. Use "km", which is much like it.'
            )
        return _ranks(outcome.time)[event]
    if transform == "identity":
        return outcome.time[event]
    if at_zero := np.count_nonzero(outcome.time[event] <= 0):
        raise CalmatchError(
            f"{at_zero:,} events of {outcome.name} are at time 0, which has no logarithm. Use "
            'transform="km" or "rank".'
        )
    return np.log(outcome.time[event])


def hazard_checks(regression: Regression, transform: str) -> pd.DataFrame:
    """Test that the hazards of each term are proportional."""
    from scipy.special import chdtrc

    check_choice("transform", transform, TRANSFORMS)
    fit, model = regression.fit, regression.model
    if not isinstance(fit, CoxFit):
        raise CalmatchError("check_hazards() needs a model of Surv(time, status).")
    if fit.diverging.any():
        raise CalmatchError("The model has an infinite coefficient. Mend that before testing it.")
    follow_up, of_events = fit.at_maximum.follow_up, _event_clock(model, transform)
    if not np.ptp(of_events):
        raise CalmatchError(
            f"All events of {model.data.outcome.name} are at one time, so no change over time can "
            "be tested. Use finer times."
        )
    if causes := departures_from_likelihood(model):
        warn(
            VarianceWarning,
            f"As in R's cox.zph, this test does not allow for {' or '.join(causes)}, so its "
            "p-values are only a guide. Look at the curves too.",
            limit="",
        )
    clock = np.zeros(len(follow_up.risk_sets.times))
    clock[follow_up.case_slots] = of_events
    tests = drift_tests(fit, clock, model.data.design.terms)
    table = pd.DataFrame(
        tests.values(), pd.Index(tests, name="term"), pd.Index(["statistic", "df"])
    )
    if RowKind.SAMPLING_WEIGHTS in model.kinds:
        # The statistic is in proportion to the weights, whose unit is then arbitrary.
        table["statistic"] /= model.data.weights.mean()
    return table.assign(p_value=chdtrc(table["df"], table["statistic"]))
