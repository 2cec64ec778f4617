"""Which figures of a result check.R compares, and which it says that it takes on trust."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

import calmatch
from calmatch._base.frozen import record_of
from calmatch._inputs.outcome import Counts
from calmatch._presentation.r_check import hypotheses, intervals, models, pooling
from calmatch._presentation.r_check.adjustment import write_adjusted_arms
from calmatch._presentation.r_check.by_record import checks_of
from calmatch._presentation.r_check.part import Code, Part
from calmatch._variance.intervals import Interval, PoissonInterval
from tests.effects.hand_made import refused
from tests.presentation.test_r_check_designs import SURVEY, small_study, text_of

pytestmark = pytest.mark.unchecked
TIMED = "Surv(time, event)"
BORROWED = "std_error <- calmatch$std_error"


@cache
def sample(door, **options):
    return getattr(calmatch, door)("d ~ x", small_study(), **options)


def only_part(result):
    (check,) = checks_of(record_of(result))
    (part,) = check.parts
    return part


def assert_reads(part, written, absent):
    text = text_of(part) + " ".join(part.unchecked)
    assert [code for code in written if code not in text] == []
    assert [code for code in absent if code in text] == []


@pytest.mark.parametrize(
    ("options", "asked", "is_redone"),
    [
        ({}, {}, True),
        ({"estimand": "ATO", "trim": 0.1}, {}, True),
        ({"link": "probit"}, {}, False),
        ({"cap": 0.9}, {}, False),
        ({"trim": 0.2, "refit": True}, {}, False),
        ({"estimand": "ATM"}, {}, False),
        ({"strata": 3}, {}, False),
        ({"method": "entropy"}, {}, False),
        ({"survey": SURVEY}, {}, False),
        ({}, {"cluster": "ward"}, False),
    ],
    ids=str,
)
def test_r_allows_for_the_fit_of_plain_logit_weights_only(options, asked, is_redone):
    part = only_part(sample("weight", **options).estimate("y", check_model=False, **asked))
    assert ("(direct + indirect)" in text_of(part)) == is_redone
    assert (BORROWED in part.lines) == part.borrows_error == ("robust_error" in part.figures)
    assert part.borrows_error != is_redone


@pytest.mark.parametrize(
    ("door", "outcome", "asked", "written", "absent"),
    [
        ("matchit", "y", {}, ['"HC1"', "std_error <- robust_error"], [BORROWED, "period"]),
        ("crude", "y", {}, ['"HC0"', '"control arm", "treated arm"'], [BORROWED, "ITSELF"]),
        ("crude", TIMED, {}, ["coxph("], [BORROWED, "* Inf"]),
        ("crude", TIMED, {"period": (1, 6)}, ["Which events lie outside the period"], []),
        (
            "crude",
            TIMED,
            {"effect": "rate_ratio"},
            ["pmax(pmin(rows$exit, Inf) - 0, 0)"],
            ["survfit"],
        ),
        (
            "crude",
            TIMED,
            {"effect": "rmst_difference", "period": (0, 6)},
            ["curve$time <= at], at))) residual"],
            ["pseudo-value"],
        ),
        (
            "weight",
            "y",
            {"bias_adjust": True},
            ["adjusted_mean <- ", "which allows for the adjustment."],
            ["show(", "ITSELF"],
        ),
        (
            "weight",
            TIMED,
            {"at": 4, "censoring": "x"},
            ['show("robust standard error', "which allows for weights that change over time."],
            ["ITSELF"],
        ),
        (
            "weight",
            TIMED,
            {"at": 4, "censoring": "x", "bias_adjust": True},
            ["THE ESTIMATE ITSELF", "arms <- calmatch$arms"],
            ["adjusted_mean"],
        ),
    ],
    ids=str,
)
def test_what_r_redoes_of_an_effect(door, outcome, asked, written, absent):
    assert_reads(only_part(sample(door).estimate(outcome, **asked)), written, absent)


def test_each_subgroup_has_a_check_and_a_title():
    checks = checks_of(record_of(sample("crude").estimate_many("y", by="b")))
    assert [check.title.partition("comparison")[2] for check in checks] == [
        "",
        ", where b = 0",
        ", where b = 1",
    ]
    note = "Who is in each subgroup, and the tests of heterogeneity."
    assert [note in check.parts[0].unchecked for check in checks] == [False, True, True]
    with refused("export_r() does not cover this kind of result. Export the model behind it."):
        checks_of(object())


@pytest.mark.parametrize(
    ("door", "formula", "options", "written", "absent"),
    [
        ("crude", "y ~ d", {"variance": "model"}, ["lm(", "vcov(fit,"], ["start", "vcovCL"]),
        ("crude", "w ~ d", {"link": "log", "variance": "robust"}, ["calmatch$start", "HC0"], []),
        (
            "crude",
            "visits ~ d",
            {"family": "poisson", "variance": "model"},
            [" poisson("],
            ["start"],
        ),
        ("weight", "visits ~ d", {"family": "poisson"}, ['quasipoisson("log")'], ["start"]),
        ("weight", "event ~ d", {"family": "binomial"}, ["quasibinomial("], ["start", "infinite"]),
        ("weight", "event ~ d", {"family": "binomial", "link": "log"}, ["calmatch$start"], []),
        ("crude", f"{TIMED} ~ d", {}, ["cox.zph"], [BORROWED]),
        ("weight", f"{TIMED} ~ d", {}, ["cluster = cluster"], ["cox.zph", BORROWED]),
        (
            "crude",
            f"{TIMED} ~ d",
            {"censoring": "x"},
            ["error, with the weights as fixed", BORROWED, "The weights that change"],
            ["cox.zph"],
        ),
    ],
    ids=str,
)
def test_what_r_redoes_of_a_model(door, formula, options, written, absent):
    assert_reads(only_part(sample(door).regress(formula, **options)), written, absent)


@pytest.mark.parametrize(("size", "is_taken"), [(5000, False), (5001, True)])
def test_r_lists_up_to_five_thousand_ways_to_choose_a_sets_cases(size, is_taken):
    outcome = SimpleNamespace(values=np.r_[1.0, np.zeros(size - 1), 1, 0])
    data = SimpleNamespace(outcome=outcome, strata=np.repeat([0, 1], [size, 2]))
    model = SimpleNamespace(data=data, family=SimpleNamespace(within_sets=True))
    robust = SimpleNamespace(model=model, sandwich=SimpleNamespace(through_weights=None))
    assert models.takes_errors(robust) == (
        "since R's clogit has no robust ones" if is_taken else None
    )
    assert models.takes_errors(SimpleNamespace(model=model, sandwich=None)) is None


@pytest.mark.parametrize(
    ("formula", "asked", "written", "absent"),
    [
        ("y ~ d + x", {}, ['compare("standard error"', "beta[known]) + 0"], [BORROWED, "ITSELF"]),
        ("y ~ d + x", {"population": True}, ["for the sampling of the covariates too."], []),
        (f"{TIMED} ~ d + x", {"at": 4}, ["for the baseline hazard too."], ["competing", "offset"]),
    ],
)
def test_what_r_redoes_of_a_standardised_effect(formula, asked, written, absent):
    assert_reads(only_part(sample("crude").regress(formula).standardise(**asked)), written, absent)


@pytest.mark.parametrize("is_ratio", [False, True])
@pytest.mark.parametrize("df", [np.inf, 9])
def test_limits_are_compared_on_the_scale_of_their_margin(is_ratio, df):
    code, interval = Code(), Interval(linear=0.0, std_error=1.0, is_ratio=is_ratio, df=df)
    intervals.compare_estimates(code, [interval])
    intervals.compare_intervals(code, [interval])
    assert [code.lines[k] for k in (0, 2)] == (
        [
            'compare("estimate", exp(estimate), calmatch$estimate)',
            'compare("lower 95% limit", exp(estimate - margin), calmatch$conf_low)',
        ]
        if is_ratio
        else [
            'compare("estimate", estimate, calmatch$estimate, calmatch$std_error)',
            'compare("lower 95% limit", estimate - margin, calmatch$conf_low, margin)',
        ]
    )
    assert code.unchecked == ["The degrees of freedom of the interval and the p-value."] * (df == 9)


def test_an_error_that_r_borrowed_is_labelled_so():
    code = Code()
    intervals.take_estimate(code, Interval(linear=0.5, std_error=2.0))
    intervals.compare_errors(code, ["age"])
    assert code.lines == [
        "estimate <- 0.5",
        "std_error <- 2",
        """compare(paste0(terms, ": standard error (calmatch's error)"), std_error, """
        "calmatch$std_error)",
    ]


def test_only_usual_intervals_are_pooled_by_r():
    usual = Interval(linear=0.0, std_error=1.0)
    exact = PoissonInterval(linear=0.0, std_error=1.0, events=1, person_time=1)
    assert pooling.by_rubins_rules("", [Part()], [usual]).unchecked == ["The imputations."]
    check = pooling.by_rubins_rules("", [Part()], [usual, exact])
    assert not check.lines
    assert check.unchecked[0].startswith("THE POOLED ESTIMATE")
    assert "mean(statistics) / 1 - " in text_of(pooling.by_chi_squared("", [Part()], 2.0, 0.1))


@pytest.mark.parametrize(
    ("title", "bottom_df", "per_df"), [("Wald F", 30, " / 2"), ("Wald", np.inf, "")]
)
def test_a_joint_test_is_an_f_only_with_finite_freedom(title, bottom_df, per_df):
    code, test = Code(), SimpleNamespace(statistic=3.0, p_value=0.1, places=[1, 2], title=title)
    hypotheses._compare_statistic(code, test, bottom_df)
    assert code.lines[0] == f'compare("statistic", statistic{per_df}, calmatch$statistic, 1)'
    divisor = f"/ ({2 if per_df else 1} * (1 + increase))"
    assert divisor in text_of(hypotheses._pooled_wald(test, [Part()], ""))


@pytest.mark.parametrize(
    ("is_rate", "is_learned", "has_zeros"),
    [(True, True, False), (False, True, True), (False, False, True)],
)
def test_adjustments_that_r_cannot_redo(is_rate, is_learned, has_zeros):
    analysis = SimpleNamespace(
        outcome=Counts(name="y", values=np.ones(1), time=np.ones(1), time_name="t", time_unit=None),
        request=SimpleNamespace(learners="forest" if is_learned else None),
        study=SimpleNamespace(matching=SimpleNamespace(keeps_unmatched=has_zeros)),
        linear=SimpleNamespace(means=SimpleNamespace(adjustments="some")),
        measure=SimpleNamespace(name="rate_ratio" if is_rate else "difference"),
    )
    assert write_adjusted_arms(Part(), analysis, None) is False


def test_an_infinite_estimate_is_one_that_r_stops_on_its_way_to():
    data = small_study().assign(event=lambda data: data.event * (1 - data.d))
    crude = calmatch.crude("d ~ 1", data)
    written = ["sign(estimate) * Inf", "The standard error, which is not finite."]
    assert_reads(only_part(crude.estimate(TIMED)), written, [])
    assert_reads(only_part(crude.estimate("event", effect="risk_ratio")), written[1:], written[:1])
    assert_reads(only_part(crude.regress(f"{TIMED} ~ x + d")), ["infinite <- 2 "], ["cox.zph"])


@pytest.mark.parametrize(
    ("door", "outcome", "asked", "written", "absent"),
    [
        ("crude", TIMED, {}, ["survdiff(Surv(exit, status == 1) ~ treated,"], ["ITSELF", "coxph"]),
        ("crude", "Surv(b / 2, time, event)", {}, ['ties = "exact"'], ["ITSELF", "survdiff("]),
        ("weight", TIMED, {}, ["at_zero", 'compare("chi-squared"'], ["ITSELF", "strata"]),
        ("weight", TIMED, {"censoring": "x"}, ["THE STATISTIC ITSELF"], ['compare("chi-squared"']),
    ],
    ids=str,
)
def test_what_r_redoes_of_a_log_rank_test(door, outcome, asked, written, absent, tmp_path):
    script = (sample(door).logrank(outcome, **asked).export_r(tmp_path) / "check.R").read_text()
    own = script.partition("# calmatch's numbers.")[2]
    assert [code for code in written if code not in own] == []
    assert [code for code in absent if code in own] == []
