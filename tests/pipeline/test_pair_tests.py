"""McNemar's test and Rosenbaum's bounds on a few pairs, against statsmodels and scipy."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.contingency_tables import mcnemar as reference

from calmatch import CalmatchError
from calmatch._inputs.clusters import Clusters
from calmatch._inputs.outcome import Outcome
from calmatch._pipeline import pair_tests
from tests.support.thresholds import Stub, said, timed


def paired(outcome, clusters=None):
    """Each treated row is followed by its control."""
    if not isinstance(outcome, Outcome):
        outcome = Outcome(name="y", values=np.ravel(outcome) * 1.0)
    treated = np.arange(0, len(outcome.values), 2)
    return Stub(
        pairs=lambda: (treated + 1, treated),
        outcome=outcome,
        clusters=clusters,
        request=Stub(check_model=False),
    )


def events(more, fewer):
    return paired([(1, 0)] * more + [(0, 1)] * fewer + [(1, 1), (0, 0)])


@pytest.mark.parametrize(("more", "fewer"), [(9, 2), (1, 7), (3, 0), (3, 4)])
def test_mcnemars_test(more, fewer):
    table = [[1, more], [fewer, 1]]
    rough, exact = reference(table, exact=False), reference(table)
    wanted = more, fewer, rough.statistic, rough.pvalue, exact.pvalue
    assert pair_tests.mcnemar(events(more, fewer)) == pytest.approx(wanted)


def test_mcnemars_test_of_equal_counts_and_of_a_number():
    assert pair_tests.mcnemar(events(3, 3)) == (3, 3, 0, 1, 1)
    for outcome in ([(2, 0)], timed([1, 2], [1, 0])):
        with pytest.raises(CalmatchError, match="needs a 0/1 outcome"):
            pair_tests.mcnemar(paired(outcome))


@pytest.mark.parametrize(
    ("more", "fewer", "side"), [(7, 2, "greater"), (0, 1, "less"), (1, 1, "greater")]
)
def test_the_bounds_for_events_are_binomial_tails(more, fewer, side):
    bounds = pair_tests.rosenbaum_bounds(events(more, fewer), [3]).iloc[0]
    wanted = stats.binom.sf(max(more, fewer) - 1, more + fewer, [1 / 4, 3 / 4])
    assert [bounds.p_low, bounds.p_high] == pytest.approx(wanted)
    assert bounds.alternative == side


@pytest.mark.parametrize("sign", [1, -1])
def test_the_bounds_for_numbers_use_the_signed_ranks_without_the_ties(sign):
    gaps = sign * np.array([0.5, -0.5, 0, 2, 3, -1, 4])
    bounds = pair_tests.rosenbaum_bounds(paired(np.c_[gaps + 7, [7] * 7]), [3]).iloc[0]
    # The ranks are 1.5, 1.5, 4, 5, 3 and 6, and the favourable ones sum to 16.5.
    wanted = stats.norm.sf(16.5, [21 / 4, 21 * 3 / 4], np.sqrt(3 / 16 * 90.5))
    assert [bounds.p_low, bounds.p_high] == pytest.approx(wanted)


def test_an_event_comes_first_only_while_the_partner_is_at_risk():
    times, status = [2, 5, 5, 2, 3, 3, 3, 3, 6, 4, 2, 5], [1, 0, 1, 1, 1, 0, 1, 1, 1, 0, 1, 0]
    assert pair_tests._differences(paired(timed(times, status))).tolist() == [1, -1, 1, 0, 0, 1]
    late = timed(times, status, entry=np.r_[np.zeros(11), 2])
    assert pair_tests._differences(paired(late)).tolist() == [1, -1, 1, 0, 0, 0]


def test_pairs_that_are_all_alike_are_refused_and_clusters_are_warned_of():
    with pytest.raises(CalmatchError, match="No pair differs"):
        pair_tests.rosenbaum_bounds(events(0, 0), [1])
    rows = events(3, 1)
    rows.clusters = Clusters(name="site", codes=np.arange(12) // 2)
    assert not said(pair_tests.mcnemar, rows)
    rows.clusters = Clusters(name="site", codes=np.arange(12) // 4)
    assert "estimate() allows for clusters" in said(pair_tests.mcnemar, rows)
