"""Members of results over imputations, against the single results that they combine."""

import numpy as np
import pytest
from scipy import stats

import calmatch
from calmatch import CalmatchError
from calmatch._pipeline import companions, weight_summary
from tests.rows.cohorts import baseline

DATA = baseline(120).assign(t=lambda rows: np.ceil(rows.t / 3))
FRAMES = [
    DATA.assign(age=DATA.age + k * (DATA.index % 5), y=DATA.y + k * DATA.sex) for k in range(3)
]


@pytest.fixture(scope="module")
def imputed():
    return calmatch.weight("a ~ age", FRAMES)


def test_a_pooled_contrast_has_rubins_variance_and_barnard_and_rubins_freedom(imputed):
    fit = imputed.regress("y ~ a + sex", check_model=False)
    c = np.array([0, 2, -0.5])
    estimates, variances = np.array(
        [(c @ p.estimates, c @ p.covariance @ c) for p in fit._record.parts]
    ).T
    added = 4 / 3 * estimates.var(ddof=1)
    total = variances.mean() + added
    df = 1 / ((added / total) ** 2 / 2 + 120 / ((1 - added / total) * 117 * 118))
    margin = stats.t.isf(0.025, df) * np.sqrt(total)
    found = fit.contrast({"a": 2, "sex": -0.5})
    assert found.conf_int() == pytest.approx((estimates.mean() - margin, estimates.mean() + margin))
    assert fit.test("sex").statistic == pytest.approx(fit.tidy().statistic[2] ** 2)


def test_the_estimate_without_a_cap_is_pooled_too(imputed):
    capped = calmatch.weight("a ~ age", FRAMES, cap=0.9).estimate("y", check_model=False)
    plain = imputed.estimate("y", check_model=False)
    uncapped = weight_summary.pooled_without_the_cap(capped._record)
    assert (uncapped.estimate, uncapped.std_error) == pytest.approx(
        (plain.estimate, plain.std_error)
    )
    assert weight_summary.pooled_without_the_cap(plain._record) is None


def test_a_pooled_ratios_number_needed_is_that_of_the_pooled_difference(imputed):
    ratio, difference = (
        imputed.estimate("b", effect=e, check_model=False) for e in ("risk_ratio", "difference")
    )
    assert abs(ratio.number_needed_to_treat()[0]) == pytest.approx(1 / abs(difference.estimate))
    assert difference.e_value is None


def test_pooled_curves_are_the_mean_and_a_hazard_ratio_has_no_arm_means(imputed):
    pooled = imputed.estimate("Surv(t, e)", check_model=False)
    each = [result.curves([1, 2]).risk for result in pooled._singles]
    np.testing.assert_allclose(pooled.curves([1, 2]).risk, np.mean(each, axis=0))
    with pytest.raises(CalmatchError, match="has no arm means"):
        pooled.arm_means()


def test_the_subgroups_of_a_table_start_without_the_whole_samples_gaps():
    data = DATA.assign(age=DATA.age.mask(DATA.index < 2))
    sample = calmatch.weight("a ~ age", data, missing="drop")
    table = sample.estimate_many(["y"], by="sex", check_model=False)
    parts = [result._record.sample for result in table.results[1:]]
    assert [part.study.cohort.incomplete_rows for part in parts] == [0, 0]
    assert [part.study.cohort.size for part in parts] == np.bincount(DATA.sex[2:]).tolist()
    assert sample.warnings[0] in table.warnings
    assert all(sample.warnings[0] not in part.warnings for part in parts)


def test_a_subsets_crude_companion_is_of_all_rows_within_it():
    old = calmatch.matchit("a ~ age", DATA).subset("age > 60").estimate("y", check_model=False)
    wanted = DATA[DATA.age > 60].groupby("a").y.mean().diff()[1]
    assert companions.crude_finding(old._record).interval.estimate == pytest.approx(wanted)


def test_a_sample_and_a_contrast_show_what_they_are():
    pairs, count = calmatch.matchit("a ~ age", DATA), DATA.a.sum()
    sample = calmatch.weight("a ~ age", DATA)
    assert f"{count} treated, {120 - count} control" in repr(sample)
    fit = pairs.regress("y ~ a", check_model=False)
    assert [": exp(a) = " in repr(fit.contrast("a", flag)) for flag in (False, True)] == [
        False,
        True,
    ]
    assert fit.contrast("a").estimate == pytest.approx(fit.tidy().estimate[1])
