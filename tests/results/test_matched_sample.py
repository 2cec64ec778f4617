"""A matching is an object, and results have one."""

import numpy as np
import pandas as pd
import pytest

import calmatch
from calmatch import CalmatchError, DataWarning
from calmatch._designs import radius
from tests.support.data import NHEFS, simulate


def test_one_fit_and_one_matching_serve_every_outcome(nhefs, monkeypatch):
    calls = []
    for name in ("obtain_score", "match_within_radius"):
        stage = getattr(radius, name)
        monkeypatch.setattr(radius, name, lambda *a, f=stage, **k: calls.append(f) or f(*a, **k))
    sample = calmatch.radius_match(NHEFS, nhefs)
    weight, death = sample.estimate("wt82_71"), sample.estimate("death", effect="odds_ratio")
    assert "E-value" in death.summary()
    assert len(death.arm_means()) == 2
    assert len(calls) == 2
    assert weight.matched_sample is death.matched_sample is sample
    assert (round(weight.estimate, 3), round(weight.std_error, 4)) == (3.274, 0.5417)


@pytest.mark.parametrize(
    "options",
    [{}, {"split": True, "seed": 3}, {"exact": "b", "weights": "count", "estimand": "ATE"}],
)
def test_an_outcome_with_gaps_is_an_error_or_is_matched_afresh(sim, options):
    sim.loc[::7, "y"] = np.nan
    sample = calmatch.radius_match("d ~ x1 + x2", sim, **options)
    with pytest.raises(CalmatchError, match="'y' is missing in 43 of 300"):
        sample.estimate("y")
    with pytest.warns(DataWarning, match="Dropped 43 of 300"):
        later = sample.estimate("y", missing="drop", bias_adjust="site")
    at_once = calmatch.estimate(
        "d ~ x1 + x2", sim, "y", missing="drop", bias_adjust="site", **options
    )
    pd.testing.assert_frame_equal(later.tidy(), at_once.tidy())
    assert later.matched_sample is not sample


def test_the_influence_of_a_plain_difference_is_the_textbook_one(sim):
    result = calmatch.Match(
        sim.y.set_axis(sim.index + 1000),
        sim.d.to_numpy(),
        [0.4] * 300,
        caliper="auto",
        estimand="ATE",
    )
    arms = sim.groupby("d").y
    sizes = arms.transform("size")
    expected = (2 * sim.d - 1) * (sim.y - arms.transform("mean")) / sizes
    restore = sizes / (sizes - 1)
    few_units = 1 + 2.4207294 * np.sum(sizes**-4.0) / np.sum(sizes**-2.0) ** 2
    np.testing.assert_allclose(result.influence, expected * np.sqrt(few_units * restore))
    assert result.influence.index[0] == 1000


def test_without_an_outcome_there_is_a_design_but_no_estimate(sim):
    result = calmatch.Match(Tr=sim.d, X=sim.p)
    assert (result.est, result.se, np.isnan(result.estimate)) == (0, None, True)
    page = result.report()
    assert "Covariate balance" in page
    assert "Difference" not in page
    assert "interval" not in page + repr(result) + result._repr_html_()
    assert list(result.matched_data().columns) == ["d", "weights", "score"]
    for call in (result.conf_int, result.tidy, lambda: calmatch.pool([result, result])):
        with pytest.raises(CalmatchError, match="no outcome"):
            call()
    assert result.matched_sample.estimate(sim.y).estimate == pytest.approx(
        calmatch.Match(sim.y, sim.d, sim.p).est
    )


@pytest.mark.parametrize("passed", [np.array, list, lambda column: column.rename("other")])
def test_the_dot_takes_no_outcome_or_weight_however_it_is_passed(sim, passed):
    data = sim[["y", "d", "x1", "x2", "count"]]
    options = {"weights": passed(data["count"]), "bias_adjust": "."}
    found = calmatch.estimate("d ~ .", data, passed(data.y), **options)
    expected = calmatch.estimate("d ~ x1 + x2", data, "y", weights="count", bias_adjust=True)
    assert found.estimate == pytest.approx(expected.estimate)


def test_the_dot_leaves_out_the_source_of_a_transformed_outcome(sim):
    with pytest.warns(DataWarning, match="transform of 'y'"):
        found = calmatch.estimate("d ~ .", sim[["y", "d", "x1"]], (sim.y > 2).to_numpy())
    assert list(found.score_coefficients.index) == ["(Intercept)", "x1"]


@pytest.mark.parametrize(
    "call",
    [
        lambda s: calmatch.estimate("d ~ x1 + y", s, s.y.to_numpy()),
        lambda s: calmatch.estimate("d ~ x1", s, "event", exact="event"),
        lambda s: calmatch.estimate("d ~ x1", s, s.y.to_numpy(), bias_adjust=["y"]),
        lambda s: calmatch.estimate("d ~ x1 + count", s, "y", weights=s["count"].to_numpy()),
        lambda s: calmatch.radius_match("d ~ .", s[["d", "x1", "y"]]).estimate("y"),
        lambda s: calmatch.Match(s.y.to_numpy(), s.d, s[["x1", "y"]], caliper="auto"),
        lambda s: calmatch.Match(s.y, s.d, s.p, Z=s[["y"]], BiasAdjust=True, caliper="auto"),
    ],
)
def test_an_outcome_or_weight_named_as_a_covariate_is_refused(sim, call):
    with pytest.raises(CalmatchError, match=r"is the (outcome|weights)"):
        call(sim)


