"""The warnings about weights for stopping and drop-out, and that their advice works."""

import re
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest

import calmatch
from calmatch import History
from tests.support.drug_study import SCORE, SURV, drug_study


@cache
def study():
    people, visits = drug_study(4000, pull=0.7, drop_out=0.0)
    return people, visits, calmatch.weight(SCORE, people)


def estimator(**columns):
    _, visits, sample = study()
    history = History(visits.assign(**columns), "pid", "month")
    return partial(sample.estimate, SURV, at=8, deviation="stopped", history=history)


def advice(result, option):
    """Return the terms that the one warning names, and the shift that it foretells."""
    (text,) = [text for text in result.warnings if f'{option}="' in text]
    return re.search(f'{option}="(.*?)"', text)[1], float(re.search(r"about ([\d.]+) st", text)[1])


@pytest.mark.parametrize("adherence", [False, "age"])
def test_a_marker_that_is_left_out_is_named(adherence):
    estimate = estimator()
    first = estimate(adherence=adherence)
    terms, shift = advice(first, "adherence")
    mended = estimate(adherence=terms)
    assert "marker" in terms
    assert shift == pytest.approx(abs(mended.estimate - first.estimate) / first.std_error, rel=0.2)
    assert not [text for text in mended.warnings if "adherence=" in text]
    assert estimate(adherence=adherence, check_model=False).warnings == ()


def test_a_cox_model_is_warned_too():
    _, visits, sample = study()
    options = {"deviation": "stopped", "history": History(visits, "pid", "month")}
    assert "marker" in advice(sample.regress(f"{SURV} ~ drug", **options), "adherence")[0]
    assert "marker" in advice(sample.logrank(SURV, **options), "adherence")[0]


def test_a_column_that_records_the_stop_is_never_advised_and_is_warned_of():
    people, visits, _ = study()
    estimate = estimator(off=1 * (visits.month >= visits.pid.map(people.set_index("pid").stopped)))
    assert "off" not in advice(estimate(), "adherence")[0]
    with pytest.warns(calmatch.OverlapWarning, match="100% of the cases with certainty"):
        estimate(adherence="marker + off")


def test_a_cap_that_undoes_the_weights_is_warned_of():
    with pytest.warns(calmatch.BiasWarning, match="cap= moves the estimate"):
        estimator()(adherence="age + marker", cap=0.7)


def leaving(hazard_early, hazard_late, n=6000):
    """No effect, and two hazards of leaving among the treated: before time 2, and after."""
    rng = np.random.RandomState(0)
    x, d = rng.uniform(-2, 2, n), rng.randint(0, 2, n)
    dies = rng.exponential(size=n) / (0.08 * np.exp(0.6 * x + 0.4 * x**2))
    early, late = (
        rng.exponential(size=n) / np.where(d, h(x), 0.1) for h in (hazard_early, hazard_late)
    )
    leaves = np.where(early < 2, early, 2 + late)
    return pd.DataFrame(
        {"x": x, "d": d, "dies": np.minimum(dies, 5), "died": dies < 5, "leaves": leaves}
    )


def test_a_square_that_the_model_of_drop_out_lacks():
    data = leaving(*[lambda x: 0.06 * np.exp(0.5 * x**2)] * 2)
    data = data.assign(
        t=np.minimum(data.dies, data.leaves), e=data.died & (data.dies < data.leaves)
    )
    estimate = partial(calmatch.weight("d ~ x", data).estimate, "Surv(t, e)", at=4)
    wrong = estimate(censoring=True)
    terms, shift = advice(wrong, "censoring")
    mended = estimate(censoring=terms)
    assert terms == "x + I(x^2)"
    assert shift == pytest.approx((mended.estimate - wrong.estimate) / wrong.std_error, rel=0.2)
    assert mended.conf_int()[0] < 0 < mended.conf_int()[1]
    assert not [text for text in mended.warnings if "censoring=" in text]


def test_an_effect_on_stopping_that_changes_over_time():
    data = leaving(lambda x: 0.15 * np.exp(0.8 * x), lambda x: 0.3 * np.exp(-0.8 * x))
    data["leaves"] = data.leaves.where(data.leaves < data.dies)
    sample = calmatch.weight("d ~ x", data)
    estimate = partial(sample.estimate, "Surv(dies, died)", at=3, deviation="leaves")
    wrong = estimate(adherence=True)
    terms, _ = advice(wrong, "adherence")
    assert re.fullmatch(r"x( \+ I\(x\^2\))?( \+ x:after\([\d.]+\)){3}", terms)
    truth = (data.dies[data.d == 1] <= 3).mean()
    risks = [
        result.arm_means().estimate["treated"] for result in (wrong, estimate(adherence=terms))
    ]
    assert abs(risks[1] - truth) < abs(risks[0] - truth) / 2
    assert not [text for text in estimate(adherence="x + x:after(2)").warnings if "looks" in text]


def test_a_history_that_predicts_drop_out_is_named():
    people, visits = drug_study(3000, drop_out=0.0)
    # Stopping is leaving the data here.
    lost = people.stopped.notna()
    people = people.assign(time=people.stopped.fillna(people.time), status=people.status * ~lost)
    history = History(visits, "pid", "month")
    result = calmatch.estimate(SCORE, people, SURV, at=8, history=history)
    assert "marker" in advice(result, "censoring")[0]


def test_extreme_weights_for_stopping_are_warned_of():
    people, visits = drug_study(1000, pull=2.0)
    options = {"deviation": "stopped", "adherence": "marker", "check_model": False}
    with pytest.warns(calmatch.OverlapWarning, match="weights for censoring are extreme"):
        calmatch.estimate(
            SCORE, people, SURV, at=8, history=History(visits, "pid", "month"), **options
        )


def test_a_comparison_without_a_score_is_warned_too():
    people, visits, _ = study()
    everyone = calmatch.crude(SCORE, people)
    options = {"deviation": "stopped", "history": History(visits, "pid", "month")}
    assert "marker" in advice(everyone.estimate(SURV, at=8, **options), "adherence")[0]
    assert "marker" in advice(everyone.regress(f"{SURV} ~ drug + age", **options), "adherence")[0]
