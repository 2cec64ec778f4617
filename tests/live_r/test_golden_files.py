"""R still gives the numbers in tests/golden, and the reference agrees with Matching."""

import numpy as np
import pytest

import calmatch
from tests.reference.families import FAMILIES, compare
from tests.support.data import load
from tests.support.r_bridge import call, from_r, r

pytestmark = pytest.mark.r


@pytest.mark.parametrize("name", FAMILIES)
def test_the_golden_file_is_not_stale(name, dataframe_regression, file_regression):
    compare(name, "from_r", dataframe_regression, file_regression)


def test_our_lalonde_is_matchings():
    ours = load("lalonde")
    for name, column in from_r(r("data(lalonde); lalonde")).items():
        np.testing.assert_array_equal(ours[name], column)


@pytest.mark.parametrize("estimand", ["ATE", "ATT", "ATC"])
def test_a_tiny_radius_is_exact_matching(sim, estimand):
    tiny = calmatch.Radius(1e-9)
    matching = call("Match", Y=sim.y, Tr=sim.d, X=sim.p2, exact=True, estimand=estimand)[0]
    reference = call("caliper_match", y=sim.y, d=sim.d, p=sim.p2, caliper=tiny, estimand=estimand)[
        0
    ]
    ours = calmatch.Match(sim.y, sim.d, sim.p2, caliper=tiny, estimand=estimand)
    assert from_r(reference)["estimate"] == pytest.approx(from_r(matching)["est"], rel=1e-12)
    assert [ours.est] == pytest.approx(from_r(matching)["est"], rel=1e-12)


@pytest.mark.parametrize("estimand", ["ATE", "ATT", "ATC"])
def test_bias_adjustment_is_matchings_where_the_pairs_coincide(sim, estimand):
    shared = {"Y": sim.y, "Tr": sim.d, "X": sim.p1, "Z": sim[["x1", "x2"]].to_numpy()}
    shared |= {"BiasAdjust": True, "estimand": estimand}
    theirs = from_r(call("Match", **shared, exact=True)[0])["est"]
    assert [calmatch.Match(**shared, caliper=calmatch.Radius(0)).est] == pytest.approx(
        theirs, rel=1e-10
    )


@pytest.mark.parametrize("seed", [0, 1, -5, 2**31 - 1])
def test_a_random_split_can_be_repeated_in_r(sim, seed):
    in_r = r(f'set.seed({seed}); rank(runif(300), ties.method = "first") <= 150')
    result = calmatch.estimate("d ~ x1", sim, "y", split=True, seed=seed)
    assert list(result.status == "fitted the score") == list(in_r)
