"""What an effect's summary says about a cap on the weights."""

from calmatch._base.wording import Facts, number
from calmatch._pipeline.analysis import Analysis
from calmatch._pipeline.pooling import Pooled
from calmatch._pipeline.weight_summary import pooled_without_the_cap, without_the_cap
from calmatch._variance.intervals import Interval


def _facts(interval: Interval | None, level: float) -> Facts:
    if interval is None:
        return []
    low, high = map(number, interval.limits(level))
    return [("Without the cap", f"{number(interval.estimate)} ({low} to {high})")]


def cap_facts(analysis: Analysis, level: float) -> Facts:
    """Show the estimate without the cap too, since a cap trades bias for precision."""
    return _facts(without_the_cap(analysis), level)


def pooled_cap_facts(pooled: Pooled, level: float) -> Facts:
    """Do so over imputations."""
    return _facts(pooled_without_the_cap(pooled), level)
