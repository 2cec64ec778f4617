"""The scales, refusals and warnings of standardise(), given the arms' values."""

import numpy as np
import pytest
from scipy.special import logit

from calmatch import CalmatchError
from calmatch._inputs.outcome import Outcome
from calmatch._pipeline.models import standardise
from calmatch._pipeline.models.families import FAMILIES
from tests.support.thresholds import Stub, said, timed


@pytest.mark.parametrize(
    ("effect", "scale"), [("difference", np.array), ("rate_ratio", np.log), ("odds_ratio", logit)]
)
def test_a_contrasts_error_is_by_the_delta_method(effect, scale):
    values, covariance = np.array([0.3, 0.8]), np.array([[0.02, 0.005], [0.005, 0.01]])
    gradient = (scale(values + 1e-6) - scale(values - 1e-6)) / 2e-6 * [-1, 1]
    interval = standardise._contrast(effect, values, covariance, 7)
    assert interval.linear == pytest.approx(scale(0.8) - scale(0.3))
    assert interval.std_error**2 == pytest.approx(gradient @ covariance @ gradient)
    assert interval.is_ratio == (effect != "difference")


@pytest.mark.parametrize(
    ("effect", "values", "diverging", "outcomes", "message"),
    [
        ("risk_ratio", [0.1, 1.5], 0, [0, 0, 0, 1], None),
        ("risk_ratio", [0, 0.5], 0, [0, 1, 0, 1], "leaves no title"),
        ("odds_ratio", [0.1, 0.99], 1, [0, 1, 0, 1], None),
        ("odds_ratio", [0.1, 1], 0, [0, 1, 0, 1], "leaves no title"),
        ("difference", [-1, 2], 0, [0, 1, 0, 1], None),
        ("difference", [0.1, 0.5], 1, [0, 0, 0, 1], "one value throughout an arm"),
    ],
)
def test_arms_that_give_no_interval(effect, values, diverging, outcomes, message):
    outcome = Outcome(name="y", values=np.array(outcomes))
    model = Stub(data=Stub(outcome=outcome), treated=np.arange(4) > 1)
    arguments = Stub(model=model, fit=Stub(diverging=np.array([diverging]))), effect
    if message is None:
        standardise._require_an_interval(*arguments, np.array(values), "title")
    else:
        with pytest.raises(CalmatchError, match=message):
            standardise._require_an_interval(*arguments, np.array(values), "title")


def test_a_risk_needs_an_event_by_its_time():
    model = Stub(data=Stub(outcome=timed([1, 2, 3], [0, 1, 1])))
    standardise._require_events(model, 2)
    with pytest.raises(CalmatchError, match="The first is at 2"):
        standardise._require_events(model, 1.9)


@pytest.mark.parametrize(
    ("fixed", "sampled", "wider"), [(0.2, 0.218, None), (0.2, 0.222, "11%"), (0, 1, None)]
)
def test_the_populations_interval_is_mentioned_if_a_tenth_wider(fixed, sampled, wider):
    text = said(standardise._warn_if_narrower, Stub(std_error=fixed), Stub(std_error=sampled))
    assert (f"be {wider} wider" in text) if wider else not text


@pytest.mark.parametrize(
    ("family", "values", "offset", "offered"),
    [
        ("gaussian", [0, 2], [0, 1], set()),
        ("gaussian", [0, 1], [0, 1], {"risk_ratio", "odds_ratio"}),
        ("quasibinomial", [0, 0.5], [0, 0], {"risk_ratio", "odds_ratio"}),
        ("poisson", [0, 1], [1, 1], {"risk_ratio", "odds_ratio", "rate_ratio"}),
        ("poisson", [0, 1], [0, 1], {"rate_ratio"}),
    ],
)
def test_the_ratios_that_a_model_gives(family, values, offset, offered):
    data = Stub(outcome=Outcome(name="y", values=np.array(values)), offset=np.array(offset))
    model = Stub(family=FAMILIES[family], data=data)
    for effect in offered:
        assert standardise._title(model, effect, None) == effect.replace("_", " ")
    for effect in {"risk_ratio", "odds_ratio", "rate_ratio"} - offered:
        with pytest.raises(CalmatchError):
            standardise._title(model, effect, None)
