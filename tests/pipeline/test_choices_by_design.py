"""The variance, remedies and rows that follow from a design and what is asked of it."""

from functools import cache

import numpy as np
import pytest

import calmatch
from calmatch import CalmatchError
from calmatch._pipeline import analysis, answer, interval_checks, sample, variances, weight_summary
from calmatch._pipeline.models import confounding
from calmatch._pipeline.request import features_in_use
from calmatch._pipeline.safeguards import declared, of_effects, of_sets, treatment_model
from calmatch._pipeline.safeguards.guarded import Verb
from tests.rows.cohorts import baseline, rollout
from tests.support.thresholds import Stub, said

DATA = baseline(150).assign(w=lambda rows: 1 + rows.index % 3, ward=lambda rows: rows.index % 40)
DESIGNS = {
    "pairs": lambda: calmatch.matchit("a ~ age", DATA),
    "radius": lambda: calmatch.radius_match(
        "a ~ age", DATA, caliper=calmatch.Radius(0.1, "probability")
    ),
    "adaptive": lambda: calmatch.radius_match("a ~ age", DATA, caliper="adaptive"),
    "weights": lambda: calmatch.weight("a ~ age", DATA),
    "counts": lambda: calmatch.weight("a ~ age", DATA, weights="w"),
    "survey": lambda: calmatch.weight("a ~ age", DATA, survey=calmatch.Survey("w", "ward")),
    "over time": lambda: calmatch.risk_set_match("vax ~ age", rollout(80), ratio=1, seed=1),
}


@cache
def design(name):
    return DESIGNS[name]()


def analysed(name, outcome="y", **options):
    return design(name).estimate(outcome, check_model=False, **options)._record.analysis


@pytest.mark.parametrize(
    ("name", "options", "kind", "splines", "features"),
    [
        ("pairs", {}, "sets", False, set()),
        ("pairs", {"variance": "influence"}, "influence", True, {"variance", "influence"}),
        ("pairs", {"cluster": "ward"}, "influence", True, {"cluster"}),
        ("radius", {"variance": "robust"}, "robust", True, {"variance"}),
        ("radius", {"outcome": "b", "effect": "risk_ratio"}, "influence", True, {"ratio"}),
        ("weights", {"bias_adjust": True}, "weights", False, {"bias_adjust"}),
        ("weights", {"variance": "influence"}, "weights", False, {"variance", "influence"}),
        ("counts", {"outcome": "Surv(t, e)", "at": 3}, "weights", False, {"weights", "time"}),
        ("survey", {}, "weights", False, {"survey", "sampling"}),
    ],
)
def test_the_variance_and_the_features_in_use(name, options, kind, splines, features):
    found = analysed(name, **options)
    assert found.variance.kind is variances.VARIANCES[kind]
    assert found.variance.uses_splines == splines
    assert features_in_use(found.study, found.outcome, found.request, found.measure) == features


@pytest.mark.parametrize(
    ("name", "wanted"),
    [
        ("pairs", ["a narrower caliper", 'caliper="adaptive"']),
        ("radius", ['caliper="adaptive"']),
        ("adaptive", []),
        ("over time", ["a narrower caliper"]),
    ],
)
def test_the_ways_to_closer_matches(name, wanted):
    assert interval_checks.closer_matches(design(name)._record.study) == wanted


@pytest.mark.parametrize(
    ("outcome", "options", "adjustable"),
    [("y", {}, True), ("y", {"bias_adjust": True}, False), ("Surv(t, e)", {}, False)],
)
def test_adjustment_is_advised_only_where_it_is_possible_and_new(outcome, options, adjustable):
    effect = analysis._guarded(analysed("radius", outcome, **options))
    effect.bias = effect.std_error
    assert ("bias_adjust=True" in said(effect.check_leftover_bias)) == adjustable
    assert not effect.has_learners


