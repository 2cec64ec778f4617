"""Curves, arms, subgroups and tables over imputations, by Rubin's rules written out."""

import math

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.proportion import proportion_confint

import calmatch
from calmatch import CalmatchError
from calmatch._pipeline import pooling
from calmatch._pipeline.imputed import combining, effects, models, pooled_arms
from calmatch._pipeline.imputed.pooled_arms import Interval, PoissonInterval
from tests.rows.cohorts import baseline
from tests.support.thresholds import Stub, said


def rubin(estimates, errors):
    """Return the total variance and its degrees of freedom."""
    m = len(estimates)
    added = (1 + 1 / m) * np.var(estimates, ddof=1)
    total = np.mean(np.square(errors)) + added
    return total, (m - 1) * (total / added) ** 2


def test_pooled_curves_have_wilsons_band_unless_the_imputations_agree(monkeypatch):
    risks = np.array([[0.2, 0.7, 0.4, 0.1], [0.3, 0.9, 0.4, 0.2], [0.22, 0.8, 0.4, 0.3]])
    errors = np.array([[0.05, 0.1, 0.1, 0], [0.06, 0.08, 0.1, 0], [0.07, 0.09, 0.1, 0]])
    analyses = [Stub(k=k, interval=Stub(df=math.inf)) for k in range(3)]

    def curve_table(analysis, times, level):
        risk = risks[analysis.k]
        bands = {
            "risk": risk,
            "risk_low": risk - 0.1,
            "risk_high": risk + 0.05,
            "survival": 1 - risk,
        }
        return pd.DataFrame({"arm": "a", "time": times, "std_error": errors[analysis.k], **bands})

    monkeypatch.setattr(effects, "analyses_of", lambda _: analyses)
    monkeypatch.setattr(effects, "curve_table", curve_table)
    table = effects.pooled_curves(None, np.arange(4), 0.9)
    for k in (0, 1):
        risk, (total, df) = risks[:, k].mean(), rubin(risks[:, k], errors[:, k])
        size, alpha = risk * (1 - risk) / total, 2 * stats.norm.sf(stats.t.isf(0.05, df))
        wanted = risk, total**0.5, *proportion_confint(risk * size, size, alpha, "wilson")
        found = table.loc[k, ["risk", "std_error", "risk_low", "risk_high"]]
        assert found.tolist() == pytest.approx(wanted)
    np.testing.assert_allclose(table.risk_low[2:], [0.3, 0.1])
    np.testing.assert_allclose(table.survival_low + table.risk_high, 1)
    np.testing.assert_allclose(table.survival_high + table.risk_low, 1)


@pytest.mark.parametrize(("period", "wanted"), [(None, [0, 1, 2, 5, 6]), ((1, 4), [0, 1, 2, 4])])
def test_pooled_curves_step_at_every_event_as_far_as_all_reach(period, wanted):
    def curve(times, hazard, last):
        arm = Stub(time=np.array([last, 99.0]), weights=np.array([0.5, 0]))
        return Stub(arm=arm, risk_sets=Stub(times=np.array(times)), hazard=np.array(hazard))

    curves = [curve([1, 3, 7], [0.1, 0, 0.2], 8), curve([2, 5], [0.1, 0.1], 6)]
    assert (
        effects._shared_steps([Stub(curves=curves, request=Stub(period=period))]).tolist() == wanted
    )


def subgroups(*estimates):
    def effect(estimate):
        interval = Stub(linear=estimate, implied_error=0.5, df=math.inf)
        return Stub(
            analysis=Stub(interval=interval, variance=Stub(clusters=None), spread=Stub(units=None))
        )

    return Stub(results={k: None if e is None else effect(e) for k, e in enumerate(estimates)})


def test_heterogeneity_is_tested_among_the_subgroups_that_every_imputation_has():
    same = [subgroups(0, 1, 2, 9, math.inf), subgroups(0, 1, 2, None, 3)]
    assert effects._pooled_heterogeneity(same) == pytest.approx((8, 2, stats.chi2.sf(8, 2)))
    total, df = rubin([1, 2], [0.5**0.5] * 2)
    wanted = 1.5**2 / total, 1, stats.f.sf(1.5**2 / total, 1, df)
    assert effects._pooled_heterogeneity([subgroups(0, 1), subgroups(1, 3)]) == pytest.approx(
        wanted
    )
    none = effects._pooled_heterogeneity([subgroups(0, 1), subgroups(1, None)])
    assert none == pytest.approx((math.nan, 0, math.nan), nan_ok=True)


def test_a_subgroup_is_pooled_only_if_every_imputation_has_it(monkeypatch):
    def tables(*found, levels="aaa"):
        lines = [
            Stub(level=k, effect=e, subgroups=None) for k, e in zip(levels, found, strict=True)
        ]
        return [Stub(lines=lambda line=line: [line]) for line in lines]

    monkeypatch.setattr(effects, "pool_findings", lambda fits, _, check: (fits, check))
    assert effects._pooled_lines(tables(1, 2, 3))[0].pooled == ([1, 2, 3], False)
    assert effects._pooled_lines(tables(1, None, 3))[0].pooled is None
    assert "'a' has an estimate in only 1 of the 3" in said(
        effects._pooled_lines, tables(1, None, None)
    )
    assert not said(effects._pooled_lines, tables(None, None, None))
    with pytest.raises(CalmatchError, match="differ in their subgroups' levels"):
        effects._pooled_lines(tables(1, 2, 3, levels="aab"))


