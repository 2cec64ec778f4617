"""Models after risk-set matching, where an entry has a time zero of its own."""

import numpy as np
import pandas as pd
import pytest

import calmatch
from calmatch import BiasWarning, CalmatchError
from tests.rows.cohorts import rollout


@pytest.fixture(scope="module")
def sample():
    return calmatch.risk_set_match("vax ~ age", rollout(), ratio=2, seed=1)


def _in_two_intervals(people):
    cut = people.entry + 25
    first = people.assign(
        exit=np.minimum(people.exit, cut), died=people.died * (people.exit <= cut)
    )
    return pd.concat([first, people.assign(entry=cut)[people.exit > cut]], ignore_index=True)


def test_a_rate_counts_from_time_zero(sample):
    controls = sample.matched_data().query("treated == 0")
    fit = sample.regress("died ~ treated + offset(log(follow_up))", "poisson")
    rate = controls.weights @ controls.died / (controls.weights @ controls.follow_up)
    assert np.exp(fit.coefficients["(Intercept)"]) == pytest.approx(rate)
    same = sample.regress("died ~ treated + offset(log(exit - time_zero))", "poisson")
    assert list(same.coefficients) == pytest.approx(list(fit.coefficients))


def test_time_at_risk_on_the_datas_clock_is_refused_or_warned_of(sample):
    with pytest.raises(CalmatchError, match=r"offset\(log\(follow_up\)\)"):
        sample.regress("died ~ treated + offset(log(exit))", "poisson")
    with pytest.warns(BiasWarning, match="whatever an entry's time zero"):
        sample.regress(
            "died ~ treated + offset(log(years))",
            "poisson",
            data=rollout().eval("years = exit - entry"),
        )


def test_a_plain_outcome_is_that_of_the_last_interval():
    people = rollout()
    sample = calmatch.risk_set_match(
        "vax ~ age", _in_two_intervals(people), id="pid", ratio=2, seed=1
    )
    rows = sample.matched_data()
    dead = rows.pid.map(people.set_index("pid").died)
    risks = [np.average(dead, weights=rows.weights * (rows.treated == k)) for k in (1, 0)]
    crossing = f"{rows.until_start.notna().sum()} control entries start the treatment later"
    with pytest.warns(BiasWarning, match=crossing):
        fit = sample.regress("died ~ vax", "binomial")
    assert list(fit.standardise().arm_means().estimate) == pytest.approx(risks)
    assert "controls who start the treatment stay controls" in " ".join(fit.summary().split())
    with pytest.raises(CalmatchError, match="'exit' changes over a person's intervals"):
        sample.regress("exit ~ vax")
    assert list(sample.regress("last_exit ~ vax").rows().outcome) == list(rows.last_exit)


@pytest.mark.parametrize(
    "call",
    [
        lambda sample: sample.regress("Surv(exit, died) ~ vax", subset="vax < 30"),
        lambda sample: sample.regress("Surv(exit, died) ~ treated + treated:log(vax + 1)"),
        lambda sample: sample.subset("!is.na(vax)"),
    ],
)
def test_the_arm_is_not_taken_for_a_starting_time(sample, call):
    with pytest.raises(CalmatchError, match="write time_zero"):
        call(sample)


def test_a_subset_by_time_zero(sample):
    early = sample.matched_data().query("time_zero < 30")
    fit = sample.regress(
        "Surv(exit, died) ~ I(vax == 1)", subset="time_zero < 30", crossover="ignore"
    )
    assert list(fit.rows().person) == list(early.person)
    assert list(fit.rows().exit) == list(early.follow_up)


def test_surv_is_on_the_datas_clock(sample):
    with pytest.raises(CalmatchError, match=r"Write Surv\(exit, status\)"):
        sample.regress("Surv(follow_up, died) ~ treated")


def test_a_refusal_names_the_design_and_not_clusters(sample):
    with pytest.raises(CalmatchError, match="Risk-set matching does not cover conditional="):
        sample.estimate("Surv(exit, died)", conditional=True)


def test_a_column_of_who_ever_starts_is_warned_of(sample):
    people = rollout()
    data = people.assign(ever=people.vax.notna(), brand=(1 + people.pid % 2) * people.vax.notna())
    later = f"marks the {sample.matched_data().until_start.notna().sum()} control entries"
    for term in ("ever", "factor(brand)"):
        with pytest.warns(BiasWarning, match=later):
            sample.regress(f"Surv(exit, died) ~ {term}", data=data)
    with pytest.warns(BiasWarning, match=later):
        sample.subset("treated == 1 | !ever", data=data)
    plain = sample.regress("Surv(exit, died) ~ vax + age", check_model=False)
    assert not any("immortal" in warning for warning in plain.warnings)
