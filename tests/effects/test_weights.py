"""Weights that are no whole numbers mean the same in every estimator and every view."""

import numpy as np
import pytest

import calmatch
from calmatch import BiasWarning, DataWarning, Survey
from tests.support import by_hand
from tests.support.data import DEATH, unequal_survey


def test_fractional_weights_give_the_hazard_ratio_of_coxph(cohort):
    rng = np.random.default_rng(0)
    cohort["months"] = cohort.months - cohort.death * rng.random(len(cohort))
    weights = rng.uniform(0.5, 1.5, len(cohort))
    matched = calmatch.Match(None, cohort.qsmk, cohort[["age", "wt71"]], weights=weights)
    result = matched.matched_sample.estimate(DEATH, data=cohort, variance="robust")
    rows = result.matched_data()
    wanted = by_hand.hazard_ratio(rows.months, rows.death, rows.qsmk, rows.weights)
    assert result.estimate == pytest.approx(wanted) == pytest.approx(1.092024, abs=1e-6)


def test_a_fractional_weight_is_one_unit_in_the_error_and_the_counts(cohort):
    weights = np.random.default_rng(0).uniform(0.1, 0.9, len(cohort))
    sample = calmatch.Match(None, cohort.qsmk, cohort.wt71, weights=weights).matched_sample
    result = sample.estimate("wt82_71", data=cohort, variance="robust")
    rows, variance = result.matched_data(), 0
    for _, arm in rows.groupby("qsmk"):
        share = arm.weights / arm.weights.sum()
        variance += np.sum((share * (arm.wt82_71 - share @ arm.wt82_71)) ** 2)
    assert result.std_error**2 == pytest.approx(variance * len(rows) / (len(rows) - 1))
    at_start = sample.estimate(DEATH, data=cohort).curves(0).at_risk
    assert list(at_start) == [rows.qsmk.sum(), len(rows) - rows.qsmk.sum()]
    assert result.n == len(cohort)


@pytest.mark.parametrize("options", [{}, {"ratio": 2, "replace": True}, {"caliper": "adaptive"}])
def test_get_matches_holds_the_weights_of_matched_data_under_a_survey(options):
    data = unequal_survey(1500)
    sample = calmatch.matchit("d ~ x", data, survey=Survey("w"), **options)
    by_person = sample.get_matches().groupby("id").weights.sum()
    np.testing.assert_allclose(by_person, sample.matched_data().weights)
    with pytest.warns(DataWarning, match="leaves out the sampling weights 'w'"):
        sample.pairs()


def test_a_survey_after_s_weights_gives_the_populations_effect():
    data = unequal_survey()
    sample = calmatch.matchit("d ~ x", data, s_weights="w", replace=True)
    result = sample.estimate("y", survey=Survey(7 * data.w.to_numpy()))
    direct = calmatch.matchit("d ~ x", data, survey=Survey("w"), replace=True).estimate("y")
    assert result.conf_int() == pytest.approx(direct.conf_int())
    assert abs(result.estimate - 1) < 3 * result.std_error < 0.2


def test_s_weights_alone_are_named_as_the_cause_of_their_bias():
    sample = calmatch.matchit("d ~ x", unequal_survey(), s_weights="w", replace=True)
    with pytest.warns(BiasWarning, match="each partner keeps its own sampling weight.*survey="):
        result = sample.estimate("y")
    assert result.estimate > 1.3
    assert "survey's population" not in result.summary()