@pytest.mark.parametrize("caliper", [None, "auto"])
def test_default_column_names_overwrite_nothing(sim, caliper):
    y, d, x, z = (pd.DataFrame(sim[c].to_numpy()) for c in (["y"], ["d"], ["x1", "x2"], ["b", "p"]))
    matched = calmatch.Match(y, d, x, z, BiasAdjust=True, caliper=caliper).matched_data()
    names = {"Y": "y", "Tr": "d", "0": "x1", "1": "x2", "Z_0": "b", "Z_1": "p"}
    for ours, theirs in names.items():
        np.testing.assert_array_equal(matched[ours], sim[theirs][matched.index])


def test_disjoint_sets_get_a_subclass_and_data_can_be_attached(sim):
    result = calmatch.Match(sim.y, sim.d, sim.p, replace=False, caliper=0.2, seed=1)
    matched = result.matched_data(data=sim)
    pd.testing.assert_frame_equal(matched[sim.columns], sim.loc[matched.index])
    sets = matched.subclass
    assert list(sets[result.index_treated]) == list(sets[result.index_control])
    assert list(sets[result.index_treated]) == list(range(1, result.n_pairs + 1))
    assert result.matched_sample.subclass.isna().sum() == 300 - 2 * result.n_pairs
    assert "subclass" not in calmatch.Match(sim.y, sim.d, sim.p).matched_data()
    with pytest.raises(CalmatchError, match="indexes"):
        result.matched_data(sim[::-1])


@pytest.mark.parametrize("door", ["Match", "Matchby"])
def test_broken_ties_get_the_abadie_imbens_interval(sim, door):
    options = {"distance_tolerance": 0} | ({"by": sim.b, "AI": True} if door == "Matchby" else {})
    kept = getattr(calmatch, door)(sim.y, sim.d, sim.x1, ties=True, **options)
    options.pop("AI", None)
    broken = getattr(calmatch, door)(sim.y, sim.d, sim.x1, ties=False, **options)
    assert broken.se is None
    assert broken.std_error == pytest.approx(kept.se)
    assert broken.std_error > 1.1 * broken.se_standard


def test_arguments_do_what_they_say_or_raise(sim):
    result = calmatch.Match(sim.y, sim.d, sim.p, caliper=0.3, exact=False)
    with pytest.raises(CalmatchError, match=r"conf_int\(0.9\)"):
        result.summary(0.9)
    assert result.sensitivity(0.1).equals(result.sensitivity([0.1]))
    for field in (result.caliper, result.ecaliper, result.exact):
        with pytest.raises(ValueError, match="read-only"):
            field[0] = 9


def test_sensitivity_repeats_the_draws_of_a_part_used_stream(sim):
    def run(caliper):
        stream = calmatch.RGenerator(1)
        stream.runif(5)
        return calmatch.Match(sim.y, sim.d, sim.p1, ties=False, caliper=caliper, seed=stream)

    assert list(run(1).sensitivity([2]).estimate) == [run(1).est, run(2).est]


def test_pool_refuses_other_treatments_and_subgroups(sim):
    halves = [sim[:150], sim[150:]]
    unlike = [
        [calmatch.estimate(f"{t} ~ x1", sim, "y") for t in ("d", "b")],
        [calmatch.Match(sim.y, t.to_numpy(), sim.x1) for t in (sim.d, sim.b, sim.d)],
        [calmatch.estimate("d ~ x1", sim, "y", treated=t) for t in (0, 1)],
        [calmatch.estimate("d ~ x1", half, "y") for half in halves],
        [calmatch.estimate("d ~ x1", half.reset_index(), "y") for half in halves],
        [calmatch.estimate("d ~ x1", half.sort_values("d"), "y") for half in halves],
    ]
    for results in unlike:
        with pytest.raises(CalmatchError, match="treatment"):
            calmatch.pool(results)


def test_pool_takes_imputations_however_they_are_indexed(sim):
    imputed = sim.assign(y=sim.y.mask(sim.index < 90, 2.0))
    others = imputed.set_axis(sim.index + 300), imputed[::-1], sim[::-1].reset_index(), imputed[5:]
    assert (
        calmatch.pool(calmatch.estimate("d ~ x1", d, "y") for d in (sim, *others)).imputations == 5
    )


def test_pairs_warns_when_labels_repeat(sim):
    result = calmatch.estimate("d ~ x1", sim.set_axis(sim.index // 2), "y")
    with pytest.warns(DataWarning, match="300 rows share their index label"):
        result.pairs()


@pytest.mark.unchecked
@pytest.mark.parametrize(("estimand", "truth"), [("ATE", 1.0), ("ATC", None)])
def test_intervals_cover(estimand, truth):
    if truth is None:
        population = simulate(400_000)
        truth = 1 + 0.5 * np.average(population.x1, weights=1 - population.p)
    fits = [
        calmatch.estimate("d ~ x1 + x2 + b", simulate(600, seed), "y", estimand=estimand)
        for seed in range(250)
    ]
    covered = np.mean([low <= truth <= high for low, high in (fit.conf_int() for fit in fits)])
    errors, spread = np.mean([f.std_error for f in fits]), np.std([f.estimate for f in fits])
    # Three simulation errors either side.
    assert 0.909 <= covered <= 0.991
    assert errors / spread == pytest.approx(1, abs=0.14)
