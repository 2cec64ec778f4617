"""The last step of every check: an estimate, its interval and its p-value."""

import math
from collections.abc import Sequence

from calmatch._presentation.r_check.part import Code
from calmatch._presentation.r_check.r_text import number, string, vector
from calmatch._variance.intervals import Interval


def compare_estimates(code: Code, intervals: Sequence[Interval], names: Sequence[str] = ()) -> None:
    """Compare R's `estimate`, which for a ratio is its logarithm. `names` are a model's terms."""
    code.figure("estimate", [interval.estimate for interval in intervals])
    code.figure("std_error", [interval.std_error for interval in intervals])
    if names:
        code.write("terms <- <names>", names=vector(map(string, names)))
    code.write(
        "compare(<what>, <estimate>, calmatch$estimate<scale>)",
        what=_label("estimate", names),
        estimate="exp(estimate)" if intervals[0].is_ratio else "estimate",
        scale="" if intervals[0].is_ratio else ", calmatch$std_error",
    )


def _label(what: str, names: Sequence[str], borrows_error: bool = False) -> str:
    what += " (calmatch's error)" * borrows_error
    return f'paste0(terms, ": {what}")' if names else f'"{what}"'


def compare_errors(code: Code, names: Sequence[str] = ()) -> None:
    """Compare R's `std_error` with the one that was reported."""
    label = _label("standard error", names, code.borrows_error)
    code.write(f"compare({label}, std_error, calmatch$std_error)")


def take_estimate(code: Code, interval: Interval) -> None:
    """Go on with calmatch's estimate and error, so that any pooling of them can be checked."""
    code.borrows_error = True
    code.write(f"estimate <- {number(interval.linear)}\nstd_error <- {number(interval.std_error)}")


def take_error(code: Code, what: str) -> None:
    """Go on with calmatch's standard error, which R has no way to compute."""
    code.take(what)
    code.borrows_error = True
    code.write("std_error <- calmatch$std_error")


def compare_intervals(code: Code, intervals: Sequence[Interval], names: Sequence[str] = ()) -> None:
    """Compare the 95% limits and p-values that follow from `estimate` and `std_error`."""
    if any(type(interval) is not Interval for interval in intervals):
        code.take("The interval and the p-value, which are of the score type as events are few.")
        return
    low, high = zip(*(interval.limits(0.95) for interval in intervals), strict=True)
    code.figure("conf_low", low)
    code.figure("conf_high", high)
    code.figure("p_value", [interval.p_value for interval in intervals])
    code.figure("df", [interval.df for interval in intervals])
    if any(math.isfinite(interval.df) for interval in intervals):
        code.take("The degrees of freedom of the interval and the p-value.")
    is_ratio = intervals[0].is_ratio
    code.write(
        """
        margin <- qt(0.975, calmatch$df) * std_error
        compare(<low>, <lower>, calmatch$conf_low<scale>)
        compare(<high>, <upper>, calmatch$conf_high<scale>)
        p_value <- 2 * pt(-abs(estimate / std_error), calmatch$df)
        compare(<p>, p_value, calmatch$p_value, 100 * p_value)
        """,
        low=_label("lower 95% limit", names, code.borrows_error),
        high=_label("upper 95% limit", names, code.borrows_error),
        p=_label("p-value", names, code.borrows_error),
        lower="exp(estimate - margin)" if is_ratio else "estimate - margin",
        upper="exp(estimate + margin)" if is_ratio else "estimate + margin",
        scale="" if is_ratio else ", margin",
    )
