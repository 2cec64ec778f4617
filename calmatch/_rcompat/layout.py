"""Numbers and summaries as R prints them."""

import math
import sys

from calmatch._presentation.save import Summary
from calmatch._rcompat.nearest_view import NearestView
from calmatch._variance.intervals import z_statistic

# Labelled values that R prints together.
Lines = list[tuple[str, str]]


def r_format(value: float | None, digits: int = 7) -> str:
    """Write a number with the fewest digits that show it to `digits`, as R's format() does."""
    if value is None:
        return "NA"
    if isinstance(value, int):
        return str(value)
    if not math.isfinite(value):
        return "NaN" if math.isnan(value) else "Inf" if value > 0 else "-Inf"
    mantissa, _, power = f"{value + 0.0:.{digits - 1}e}".partition("e")
    needed = max(len(mantissa.lstrip("-").replace(".", "").rstrip("0")), 1)
    fixed = f"{value + 0.0:.{max(needed - int(power) - 1, 0)}f}"
    scientific = f"{value:.{needed - 1}e}"
    return fixed if len(fixed) <= len(scientific) else scientific


def r_p_value(value: float, digits: int) -> str:
    """Write a p-value as R's format.pval() does."""
    if math.isnan(value):
        return "NA"
    if value >= sys.float_info.epsilon:
        return r_format(value, digits)
    shown = max(digits - 2, 1)
    return "<" + " " * (shown > 1) + r_format(sys.float_info.epsilon, shown)


def rows_text(blocks: list[Lines]) -> Summary:
    """Write blocks of labelled values, each followed by a blank line."""
    texts = ["".join(f"{label}  {value} \n" for label, value in block) + "\n" for block in blocks]
    return Summary("\n" + "".join(texts))


def test_rows(estimate: float, error: float, labels: tuple[str, ...], digits: int) -> Lines:
    """Return the rows for a standard error, its t-statistic and its p-value."""
    statistic = z_statistic(estimate, error)
    # R subtracts from 1, which loses the digits of very small p-values.
    p_value = 2 * (1 - (1 - math.erfc(abs(statistic) / math.sqrt(2)) / 2))
    values = r_format(error, digits), r_format(statistic, digits), r_p_value(p_value, digits)
    return [(label.ljust(11, "."), value) for label, value in zip(labels, values, strict=True)]


def count_rows(view: NearestView, weighted: bool) -> Lines:
    """Return the block that counts original and matched observations."""
    rows: list[tuple[str, float]] = []
    if weighted and view.orig_wnobs != view.orig_nobs:
        rows.append(("Original number of observations (weighted)", round(view.orig_wnobs, 3)))
    rows.append(("Original number of observations", view.orig_nobs))
    if weighted and view.treated_weight != view.orig_treated_nobs:
        rows.append(("Original number of treated obs (weighted)", round(view.treated_weight, 3)))
    if view.estimand == "ATC":
        rows.append(("Original number of control obs", view.orig_nobs - view.orig_treated_nobs))
    else:
        rows.append(("Original number of treated obs", view.orig_treated_nobs))
    rows.append(("Matched number of observations", round(view.wnobs, 3)))
    rows.append(("Matched number of observations  (unweighted)", view.n_pairs))
    return [(label.ljust(45, "."), r_format(value)) for label, value in rows]
