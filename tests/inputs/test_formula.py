import numpy as np
import polars as pl
import pytest

import calmatch
from calmatch import CalmatchError


@pytest.mark.parametrize(
    ("python", "in_r"),
    [
        ("x1 + I(x1**2) + {x2 ** 2}", "x1 + I(x1^2) + I(x2^2)"),
        ("np.log(p) + np.power(x1, 3)", "log(p) + I(x1^3)"),
        ("C(site) + C(count, Treatment(reference=2))", "factor(site) + factor(count)"),
        ("Q('x1') + center(x2) + standardize(p)", "x1 + x2 + p"),
        ("(x1 + x2 + b)**2", "(x1 + x2 + b)^2"),
        ("I((x1 > 0) & ~(b == 1)) + I(site % 2)", "I(x1 > 0 & !(b == 1)) + I(site %% 2)"),
        ("bs(x1, knots=[0, 1])", "bs(x1, knots = c(0, 1))"),
    ],
)
def test_python_spellings_give_the_same_score(sim, python, in_r):
    scores = [calmatch.estimate(f"d ~ {terms}", sim, "y").score for terms in (python, in_r)]
    np.testing.assert_allclose(*scores, rtol=1e-9)


def test_powers_of_small_integers_do_not_overflow(nhefs):
    frames = nhefs, nhefs.astype({"age": "int8"})
    fits = [calmatch.estimate("qsmk ~ I(age^3) + age:smokeyrs", data, "death") for data in frames]
    assert fits[0].estimate == fits[1].estimate


