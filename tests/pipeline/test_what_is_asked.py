"""How a request is read, named and answered, apart from the estimate itself."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from statsmodels.stats.proportion import proportion_confint

import calmatch
from calmatch import CalmatchError
from calmatch._pipeline import companions, many, variances
from calmatch._pipeline.spread import Spread
from tests.rows.cohorts import baseline
from tests.support.thresholds import Stub, said

DATA = baseline(200).assign(w=lambda rows: 1 + rows.index % 3)


@pytest.fixture(scope="module")
def sample():
    return calmatch.weight("a ~ age", DATA)


def test_an_outcome_is_named_by_its_label_its_name_or_its_place():
    entries = [
        {"outcome": np.ones(3)},
        {"outcome": pd.Series([1], name="cost"), "at": 3},
        {"outcome": "y", "label": "first"},
        {"outcome": "y", "effect": "risk_ratio", "cluster": np.ones(3)},
        {"outcome": "y"},
    ]
    assert many._labels(entries) == ["Outcome 1", "cost", "first", "y (effect='risk_ratio')", "y"]


@pytest.mark.parametrize("levels", [1, 2, 50, 51])
def test_subgroups_number_from_two_to_fifty(sample, levels):
    arguments = sample._record.study.cohort, pd.Series(DATA.index % levels, name="g"), "raise"
    if levels in (2, 50):
        assert len(many.Grouping(*arguments).codes) == levels
    else:
        with pytest.raises(CalmatchError, match=f"'g' has {levels}"):
            many.Grouping(*arguments)


def test_options_for_times_pass_the_other_outcomes_by(sample):
    asked = many._questions(sample._record, ["Surv(t, e)", "y"], {"at": 3, "censoring": True})
    assert [(q.request.at, q.arguments.censoring) for _, q in asked] == [(3, True), (None, False)]
    assert not asked[1][1].arguments.changes_weights
    assert many._questions(sample._record, ["y"], {"at": 3})[0][1].request.at == 3
    for outcomes in ([], [{"at": 3}]):
        with pytest.raises(CalmatchError, match="needs a list of outcomes"):
            many._questions(sample._record, outcomes, {})


@pytest.mark.parametrize(
    ("options", "title"),
    [
        ({"period": (1, None)}, "hazard ratio after 1"),
        ({"period": (1, 6)}, "hazard ratio after 1 and up to 6"),
        ({"period": (1, 6), "at": 4}, "risk difference after 1 and up to 4"),
    ],
)
def test_a_title_has_its_period(sample, options, title):
    assert sample.estimate("Surv(t, e)", check_model=False, **options)._record.title == title


@pytest.mark.parametrize(
    ("outcome", "options", "horizon", "wanted"),
    [
        ("b", {}, None, "risk ratio"),
        ("b", {"effect": "odds_ratio"}, None, "difference"),
        ("Surv(t, e)", {}, 4, "risk difference at 4"),
        ("Surv(t, e)", {"effect": "rate_ratio"}, 4, "rate difference"),
        ("e", {"effect": "rate_difference", "person_time": "t"}, None, "rate ratio"),
        ("y", {}, None, None),
    ],
)
def test_the_effect_on_the_other_scale(sample, outcome, options, horizon, wanted):
    finding = sample.estimate(outcome, check_model=False, **options)._record
    other = companions.on_the_other_scale(finding, horizon)
    assert (other and other.title) == wanted
    assert other is None or not other.analysis.request.check_model


def test_the_crude_companion_is_unadjusted_unchecked_and_quiet(sample, recwarn):
    adjusted = sample.estimate("y", bias_adjust=True, check_model=False)._record
    weighted = sample.estimate("Surv(t, e)", at=0.3, censoring=True, check_model=False)._record
    recwarn.clear()
    crude, risk = map(companions.crude_finding, (adjusted, weighted))
    assert crude.interval.estimate == pytest.approx(DATA.groupby("a").y.mean().diff()[1])
    early = ((DATA.t <= 0.3) & (DATA.e == 1)).groupby(DATA.a).mean()
    assert risk.interval.estimate == pytest.approx(early[1] - early[0])
    assert not risk.outcome.has_changing_weights
    assert not crude.analysis.request.check_model
    assert not recwarn


def test_an_arm_with_few_events_gets_score_limits_and_one_with_many_the_usual():
    data = pd.DataFrame({"d": np.arange(160) < 60, "w": 1.0, "x": np.arange(160) % 2})
    data["y"] = (np.arange(160) % 60 < 4) | (data.index > 127)
    arms = calmatch.weight("d ~ x", data, given="w").estimate("y")._record.analysis.arm_intervals
    assert arms.control.limits(0.95) == pytest.approx(proportion_confint(40, 100), abs=1e-3)
    assert arms.control.bounds == (0, 1)
    # Wilson's z is stretched by our error over the binomial one.
    z = norm.isf(0.025) * arms.treated.std_error / math.sqrt(4 * 56 / 60**3)
    wilson = proportion_confint(4, 60, 2 * norm.sf(z), "wilson")
    assert arms.treated.limits(0.95)[1] == pytest.approx(wilson[1])


@pytest.mark.parametrize(
    ("extra", "error", "factor"), [(0.03, 0.1, 4), (0, 0.1, None), (0.03, 0, None)]
)
def test_a_learners_unsteadiness_is_added_to_the_variance(extra, error, factor, monkeypatch):
    monkeypatch.setattr(variances, "between_folds", lambda *_: extra)
    spread = Spread(components={"sigma": error**2}, units=Stub(scaled=lambda by: by))
    found = variances._with_learner(spread, Stub(matching=None), None, Stub(gradient=None))
    if factor is None:
        assert found is spread
    else:
        assert (found.units, found.std_error) == pytest.approx((factor, 0.2))


def test_one_pair_has_no_error_and_two_have():
    data = pd.DataFrame({"d": [1, 0, 1, 0, 0], "x": [1, 1.1, 3, 3.2, 2], "y": [5.0, 1, 9, 2, 0]})
    one, two = (calmatch.matchit("d ~ x", rows, distance="euclidean") for rows in (data[1:], data))
    assert math.isnan(one.estimate("y", check_model=False).std_error)
    # The pairs differ by 4 and 7, and R's HC1 adds (n - 1) / (n - 2).
    assert two.estimate("y", check_model=False).std_error == pytest.approx(1.5 * math.sqrt(3 / 2))


def test_a_survey_is_refused_beside_other_weights_and_drops_its_rows_of_weight_0(sample):
    data = DATA.assign(w=DATA.w * (DATA.index > 4))
    result = sample.estimate("y", survey=calmatch.Survey("v"), data=DATA.assign(v=data.w))
    direct = calmatch.weight("a ~ age", data[5:], survey=calmatch.Survey("w")).estimate("y")
    assert result.estimate == pytest.approx(direct.estimate)
    with pytest.raises(CalmatchError, match="weights or clusters already"):
        calmatch.weight("a ~ age", DATA, weights="w").estimate("y", survey=calmatch.Survey("w"))
    with pytest.raises(CalmatchError, match="differ from the"):
        calmatch.matchit("a ~ age", DATA, s_weights="w").estimate(
            "y", survey=calmatch.Survey("age")
        )


def test_designs_of_other_rows_or_arms_are_not_compared(sample):
    for data in (DATA[1:], DATA.assign(a=DATA.a.mask(DATA.index == 0, 1 - DATA.a))):
        with pytest.raises(CalmatchError, match="differ in their rows or in who is treated"):
            calmatch.compare({"one": sample, "two": calmatch.weight("a ~ age", data)}, "y")
    with pytest.raises(CalmatchError, match=r"^Crude: at= needs"):
        calmatch.compare({"one": sample}, "y", at=3)


def test_pairs_count_the_rows_whose_labels_repeat():
    pairs = calmatch.matchit("a ~ age", DATA.set_axis([0, 0, *range(2, 200)]))
    assert said(pairs.pairs).startswith("2 rows share their index label")
