import inspect
import math
import pickle

import numpy as np
import pytest
from scipy import stats

import calmatch
from calmatch import CalmatchError
from tests.support.data import DEATH, QUITTING


@pytest.fixture
def labelled(sim):
    return sim.set_axis([f"p{k}" for k in sim.index]).sample(frac=1, random_state=0)


@pytest.mark.parametrize("estimand", ["ATT", "ATE", "ATC"])
@pytest.mark.parametrize("method", ["radius", "nearest"])
def test_pairs_and_matched_data_reproduce_the_estimate(labelled, estimand, method):
    data = labelled
    if method == "radius":
        data.loc["p3", "x1"] = np.nan
        result = calmatch.estimate(
            "d ~ x1", data, "y", estimand=estimand, missing="drop", weights="count"
        )
    else:
        result = calmatch.Match(data.y, data.d, data.p, estimand=estimand, CommonSupport=True)
    pairs, matched = result.pairs(), result.matched_data()
    gaps = data.y[pairs.treated].to_numpy() - data.y[pairs.control].to_numpy()
    assert np.average(gaps, weights=pairs.weight) == pytest.approx(result.estimate, rel=1e-12)
    means = [np.average(arm.y, weights=arm.weights) for _, arm in matched.groupby("d")]
    assert means[1] - means[0] == pytest.approx(result.estimate, rel=1e-12)
    assert matched.y.equals(data.y[matched.index])
    assert result.score.index.equals(data.index)


def test_pairs_refuses_above_its_limit(sim):
    result = calmatch.estimate("d ~ x1", sim, "y")
    with pytest.raises(CalmatchError, match=f"{result.n_pairs:,} pairs, above the limit of 10"):
        result.pairs(max_pairs=10)
    assert len(result.pairs(max_pairs=result.n_pairs)) == result.n_pairs


def test_matched_data_overwrites_no_column(sim):
    result = calmatch.estimate("d ~ x1", sim.assign(weights=-1), "y")
    with pytest.warns(calmatch.DataWarning, match="calmatch_weights"):
        matched = result.matched_data()
    assert (matched.weights == -1).all()
    assert (matched.calmatch_weights > 0).all()


def test_intervals_and_p_values_are_normal(sim):
    result = calmatch.estimate("d ~ x1", sim, "y")
    assert result.conf_int(0.9) == pytest.approx(stats.norm.interval(0.9, result.est, result.se))
    assert result.p_value == pytest.approx(2 * stats.norm.sf(result.est / result.se))
    assert result.tidy(0.9).conf_low.item() == result.conf_int(0.9)[0]
    with pytest.raises(CalmatchError, match="between 0 and 1"):
        result.conf_int(95)


def test_ratios_use_the_log_scale_and_give_e_values(sim):
    risk, odds = (
        calmatch.estimate("d ~ x1", sim, "event", effect=e) for e in ("risk_ratio", "odds_ratio")
    )
    treated, control = risk.arm_means().estimate
    assert risk.estimate == pytest.approx(treated / control)
    assert odds.estimate == pytest.approx(treated * (1 - control) / control / (1 - treated))
    assert np.log(risk.conf_int()) == pytest.approx(
        stats.norm.interval(0.95, math.log(risk.est), risk.se)
    )
    low = risk.conf_int()[0]
    assert (
        risk.e_value
        == odds.e_value
        == pytest.approx(risk.est + math.sqrt(risk.est * (risk.est - 1)))
    )
    assert odds.tidy().e_value_limit.item() == pytest.approx(low + math.sqrt(low * (low - 1)))


def test_an_undefined_ratio_is_refused(sim):
    with pytest.raises(CalmatchError, match="needs a 0/1 outcome"):
        calmatch.estimate("d ~ x1", sim, "y", effect="risk_ratio")
    with pytest.raises(CalmatchError, match="no matched unit has the event"):
        calmatch.estimate("d ~ x1", sim.assign(y=0), "y", effect="risk_ratio")


def test_the_summary_states_what_was_done(sim):
    result = calmatch.estimate(
        "d ~ x1", sim, "y", caliper="auto", link="probit", split=True, seed=5
    )
    for part in (
        "ATT, the average effect in the treated", "probit model", "a separate 150 rows",
        "probability scale", "Matches per unit", "Effective size", "Seed", "Leftover bias",
    ):  # fmt: skip
        assert part in result.summary()
    assert repr(result.summary()) == str(result.summary())


@pytest.mark.parametrize("caliper", ["auto", None])
def test_results_are_frozen_and_can_cross_processes(sim, caliper):
    result = calmatch.Match(sim.y, sim.d, sim[["x1", "x2"]], caliper=caliper)
    with pytest.raises(AttributeError, match="frozen"):
        result.est = 0
    assert pickle.loads(pickle.dumps(result)).balance().equals(result.balance())


