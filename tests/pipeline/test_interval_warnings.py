"""The warnings and refusals about an interval, each just on either side of its threshold."""

import math

import numpy as np
import pytest

from calmatch import CalmatchError
from calmatch._base.by_arm import ByArm
from calmatch._effects.linearised import Tally, risk_tally
from calmatch._inputs.cohort import Weighting
from calmatch._pipeline import adjusting, effect_interval, interval_checks
from calmatch._pipeline.spread import Spread
from tests.support.thresholds import Stub, said


def study_of(weighting=None):
    kind = Stub(bias_remedy=None, bias_cause="Gaps")
    return Stub(kind=kind, cohort=Stub(weighting=weighting), matching=Stub(source=None))


@pytest.mark.parametrize(
    ("bias", "error", "is_ratio", "adjustable", "wanted"),
    [
        (0.099, 0.2, False, False, None),
        (1, 0, False, False, None),
        (-0.101, 0.2, False, False, "of -0.101, which is 0.5 standard errors"),
        (0.6, 0.2, True, False, "of 0.6 in the log ratio, which is 3.0 standard errors"),
        (0.6, 0.2, False, False, "Use more strata."),
        (0.6, 0.2, False, True, "Use more strata or bias adjustment"),
    ],
)
def test_a_bias_matters_from_half_a_standard_error(bias, error, is_ratio, adjustable, wanted):
    arguments = Stub(is_ratio=is_ratio), bias, error, adjustable
    text = said(interval_checks.check_bias, study_of(), *arguments)
    assert (wanted in text) if wanted else not text
    on_top = said(interval_checks.check_bias, study_of(Weighting.ON_TOP), *arguments)
    assert on_top.startswith("With s_weights") == bool(wanted)


@pytest.mark.parametrize(
    ("sigma", "tau", "kernel", "wanted"),
    [
        (0.1, 0.1, True, None),
        (0.1, -0.2, True, "The kernel variance is negative"),
        (math.inf, 0.1, True, "The kernel variance is not finite"),
        (0.2, -0.1, True, "V_tau is negative"),
        (0.2, -0.1, False, None),
        (1, 0, False, None),
        (0, 0, False, "The standard error is 0:"),
        (0, 0, True, "The standard error is 0:"),
        (math.nan, 0, False, "The standard error is nan:"),
    ],
)
def test_a_standard_error_that_is_none(sigma, tau, kernel, wanted):
    spread = Spread(components={"sigma": sigma, "tau": tau})
    text = said(interval_checks.check_std_error, spread, kernel)
    assert (wanted in text and text.count("The ") == 1) if wanted else not text


def test_a_sum_of_squares_that_rounds_below_0_is_0():
    assert Spread(components={"sigma": -1e-20}, units="some").std_error == 0


@pytest.mark.parametrize(
    ("value", "is_rate", "rarer"),
    [(0.49, False, "events"), (0.51, False, "non-events"), (3, True, "events")],
)
def test_the_rarer_of_events_and_non_events_is_named(value, is_rate, rarer):
    arms = ByArm(*(Tally(value=value, size=9, is_rate=is_rate, events=k) for k in (2, 3.14)))
    text = said(interval_checks.warn_of_few_events, arms)
    assert f"Few {rarer}: they count as 3.1 among the treated and 2.0 among" in text


@pytest.mark.parametrize(
    ("count", "fewest", "effective", "wanted"),
    [
        (30, 10, 10, None),
        (29, 10, 10, "rows come from only 29 values of 'site'"),
        (30, 9, 10, "one arm comes from only 9 values"),
        (30, 10, 9.2, "as much as 9 clusters"),
    ],
)
def test_clusters_are_few_in_all_in_an_arm_or_by_weight(count, fewest, effective, wanted):
    spread = Stub(shape=Stub(count=count, fewest_in_an_arm=fewest, effective_count=effective))
    text = said(interval_checks.check_clusters, Stub(clusters=Stub(name="site")), spread)
    assert (wanted in text) if wanted else not text
    assert not said(interval_checks.check_clusters, Stub(clusters=Stub(name=None)), spread)


