"""Warnings about nearest-neighbour results on which R stays silent."""

import numpy as np

from calmatch._base.by_arm import ByArm
from calmatch._base.errors import BiasWarning, CalmatchError, VarianceWarning, recording, warn
from calmatch._designs.neighbours import Search
from calmatch._designs.study import Study
from calmatch._effects.linearised import of_numbers
from calmatch._effects.means import Means
from calmatch._inputs.outcome import Outcome
from calmatch._matching.nearest.problem import NeighbourPlan
from calmatch._pipeline.interval_checks import LARGEST_BIAS
from calmatch._pipeline.model_check import check_model
from calmatch._rcompat.arguments import Options
from calmatch._rcompat.estimates import Estimates
from calmatch._variance.few_events import ENOUGH_EVENTS
from calmatch._variance.fixed_weights import linear_bias

# The variance is estimated from the spread of the matched units' effects, which needs this many.
_FEWEST_UNITS = 10
# The customary bound on a standardised difference after matching.
_BALANCED = 0.1
_DIFFERENCE = ByArm(-1.0, 1.0)


def _largest_imbalance(search: Search) -> float:
    """Return by how many SDs the matched arms differ at most, in a column that was matched on."""
    matrix, usage = search.rows.matrix, search.usage
    net = usage.used + usage.weights * usage.matched
    net[~search.rows.treated] *= -1
    # Rounding gives a constant column an SD just above 0.
    spread = np.where(np.ptp(matrix, axis=0) > 0, matrix.std(axis=0), np.inf)
    return float(np.max(np.abs(net @ matrix) / usage.total / spread))


def _remedies(plan: NeighbourPlan) -> str:
    """Name what would bring the matches closer, leaving out what was done already."""
    remedies = ["Pass a caliper" if plan.caliper is None else "Narrow the caliper"]
    if not plan.replace:
        remedies.append("match with replacement")
    return f'{", ".join(remedies)}, or use caliper="adaptive".'


def _check_bias(
    study: Study, means: Means, search: Search, std_error: float, plan: NeighbourPlan
) -> float:
    """Warn if the matches differ enough to matter, and return the bias that they leave."""
    imbalance = _largest_imbalance(search)
    if imbalance <= _BALANCED:
        return 0.0
    design, scores = study.cohort.design, study.scores()
    matched_on = design.matrix if scores is None and design else np.asarray(scores)[:, None]
    bias = linear_bias(study.matching, means, _DIFFERENCE, matched_on)
    if abs(bias) > LARGEST_BIAS * std_error:
        warn(
            BiasWarning,
            f"Poor matches: the arms still differ by {imbalance:.2f} SD, which leaves an estimated "
            f"bias of {bias:,.4g}, or {abs(bias) / std_error:.1f} standard errors. These are R's "
            f"numbers. {_remedies(plan)}",
        )
    return bias


def check_pairs(
    study: Study, outcome: Outcome, search: Search, estimates: Estimates, options: Options
) -> None:
    """Warn about few units, few events, poor matches and, unless declined, a wrong score model."""
    units = int(np.count_nonzero(search.usage.matched))
    if not units:
        return
    if units < _FEWEST_UNITS or not estimates.std_error > 0:
        warn(
            VarianceWarning,
            f"The standard error ({estimates.std_error:.4g}) rests on {units:,} matched unit(s)"
            f"{' whose effects do not vary' * (not estimates.std_error > 0)}, so the interval "
            "is not valid.",
        )
        return
    try:
        with recording(quiet=True):
            linear = of_numbers(study.matching, outcome, None)
    except CalmatchError:
        # R regresses on fewer units than Z has columns, but that leaves nothing to check.
        return
    if linear.tallies and (events := min(arm.events for arm in linear.tallies)) < ENOUGH_EVENTS:
        warn(
            VarianceWarning,
            f"Few events: in one arm they count as {events:.1f}, so R's standard error and this "
            "interval may be wrong. matched_sample.estimate(Y) gives a score-type interval.",
        )
    bias = (
        0.0
        if estimates.adjusted
        else _check_bias(study, linear.means, search, estimates.std_error, options.plan)
    )
    if options.check_model:
        check_model(
            study,
            study.matching,
            linear.means,
            _DIFFERENCE,
            std_error=estimates.std_error,
            known_bias=bias,
        )