@pytest.mark.parametrize("effect", ["difference", "risk_ratio"])
def test_pool_follows_rubins_rules(sim, effect):
    terms = ("x1", "x2", "x1 + b")
    fits = [calmatch.estimate(f"d ~ {t}", sim, "event", effect=effect) for t in terms]
    scale = np.log if effect == "risk_ratio" else np.asarray
    values = scale([fit.estimate for fit in fits])
    within, added = np.mean([fit.std_error**2 for fit in fits]), 4 / 3 * values.var(ddof=1)
    freedom, error = 2 * (1 + within / added) ** 2, np.sqrt(within + added)
    pooled = calmatch.pool(iter(fits))
    assert (scale(pooled.estimate), pooled.std_error, pooled.df) == pytest.approx(
        (values.mean(), error, freedom)
    )
    assert scale(pooled.conf_int()) == pytest.approx(
        stats.t.interval(0.95, freedom, values.mean(), error)
    )
    assert pooled.p_value == pytest.approx(2 * stats.t.sf(values.mean() / error, freedom))
    assert "3 imputations" in pooled.summary()
    assert calmatch.pool([fits[0]] * 2).conf_int() == pytest.approx(fits[0].conf_int())


def test_pool_refuses_unlike_results(sim):
    att, ate = (calmatch.estimate("d ~ x1", sim, "y", estimand=e) for e in ("ATT", "ATE"))
    with pytest.raises(CalmatchError, match="differ in their estimand"):
        calmatch.pool([att, ate])
    for few in ([att], att, [1, 2]):
        with pytest.raises(CalmatchError, match="two or more"):
            calmatch.pool(few)


def test_table_one_names_its_rows_and_denominator(sim):
    result = calmatch.estimate("d ~ ns(x1, 2) + factor(count)", sim, "y", exact="b")
    table = result.balance()
    assert list(table.index) == [
        "propensity score",
        "x1",
        "count: 1",
        "count: 2",
        "count: 3",
        "b: 0",
        "b: 1",
    ]
    assert table.loc["x1", "smd_denominator"] == pytest.approx(sim.x1[sim.d == 1].std())
    assert table.loc["x1", "sd_control_before"] == pytest.approx(sim.x1[sim.d == 0].std())
    assert table.loc["b: 1", "smd_after"] == pytest.approx(0, abs=1e-12)
    assert "treated" in table.attrs["smd_denominator"]
    with pytest.raises(CalmatchError, match="indexes"):
        result.balance(sim[["x2"]][::-1])


@pytest.mark.parametrize(
    ("chosen", "other"), [("auto", calmatch.Radius(0.01)), (0.3, 0.01), (None, 0.01)]
)
def test_sensitivity_repeats_the_analysis(sim, chosen, other):
    result, narrow = (calmatch.Match(sim.y, sim.d, sim[["x1"]], caliper=c) for c in (chosen, other))
    table = result.sensitivity([0.01]).set_index("chosen")
    assert table.estimate.to_dict() == pytest.approx({True: result.est, False: narrow.est})
    assert table.unmatched[False] == narrow.ndrops_matches


def test_the_report_names_every_option_used(sim):
    sim.loc[0, "x1"] = np.nan
    options = {"exact": "family", "bias_adjust": True, "weights": "count", "common_support": True}
    result = calmatch.estimate(
        "d ~ x1", sim, "event", effect="risk_ratio", missing="drop", **options
    )
    page = result.report()
    for part in (
        "exact on family",
        "linear regression",
        "frequency weights",
        "common to both",
        "missing values",
        "E-value",
        "were dropped",
    ):
        assert part in page
    assert f"risk ratio {result.estimate:.3f}" in repr(result)


def test_an_attribute_that_is_refused_is_simply_absent(cohort):
    survival = calmatch.estimate(QUITTING, cohort, DEATH)
    design = calmatch.Match(None, cohort.qsmk, cohort.wt71)
    everyone = calmatch.matchit(QUITTING, cohort, caliper="adaptive", estimand="ATE")
    for result, name in (
        (survival, "est_noadj"),
        (design, "influence"),
        (everyone, "match_matrix"),
    ):
        assert not hasattr(result, name)
        assert "estimand" in dict(inspect.getmembers(result))
        with pytest.raises(CalmatchError):
            getattr(result, name)


def test_a_report_is_not_saved_under_another_formats_name(cohort, tmp_path):
    sample = calmatch.matchit(QUITTING, cohort)
    for source in (sample, sample.estimate("death"), sample.estimate_many("death")):
        with pytest.raises(CalmatchError, match="would be misnamed"):
            source.report(tmp_path / "r.pdf")
    assert not list(tmp_path.iterdir())