def risks(control, treated, size=40):
    return ByArm(risk_tally(control, size), risk_tally(treated, size))


@pytest.mark.parametrize(
    ("comparison", "control", "treated", "wanted"),
    [
        ("ratio", 0, 0.2, True),
        ("ratio", 1, 1, False),
        ("odds ratio", 0.2, 1, True),
        ("odds ratio", 0, 1, True),
        ("odds ratio", 0.2, 0.2, False),
        ("odds ratio", 1, 1, "every matched unit"),
        ("odds ratio", 0, 0, "no matched unit"),
        ("ratio", 0, 0, "no matched unit"),
    ],
)
def test_a_ratio_at_an_edge(comparison, control, treated, wanted):
    measure = Stub(is_ratio=True, comparison=comparison, words="ratio")
    if isinstance(wanted, bool):
        assert effect_interval._at_an_edge(measure, risks(control, treated)) is wanted
    else:
        with pytest.raises(CalmatchError, match=wanted):
            effect_interval._at_an_edge(measure, risks(control, treated))


@pytest.mark.parametrize(
    ("of_each_arm", "control", "wanted"),
    [
        (False, 0.1, 3 / math.sqrt(1 / 4 + 1 / 10)),
        (False, 0, 1),
        (True, 0.1, 3 / (5 * math.sqrt((0.1 * 0.9 + 0.25 * 0.75) / 40))),
    ],
)
def test_the_stretch_is_our_error_over_the_textbooks(of_each_arm, control, wanted):
    measure = Stub(is_ratio=not of_each_arm, quantity=Stub(of_each_arm=of_each_arm))
    linear = Stub(tallies=risks(control, 0.25), multiplier=-5)
    assert effect_interval._stretch(None, measure, linear, Stub(std_error=3)) == pytest.approx(
        wanted
    )


@pytest.mark.parametrize("informative", [29, 30])
def test_a_conditional_ratio_is_rough_below_thirty_sets(informative):
    fit = Stub(informative=informative, log_ratio=0.3, std_error=0.2)
    study = Stub(disjoint_sets=[], matching=Stub(estimand="ATT"), cohort=Stub(treated=None))
    arguments = study, None, Stub(within_sets=Stub(fit=lambda *_: fit))
    assert ("Only 29 " in said(effect_interval.within_sets, *arguments)) == (informative == 29)
    assert bool(said(effect_interval.within_sets, *arguments)) == (informative == 29)
    assert effect_interval.within_sets(*arguments).spread.std_error == pytest.approx(0.2)


@pytest.mark.parametrize("horizon", [None, 7, 0.5])
@pytest.mark.parametrize(
    ("before", "after", "size", "events"),
    [
        (0.2, 0.101, 50, None),
        (0.2, 0.099, 50, "10.0"),
        (0.2, 0.099, 80, None),
        (0.8, 0.899, 50, None),
        (0.8, 0.901, 50, "10.0"),
        (0.45, 0.2, 20, "9.0"),
        (0.55, 0.2, 20, None),
        (0.2, -0.001, 1000, "200.0"),
        (0.7, 1.001, 1000, "300.0"),
        (0, 0, 50, None),
    ],
)
def test_adjustment_must_leave_a_risk_and_half_of_few_events(
    before, after, size, events, horizon, monkeypatch
):
    def values(risk):
        """A restricted mean is the time that is not lost."""
        both = np.array([0.5, risk])
        return both if horizon is None else horizon * (1 - both)

    monkeypatch.setattr(adjusting, "arm_means", lambda *_: Stub(values=values(before)))
    means = Stub(adjustments="some", outcome=None, values=values(after))
    linear = Stub(tallies=risks(0.5, after, size), means=means, multiplier=-(horizon or -1))
    if events is None:
        adjusting._refuse_wild_adjustment(None, linear)
    else:
        wanted = f"treated arm's risk from {before} to .*, which its {events} effective"
        with pytest.raises(CalmatchError, match=wanted):
            adjusting._refuse_wild_adjustment(None, linear)
