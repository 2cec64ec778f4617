"""What must change nothing, and what must invert the effect."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

from tests.checks.catalogue import (
    DESIGNS,
    EFFECTS,
    MIRROR,
    TIMED,
    each_design,
    figures,
    result_of,
    sample_of,
    study,
)

# The safeguards move no figure, and would only take time here.
UNCHECKED = {"check_model": False}


def _assert_unchanged(name, data, options=lambda effect: {}):
    untouched, sample = data.copy(), DESIGNS[name](data)
    for label, effect in EFFECTS.items():
        found = effect.on(sample, data, **options(effect), **UNCHECKED)
        assert figures(found) == pytest.approx(figures(result_of(name, label)), rel=1e-6), label
    pd.testing.assert_frame_equal(data, untouched)
    return sample


@pytest.mark.parametrize("name", [name for name, own in DESIGNS.items() if not own.follows_rows])
def test_row_order(name):
    sample = _assert_unchanged(name, study().sample(frac=1, random_state=0))
    np.testing.assert_allclose(sample.weights.sort_index(), sample_of(name).weights, rtol=1e-6)


@each_design
def test_repeated_index_labels(name):
    data = study()
    sample = _assert_unchanged(name, data.set_axis(data.index % 7))
    assert list(sample.matched_data().index) == list(sample_of(name).matched_data().index % 7)


@each_design
def test_the_type_and_spelling_of_labels(name):
    data = study()
    odd = data.index % 2 == 1
    causes = np.array([["alive", "Alive"], ["relapse", " Relapse"], ["dead", "DEAD"]])
    data = data.assign(
        d=np.where(data.d == 1, np.where(odd, "Yes", "yes"), "no"),
        g=pd.Categorical(data.g.map({"a": "Zürich", "b": "7", "c": "<b>"})),
        ward=[str(ward) if is_odd else ward for ward, is_odd in zip(data.ward, odd, strict=True)],
        region=data.region.map("R{}".format),
        event=data.event.astype("boolean"),
        cause=causes[data.cause, odd * 1],
    )
    _assert_unchanged(
        name, data, lambda effect: {"event": "relapse"} if "event" in effect.options else {}
    )


@each_design
def test_the_unit_of_time(name):
    data = study()
    data["time"] *= 365.25
    sample = DESIGNS[name](data)
    for label, effect in EFFECTS.items():
        at = {"at": 365.25 * effect.options["at"]} if "at" in effect.options else {}
        found = effect.on(sample, data, **at, **UNCHECKED)
        *estimates, p_value = figures(result_of(name, label))
        wanted = [*(value * 365.25**effect.power for value in estimates), p_value]
        assert figures(found) == pytest.approx(wanted, rel=1e-6), label


@pytest.mark.parametrize("name", [name for name, own in DESIGNS.items() if own.scale_free])
@pytest.mark.parametrize("factor", [1e-4, 4000])
def test_the_scale_of_weights(name, factor):
    data = study()
    data[DESIGNS[name].scale_free] *= factor
    sample = _assert_unchanged(name, data)
    pd.testing.assert_frame_equal(sample.balance(), sample_of(name).balance(), rtol=1e-6)


@each_design
def test_swapping_the_arms_inverts_the_effect(name):
    data = study().eval("d = 1 - d")
    sample = DESIGNS[name](data, MIRROR[DESIGNS[name].estimand])
    for label, effect in EFFECTS.items():
        estimate, low, high, p_value = figures(result_of(name, label))
        inverted = [1 / v if effect.is_ratio else -v for v in (estimate, high, low)]
        assert figures(effect.on(sample, data, **UNCHECKED)) == pytest.approx(
            [*inverted, p_value], rel=1e-6
        ), label


@each_design
def test_the_log_rank_test_does_not_care_which_arm_is_treated(name):
    swapped = study().eval("d = 1 - d")
    mirrored = DESIGNS[name](swapped, MIRROR[DESIGNS[name].estimand])
    wanted = sample_of(name).logrank(TIMED, event=1, data=study()).statistic
    assert mirrored.logrank(TIMED, event=1, data=swapped).statistic == pytest.approx(wanted)


@each_design
def test_the_outcome_of_a_row_without_weight_reaches_nothing(name):
    data, sample = study(), sample_of(name)
    idle = (sample.weights == 0).to_numpy()
    for column, wild in {"y": 1e9, "visits": 10**6, "time": 1e12}.items():
        data[column] = data[column].mask(idle, wild)
    data["event"], data["cause"] = data.event.mask(idle, 1), data.cause.mask(idle, 1)
    # With the weights taken as fixed, nothing is regressed on the score but the leftover bias.
    options = {"variance": "robust"} if DESIGNS[name].smooths else {}
    changed = DESIGNS[name](data)
    for label, effect in EFFECTS.items():
        found, wanted = effect.on(changed, data, **options), effect.on(sample, study(), **options)
        assert figures(found) == pytest.approx(figures(wanted), rel=1e-6), label
        if not options:
            assert found.summary() == wanted.summary()
        if "at" in effect.options:
            pd.testing.assert_frame_equal(found.curves([1, 3]), wanted.curves([1, 3]))


@pytest.mark.parametrize("name", [n for n, own in DESIGNS.items() if own.scale_free or own.repeats])
@pytest.mark.parametrize("wild", [np.nan, 1e9])
def test_no_value_of_a_row_of_weight_zero_reaches_anything(name, wild):
    data = study()
    for column in ("x1", "y", "event", "visits", "time", "cause", "d"):
        data[column] = data[column].mask(data.w == 0, wild)
    sample = _assert_unchanged(name, data)
    assert sample.table_one().equals(sample_of(name).table_one())
    assert sample.summary() == sample_of(name).summary()


@each_design
def test_weights_for_drop_out_do_not_depend_on_the_unit_of_time_or_of_a_covariate(name):
    data = study().eval("z = 1000 * x1 + 5").eval("days = 365.25 * time")
    estimate = partial(sample_of(name).estimate, event=1, data=data, **UNCHECKED)
    wanted = estimate("Surv(time, cause)", at=4, censoring="x1")
    assert figures(estimate("Surv(days, cause)", at=1461, censoring="z")) == pytest.approx(
        figures(wanted), rel=1e-6
    )
    assert wanted.estimate != estimate("Surv(time, cause)", at=4).estimate