@pytest.mark.parametrize("effect", ["difference", "rmst_difference"])
def test_a_risks_follow_up_is_that_of_the_matched_rows(effect):
    risk = analysis._guarded(analysed("pairs", "Surv(t, e)", at=3, effect=effect)).risk_at_a_time()
    rows = design("pairs").matched_data()
    assert (risk.at, risk.is_area) == (3, effect == "rmst_difference")
    np.testing.assert_array_equal([risk.exit, risk.event], [rows.t, rows.e])


def test_an_effects_shift_is_in_its_standard_errors(monkeypatch):
    monkeypatch.setattr(of_effects, "adjustment_shifts", lambda *_: 3.0)
    found = analysed("weights")
    assert analysis._guarded(found).shifts(None) == pytest.approx(3 / found.interval.std_error)


@pytest.mark.parametrize(
    ("name", "has", "takes", "remedy"),
    [
        ("weights", False, True, ", or pass flexible=True to estimate()"),
        ("weights", False, False, ""),
        ("weights", True, True, None),
        ("over time", True, True, ""),
    ],
)
def test_learners_make_up_for_a_wrong_score_but_not_over_time(
    name, has, takes, remedy, monkeypatch
):
    study, told = design(name)._record.study, {}
    monkeypatch.setattr(type(study), "omissions", lambda *_: Stub(columns=lambda: None))
    monkeypatch.setattr(treatment_model, "warn_of_omissions", lambda *_, **kw: told.update(kw))
    guarded = Stub(
        study=study, has_learners=has, takes_learners=takes, clusters=None, outcome=None, noun="",
        shifts=lambda *_: None, leftover_bias=lambda: 0,
    )  # fmt: skip
    treatment_model.check_treatment_model(guarded)
    assert told.get("other_remedy") == remedy


def test_a_test_of_pairs_is_guarded_as_a_regression_across_them(monkeypatch):
    told = []
    monkeypatch.setattr(of_sets, "guard", lambda model, check_model: told.append(model))
    design("pairs").mcnemar("b")
    rows = design("pairs").matched_data()
    np.testing.assert_allclose(told[0].matrix[:, 0], rows.a)
    np.testing.assert_allclose(told[0].fitted_residuals, rows.b - rows.b.mean())
    assert told[0].of_treatment.tolist() == [True]


@pytest.mark.parametrize(("check_model", "wanted"), [(True, ["dropout"]), (False, [])])
def test_a_crude_answer_is_checked_for_drop_out_alone(check_model, wanted):
    run = []
    crude = Stub(
        verb=Verb.ESTIMATE,
        claims_balance=False,
        check_dropout=lambda: run.append("dropout"),
        outcome=None,
    )
    declared.guard(crude, check_model)
    assert run == wanted


def test_gaps_outside_the_pairs_can_stay_unless_all_rows_are_needed():
    pairs = design("pairs")
    used = pairs.weights > 0
    data = DATA.assign(known=DATA.y.where(used), pair=pairs.matched_data().subclass)
    data["pair"] = data.pair.fillna(0)

    def kept(**options):
        question = pairs._record.question({"outcome": "known", **options})
        study = sample.with_data(pairs._record, data).study
        return answer._with_gaps_kept(
            study, answer.outcome_columns(study, question.arguments), question
        )

    assert kept()[1].variance is None
    assert kept(cluster="ward")[1].variance == "robust"
    assert kept(cluster="pair")[0].clusters is None
    assert kept(cluster="pair", missing="drop")[1].variance is None
    assert (
        kept(cluster="ward", missing="drop")
        is kept(variance="influence")
        is kept(flexible=True)
        is None
    )


def test_a_fresh_matching_adds_its_gaps_to_the_earlier_ones():
    data = DATA.assign(age=DATA.age.mask(DATA.index < 2), y=DATA.y.mask(DATA.index < 5))
    result = calmatch.weight("a ~ age", data, missing="drop").estimate("y")
    cohort = result._record.sample.study.cohort
    assert (cohort.incomplete_rows, cohort.missing_counts) == (5, {"age": 2, "y": 3})


