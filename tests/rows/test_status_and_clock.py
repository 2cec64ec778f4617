"""Every verb reads the status and the clock on the whole cohort, whatever rows it then takes."""

import numpy as np
import pandas as pd
import pytest

import calmatch
from calmatch import BiasWarning, CalmatchError
from tests.rows.cohorts import FORMULA, baseline, rollout
from tests.support import by_hand


def test_a_subset_without_deaths_is_not_read_as_all_dead():
    data = baseline()
    sample = calmatch.weight(FORMULA, data.assign(status=np.where(data.site == "c", 1, data.e + 1)))
    with pytest.raises(CalmatchError, match="no event"):
        sample.regress("Surv(t, status) ~ a", subset="site == 'c'")
    with pytest.raises(CalmatchError, match="no event"):
        sample.subset("site == 'c'").logrank("Surv(t, status)")
    assert not sample.subset("site == 'c'").rows("Surv(t, status)").status.any()


def test_a_subset_may_leave_out_an_unknown_status_and_a_negative_time():
    data = baseline()
    spoilt = data.assign(e=data.e.mask(data.site == "c", 9), t=data.t.mask(data.site == "c", -1))
    fits = [
        calmatch.weight(FORMULA, frame).regress("Surv(t, e) ~ a", subset="site != 'c'")
        for frame in (data, spoilt)
    ]
    pd.testing.assert_frame_equal(fits[0].tidy(), fits[1].tidy())


def test_two_causes_without_the_censored_are_not_read_as_alive_and_dead():
    data = baseline()
    sample = calmatch.weight(FORMULA, data.assign(cause=data.e * (1 + data.b)))
    with pytest.raises(CalmatchError, match="not 0/1"):
        sample.regress("Surv(t, cause) ~ a", subset="e == 1")


def test_dates_count_from_the_cohorts_first_entry():
    data = baseline()
    first = np.where(data.site == "c", 1000, 0) + data.index % 300 + 5
    last, day = first + (data.t * 365).round() + 1, pd.Timestamp("2000-01-01")
    data["came"], data["left"] = (day + pd.to_timedelta(days, unit="D") for days in (first, last))
    sample, inside = calmatch.weight(FORMULA, data), data.site == "c"
    for rows in (
        sample.regress("Surv(came, left, e) ~ a", subset="site == 'c'").rows(),
        sample.subset("site == 'c'").rows("Surv(came, left, e)"),
    ):
        assert list(rows.entry) == list(first[inside] - first.min())
        assert list(rows.exit) == list(last[inside] - first.min())


@pytest.mark.parametrize("unit", [7, 365.25])
@pytest.mark.parametrize("crossover", ["censor", "censor_pair"])
def test_the_unit_of_the_clock_moves_no_event_over_a_boundary(unit, crossover):
    def risks(days):
        people = rollout()
        people[["entry", "exit", "vax"]] /= days
        sample = calmatch.risk_set_match("vax ~ age", people, ratio=2, seed=1)
        outcome, rule = "Surv(exit, died)", {"crossover": crossover}
        results = [
            sample.estimate(outcome, period=(14 / days, 28 / days), effect="difference", **rule),
            sample.regress(f"{outcome} ~ vax", **rule).standardise(at=21 / days),
        ]
        return np.ravel([result.arm_means().estimate for result in results])

    np.testing.assert_allclose(risks(unit), risks(1), rtol=1e-9)


def test_a_period_by_hand():
    sample = calmatch.risk_set_match("vax ~ age", rollout(), ratio=2, seed=1)
    options = {"period": (14, 28), "crossover": "censor"}
    matched, rows = sample.matched_data(), sample.rows("Surv(exit, died)", **options)
    end = np.fmin(matched.follow_up, matched.until_start)
    events = (matched.died * (matched.follow_up <= np.minimum(end, 28)))[end > 14]
    assert list(rows.status) == list(events)
    assert list(rows.exit) == list(np.minimum(end, 28)[end > 14])
    assert set(rows.entry) == {14}
    risks = [
        by_hand.risk(28, arm.exit, arm.status, arm.status, arm.weights)
        for _, arm in rows.groupby("treated")
    ]
    result = sample.estimate("Surv(exit, died)", effect="difference", **options)
    assert result.estimate == pytest.approx(risks[1] - risks[0])


@pytest.mark.parametrize("term", ["a:log(t)", "a:log_t", "strata(e)"])
def test_the_outcome_among_the_terms_is_warned_of(term):
    sample = calmatch.matchit(FORMULA, baseline().eval("log_t = log(t)"))
    with pytest.warns(BiasWarning, match="known only with the outcome"):
        sample.regress(f"Surv(t, e) ~ a + {term}")


def test_what_is_known_at_entry_may_be_a_term():
    sample = calmatch.weight(FORMULA, baseline().eval("out = age + t"))
    assert not sample.regress("Surv(age, out, e) ~ a + age", check_model=False).warnings


def test_an_outcome_that_was_balanced_is_warned_of():
    with pytest.warns(BiasWarning, match="'y' is the outcome, but the design balanced it"):
        calmatch.weight("a ~ age + y", baseline()).regress("y ~ a")


@pytest.mark.parametrize("limit", ["2020-01-01", "2020", '"2020-01-01"', 'as.Date("2020-01-01")'])
def test_a_date_without_its_quotes_is_warned_of(limit):
    days = pd.Timestamp("2019-06-01") + pd.to_timedelta(np.arange(400), unit="D")
    subset = calmatch.crude(FORMULA, baseline().assign(day=days)).subset(f"day >= {limit}")
    is_quoted = '"' in limit
    assert any("write it in quotes" in warning for warning in subset.warnings) != is_quoted
    assert subset.weights.sum() == (186 if is_quoted else 400)


def test_a_coefficient_that_runs_from_the_treated_to_the_controls_is_warned_of():
    data = baseline().assign(arm=lambda d: 2 - d.a)
    sample, means = calmatch.crude("arm ~ 1", data, treated=1), data.groupby("a").y.mean()
    with pytest.warns(calmatch.DataWarning, match="compares the controls with the treated"):
        assert sample.regress("y ~ arm").coefficients["arm"] == pytest.approx(means[0] - means[1])
    assert not sample.regress("y ~ I(arm == 1)").warnings


def test_an_event_at_the_very_time_counts_though_its_subtraction_was_rounded_up():
    data = baseline().assign(start=0.1, end=lambda d: np.where(d.e == 1, 0.4, 0.9))
    assert data.end.min() - 0.1 > 0.3
    risks = calmatch.crude(FORMULA, data).estimate("Surv(end - start, e)", at=0.3).arm_means()
    assert list(risks.estimate) == pytest.approx(list(data.groupby("a").e.mean()[::-1]))
