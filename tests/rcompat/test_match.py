import numpy as np
import pytest

import calmatch
from calmatch import ArgumentWarning, CalmatchError, RGenerator, VarianceWarning
from calmatch._base.generator import resample
from tests.support.data import load, simulate


def test_the_generator_is_rs():
    assert RGenerator(1).runif(3) == pytest.approx(
        [0.2655086631421, 0.37212389963679, 0.572853363351896], abs=1e-14
    )
    assert list(resample(RGenerator(1), 445)[:5] + 1) == [324, 167, 129, 418, 299]


@pytest.mark.parametrize("rows", [300, 60_000])
@pytest.mark.parametrize("options", [{"replace": False}, {"caliper": "auto", "split": True}])
def test_a_drawn_seed_is_recorded_and_repeats_the_result(rows, options):
    data = simulate(rows)
    first = calmatch.Match(data.y, data.d, data.k1, **options)
    assert calmatch.Match(data.y, data.d, data.k1, seed=first.seed, **options).est == first.est


def test_a_generator_carries_its_stream_across_calls(sim):
    def run(seed):
        return calmatch.Match(sim.y, sim.d, sim.p1, ties=False, seed=seed)

    stream = RGenerator(4)
    first, second = run(stream), run(stream)
    assert first.est == run(4).est != second.est
    assert (first.seed, second.seed) == (4, None)
    drawn = run(np.random.default_rng(0))
    assert drawn.est == run(drawn.seed).est


def test_after_drops_rs_se_is_kept_and_corrected():
    data = load("lalonde")
    with pytest.warns(VarianceWarning, match="counts 49 dropped.*se_corrected"):
        result = calmatch.Match(data.re78, data.treat, data[["age", "educ"]], exact=True)
    assert (round(result.se, 2), round(result.se_corrected, 2)) == (644.59, 873.12)
    assert result.tidy().std_error.item() == result.se_corrected


def test_the_2016_error_needs_a_fitted_score_and_is_smaller_for_the_ate():
    data = simulate(5000)
    data["y"] += 4 * data.x2
    fitted = calmatch.Match(data.y, data.d, data[["x1", "x2", "b"]], fit_score=True, estimand="ATE")
    given = calmatch.Match(data.y, data.d, fitted.score, estimand="ATE")
    assert (given.est, given.se, given.se_fitted_score) == (fitted.est, fitted.se, None)
    assert 0 < fitted.se_fitted_score < 0.7 * fitted.se


@pytest.mark.parametrize("caliper", [0.1, "auto"])
def test_every_field_has_both_spellings(sim, caliper):
    result = calmatch.Match(sim.y, sim.d, sim.p, caliper=caliper)
    assert len(dict(result)) == 23
    assert type(result.est) is float
    treated, control = result["index.treated"], result.index_control
    assert (sim.d[treated].min(), sim.d[control].max()) == (1, 0)
    gaps = sim.y[treated].to_numpy() - sim.y[control].to_numpy()
    assert np.average(gaps, weights=result.pair_weights) == pytest.approx(result["est.noadj"])
    assert result["orig.treated.nobs"] == result.orig_treated_nobs == sim.d.sum()
    assert result.mdata["Y"][0] == sim.y[result.index_treated[0]]
    with pytest.raises(KeyError, match="Did you mean 'est'"):
        result["esst"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimand": "att"}, "Did you mean 'ATT'"),
        ({"M": 0}, "M must be a whole"),
        ({"M": 1.5}, "M must be a whole"),
        ({"Weight": 4}, "1, 2 or 3"),
        ({"Weight": 3}, "needs a matrix"),
        ({"Weight_matrix": np.eye(3)}, "2 by 2"),
        ({"Weight_matrix": -np.eye(2)}, "positive definite"),
        ({"caliper": [1, 2, 3]}, "3 entries"),
        ({"caliper": -1}, "0 or more"),
        ({"caliper": "atuo"}, "Did you mean 'auto'"),
        ({"exact": [2, 0]}, "True or False"),
        ({"replace": "no"}, "True or False"),
        ({"Var_calc": 1000}, "exceeds"),
        ({"distance_tolerance": -1}, "0 or more"),
        ({"version": "legacy"}, "fails in R too"),
        ({"restrict": [[1, 300, -1]]}, "0-based"),
        ({"restrict": [1, 2]}, "matrix"),
        ({"weights": np.full(300, 0.001)}, "less than M"),
        ({"match_out": 1}, "match_out must be"),
        ({"ties": False, "seed": 1.5}, "seed must be"),
        ({"Varcalc": 1}, "Did you mean 'Var_calc'"),
        ({"Var.calc": 1, "Var_calc": 2}, "one argument"),
        ({"split": True}, "only to radius"),
        ({"variance": "kernel"}, "only to radius"),
        ({"link": "probit"}, "no score to fit"),
        ({"caliper": "auto", "M": 2}, "only to nearest"),
        ({"caliper": "auto", "Var.calc": 2}, "only to nearest"),
        ({"caliper": "auto", "replace": False}, "only to nearest"),
        ({"caliper": "auto", "Z": np.ones(300)}, "BiasAdjust=True"),
        ({"caliper": "auto", "weights": np.full(300, 1.5)}, "whole numbers"),
        ({"caliper": "auto", "weights": np.full(300, 2), "split": True}, "halve rows"),
        ({"caliper": "auto", "split": np.arange(300)}, "mask"),
        ({"caliper": "auto", "split": np.ones(300, bool)}, "arm is empty"),
        ({"caliper": "auto", "split": 0.5}, "True or False"),
    ],
)
def test_invalid_options_raise(sim, options, message):
    with pytest.raises(CalmatchError, match=message):
        calmatch.Match(sim.y, sim.d, sim[["x1", "x2"]], **options)


