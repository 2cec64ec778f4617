import numpy as np
import pandas as pd
import pytest
from scipy.stats import f, t

import calmatch
from calmatch import CalmatchError, Survey, VarianceWarning
from tests.support.data import with_follow_up
from tests.support.reading import facts

MODEL = "d ~ x1 + x2 + b"


@pytest.fixture(scope="module")
def data():
    return with_follow_up()


def test_the_error_of_unequal_clusters_follows_the_manual():
    rng = np.random.default_rng(0)
    ward = np.minimum(rng.geometric(0.08, 900), 35)
    d = rng.random(900) < 0.4
    data = pd.DataFrame(
        {"ward": ward, "d": d, "y": rng.normal(size=36)[ward] + rng.normal(size=900)}
    )
    result = calmatch.estimate("d ~ 1", data, "y", cluster="ward")
    # With one score for all, a unit's influence is its residual's share of its arm's mean.
    size = data.groupby("d").y.transform("size")
    residual = data.y - data.groupby("d").y.transform("mean")
    influence = np.where(d, 1, -1) * residual / np.sqrt(size * (size - 1))
    shares = pd.crosstab(ward, d, normalize="columns").to_numpy()
    count, v = len(shares), (shares**2).sum(axis=1)
    noise = 1 + 2.42 * (np.sum(v**2) / v.sum() ** 2 - 1 / count)
    absorbed = (count - 1) / count * np.sum(shares**2 / (1 - shares)) / v.sum()
    assert min(noise, absorbed) > 1.02
    variance = count / (count - 1) * np.sum(influence.groupby(ward).sum() ** 2) * noise * absorbed
    assert result.std_error**2 == pytest.approx(variance, rel=1e-3)
    wanted = t.interval(0.95, count - 1, data.y[d].mean() - data.y[~d].mean(), variance**0.5)
    assert result.conf_int() == pytest.approx(wanted, abs=1e-4)
    assert (
        f"{count} clusters of ward; t on {count - 1} degrees" in facts(result.summary())["Variance"]
    )


def test_subgroups_that_share_clusters_are_correlated_in_the_test_of_heterogeneity():
    rng = np.random.default_rng(0)
    ward, group = np.arange(1200) % 40, np.arange(1200) // 400
    d = (ward < 18) ^ (rng.random(1200) < 0.1)
    y = rng.normal(size=40)[ward] + 0.3 * d * group + rng.normal(size=1200) / 2
    data = pd.DataFrame({"ward": ward, "group": group, "d": d, "y": y})
    sample = calmatch.radius_match("d ~ 1", data)
    row = sample.estimate_many("y", by="group", cluster="ward", variance="robust").tidy().iloc[1]
    arms = data.groupby(["group", "d"]).y
    influence = np.where(d, 1, -1) * (y - arms.transform("mean")) / arms.transform("size")
    totals = influence.groupby([ward, group]).sum().unstack().to_numpy() @ [
        [-1, -1],
        [1, 0],
        [0, 1],
    ]
    effects = arms.mean().unstack().to_numpy() @ [-1, 1]
    gaps = effects[1:] - effects[0]
    statistic = gaps @ np.linalg.solve(40 / 39 * totals.T @ totals, gaps)
    assert row.heterogeneity_statistic == pytest.approx(statistic)
    assert row.heterogeneity_p_value == pytest.approx(f.sf(statistic * 38 / (2 * 39), 2, 38))


