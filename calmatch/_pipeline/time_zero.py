"""A time to event as an analysis follows it: from each entry's time zero, and within a period."""

from calmatch._base.errors import CalmatchError
from calmatch._designs.study import Study
from calmatch._inputs.outcome import Outcome, TimeToEvent
from calmatch._pipeline.request import Request


def as_followed(study: Study, outcome: Outcome, request: Request) -> Outcome:
    """Return the outcome with one value for each entry of the study."""
    if request.crossover is not None:
        raise CalmatchError("crossover= needs a sample from risk_set_match(). Leave it out.")
    if request.period is None or not isinstance(outcome, TimeToEvent):
        return outcome
    start, end = request.period
    return outcome.counting((outcome.time > start) & (outcome.time <= end))