def test_the_dot_leaves_out_the_outcome_and_the_weights(sim):
    result = calmatch.estimate("d ~ .", sim[["y", "d", "x1", "x2", "count"]], "y", weights="count")
    assert list(result.score_coefficients.index) == ["(Intercept)", "x1", "x2"]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("d ~ x1 + sight", "no column 'sight'. Did you mean 'site'"),
        ("d ~ x1 + y", "'y' is the outcome"),
        ("d ~ x1 + I(y > 0)", "'y' is the outcome"),
        ("y ~ d + x1", "models the treatment"),
        ("d ~ x1 + x1^2", r"Write I\(x1\^2\)"),
        ("d ~ x2 + x1 > 0", "one comparison, and not as several terms"),
        ("d ~ x1 + 2", "not a model term"),
        ("d ~ x1 %in% b", "not a model term"),
        ("x1 + x2", "treatment on the left"),
        ("d ~ (x1 + x2", "cannot be read at its end"),
        ("d ~ x1 x2", "cannot be read at 'x2'"),
        ("d ~ log(x1)", r"log\(x1\) is undefined in \d+ of 300"),
        ("d ~ log(b)", r"'log\(b\)' is infinite"),
        ("d ~ cut(x1, c(0, 1, 2))", "undefined"),
        ("d ~ poly(b, 2)", "degree must be below"),
        ("d ~ poly(x1, x2)", "whole number"),
        ("d ~ poly(x1, 1e9)", "at most 50"),
        ("d ~ ns(x1, dof = 3)", "check its arguments"),
        ("d ~ mean(x1)", "one value for each row"),
        ("d ~ factor(x1)", "300 levels"),
        ("d ~ factor(family) * factor(k1) * factor(site)", "limits are 2,000 columns"),
        ("d ~ .^12", "far past the limit"),
        ("d ~ " + "(" * 200 + "x1" + ")" * 200, "nests over"),
        ("d ~ x1" + " - x2" * 3000, "nests over"),
        ("d ~ offset(x1)", "may not call offset"),
        ("d ~ I(__import__('os'))", "may not call __import__"),
        ("d ~ I(x1.to_csv('copy.csv'))", "may not call x1.to_csv"),
        ("d ~ np.load('a.npy')", "may not call np.load"),
        ("d ~ I(x1.__class__)", "no column"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_formula_is_explained(sim, formula, message):
    with pytest.raises(CalmatchError, match=message):
        calmatch.estimate(formula, sim, "y")


def test_missing_values_stop_the_analysis_or_are_dropped_and_counted():
    data = calmatch.datasets.load_nhefs(complete=False)
    with pytest.raises(CalmatchError, match=r"'income' is missing in 62 of 1,629 rows.*\"drop\""):
        calmatch.estimate("qsmk ~ age + log(income)", data, "death")
    with pytest.warns(calmatch.DataWarning, match="Dropped 122 of 1,629"):
        result = calmatch.estimate("qsmk ~ age + log(income)", data, "wt82_71", missing="drop")
    complete = data.dropna(subset=["income", "wt82_71"])
    assert result.missing_counts == {"wt82_71": 63, "income": 62}
    assert (
        result.estimate
        == calmatch.estimate("qsmk ~ age + log(income)", complete, "wt82_71").estimate
    )
    assert result.score.dropna().index.equals(complete.index)
    assert (result.status == "excluded").sum() == 122


def test_a_formula_can_fill_in_its_own_missing_values(nhefs):
    result = calmatch.estimate(
        "qsmk ~ is.na(income) + ifelse(is.na(income), 0, income)", nhefs, "death"
    )
    assert result.n == len(nhefs)


def test_labels_need_treated_and_event_unless_they_leave_no_doubt(sim):
    expected = calmatch.estimate("d ~ x1", sim, "event").estimate
    data = sim.assign(
        d=sim.d.map({0: "old", 1: "new"}), event=sim.event.map({0: "alive", 1: "dead"})
    )
    with pytest.raises(CalmatchError, match="treated="):
        calmatch.estimate("d ~ x1", data, "event", event="dead")
    with pytest.raises(CalmatchError, match="event="):
        calmatch.estimate("d ~ x1", data, "event", treated="new")
    with pytest.raises(CalmatchError, match="'nwe' is not a value"):
        calmatch.estimate("d ~ x1", data, "event", treated="nwe")
    assert (
        calmatch.estimate("d ~ x1", data, "event", treated="new", event="dead").estimate == expected
    )
    assert calmatch.estimate('d == "new" ~ x1', data, "event", event="dead").estimate == expected


def test_polars_frames_and_dicts(sim):
    sim["town"] = sim.site.map(dict(enumerate("abcd")))
    columns = sim.to_dict("list")
    frame = pl.DataFrame(columns).cast({"town": pl.Enum(list("dcba"))})
    fits = [
        calmatch.estimate("d ~ x1 + town", data, "y").estimate
        for data in (sim, columns, frame, frame.lazy())
    ]
    assert fits == pytest.approx([fits[0]] * 4, rel=1e-9)


def test_a_lone_comparison_is_a_term_as_in_r(sim):
    data = sim.assign(exposure=np.where(sim.d == 1, "A", "B"))
    fit = calmatch.crude("d ~ 1", data).regress('x1 ~ exposure == "A"')
    gap = data.groupby("d").x1.mean().diff()[1]
    assert fit.coefficients['exposure == "A"TRUE'] == pytest.approx(gap)


def test_cutting_at_a_sequence_of_quantiles_keeps_the_largest_row(sim):
    breaks = "quantile(x1, seq(0, 1, length.out = 50))"
    sample = calmatch.crude(f"d ~ cut(x1, {breaks}, include.lowest = TRUE)", sim)
    assert (sample.weights > 0).all()


def test_ifelse_may_make_a_value_missing(nhefs):
    sample, outcome = calmatch.crude("qsmk ~ 1", nhefs), "ifelse(age < 60, wt71, NA)"
    with pytest.raises(CalmatchError, match=f"is missing in {(nhefs.age >= 60).sum()} "):
        sample.estimate(outcome)
    means = nhefs[nhefs.age < 60].groupby("qsmk").wt71.mean()
    assert sample.estimate(outcome, missing="drop").estimate == pytest.approx(means[1] - means[0])


def test_a_condition_may_hold_a_constant(nhefs):
    sample = calmatch.crude("qsmk ~ 1", nhefs).subset("(sex == 1 & TRUE) | FALSE")
    assert sample.weights.sum() == nhefs.sex.sum()
