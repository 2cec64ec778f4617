"""Whitening, least squares and Newton's method, on problems whose answers are plain."""

from itertools import islice
from types import SimpleNamespace

import numpy as np
import pytest

from calmatch._models import basis as bases
from calmatch._models.fit import diverging_terms, to_model_scale
from calmatch._models.newton import inverse_of, newton_iterates, newton_raphson
from calmatch._models.sequential_least_squares import slopes_in_turn
from tests.effects.hand_made import close, least_squares, refused

X = np.random.default_rng(0).normal(size=(12, 3)) * [1, 1e4, 1e-3] + [3, 0, 1e-3]
WEIGHTS = np.linspace(0.2, 3, 12)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("weights", [None, WEIGHTS])
@pytest.mark.parametrize("with_copies", [False, True])
def test_a_basis_is_orthonormal_and_gives_the_least_squares_slopes(intercept, weights, with_copies):
    x = np.c_[X[:, :2], X[:, :2] @ [2, 1e-4], np.zeros(12), X[:, 2]] if with_copies else X
    found = bases.orthonormal_basis(x, weights, intercept)
    share, y = np.full(12, 1 / 12) if weights is None else weights / weights.sum(), np.arange(12.0)
    assert found.redundant == ((2, 3) if with_copies else ())
    assert found.matrix.T * share @ found.matrix == close(np.eye(3 + intercept))
    expected = least_squares(np.c_[np.ones((12, int(intercept))), X], y, share)
    if with_copies:
        expected = np.insert(expected, 2 + intercept, [0, 0])
    coefficients = (share * y) @ found.matrix
    assert to_model_scale(found) @ coefficients == close(expected, 1e-7)
    assert found.slopes(coefficients) == close(expected[int(intercept) :], 1e-7)


@pytest.mark.parametrize(("new", "redundant"), [(0.9e-11, (1,)), (1.1e-11, ()), (1e-6, ())])
def test_a_column_is_redundant_if_next_to_none_of_its_length_is_new(new, redundant):
    first, second = np.array([[1.0, 1, -1, -1], [1, -1, 1, -1]])
    # The second column has a root mean square of 50.
    found = bases.orthonormal_basis(np.c_[first, 40 + 30 * first + 50 * new * second], None)
    assert found.redundant == redundant
    assert np.abs(found.matrix.T @ found.matrix / 4 - np.eye(3 - len(redundant))).max() < 1e-4


def test_within_strata_each_stratums_mean_is_taken_off():
    strata = np.array([0, 3, 3, 0, 0, 3, 1, 3, 0, 4, 4, 3])
    x = np.c_[X[:, 0], strata / 10, X[:, 1]]
    found, means = bases.within_strata(x, strata)
    expected = np.array([x[strata == s].mean(axis=0) for s in strata])
    assert means[strata] == close(expected)
    assert found.redundant == (1,)
    assert found.matrix == close((x - expected) @ found.transform)
    found, means = bases.within_strata(X, None)
    assert (means, found.intercept) == (None, False)
    assert found.matrix == close((X - X.mean(axis=0)) @ found.transform)


@pytest.mark.parametrize(("left", "kept"), [(0.9e-8, [0, 2]), (1.1e-8, [0, 1, 2])])
def test_a_column_needs_information_beyond_the_earlier_ones(left, kept):
    information = np.array([[4, 6, 0], [6, 9 + left, 0], [0, 0, 1]])
    assert bases._informed(information, 100) == kept
    squares = np.array([[4, 6, 0], [6, 9 + 9 * left, 0], [0, 0, 0]])
    found = slopes_in_turn(squares, squares @ [1, 2, 5])
    assert found == close([4, 0, 0] if kept == [0, 2] else [1, 2, 0], 1e-6)


def test_least_squares_skips_a_spanned_column_in_any_unit():
    x, y = np.c_[X[:, 2], X[:, 0], X[:, 0] + X[:, 2], X[:, 1]], np.arange(12.0)
    expected = np.insert(least_squares(x[:, [0, 1, 3]], y, np.ones(12)), 2, 0)
    assert slopes_in_turn(x.T @ x, x.T @ y) == close(expected, 1e-7)


@pytest.mark.parametrize(("moves", "expected"), [(0.019, [0, 0]), (0.021, [1, -1])])
def test_a_coefficient_diverges_if_a_step_still_moves_the_predictor(moves, expected):
    x = np.array([[-5.0], [5]])
    found = bases.orthonormal_basis(x, None)
    # The column has a range of 10, and an SD of 5.
    assert diverging_terms(found, x, np.array([moves, -moves / 2])).tolist() == expected


def test_an_inverse_skips_directions_without_information():
    found = inverse_of(np.diag([100, 0.9e-13, 2e-13, -0.5]))
    assert found == close(np.diag([0.01, 0, 5e12, 0]))
    assert inverse_of(np.array([[-0.5]])) == 0
    assert inverse_of(np.array([[1e-20]])) == close([[1e20]])


def likelihood(value, gradient, information):
    def at(b):
        return SimpleNamespace(
            value=value(b[0]),
            gradient=lambda: np.array([gradient(b[0])]),
            information=lambda: np.array([[information(b[0])]]),
        )

    return at


@pytest.mark.parametrize(("level", "second"), [(0, 2.5), (-1e6, 2.5), (-1e14, 10)])
def test_a_step_is_halved_until_the_likelihood_falls_by_no_more_than_rounding(level, second):
    # The information is a fifth of the true one, so the first step is 10 where 2 would be right.
    at = likelihood(lambda b: level - (b - 2) ** 2 / 2, lambda b: 2 - b, lambda b: 0.2)
    steps = islice(newton_iterates(at, np.zeros(1)), 2)
    assert [step.coefficients[0] for step in steps] == close([0, second])


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_the_maximum_is_reached_from_a_step_outside_the_domain(unit):
    at = likelihood(
        lambda b: unit * (np.log(b) - b), lambda b: unit * (1 / b - 1), lambda b: unit / b**2
    )
    found = newton_raphson(at, np.array([9.0]), unit, ("a",))
    assert found.coefficients == close([1], 4e-7)


def test_a_maximum_at_infinity_leaves_a_step_that_points_there():
    at = likelihood(lambda b: -np.exp(-b), lambda b: np.exp(-b), lambda b: np.exp(-b))
    found = newton_raphson(at, np.zeros(1), 1.0, ("a",))
    # Each step is 1, and exp(-17) is the first gain below 1e-7.
    assert [*found.coefficients, *found.step] == close([17, 1])


@pytest.mark.parametrize(
    "at",
    [
        likelihood(lambda b: b, lambda b: 1, lambda b: 1.0),
        likelihood(lambda b: np.nan if b else 0, lambda b: 1, lambda b: 1.0),
        likelihood(lambda b: b, lambda b: 1, lambda b: np.inf),
    ],
    ids=["endless", "no step", "no information"],
)
def test_a_likelihood_without_a_maximum_is_refused(at):
    with refused(
        "The model with 'a', 'b' did not converge. Look for extreme values, merge rare levels, or "
        "use fewer terms."
    ):
        newton_raphson(at, np.zeros(1), 1.0, ("a", "b"))