@pytest.mark.parametrize(
    "options", [{"split": True}, {"link": "probit"}, {"variance": calmatch.KernelVariance(1, 1)}]
)
def test_options_for_a_fit_raise_with_a_given_score(sim, options):
    with pytest.raises(CalmatchError, match=r"already|given score"):
        calmatch.Match(sim.y, sim.d, sim.p, caliper="auto", **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ties": False, "BiasAdjust": True}, "BiasAdjust is switched off"),
        ({"version": "fast", "Var_calc": 1}, "Var_calc is switched off"),
        ({"Weight": 2, "Weight_matrix": [[1]]}, "overrides"),
        ({"replace": False, "estimand": "ATE"}, "pool is smaller"),
        ({"M": 500}, "capped"),
        ({"V": np.ones(300)}, "no effect"),
    ],
)
def test_what_r_accepts_with_a_warning_warns(sim, options, message):
    with pytest.warns(ArgumentWarning, match=message):
        assert np.isfinite(calmatch.Match(sim.y, sim.d, sim.p, **options).est)


def test_no_pair_at_all_gives_nan_and_a_warning(sim):
    with pytest.warns(calmatch.UnmatchedWarning, match="No unit found a match"):
        result = calmatch.Match(sim.y, sim.d, sim.x1, caliper=0)
    assert np.isnan(result.est)
    assert result.summary() == ""
    with pytest.raises(CalmatchError, match="Nobody was matched"):
        result.balance()


def test_match_out_must_come_from_the_same_rows(sim):
    earlier = calmatch.Match(None, sim.d, sim.p)
    with pytest.raises(CalmatchError, match="other rows"):
        calmatch.Match(sim.y, 1 - sim.d, sim.p, match_out=earlier)


def test_matchby_takes_a_list_of_variables_and_reports_empty_strata(sim, capsys):
    sim.loc[(sim.site == 0) & (sim.b == 0), "d"] = 1
    with pytest.warns(calmatch.UnmatchedWarning, match="1 of 8 strata"):
        result = calmatch.Matchby(sim.y, sim.d, sim.p, [sim.site, sim.b], ties=True)
    assert capsys.readouterr().out.startswith("1 of 8 groups\n")
    assert result.est == calmatch.Matchby(sim.y, sim.d, sim.p, sim[["site", "b"]], ties=True).est
    assert "within strata" in result.report()


def test_match_balance_reads_the_right_rows(sim):
    for result in (
        calmatch.Match(sim.y, sim.d, sim.p, CommonSupport=True),
        calmatch.estimate("d ~ x1", sim, "y"),
    ):
        table = calmatch.MatchBalance("d ~ x1", sim, result, ks=False, print_level=0).to_frame()
        assert table.mean_Co_after["x1"] == pytest.approx(
            result.balance(sim[["x1"]]).mean_control_after["x1"]
        )
        with pytest.raises(CalmatchError, match="same rows"):
            calmatch.MatchBalance("d ~ x1", sim[::-1], result)
        with pytest.raises(CalmatchError, match="'x1' is missing"):
            calmatch.MatchBalance("d ~ x1", sim.assign(x1=sim.x1.shift()), result)


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"replace": False}, "Pass a caliper, match with replacement, or use"),
        ({"replace": False, "caliper": 9}, "Narrow the caliper, match with replacement, or use"),
        ({"M": 100, "caliper": 9}, "Narrow the caliper, or use"),
    ],
)
def test_poor_matches_get_no_advice_that_was_followed_already(sim, options, advice):
    shifted = sim.x1 + sim.d
    with pytest.warns(calmatch.BiasWarning, match=advice):
        calmatch.Match(sim.y + 3 * shifted, sim.d, shifted, seed=1, **options)
