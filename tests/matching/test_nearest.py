"""The fast searches against a plain scan; tests/test_golden.py ties that to R."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import calmatch
from calmatch._matching.nearest import candidates, in_space
from tests.support.data import simulate

COLUMNS = st.sampled_from([["p"], ["p1"], ["p2", "b"], ["x1", "x2"], ["k1", "k2", "b"]])
OPTIONS = st.fixed_dictionaries({
    "estimand": st.sampled_from(["ATT", "ATE", "ATC"]),
    "M": st.integers(1, 3),
    "caliper": st.sampled_from([None, 0.1, 0.7]),
    "replace": st.booleans(),
    "ties": st.booleans(),
    "distance_tolerance": st.sampled_from([0, 1e-5, 0.05]),
})  # fmt: skip


@given(st.integers(0, 99), COLUMNS, OPTIONS, st.booleans())
def test_the_searches_find_what_a_scan_finds(seed, columns, options, weighted):
    data = simulate(80, seed)
    options = options | {"weights": data.share if weighted else None, "seed": seed}
    # A restriction sends its rows to the plain scan; one between two of an arm bars nothing.
    arms = [np.flatnonzero(data.d == arm) for arm in (0, 1)]
    idle = [(a, b, -1) for rows in arms for a, b in zip(rows, np.roll(rows, 1), strict=True)]
    fast, plain = (
        calmatch.Match(data.y, data.d, data[columns], restrict=r, **options) for r in (None, idle)
    )
    assert fast.pairs().round(12).equals(plain.pairs().round(12))


@pytest.mark.parametrize(
    ("module", "limit"), [(candidates, "_MOST_TREE_COLUMNS"), (in_space, "_MOST_CANDIDATES")]
)
def test_the_fallbacks_agree_with_the_tree(sim, monkeypatch, module, limit):
    def pairs():
        options = {"exact": [0, 0, 1], "caliper": [0.05, np.inf, np.inf], "M": 2}
        return calmatch.Match(sim.y, sim.d, sim[["x1", "x2", "b"]], **options).pairs()

    expected = pairs()
    monkeypatch.setattr(module, limit, 0)
    assert pairs().equals(expected)


@pytest.mark.parametrize("columns", [1, 2])
def test_billions_of_tied_pairs_are_counted_but_never_listed(columns):
    data = simulate(100_000)
    result = calmatch.Match(data.y, data.d, np.full((len(data), columns), 0.3), Var_calc=1)
    means, sizes = data.groupby("d").y.mean(), data.d.value_counts()
    assert result.est == pytest.approx(means[1] - means[0], rel=1e-10)
    assert result.n_pairs == sizes.prod()
    with pytest.raises(calmatch.CalmatchError, match=f"{sizes.prod():,} pairs"):
        result["index.treated"]


def test_a_huge_unused_outcome_spoils_no_sum(sim):
    plain = calmatch.Match(sim.y, sim.d, sim.p2)
    sim.loc[sim.p2[plain.unit_weights == 0].idxmin(), "y"] = 1e12
    spoiled = calmatch.Match(sim.y, sim.d, sim.p2)
    assert (spoiled.est, spoiled.se) == pytest.approx((plain.est, plain.se), rel=1e-10)


@pytest.mark.parametrize("replace", [True, False])
def test_the_direct_stream_chooses_evenly_among_ties(replace):
    score = np.r_[[0.5] * 300, [0.499] * 3000, [0.501] * 3000, [0.6] * 3000]
    treated = np.arange(len(score)) < 300
    result = calmatch.Match(score, treated, score, replace=replace, ties=False, M=2, seed=2**31)
    chosen = result.index_control
    assert len(chosen) == 600
    assert replace or len(set(chosen)) == 600
    counts = np.bincount((chosen - 300) // 1500, minlength=6)
    np.testing.assert_allclose(counts[:4], 150, atol=4 * np.sqrt(150))
    assert not counts[4:].any()
