"""The arms' quantities, under any adjustment by regression, learners or codes."""

from calmatch._base.arrays import Floats
from calmatch._base.by_arm import ARM_NAMES, ByArm
from calmatch._base.errors import CalmatchError
from calmatch._designs.study import Study
from calmatch._effects.adjusted import with_adjustments
from calmatch._effects.adjustment import Adjustment
from calmatch._effects.code_adjustment import with_codes
from calmatch._effects.learned_outcome import with_predictions
from calmatch._effects.linearised import (
    SMALLEST_RISK,
    Linearised,
    adjustments_of,
)
from calmatch._effects.means import arm_means
from calmatch._effects.measures import (
    Measure,
)
from calmatch._inputs.outcome import Outcome
from calmatch._matching.matching import Matching
from calmatch._pipeline.request import Request
from calmatch._pipeline.spread import Variance
from calmatch._variance import few_events

# With few events, adjustment must leave this share of a risk: the interval takes what is left
# for events that were seen.
_LEAST_LEFT = 0.5


def _refuse_wild_adjustment(matching: Matching, linear: Linearised) -> None:
    """Refuse an adjusted risk that is none, or that owes more to the model than to the events."""
    if linear.tallies is None or linear.means.adjustments is None or linear.tallies[0].is_rate:
        return

    def as_risks(values: ByArm[float]) -> list[float]:
        # For a restricted mean, that is the share of the time which is lost.
        return [(value - max(-linear.multiplier, 0)) / linear.multiplier for value in values]

    observed = as_risks(arm_means(linear.means.outcome, matching).values)
    for name, tally, before, after in zip(
        ARM_NAMES, linear.tallies, observed, as_risks(linear.means.values), strict=True
    ):
        rarer, adjusted = (before, after) if before < 1 / 2 else (1 - before, 1 - after)
        impossible = not -SMALLEST_RISK <= after <= 1 + SMALLEST_RISK
        few = max(tally.size * rarer, tally.events) < few_events.ENOUGH_EVENTS
        if impossible or (few and adjusted < _LEAST_LEFT * rarer - SMALLEST_RISK):
            raise CalmatchError(
                f"Adjustment moves the {name} arm's risk from {before:.3g} to {after:.3g}, which "
                f"its {tally.size * rarer:.1f} effective events cannot support. Leave out "
                "bias_adjust and flexible, or adjust for fewer terms."
            )


def _learns_from_terms(study: Study, request: Request) -> bool:
    """Tell whether to learn the outcome from the terms, which codes alone can do without."""
    design = study.cohort.design
    return request.learners is not None and (study.codes is None or bool(design and design.names))


def with_learned(study: Study, outcome: Outcome, request: Request, for_events: bool) -> Outcome:
    """Add any cross-fitted predictions that are asked for, unless the outcome has them."""
    if not _learns_from_terms(study, request) or outcome.predictions is not None:
        return outcome
    assert request.learners is not None
    estimand = study.matching.estimand
    return with_predictions(
        outcome, study.cohort, estimand, request.learners, study.seed, for_events
    )


def linearised(
    variance: Variance, outcome: Outcome, request: Request, measure: Measure
) -> Linearised:
    """Return each arm's quantity, adjusted as the request asks."""
    study, matching, quantity = variance.study, variance.matching, measure.quantity
    uses_codes = request.learners is not None and study.codes is not None

    def adjustments(numbers: Outcome) -> ByArm[Adjustment]:
        fits = adjustments_of(matching, numbers)
        if uses_codes:
            return with_codes(fits, study.cohort, matching, numbers.values)
        assert fits is not None
        return fits

    def adjust(values: Floats) -> ByArm[Adjustment]:
        numbers = Outcome(
            name=outcome.name, values=values, adjusters=outcome.adjusters, clusters=outcome.clusters
        )
        return adjustments(with_learned(study, numbers, request, for_events=False))

    linear = quantity.linearise(matching, outcome, request.at)
    if quantity.adjusted and (outcome.adjusters or request.learners):
        linear = quantity.adjusted(matching, outcome, linear, adjust)
    elif uses_codes:
        linear = with_adjustments(matching, linear, adjustments(outcome))
    _refuse_wild_adjustment(matching, linear)
    return linear