def test_a_pooled_rate_has_exact_limits_on_shrunken_person_time():
    rates, times = np.array([4 / 100, 9 / 120, 6 / 80]), [100, 120, 80]
    analyses = [
        Stub(arm_intervals=[PoissonInterval(linear=r, std_error=0.02, events=r * t, person_time=t)])
        for r, t in zip(rates, times, strict=True)
    ]
    time = 100 * (rates.mean() / 100) / rubin(rates, np.sqrt(rates / 100))[0]
    tail = stats.norm.sf(stats.t.isf(0.05, rubin(rates, [0.02] * 3)[1]))
    events = rates.mean() * time
    wanted = stats.gamma.ppf([tail, 1 - tail], [events, events + 1]) / time
    assert pooled_arms.pooled_arm(analyses, 0).limits(0.9) == pytest.approx(wanted)


def test_descriptions_are_averaged_and_the_worst_imbalance_is_kept():
    assert combining.mean_by_key([{"a": 2, "b": 4}, {"a": 4}]) == {"a": 3, "b": 2}
    columns = [pd.Series({"a": 1, "b": 2}, name="first"), pd.Series({"a": 3})]
    pd.testing.assert_series_equal(
        combining.mean_series(columns), pd.Series({"a": 2, "b": np.nan}, name="first")
    )
    tables = [
        pd.DataFrame({"smd_before": values, "smd_after": -np.array(values)}, ["z", "a"])
        for values in ([0.1, -0.1], [-0.3, 0.5])
    ]
    tables[0].attrs["kept"] = True
    pooled = combining.pooled_balance(tables)
    np.testing.assert_allclose(pooled, [[-0.1, 0.1, -0.3, 0.3], [0.2, -0.2, 0.5, -0.5]])
    assert pooled.attrs == {"kept": True}
    numbered = combining.stacked([pd.DataFrame({"imputation": [7]})] * 2)
    assert numbered.to_dict("list") == {"imputation": [7, 7], "calmatch_imputation": [1, 2]}
    assert list(combining.side_by_side_if_all(columns[:1] * 2)) == [1, 2]
    assert combining.side_by_side_if_all([columns[0], None]) is None
    assert combining.shared_seed([4]) == 4
    with pytest.raises(CalmatchError, match="a seed of its own"):
        combining.shared_seed([4, 5])


@pytest.mark.parametrize(
    ("rows", "df", "rule", "wanted"),
    [
        (9, 99, None, 99),
        (9, 99, "barnard_rubin", 7),
        (9, 5, "barnard_rubin", 5),
        (2, 9, "barnard_rubin", 1),
    ],
)
def test_the_complete_datas_degrees_of_freedom(rows, df, rule, wanted):
    study = Stub(matching=Stub(has_weight=lambda: np.arange(20) < rows))
    assert (
        pooling._complete_df([Stub(interval=Stub(df=df), sample=Stub(study=study))], rule) == wanted
    )


def test_results_without_an_error_are_counted_and_refused():
    pairs = (1, 1), (math.inf, 1), (1, math.nan)
    fits = [Stub(interval=Interval(linear=linear, std_error=error)) for linear, error in pairs]
    with pytest.raises(CalmatchError, match=r"^2 of 3 results have no estimate"):
        pooling.pool_findings(fits, None, check=False)


def e_value(ratio):
    ratio = max(ratio, 1 / ratio)
    return ratio + np.sqrt(ratio * (ratio - 1))


@pytest.mark.parametrize(("common", "ratio"), [(2, 4), (3, (1 - 0.5**2) / (1 - 0.5**0.5))])
def test_a_pooled_hazard_ratio_is_converted_if_most_imputations_find_it_common(
    common, ratio, monkeypatch
):
    monkeypatch.setattr(pooling, "Effect", Stub)
    pooled = Stub(
        interval=Interval(linear=np.log(4), std_error=0.1, is_ratio=True),
        effect="hazard_ratio",
        fits=[Stub(analysis=Stub(is_common=k < common)) for k in range(4)],
    )
    assert pooling.Pooled.e_values(pooled, 0.95)[0] == pytest.approx(e_value(ratio))


def test_a_marginal_odds_ratios_e_value_is_its_risk_ratios():
    sample = calmatch.weight("a ~ age", baseline(200))
    odds, risk = (sample.estimate("b", effect=name) for name in ("odds_ratio", "risk_ratio"))
    for result in (odds, calmatch.pool([odds, odds])):
        assert result.e_value == pytest.approx(e_value(risk.estimate))


def test_a_fit_of_statsmodels_brings_its_own_degrees_of_freedom_and_rows():
    data = baseline(40).set_axis(range(100, 140))
    x = sm.add_constant(data[["a"]])
    clustered = sm.OLS(data.y, x).fit(
        cov_type="cluster", cov_kwds={"groups": data.index % 8}, use_t=True
    )
    fit = models.from_statsmodels(clustered)
    assert (fit.df.tolist(), fit.residual_df) == ([7, 7], 7)
    np.testing.assert_array_equal(fit.rows, np.c_[data.y, x])
    assert fit.rows.index.equals(data.index)
    fit = models.from_statsmodels(
        sm.GLM(np.c_[data.b, 2 - data.b], x, sm.families.Binomial()).fit()
    )
    assert (fit.df.tolist(), fit.residual_df) == ([np.inf] * 2, 38)
    assert not models.is_statsmodels_fit(Stub(params=1))
    for exog in (np.ones(3), np.ones((2, 2))):
        assert models._columns_of(Stub(exog=exog), 3).shape == (3, 0)
    with pytest.raises(CalmatchError, match="not from statsmodels"):
        models.pool_coefficients([fit, fit], None).regressions("It")