@pytest.mark.parametrize(
    ("ward", "cause"),
    [
        (lambda rows: rows.index % 29, "the matched rows come from only 29 values of 'ward'"),
        (
            lambda rows: np.where(rows.d, rows.index % 9, rows.index % 40),
            "one arm comes from only 9",
        ),
        (lambda rows: np.where(rows.index < 300, 0, rows.index % 40), "a few of the 40 values"),
        (lambda rows: rows.index % 30, None),
    ],
)
def test_the_warning_of_few_clusters_gives_its_cause(data, ward, cause):
    rows = data.assign(ward=ward(data))
    said = " ".join(calmatch.estimate(MODEL, rows, "y", cluster="ward").warnings)
    assert cause in said if cause else not said
    if cause is None:
        assert not calmatch.estimate(
            MODEL, rows, "y", survey=Survey("share", "ward", rows.ward // 2)
        ).warnings


def test_copies_of_each_row_bring_no_information_once_clustered(data):
    copies = pd.concat([data.assign(person=data.index)] * 4, ignore_index=True)
    once = calmatch.estimate(MODEL, data, "y").std_error
    assert calmatch.estimate(MODEL, copies, "y").std_error < 0.65 * once
    assert 0.85 < calmatch.estimate(MODEL, copies, "y", cluster="person").std_error / once < 1.25


def test_few_clusters_warn_and_one_is_refused(data):
    with pytest.warns(VarianceWarning, match="Few clusters"):
        calmatch.estimate(MODEL, data, "y", cluster="region")
    with pytest.raises(CalmatchError, match="one cluster"):
        calmatch.estimate(MODEL, data.assign(only=1), "y", cluster="only")
    with pytest.raises(CalmatchError, match="ward"):
        calmatch.estimate(
            MODEL, data.assign(ward=data.ward.where(data.b == 1)), "y", cluster="ward"
        )


def test_a_survey_gives_the_effect_in_its_population():
    rng = np.random.default_rng(0)
    x, old, d = rng.normal(size=8000), rng.random(8000) < 0.8, rng.random(8000) < 0.4
    # The old are four fifths of the sample but half of the population, and only they respond.
    data = pd.DataFrame({"x": x, "d": d, "w": np.where(old, 1000, 4000), "old": old})
    data["y"] = x + 2 * d * old + rng.normal(size=8000)
    result = calmatch.estimate("d ~ x", data, "y", survey=Survey("w"))
    assert abs(result.estimate - 1) < 3 * result.std_error < 0.2
    rescaled = calmatch.estimate("d ~ x", data, "y", survey=Survey(data.w / 777))
    assert rescaled.conf_int() == pytest.approx(result.conf_int())
    later = calmatch.radius_match("d ~ x", data).estimate("y", survey=Survey("w"))
    assert later.conf_int() == pytest.approx(result.conf_int())
    row = result.balance().loc["x"]
    assert row["mean_treated_before"] == pytest.approx(np.average(x[d], weights=data.w[d]))
    cell = result.matched_sample.table_one(["old"]).iloc[1, 0]
    assert f"({100 * np.average(old[d], weights=data.w[d]):.1f})" in cell


def test_a_surveys_degrees_of_freedom_and_its_lone_psu(data):
    result = calmatch.estimate(MODEL, data, "y", survey=Survey("share", "ward", "region"))
    assert result.df == 40 - 5
    assert "share" in " ".join(facts(result.summary()).values())
    lonely = data.assign(region=data.region.mask(data.ward == 0, 9))
    with pytest.raises(CalmatchError, match=r"(?i)one PSU.*merge"):
        calmatch.estimate(MODEL, lonely, "y", survey=Survey("share", "ward", "region"))
    with pytest.raises(CalmatchError):
        calmatch.estimate(MODEL, data, "y", survey=Survey("share"), weights="count")


@pytest.mark.parametrize("exact", [None, "race"])
def test_a_survey_on_discrete_covariates_is_standardisation(exact):
    rng = np.random.default_rng(0)
    race, age = rng.choice(3, 2000, p=[0.5, 0.44, 0.06]), rng.integers(0, 4, 2000)
    d = rng.random(2000) < 0.25 + 0.11 * race + 0.07 * age
    # Sampling weights jump from one cell to the next, as when a group is oversampled.
    w = np.array([1, 4, 9])[race] * rng.uniform(0.9, 1.1, 2000)
    data = pd.DataFrame({"race": race, "age": age, "d": d, "w": w, "y": 3.0 * race - age + d})
    formula = "d ~ factor(race) + factor(age)"
    options = {"survey": Survey("w"), "caliper": calmatch.Radius(0), "exact": exact}
    sample = calmatch.radius_match(formula, data, **options)
    totals = sample.weights.groupby([race, age, d]).sum().unstack()
    np.testing.assert_allclose(totals[False], totals[True], rtol=0.001)
    assert sample.estimate("y").estimate == pytest.approx(1, abs=0.001)


def test_cells_within_one_radius_keep_their_population_shares():
    cell, d = np.arange(4000) % 2, np.arange(4000) % 8 < 4
    data = pd.DataFrame({"cell": cell, "d": d, "w": 1 + 5 * cell, "p": 0.5 + 1e-6 * cell})
    options = {"distance": data.p, "caliper": calmatch.Radius(0.01), "survey": Survey("w")}
    weights = calmatch.matchit("d ~ cell", data, **options).weights
    assert np.average(cell[~d], weights=weights[~d]) == pytest.approx(6 / 7, abs=0.001)


def test_frequencies_equal_repeated_rows_within_clusters(data):
    repeated = data.loc[data.index.repeat(data["count"])].reset_index(drop=True)
    counted = calmatch.estimate(MODEL, data, "y", cluster="ward", weights="count")
    expected = calmatch.estimate(MODEL, repeated, "y", cluster="ward")
    assert counted.conf_int() == pytest.approx(expected.conf_int(), rel=1e-8)
