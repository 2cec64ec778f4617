"""Each measure's contrast of two arms, and what is derived from it."""

import math

import numpy as np
import pytest

from calmatch._base.by_arm import ByArm
from calmatch._effects import measures
from calmatch._effects.e_values import e_values
from calmatch._effects.means import Means
from calmatch._effects.needed_to_treat import number_needed
from tests.effects.hand_made import close, slopes


@pytest.mark.parametrize("measure", measures.MEASURES, ids=lambda measure: measure.words)
def test_a_contrast_and_its_gradient(measure):
    def effect(arms):
        control, treated = arms / (1 - arms) if measure.name == "odds_ratio" else arms
        as_it_is = measure.name.endswith("difference") or measure.name == "hazard_ratio"
        return treated - control if as_it_is else np.log(treated / control)

    means = Means(outcome=np.zeros(1), centre=1.0, centred=ByArm(-0.3, -0.8), adjustments=None)
    found, arms = measures.contrast(measure, means), np.array([0.7, 0.2])
    assert [found.estimate, *found.gradient] == close([effect(arms), *slopes(effect, arms)], 1e-7)
    assert measures.one_arm(means, 0) == (0.7, (1, 0))


@pytest.mark.parametrize(
    ("place", "subject", "lacking", "is_conditional"),
    [
        (2, "The odds ratio", [], True),
        (3, "The rate ratio", ["zeros"], False),
        (6, "The risk difference at a time", ["zeros"], False),
        (9, "The restricted mean difference to a time", ["zeros"], False),
        (10, "The rate ratio from Surv()", ["bias_adjust", "flexible", "zeros"], False),
    ],
)
def test_a_measure_names_itself_in_its_refusals(place, subject, lacking, is_conditional):
    adjustments, within_sets = measures.MEASURES[place].refusals()
    assert adjustments[:2] == (subject, lacking)
    assert within_sets[:2] == (subject, [] if is_conditional else ["conditional"])


@pytest.mark.parametrize(
    ("effect", "as_risk_ratio"),
    [
        ("risk_ratio", lambda r: r),
        ("odds_ratio", math.sqrt),
        ("hazard_ratio", lambda r: (1 - 0.5 ** math.sqrt(r)) / (1 - 0.5 ** math.sqrt(1 / r))),
    ],
)
def test_an_e_value_is_the_confounding_that_would_explain_the_ratio(effect, as_risk_ratio):
    for ratios in [(3, 1.2, 7), (1 / 3, 1 / 7, 1 / 1.2)]:
        for common, convert in [(True, as_risk_ratio), (False, float)]:
            found = np.array(e_values(effect, ratios[0], ratios[1:], common))
            # Ding and VanderWeele's bounding factor, with both associations equal.
            assert found**2 / (2 * found - 1) == close([convert(3), convert(1.2)])
    assert e_values(effect, 0, (0, 1.1), True) == (math.inf, 1)
    assert e_values(effect, math.inf, (0.9, math.inf), True) == (math.inf, 1)


@pytest.mark.parametrize(
    ("difference", "limits", "expected"),
    [
        (0.25, (0.125, 0.5), (4, "more", 2, 8, math.inf)),
        (-0.25, (-0.5, 0.125), (4, "fewer", 2, math.inf, 8)),
        (0.0, (-0.125, 0.5), (math.inf, "more", 2, math.inf, 8)),
    ],
)
def test_the_number_needed_inverts_each_limit(difference, limits, expected):
    assert number_needed(difference, limits) == expected
