"""check_hazards(): the table of R's cox.zph, on each of its scales of time."""

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats, Ints
from calmatch._base.errors import CalmatchError, VarianceWarning, check_choice, warn
from calmatch._designs.kinds import GIVEN
from calmatch._inputs.outcome import TimeToEvent
from calmatch._models.cox import CoxFit
from calmatch._models.kaplan_meier import just_before, kaplan_meier
from calmatch._models.proportional import drift_tests
from calmatch._models.risk_sets import build_risk_sets
from calmatch._models.subdistribution import SubdistributionSets
from calmatch._pipeline.models.families import cause_specific_sets, with_events
from calmatch._pipeline.models.prepare import Prepared
from calmatch._pipeline.models.regression import Regression, departures_from_likelihood
from calmatch._pipeline.rows.verbs import RowKind

TRANSFORMS = ("km", "rank", "identity", "log")


def _staying_on(time: Floats, event: Bools, competing: Bools, times: Floats) -> Floats:
    """Count, at some times, the rows that R's finegray keeps after their competing event.

    It cuts follow-up at each censoring. A row keeps the rest of its own piece, and each later piece
    that holds an event.
    """
    ends = np.unique(np.r_[time[~(event | competing)], time.max()])
    piece, left = ends.searchsorted(times), np.sort(time[competing])
    starts = np.r_[-np.inf, ends][piece]
    before_piece = left.searchsorted(starts, "right")
    within_piece = left.searchsorted(times) - before_piece
    return within_piece + before_piece * np.isin(piece, ends.searchsorted(time[event]))


def _share_failed_before(fit: CoxFit, outcome: TimeToEvent, strata: Ints | None) -> Floats:
    """Return one minus the unweighted curve of all strata together, just before each row's exit."""
    event, sets = outcome.values > 0, cause_specific_sets(outcome, None)
    at_risk = sets.at_risk(None, np.ones(len(event)))
    if isinstance(fitted := fit.at_maximum.follow_up.risk_sets, SubdistributionSets):
        competing = outcome.any_event() & ~event
        groups = strata if strata is not None and fitted.censoring_by_stratum else 0 * event
        for rows in (groups == k for k in np.unique(groups)):
            at_risk += _staying_on(outcome.time[rows], event[rows], competing[rows], sets.times)
    survival = kaplan_meier(sets.sum_by_slot(None, event), at_risk)
    return 1 - just_before(survival)[sets.slots]


def _ranks(time: Floats) -> Floats:
    """Rank all the exits. Tied ones share their mean rank."""
    everyone = np.ones(len(time), dtype=bool)
    slots = build_risk_sets(time, everyone, everyone).slots
    counts = np.bincount(slots)
    return (np.cumsum(counts) - (counts - 1) / 2)[slots]


def _event_clock(model: Prepared, fit: CoxFit, transform: str) -> Floats:
    """Return the transformed time of each event."""
    outcome = with_events(model.data.outcome)
    event = outcome.values > 0
    if transform == "km":
        return _share_failed_before(fit, outcome, model.data.strata)[event]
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
    follow_up, of_events = fit.at_maximum.follow_up, _event_clock(model, fit, transform)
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
    if RowKind.SAMPLING_WEIGHTS in model.kinds or model.sample.study.kind is GIVEN:
        # The statistic is in proportion to the weights, whose unit is then arbitrary.
        table["statistic"] /= model.data.weights.mean()
    return table.assign(p_value=chdtrc(table["df"], table["statistic"]))
