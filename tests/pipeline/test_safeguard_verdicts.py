"""When a safeguard speaks and what it names, given an answer whose shifts are known."""

import numpy as np
import pytest
from scipy import sparse

from calmatch._pipeline import model_check
from calmatch._pipeline.safeguards import changed_rows, outcome_codes, treatment_model
from calmatch._pipeline.safeguards.guarded import Change, Residuals
from calmatch._pipeline.safeguards.imbalance import imbalance, imbalance_in_terms
from calmatch._score.omissions import Omission, Omissions, StartingOmissions
from tests.support.thresholds import Stub, said, timed, turns_at

TREATED = np.array([True, True, False, False, False, False])
WEIGHTS, PREDICTED = np.array([1.0, 3, 2, 2, 4, 0]), np.array([4.0, 8, 1, 3, 6, 50]) / 10


def six_rows(clusters=None, frequency=None):
    cohort = Stub(treated=TREATED, size=6, frequency=frequency)
    return Stub(study=Stub(cohort=cohort), clusters=clusters, row_weights=lambda: WEIGHTS)


def test_the_imbalance_is_the_arms_gap_over_its_error():
    # The arms' means are 7 and 4 tenths, and each term is a share times a distance from 5.5.
    terms = np.array([-1.5 / 4, 2.5 * 3 / 4, 4.5 / 4, 2.5 / 4, -0.5 / 2, 0])
    assert imbalance(six_rows(), PREDICTED) == pytest.approx(3 / np.linalg.norm(terms))
    copies = six_rows(frequency=WEIGHTS)
    wanted = 3 / np.sqrt(np.sum(terms[:5] ** 2 / WEIGHTS[:5]))
    assert imbalance(copies, PREDICTED) == pytest.approx(wanted)
    clustered = six_rows(clusters=Stub(codes=np.arange(6) % 3))
    wanted = 3 / np.linalg.norm(terms[:3] + terms[3:])
    assert imbalance(clustered, PREDICTED) == pytest.approx(wanted)
    assert imbalance(six_rows(), np.zeros(6)) == 0


def test_the_imbalance_in_terms_is_that_of_their_least_squares_prediction():
    answer, terms = six_rows(), np.c_[PREDICTED, [1, 0, 0, 1, 1, 0]]
    values = np.array([2.0, -1, 0.5, 1, -2.5])
    answer.residuals = lambda: Residuals(np.arange(5), values)
    slopes = np.linalg.lstsq(np.c_[np.ones(5), terms[:5]], values, rcond=None)[0][1:]
    assert imbalance_in_terms(answer, terms) == pytest.approx(imbalance(answer, terms @ slopes))


def shifted(shifts, bias=0.0, penalises=False, **others):
    design = Stub(matrix=np.zeros((3, len(shifts))), names=tuple("abcdefg"[: len(shifts)]))
    cohort = Stub(design=design, lasso=Stub(penalises_terms=penalises))
    answer = {
        "study": Stub(cohort=cohort, score=None),
        "shifts": lambda *_: np.array(shifts),
        "leftover_bias": lambda: bias,
        "noun": "test",
        "has_learners": False,
        "takes_learners": True,
    }
    return Stub(**answer | others)


@pytest.mark.parametrize(
    ("shift", "z", "warns"), [(-0.51, 2.25, True), (0.49, 9, False), (9, 2.23, False)]
)
def test_changed_rows_need_a_large_shift_and_a_clear_imbalance(shift, z, warns, monkeypatch):
    monkeypatch.setattr(changed_rows, "imbalance_in_terms", lambda *_: z)
    text = said(changed_rows.check_changed_rows, shifted([1, shift - 1], change=Change.GAPS))
    assert ("bias of 0.5 standard errors in this test. Impute" in text) if warns else not text


@pytest.mark.parametrize("width", [0, 1])
def test_changed_rows_fall_back_on_a_given_score(width, monkeypatch):
    monkeypatch.setattr(changed_rows, "imbalance_in_terms", lambda *_: 9)
    answer = shifted([2.0], change=Change.SUBSET)
    answer.study.cohort.design, answer.study.matched_on = None, lambda: np.ones((3, width))
    assert not said(changed_rows.check_changed_rows, answer)
    answer.study.score = "given"
    assert bool(said(changed_rows.check_changed_rows, answer)) == bool(width)


