"""What an effect's summary says about a cap on the weights."""

from calmatch._base.wording import Facts, number
from calmatch._pipeline.analysis import Analysis
from calmatch._pipeline.weight_summary import without_the_cap


def cap_facts(analysis: Analysis, level: float) -> Facts:
    """Show the estimate without the cap too, since a cap trades bias for precision."""
    if (interval := without_the_cap(analysis)) is None:
        return []
    low, high = map(number, interval.limits(level))
    return [("Without the cap", f"{number(interval.estimate)} ({low} to {high})")]
