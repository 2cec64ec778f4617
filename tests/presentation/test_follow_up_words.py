"""The sentences on entry, crossover, deviating and drop-out, each under its own option."""

from types import SimpleNamespace

import pytest

from calmatch._base.citations import Citations
from calmatch._presentation.time_words import (
    follow_up_facts,
    follow_up_sentences,
    time_facts,
    time_sentences,
)
from tests.presentation import tiny

RANGE = SimpleNamespace(smallest=0.51234, largest=12.345)
INDEPENDENT = "was assumed independent of the outcome within each weighted arm."
ALLOWED = "The standard error allowed for the fit of these weights."


def visits(*variables, in_design=()):
    design = SimpleNamespace(variables=[*variables, *in_design])
    return SimpleNamespace(names=["a", "b"], variables=variables, design=design)


def outcome(changing=(), over_time=(), **given):
    """Stand in for a time to event. `over_time` names its models that are of visits."""
    rules = dict.fromkeys(["crossover", "deviation", "adherence", "censoring", "history", "cap"])
    models = {cause: given[cause] for cause in over_time}
    plan = SimpleNamespace(
        terms={cause: cause for cause in over_time},
        sources=SimpleNamespace(changing=lambda cause: list(dict(changing).get(cause, ()))),
    )
    return SimpleNamespace(**rules | given, plan=plan, models_over_time=lambda: models)


def stopping(lag=0):
    return SimpleNamespace(name="stopped", lag=lag)


def test_plain_follow_up_has_one_assumption():
    cite = Citations()
    assert follow_up_facts(outcome()) == []
    assert follow_up_sentences(outcome(), cite=cite) == [f"Censoring {INDEPENDENT}"]
    assert cite("Another work") == "[1]"


def test_crossover():
    crossing = outcome(crossover=SimpleNamespace(rule="ignore"))
    assert follow_up_facts(crossing) == [
        ("Crossover", '"ignore": starting now against not starting yet')
    ]
    assert follow_up_sentences(crossing) == [
        "Controls stayed controls, whether or not they started later.",
        "The estimand is the effect, in those who started, of starting now against not starting "
        "yet.",
        f"Other censoring {INDEPENDENT}",
    ]


@pytest.mark.parametrize(
    ("lag", "at", "when"), [(0, "stopped", "when"), (30, "stopped + 30", "30 after")]
)
def test_stopping_without_weights(lag, at, when):
    stops = outcome(deviation=stopping(lag), history="visits")
    assert follow_up_facts(stops) == [
        ("Deviation", f"censored at {at}, for the effect of staying on"),
        ("Adherence", "not weighted for, so assumed unrelated to the outcome"),
        ("History", "no model reads it, so it serves the checks alone"),
    ]
    assert follow_up_sentences(stops) == [
        f"Follow-up was censored {when} a person stopped or switched treatment.",
        "Stopping and switching were assumed independent of the outcome.",
        f"Other censoring {INDEPENDENT}",
    ]


def test_stopping_and_dropping_out_each_with_its_own_model():
    both = outcome(
        deviation=stopping(),
        adherence=visits("age", "ldl", in_design=["time"]),
        censoring=visits(),
        history="visits",
        over_time=["adherence", "censoring"],
        changing={"adherence": ["ldl"]},
    )
    weighted = "weighted for, by hazard models on 2 columns in each arm; "
    assert follow_up_facts(both, RANGE)[1:] == [
        ("Adherence", weighted + "ldl from the history"),
        ("Drop-out", weighted + "all at baseline"),
        ("Censoring weights", "0.512 to 12.3, stabilised"),
    ]
    assert follow_up_sentences(both, RANGE, Citations(), 5)[1:] == [
        "Those who remained were weighted by the inverse of their chance of having kept to their "
        "treatment so far [1], from complementary log-log hazard models in each arm on age and "
        "ldl, with effects that could change over time, using the last recorded value of ldl.",
        "Stopping and switching were assumed independent of the outcome given those covariates.",
        "People were weighted by the inverse of their chance of still being followed [1], from "
        "complementary log-log hazard models in each arm on time alone; censoring was assumed "
        "independent of the outcome given those.",
        "The stabilised weights ranged from 0.512 to 12.3 in follow-up to 5.",
        ALLOWED,
    ]


def test_dropping_out_by_cox_models():
    dropping = outcome(censoring=tiny.crude()._record.study.cohort.design)
    assert follow_up_facts(dropping) == [("Drop-out", "Cox models on 1 column, in each arm")]
    assert follow_up_sentences(dropping, RANGE, Citations()) == [
        "People were weighted by the inverse of their chance of still being followed [1], from Cox "
        "models in each arm on x; censoring was assumed independent of the outcome given those.",
        "The stabilised weights ranged from 0.512 to 12.3.",
    ]


@pytest.mark.parametrize(
    ("cap", "words"), [((0, 0.99), "99% quantile"), ((0.025, 0.9), "2.5% and 90% quantiles")]
)
def test_a_cap(cap, words):
    capped = f"capped at their {words} in each arm at each time"
    assert follow_up_facts(outcome(cap=cap)) == [("Weights over time", capped)]
    assert follow_up_sentences(outcome(cap=cap))[1:] == [f"These weights were {capped}."]


def test_late_entry_rates_and_a_period():
    sample = tiny.crude(start=0.5)
    late = sample.estimate("Surv(start, t, e)", at=5)._record.analysis
    assert [label for label, _ in time_facts(late)] == ["Late entry"]
    assert time_sentences(late)[0].startswith("People were at risk from their entry, which was ")
    rates = sample.estimate("Surv(t, e)", effect="rate_ratio", period=(1.5, 5))._record.analysis
    assert time_facts(rates) == [("Rates", "events per unit of the time in Surv(t, e)")]
    assert time_sentences(rates) == [
        "The contrast is among those who were free of the event at 1.5.",
        f"Censoring {INDEPENDENT}",
    ]