@pytest.mark.parametrize(
    ("shift", "bias", "penalises", "z", "figure"),
    [
        (0.76, 0, False, 0, "0.8"),
        (0.74, 0, False, 9, None),
        (2, -0.7, False, 0, "1.3"),
        (2, 0.7, True, 2.25, "2.0"),
        (2, 0, True, 2.23, None),
    ],
)
def test_the_terms_of_a_lasso_score(shift, bias, penalises, z, figure, monkeypatch):
    monkeypatch.setattr(outcome_codes, "imbalance_in_terms", lambda *_: z)
    text = said(outcome_codes.check_lasso_terms, shifted([shift], bias, penalises))
    assert (f"by {figure} standard errors. Pass bias_adjust=True" in text) if figure else not text


@pytest.mark.parametrize("sign", [1, -1])
def test_the_five_terms_that_push_furthest_are_named(sign):
    answer = shifted(sign * np.array([0.1, 0.5, -0.9, 0.3, 0.7, 0.2, 0.4]), takes_learners=False)
    text = said(outcome_codes.check_lasso_terms, answer)
    assert "('e', 'b', 'g', 'd', 'f' and 2 more)" in text
    assert "Make them terms of a model" in text
    answer.has_learners = True
    assert not said(outcome_codes.check_lasso_terms, answer)


def coded(frequency=False, sign=1, shift=2.0, bias=0.0):
    """Three of eight codes predict the outcome."""
    rng, n = np.random.RandomState(0), 200
    treated = np.arange(n) < 80
    held = (rng.rand(n, 8) < 0.3 + 0.3 * treated[:, None]) * 1.0
    age = rng.normal(size=(n, 1))
    y = sign * held[:, :3] @ [2, 4, 3] + age[:, 0] + rng.normal(size=n) / 4 + 7
    matrix, copies = sparse.csr_matrix(held), rng.randint(1, 4, n) * 1.0 if frequency else None
    answer = shifted([shift / 4, 3 * shift / 4], bias, clusters=None)
    answer.row_weights, answer.residuals = lambda: np.ones(n), lambda: Residuals(np.arange(n), y)
    answer.study = Stub(
        cohort=Stub(
            design=Stub(matrix=age), size=n, kept=None, frequency=copies, treated=treated,
            positions=lambda rows: rows,
        ),
        codes=Stub(matrix=matrix, of_rows=lambda _: matrix, names=np.array(list("ABCDEFGH"))),
        code_sums=Stub(
            variances=held.var(axis=0), imbalances=np.linspace(0.5, 0.15, 8),
            imbalance_variances=np.linspace(0.01, 0.03, 8),
        ),
    )  # fmt: skip
    return answer, held, age, y


@pytest.mark.parametrize(("frequency", "sign"), [(False, 1), (True, -1)])
def test_codes_are_judged_by_their_regression_beside_the_terms(frequency, sign, monkeypatch):
    monkeypatch.setattr(outcome_codes, "predictive_codes", lambda *_: np.arange(3))
    answer, held, age, y = coded(frequency, sign)
    root = np.sqrt(answer.study.cohort.frequency) if frequency else np.ones(200)
    x = np.c_[np.ones(200), age, held[:, :3]]
    slopes = np.linalg.lstsq(x * root[:, None], y * root, rcond=None)[0][2:]
    z = imbalance(answer, held[:, :3] @ slopes)
    assert "('B', 'C', 'A')" in said(outcome_codes.check_outcome_codes, answer)
    turns_at(
        outcome_codes, "CLEAR_IMBALANCE", z, lambda: said(outcome_codes.check_outcome_codes, answer)
    )


@pytest.mark.parametrize(("bias", "warns"), [(-1.24, True), (-1.26, False)])
def test_codes_must_move_the_answer_beyond_what_loose_matches_explain(bias, warns):
    text = said(outcome_codes.check_outcome_codes, coded(bias=bias)[0])
    assert ("by 0.8 standard errors. Pass flexible=True" in text) if warns else not text


