import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import calmatch
from calmatch import CalmatchError, LogRate, Radius, UnmatchedWarning
from calmatch._base import arrays
from tests.support import data as studies

UNITS = st.lists(st.tuples(st.integers(1, 99), st.booleans(), st.integers(0, 2)), max_size=40)


@given(UNITS, st.integers(0, 30), st.booleans())
def test_windows_hold_exactly_the_pairs_within_the_radius(units, width, stratified):
    score, treated, strata = map(np.array, zip((50, True, 0), (50, False, 0), *units, strict=True))
    score, strata = score / 100, strata * stratified
    options = {"caliper": Radius(width / 100), "exact": strata if stratified else None}
    result = calmatch.Match(score**2, treated, score, estimand="ATE", **options)
    close = np.abs(score[:, None] - score) <= width / 100
    matched = close & (treated[:, None] != treated) & (strata[:, None] == strata)
    np.testing.assert_array_equal(result.match_counts, matched.sum(axis=1))
    np.testing.assert_allclose(
        result.match_weights, matched @ (1 / np.maximum(matched.sum(axis=1), 1))
    )


@given(st.lists(st.floats(1e-6, 1 - 1e-6), min_size=4, max_size=30))
def test_the_auto_radius_reaches_every_unit(scores):
    treated = np.arange(len(scores)) % 2
    assert calmatch.Match(scores, treated, scores, caliper="auto").match_counts.min() >= 1


@pytest.mark.parametrize(
    ("name", "formula", "outcome", "radius", "ate", "att", "decimals"),
    [
        ("nsw", studies.NSW, "re78", 0.04308627, 1693.6703, 1954.0808, 4),
        ("cps", studies.CPS, "re78", 0.03031680, -6518.2376, 818.8395, 4),
        ("nhefs", studies.NHEFS, "wt82_71", 0.09539319, 3.408594, 3.155164, 6),
    ],
    ids=["nsw", "cps", "nhefs"],
)
def test_brute_force_values_on_real_data(name, formula, outcome, radius, ate, att, decimals):
    for estimand, expected in (("ATE", ate), ("ATT", att)):
        result = calmatch.estimate(
            formula, studies.load(name), outcome, estimand=estimand, caliper="auto"
        )
        assert (round(result.radius, 8), round(result.estimate, decimals)) == (radius, expected)


def test_unmatched_units_are_dropped_or_count_as_zero():
    data = [10, 7, 1, 3], [1, 1, 0, 0], [0.5, 0.9, 0.49, 0.51]
    with pytest.warns(UnmatchedWarning, match="1 of 2 treated rows are unmatched.*dropped"):
        dropped = calmatch.Match(*data, caliper=Radius(0.05))
    with pytest.warns(UnmatchedWarning, match="zero effects"):
        zero = calmatch.Match(*data, caliper=Radius(0.05), unmatched="zero")
    assert (dropped.est, zero.est, list(dropped.index_dropped)) == (8, 4, [1])
    with pytest.raises(CalmatchError, match="None of the 2 units has a match"):
        calmatch.Match(*data, caliper=Radius(0.001))


def test_an_outlier_widens_only_its_own_adaptive_window(sim):
    outlier = sim.d.idxmax()
    sim.loc[outlier, "p"] = 0.99999
    result = calmatch.Match(sim.y, sim.d, sim.p, caliper="adaptive")
    assert result.radii.median() == result.radius < 1
    assert (result.radii[outlier] > 5, result.match_counts[outlier]) == (True, 1)


def test_strata_that_lack_an_arm_are_reported(sim):
    sim.loc[sim.site == 2, "d"] = 1
    with pytest.warns(UnmatchedWarning, match="1 of the strata lack.*site=2"):
        result = calmatch.estimate("d ~ x1", sim, "y", exact="site")
    assert result.strata_lacking_an_arm == ["site=2"]
    assert result.ndrops_matches == (sim.site == 2).sum()


def test_match_takes_strata_as_flags_names_or_values(sim):
    ways = [
        (sim[["p", "b"]], [False, True]),
        (sim[["p", "b"]], "b"),
        (sim.p, sim.b),
        (sim.p, sim[["b"]]),
    ]
    found = {calmatch.Match(sim.y, sim.d, x, exact=exact, caliper="auto").est for x, exact in ways}
    assert len(found) == 1
    assert found != {calmatch.Match(sim.y, sim.d, sim.p, caliper="auto").est}


def test_common_support_reports_what_it_removed():
    data = np.arange(6.0), [0, 0, 1, 0, 1, 1], [0.1, 0.2, 0.3, 0.4, 0.8, 0.9]
    with pytest.warns(UnmatchedWarning, match="removed 2 treated and 2 control"):
        result = calmatch.Match(*data, caliper="auto", CommonSupport=True)
    assert list(result.status == "trimmed") == [True, True, False, False, True, True]
    with pytest.raises(CalmatchError, match="do not overlap"):
        calmatch.Match(data[0], sorted(data[1]), data[2], caliper="auto", CommonSupport=True)


@pytest.mark.parametrize(
    "rule",
    [lambda: LogRate(0), lambda: Radius(-1), lambda: Radius(np.nan), lambda: Radius(1, "sd")],
)
def test_a_bad_rule_is_refused(rule):
    with pytest.raises(CalmatchError):
        rule()


def test_blocks_and_threads_change_nothing(sim, monkeypatch):
    def run():
        result = calmatch.estimate(
            "d ~ x1 + x2", sim, "y", estimand="ATE", exact="b", weights="count"
        )
        return result.estimate, result.std_error, result.leftover_bias, *result.balance().ks_after

    whole = run()
    monkeypatch.setattr(arrays, "BLOCK", 17)
    monkeypatch.setattr(arrays, "_THREADED_ROWS", 1)
    assert run() == pytest.approx(whole, rel=1e-11)