def test_weights_are_in_proportion_whatever_their_scale():
    assert sample.in_proportion(np.array([1.0, 2]), np.array([30.0, 60]))
    assert not sample.in_proportion(np.array([1.0, 2]), np.array([2.0, 3]))


def test_the_estimate_without_a_cap_is_that_of_the_design_without_it():
    capped = calmatch.weight("a ~ age", DATA, cap=0.9)
    found = capped.estimate("y", check_model=False)._record.analysis
    assert weight_summary.without_the_cap(found).estimate == pytest.approx(
        analysed("weights").interval.estimate
    )
    assert weight_summary.without_the_cap(analysed("weights")) is None
    lowered = capped.weights / design("weights").weights
    assert capped.weight_summary().capped.sum() == np.sum(
        lowered < lowered.groupby(DATA.a).transform("median") - 1e-9
    )
    assert capped.unweighted.weight_summary().capped.sum() == 0


def test_other_calipers_come_in_order_with_95_percent_limits():
    result = design("radius").estimate("y", check_model=False)
    table = result.sensitivity([0.2, 0, 0.1])
    assert (table.width.tolist(), table.chosen.tolist()) == ([0, 0.1, 0.2], [False, True, False])
    wider = calmatch.radius_match(
        "a ~ age", DATA, caliper=calmatch.Radius(0.2, "probability")
    ).estimate("y", check_model=False)
    limits = table[["conf_low", "conf_high"]][1:]
    np.testing.assert_allclose(limits, [result.conf_int(0.95), wider.conf_int(0.95)])


@pytest.mark.parametrize("risk", [0.14, 0.16])
def test_a_models_e_value_is_of_the_whole_step_between_the_arms(risk, monkeypatch):
    monkeypatch.setattr(confounding, "_higher_risk", lambda _: risk)
    plain, halved = (
        design("weights").regress(
            f"I(age > 58) ~ {term}", "binomial", weighted=False, check_model=False
        )
        for term in ("a", "I(1 - a / 2)")
    )
    ratios = plain.tidy(exponentiate=True).iloc[1][["estimate", "conf_low"]].to_numpy(float)
    ratios = np.sqrt(ratios) if risk > 0.15 else ratios
    found = confounding.model_e_values(halved._record, 0.95)
    assert found[:2] == pytest.approx(ratios + np.sqrt(ratios * (ratios - 1)))


@pytest.mark.parametrize(
    ("name", "options", "method"),
    [
        ("pairs", {}, "log-rank test"),
        ("pairs", {"stratified": True}, "log-rank test, stratified by set"),
        ("weights", {}, "weighted log-rank test, with a robust variance"),
        ("weights", {"weighted": False}, "log-rank test, without the design's weights"),
    ],
)
def test_a_log_rank_test_says_which_it_is(name, options, method):
    assert design(name).logrank("Surv(t, e)", check_model=False, **options).method == method


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: design("pairs").logrank("y"), "needs an outcome such as"),
        (lambda: design("pairs").logrank("Surv(t, e)", crossover="censor"), "risk_set_match"),
        (
            lambda: design("over time").regress("died ~ vax", crossover="censor"),
            "crossover= needs an",
        ),
        (lambda: design("over time").regress("died ~ vax", variance="robust"), "takes no id="),
        (lambda: design("radius").regress("y ~ a + subclass", by_set=False), "a row for each"),
        (lambda: design("radius").subset("subclass < 9"), "in no one set"),
        (lambda: design("pairs").subset("subclass < 9").crude, "no crude counterpart"),
        (
            lambda: design("pairs").subset("subclass %% 2 == a").mcnemar("b"),
            "no whole pair",
        ),
        (lambda: calmatch.matchit("a ~ age", DATA, ratio=2).mcnemar("b"), "1:1 pairs"),
        (lambda: design("weights").regress("Surv(t, e) ~ a").check_hazards("logit"), "transform"),
        (lambda: design("weights").regress("Surv(t > 0, e) ~ a").check_hazards(), None),
    ],
)
def test_refusals(call, message):
    with pytest.raises(CalmatchError, match=message):
        call()
