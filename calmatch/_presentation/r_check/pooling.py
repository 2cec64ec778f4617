"""The pooling of imputations, in plain lines of R."""

from collections.abc import Sequence

from calmatch._presentation.r_check import intervals
from calmatch._presentation.r_check.part import Check, Part
from calmatch._variance.intervals import Interval


def by_rubins_rules(
    title: str, parts: list[Part], pooled: Sequence[Interval], names: Sequence[str] = ()
) -> Check:
    """Pool what R found in each imputation."""
    check = Check(title, parts)
    if any(type(interval) is not Interval for interval in pooled):
        check.take(
            "THE POOLED ESTIMATE and its interval: with few events, the arms' risks are pooled."
        )
        return check
    check.write(
        """
        # Rubin's rules, on the log scale for a ratio.
        estimates <- do.call(rbind, lapply(each, `[[`, "estimate"))
        errors <- do.call(rbind, lapply(each, `[[`, "std_error"))
        estimate <- colMeans(estimates)
        std_error <- sqrt(colMeans(errors^2) + (1 + 1 / length(each)) * apply(estimates, 2, var))
        """
    )
    intervals.compare_estimates(check, pooled, names)
    intervals.compare_errors(check, names)
    intervals.compare_intervals(check, pooled, names)
    check.take("The imputations.")
    return check


def by_chi_squared(
    title: str, parts: list[Part], statistic: float, p_value: float, df: int = 1
) -> Check:
    """Combine each imputation's chi-squared statistic."""
    check = Check(title, parts)
    check.kept = "statistic"
    check.figure("statistic", statistic)
    check.figure("p_value", p_value)
    check.write(
        """
        # The rule of Li, Meng, Raghunathan and Rubin (1991).
        statistics <- unlist(each)
        m <- length(statistics)
        increase <- (1 + 1 / m) * var(sqrt(statistics))
        statistic <- max(mean(statistics) / <df> - (m + 1) / (m - 1) * increase, 0) / (1 + increase)
        compare("F", statistic, calmatch$statistic, 1)
        bottom_df <- <df>^(-3 / m) * (m - 1) * (1 + 1 / increase)^2
        p_value <- pf(statistic, <df>, bottom_df, lower.tail = FALSE)
        compare("p-value", p_value, calmatch$p_value, 100 * p_value)
        """,
        df=str(df),
    )
    check.take("The imputations.")
    return check