@pytest.mark.parametrize("scale", [1, 0.001])
def test_the_rough_imbalance_uses_each_codes_own_slope_if_that_is_clear(scale):
    answer, held, _, y = coded()
    sums, y = answer.study.code_sums, y * scale
    slopes = np.array([np.polyfit(code, y, 1)[0] for code in held.T])
    slopes *= [abs(np.corrcoef(code, y)[0, 1]) * np.sqrt(200) > 2.5 for code in held.T]
    assert 3 <= np.count_nonzero(slopes) < 8
    wanted = slopes @ sums.imbalances / np.sqrt(slopes**2 @ sums.imbalance_variances)
    for values, z in ((y, wanted), (0 * y, 0)):
        residuals = Residuals(np.arange(200), values)
        found = outcome_codes._rough_imbalance(answer, answer.study.codes, residuals)
        assert found == pytest.approx(z)


@pytest.mark.parametrize(
    ("size", "rough", "warns"), [(50_000, 0, True), (50_001, 1.19, False), (50_001, 1.21, True)]
)
def test_a_large_cohort_is_spared_the_lasso_if_it_looks_balanced(size, rough, warns, monkeypatch):
    monkeypatch.setattr(outcome_codes, "_rough_imbalance", lambda *_: rough)
    monkeypatch.setattr(outcome_codes, "imbalance", lambda *_: 9)
    answer = coded()[0]
    answer.study.cohort.size = size
    assert bool(said(outcome_codes.check_outcome_codes, answer)) == warns


def omissions(evidence, kind=Omissions):
    """A capital letter is a column to match exactly on."""

    class Listed(kind):
        def __init__(self):
            pass

        def listed(self):
            return [Omission(name, name.isupper(), z, 1) for name, z in evidence.items()]

    return Listed()


@pytest.mark.parametrize(("kind", "limit"), [(Omissions, 0.75), (StartingOmissions, 0.4)])
def test_omissions_matter_from_a_shift_that_is_smaller_over_time(kind, limit):
    lacking, warn = omissions({"a": 5}, kind), treatment_model.warn_of_omissions
    assert not said(warn, lacking, np.array([-2.0]), 2.01 - limit)
    assert f"by {limit + 0.01:.1f} standard" in said(warn, lacking, np.array([-2.0]), 1.99 - limit)


@pytest.mark.parametrize(
    ("evidence", "parts", "wanted"),
    [
        ({"a": 3, "b": -9, "c": 4}, [0.7, 0.35, -0.05], ["Add b + a to", "for them moves"]),
        (dict.fromkeys("abcde", 3), [0.1, 0.3, 0.25, 0.2, 0.15], ["Add b + c + d + e to"]),
        ({"A": 10, "b": 4.1, "c": 3.9}, [0.5, 0.16, 0.34], ["exact='A' to", "Add b to"]),
        ({"a": 10, "B": 9, "C": 9}, [0.7, 0.16, 0.14], ["exact='B' to", "for that moves"]),
        (dict.fromkeys("ABC", 5), [0.2, 0.5, 0.3], ["exact=['B', 'C'] to", "wrong: a covariate"]),
    ],
)
def test_omissions_are_ranked_by_evidence_times_their_part_in_the_shift(evidence, parts, wanted):
    text = said(treatment_model.warn_of_omissions, omissions(evidence), -3 * np.array(parts), 0)
    assert all(words in text for words in wanted), text


@pytest.mark.parametrize(("at", "wanted"), [(None, 4), (5, 3), (0.5, None)])
def test_weights_for_crossover_are_taken_at_the_mean_time_of_the_events(at, wanted):
    events = {"values": np.array([1.0, 0, 1, 1]), "time": np.array([1.0, 2, 5, 6])}
    answer = Stub(at=at, study=Stub(crossover_factors=lambda time: time))
    answer.outcome = timed(**events, crossover=Stub(hazard="fitted"))
    assert treatment_model._crossover_factors(answer) == wanted
    answer.outcome = timed(**events, crossover=Stub(hazard=None))
    assert treatment_model._crossover_factors(answer) is None


def test_a_difference_with_rs_own_error_is_checked_in_those_errors(monkeypatch):
    monkeypatch.setattr(model_check, "adjustment_shifts", lambda *_: np.array([0.9]))
    lacking = omissions({"a": 5})
    type(lacking).columns = lambda _: None
    arguments = model_check.check_model, Stub(omissions=lambda _: lacking), None, None, None
    assert "by 1.4 standard errors" in said(*arguments, std_error=0.5, known_bias=-0.2)
    assert not said(*arguments, std_error=0.0, known_bias=-0.2)
