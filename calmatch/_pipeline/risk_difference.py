"""The risk difference behind any effect that compares two risks."""

from dataclasses import replace

from calmatch._base.errors import CalmatchError
from calmatch._effects.measures import MEAN, RISK
from calmatch._pipeline.analysis import Analysis
from calmatch._pipeline.effect_interval import estimated
from calmatch._variance.intervals import Interval


def risk_difference(analysis: Analysis) -> Interval:
    """Return it with its interval, whichever of the difference and the ratios was asked for."""
    measure = analysis.measure
    has_risks = measure.quantity in (MEAN, RISK) and analysis.linear.tallies is not None
    if not has_risks or analysis.request.conditional:
        raise CalmatchError(
            f"A number needed to treat needs two risks, which the {analysis.title} of "
            f"{analysis.outcome.name} does not compare. Estimate the effect on a 0/1 outcome, or "
            "on Surv() with at=."
        )
    if not measure.is_ratio:
        return analysis.interval
    difference = replace(measure, comparison="difference")
    return estimated(analysis.variance, difference, analysis.linear).interval
