"""How far adjustment would move a model or an effect, against dense least squares."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import calmatch
from calmatch._base.by_arm import ByArm
from calmatch._effects.means import arm_means
from calmatch._pipeline.safeguards.guarded import Change, Verb
from calmatch._pipeline.safeguards.of_effects import GuardedEffect, adjustment_shifts
from calmatch._pipeline.safeguards.of_models import GuardedModel
from calmatch._pipeline.safeguards.working_model import Shift, WorkingModel
from calmatch._score.omissions import Columns
from tests.support.thresholds import Stub, said

N = 48


def slopes(x, y, w):
    root = np.sqrt(w)
    return np.linalg.lstsq(x * root[:, None], (y.T * root).T, rcond=None)[0]


def working(terms=1, strata=False, clusters=False):
    """Return a model with the treatment's terms first, and further columns for a larger study."""
    rng = np.random.RandomState(0)
    further, rows = rng.normal([3, 50], size=(N + 5, 2)), rng.permutation(N + 5)[:N]
    x = rng.normal(size=N)
    d = (further[rows, 0] + rng.normal(size=N) > 3.3) * 1.0
    w = rng.uniform(0.3, 3, N)
    model = WorkingModel(
        rows=rows,
        weights=w,
        residuals=w * (rng.normal(size=N) + further[rows] @ [1, -0.4] + 17.5),
        matrix=np.c_[np.c_[d, d * x][:, :terms], x + 10],
        of_treatment=np.arange(terms + 1) < terms,
        strata=np.arange(N) % 4 if strata else None,
        clusterings=(np.arange(N) // 2, np.arange(N) % 7) if clusters else (),
    )
    return model, further


@pytest.mark.parametrize("terms", [1, 2])
@pytest.mark.parametrize("strata", [False, True])
@pytest.mark.parametrize("clusters", [False, True])
def test_a_models_shift_is_the_omitted_variable_bias_of_its_score(terms, strata, clusters):
    model, further = working(terms, strata, clusters)
    w, e, z, d = model.weights, model.residuals, further[model.rows], model.matrix[:, :terms]
    others = np.c_[np.eye(4)[model.strata] if strata else np.ones(N), model.matrix[:, -1]]
    rest = d - others @ slopes(others, d, w)
    biases = (rest.T * w) @ z * slopes(np.c_[others, d, z], e / w, w)[-2:]
    scores = rest * e[:, None] - np.outer(w / w.sum(), e @ rest)
    sums = [pd.DataFrame(scores).groupby(by).sum().to_numpy() for by in model.clusterings]
    variance = max((each.T @ each for each in sums or [scores]), key=lambda v: v.trace())
    direction = np.linalg.solve(variance, biases.sum(axis=1))
    size = np.sqrt(direction @ biases.sum(axis=1))
    left = d - np.c_[others, z] @ slopes(np.c_[others, z], d, w)

    shift = model.shift(Columns.of_matrix(further))
    np.testing.assert_allclose(shift.by_column, direction @ biases / size)
    assert np.linalg.norm(shift.by_contrast) == pytest.approx(size)
    assert shift.noise == pytest.approx(np.sqrt(np.sum((w @ rest**2) / (w @ left**2) - 1)))


def test_a_shift_has_no_units_and_its_sign_is_that_of_the_adjustment():
    model, further = working()
    shift = model.shift(Columns.of_matrix(further))
    small = replace(model, residuals=model.residuals / 1e4, matrix=model.matrix / 1e3)
    np.testing.assert_allclose(small.shift(Columns.of_matrix(further)).by_column, shift.by_column)
    # The first column raises both the treatment and the outcome.
    assert model.shift(Columns.of_matrix(further[:, :1])).by_contrast[0] < 0


def test_a_column_that_the_model_or_its_strata_hold_moves_nothing():
    model, further = working(strata=True)
    further[model.rows] = np.c_[model.matrix[:, -1], np.sqrt(model.strata + 0.1)]
    assert model.shift(Columns.of_matrix(further)).by_column.tolist() == [0, 0]


def guarded(model=None, **options):
    model = model or working()[0]
    study = Stub(
        kind=Stub(has_gaps=True, balances=True, bias_cause="Gaps", bias_remedy="glue"),
        view=None,
        cohort=Stub(size=N + 5),
        matched_on=lambda: np.zeros((N + 5, 1)),
    )
    fields = {name: getattr(model, name) for name in WorkingModel.__dataclass_fields__}
    fields |= {"verb": Verb.REGRESS, "study": study, "clusters": None, "outcome": None}
    fields["fitted_residuals"] = fields.pop("residuals")
    return GuardedModel(**fields | options)


def test_an_entrys_stretches_count_as_one_row_and_factors_multiply_its_weight():
    model, further = working(clusters=True)
    twice, factors = np.repeat(np.arange(N), 2), np.linspace(0.5, 2, N + 5)
    split = guarded(
        entries=twice,
        rows=model.rows[twice],
        weights=model.weights[twice],
        matrix=model.matrix[twice],
        fitted_residuals=model.residuals[twice] * np.tile([0.3, 0.7], N),
        clusterings=tuple(codes[twice] for codes in model.clusterings),
    )
    np.testing.assert_allclose(split.residuals().values * model.weights, model.residuals)
    np.testing.assert_allclose(split.row_weights()[model.rows], model.weights)
    by = factors[model.rows]
    later = replace(model, weights=model.weights * by, residuals=model.residuals * by)
    columns = Columns.of_matrix(further)
    np.testing.assert_allclose(split.shifts(columns, factors), later.shift(columns).by_column)


@pytest.mark.parametrize(("by_score", "share"), [([3.0, 1.0], 0.6), ([-3.0, -4.0], 1), (0.0, 1)])
def test_what_loose_matches_explain_is_taken_out_of_a_shift(by_score, share):
    answer = guarded()
    answer._working = Stub(shift=lambda _: Shift(np.array([1.0, 4.0]), np.array([3.0, 4.0]), 0))
    answer._shift_by_score = np.array(by_score)
    np.testing.assert_allclose(answer.shifts(None), [share, 4 * share])
    assert answer.leftover_bias() == 0


@pytest.mark.parametrize(
    ("size", "noise", "change", "warns"),
    [
        (0.51, 0.1, None, True),
        (0.49, 0.1, None, False),
        (1.17, 0.5, None, True),
        (1.16, 0.5, None, False),
        (2.0, 0.1, Change.GAPS, False),
    ],
)
def test_a_models_leftover_bias_must_be_large_and_beyond_chance(size, noise, change, warns):
    answer = guarded(changed_by_model=change, verb=Verb.LOGRANK)
    answer._working = Stub(shift=lambda _: Shift(np.array([size]), np.array([-size]), noise))
    wanted = (
        f"Gaps leave an estimated bias of {size:.1f} standard errors in this test, so it may "
        "mislead. Adjust for the covariates in regress(), or use glue."
    )
    assert said(answer.check_leftover_bias) == wanted * warns


@pytest.mark.parametrize(
    ("verb", "takes", "remedy"),
    [
        (Verb.LOGRANK, True, "Pass censoring=True to logrank()"),
        (Verb.REGRESS, True, "Pass censoring=True to regress()"),
        (Verb.REGRESS, None, "Use estimate() with censoring=True"),
    ],
)
def test_the_remedy_for_drop_out_is_one_that_the_verb_takes(verb, takes, remedy):
    options = {"takes_censoring": takes} if takes else {}
    assert guarded(verb=verb, **options)._dropout_remedy.startswith(remedy)


@pytest.mark.parametrize("estimand", ["ATT", "ATE"])
@pytest.mark.parametrize("with_factors", [False, True])
def test_an_effects_shift_is_each_arms_slope_times_its_imbalance(estimand, with_factors):
    rng = np.random.RandomState(1)
    x, z = rng.normal(size=N), rng.normal(size=(N, 2))
    d, y = x + z[:, 0] + rng.normal(size=N) > 0.5, z @ [2, -1] + x + rng.normal(size=N)
    sample = calmatch.radius_match("d ~ x", pd.DataFrame({"d": d, "x": x}), estimand=estimand)
    matching, w = sample._sample.study.matching, sample.weights.to_numpy()
    factors = rng.uniform(1, 3, N) if with_factors else None
    target, gradient = d | (estimand == "ATE"), ByArm(-0.7, 1.9)
    wanted = np.zeros(2)
    for k in (0, 1) if estimand == "ATE" else (0,):
        whole = w * (d == k) * target.sum() / w[d == k].sum()
        usage = whole - (target & (d == k))
        later = usage if factors is None else usage * factors / np.average(factors, weights=usage)
        imbalance = (target - whole + usage - later) @ z / target.sum()
        wanted += gradient[k] * slopes(np.c_[np.ones(N), z], y, later.clip(0))[1:] * imbalance
    means = arm_means(y, matching)
    found = adjustment_shifts(matching, means, gradient, Columns.of_matrix(z), factors)
    np.testing.assert_allclose(found, wanted)


@pytest.mark.parametrize(("bias", "wanted"), [(3.0, 1.5), (np.nan, 0)])
def test_an_effects_leftover_bias_is_in_standard_errors(bias, wanted):
    assert GuardedEffect.leftover_bias(Stub(bias=bias, std_error=2.0)) == wanted


def test_an_effects_residuals_are_centred_in_each_arm_and_leave_out_the_unknown():
    arms = [Stub(arm=Stub(rows=np.array(rows))) for rows in ([0, 2, 4], [1, 3])]
    values = np.array([1.0, 10, 99, 20, 5])
    effect = Stub(
        variance=Stub(matching=Stub(arms=arms)),
        linear=Stub(means=Stub(remainders=lambda _, k: values[arms[k].arm.rows])),
        outcome=Stub(unknown=values == 99),
    )
    rows, residuals = GuardedEffect.residuals(effect)
    assert dict(zip(rows, residuals, strict=True)) == {0: -2, 4: 2, 1: -5, 3: 5}
