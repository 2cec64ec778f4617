"""Fisher's exact test for two arms and any number of levels."""

import math

import numpy as np

from calmatch._base.arrays import Floats, Ints
from calmatch._base.errors import CalmatchError

_MOST_TABLES = 5_000_000
# As in R, a table that is more likely than the observed one by only this share counts as equal.
_TIED = 1e-7


def _log_choices(total: int, chosen: Ints) -> Floats:
    from scipy.special import gammaln

    return gammaln(total + 1) - gammaln(chosen + 1) - gammaln(total - chosen + 1)


def _partial_tables(totals: Ints, most: int) -> tuple[Ints, Floats]:
    """List one arm's possible counts in some levels: their sum, and the log of their ways."""
    counts, log_ways = np.zeros(1, dtype=np.int64), np.zeros(1)
    for total in totals.tolist():
        possible = np.arange(min(total, most) + 1)
        if len(counts) * len(possible) > _MOST_TABLES:
            raise CalmatchError(
                "There are too many possible tables for Fisher's exact test. With counts this "
                "large, the chi-squared test is accurate."
            )
        counts = np.add.outer(counts, possible).ravel()
        log_ways = np.add.outer(log_ways, _log_choices(total, possible)).ravel()
        counts, log_ways = counts[counts <= most], log_ways[counts <= most]
    return counts, log_ways


def fisher_p_value(table: Ints) -> float:
    """Return the two-sided p-value of a table with a row for each arm, as ``fisher.test`` does.

    Given the margins, a table with a_j of level j's n_j people in an arm of m has the probability
    prod_j C(n_j, a_j) / C(n, m). The p-value sums that over the tables that are no more likely than
    the observed one (Freeman and Halton 1951). SciPy's test is exact for two levels only.
    """
    totals, observed = table.sum(axis=0), table[table.sum(axis=1).argmin()]
    size = int(observed.sum())
    limit = sum(map(_log_choices, totals, observed)) + _TIED
    all_ways = float(_log_choices(int(totals.sum()), np.array(size)))
    # Two halves of the levels are listed apart, and joined where their counts add up to the arm.
    by_size = np.sort(totals)
    left_counts, left = _partial_tables(by_size[0::2], size)
    right_counts, right = _partial_tables(by_size[1::2], size)
    left_order, right_order = np.argsort(left_counts), np.lexsort((right, right_counts))
    left_edges = left_counts[left_order].searchsorted(np.arange(size + 2))
    right_edges = right_counts[right_order].searchsorted(np.arange(size + 2))
    p_value = 0.0
    for count in np.intersect1d(left_counts, size - right_counts).tolist():
        firsts = left[left_order[left_edges[count] : left_edges[count + 1]]]
        seconds = right[right_order[right_edges[size - count] : right_edges[size - count + 1]]]
        log_sums = np.r_[-math.inf, np.logaddexp.accumulate(seconds)]
        no_more_likely = seconds.searchsorted(limit - firsts, "right")
        p_value += float(np.exp(firsts + log_sums[no_more_likely] - all_ways).sum())
    return min(p_value, 1.0)
