"""What a model says of data that cannot support it."""

import numpy as np
import pandas as pd
import pytest

import calmatch
from calmatch import DataWarning, VarianceWarning
from tests.rows.cohorts import FORMULA, baseline
from tests.support.data import simulate

MODEL = "d ~ x1 + x2"


@pytest.fixture(scope="module")
def data():
    return simulate(400, seed=3)


def test_a_model_with_few_events_for_each_term_warns(data):
    rare = data.assign(rare=(np.arange(400) % 50 == 0) * 1)
    with pytest.warns(VarianceWarning, match="Only 8 events or non-events inform 4 coefficients"):
        calmatch.radius_match(MODEL, rare).crude.regress("rare ~ d + x1 + x2", "binomial")


def test_fractions_in_a_count_are_counted(data):
    counts = data.assign(n=data["count"] + 0.5 * (np.arange(400) < 7))
    with pytest.warns(DataWarning, match="'n' is no whole number in 7 rows"):
        calmatch.radius_match(MODEL, counts).crude.regress("n ~ d", "poisson")


@pytest.mark.parametrize("further_visits", [0, 3])
def test_an_effect_that_is_averaged_over_visits(further_visits):
    people = baseline().assign(pid=range(400))
    visits = people.loc[people.index.repeat(2 + further_visits * people.sex)].reset_index(drop=True)
    fit = calmatch.weight(FORMULA, people).regress("y ~ a * sex", data=visits, id="pid")
    warned = "People have from 2 to 5 rows" in " ".join(fit.standardise().warnings)
    assert warned == (further_visits > 0)


@pytest.mark.parametrize("prognosis", [0, 1])
def test_censoring_at_a_start_that_goes_with_prognosis(prognosis):
    rng = np.random.default_rng(1)
    x = rng.normal(size=1500)
    dies, starts = (rng.exponential(100 * np.exp(-slope * x)) for slope in (prognosis, 0.7))
    data = pd.DataFrame({"x": x, "entry": 0, "exit": np.ceil(dies.clip(max=90)), "died": dies < 90})
    data["start"] = np.where(np.floor(starts) < data.exit, np.floor(starts), np.nan)
    sample = calmatch.risk_set_match("start ~ x", data, ratio=1, seed=1)

    def is_warned(answer):
        return "unrelated to prognosis" in " ".join(answer.warnings)

    for rule, assumes in {"censor": 1, "censor_pair": 1, "weight": 0, "ignore": 0}.items():
        assert is_warned(sample.estimate("Surv(exit, died)", crossover=rule)) == assumes * prognosis
    assert is_warned(sample.logrank("Surv(exit, died)", crossover="censor")) == prognosis
    assert not is_warned(sample.regress("Surv(exit, died) ~ start + x", crossover="censor"))


def test_a_weighted_log_rank_test_needs_an_event_while_both_arms_are_at_risk():
    with pytest.raises(calmatch.CalmatchError, match="no event while both arms are at risk"):
        calmatch.weight("a ~ age", baseline(90)).logrank("Surv(t + 99 * a, e * a)")


@pytest.mark.parametrize("treated", [0, 1])
def test_a_reversed_treatment_is_warned_of_in_a_product_too(treated):
    fit = calmatch.weight(FORMULA, baseline(), treated=treated).regress("y ~ a * sex")
    assert ("compares the controls with" in " ".join(fit.warnings)) == (treated == 0)


def test_a_subset_is_not_advised_to_use_learners_which_it_refuses():
    rng = np.random.default_rng(1)
    x = rng.normal(size=1500)
    treated = rng.random(1500) < 1 / (1 + np.exp(1 - 0.5 * x**2))
    data = pd.DataFrame({"x": x, "a": treated * 1, "y": x**2 + rng.normal(size=1500)})
    sample = calmatch.weight("a ~ x", data.assign(kept=data.index % 5 > 0))
    assert "flexible=True" in " ".join(sample.estimate("y").warnings)
    of_subset = " ".join(sample.subset("kept").estimate("y").warnings)
    assert "looks wrong" in of_subset
    assert "flexible=True" not in of_subset
    with pytest.raises(calmatch.CalmatchError, match="flexible"):
        sample.subset("kept").estimate("y", flexible=True)
