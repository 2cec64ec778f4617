"""The conditional logit, against a list of all the ways to place each set's events."""

from itertools import combinations

import numpy as np
import pytest
from scipy.special import expit, logsumexp, softmax
from scipy.stats import nchypergeom_fisher

from calmatch._models import conditional_logit as module
from tests.effects.hand_made import close, design_of, refused

SHAPES = [(2, 1), (2, 1), (3, 1), (3, 2), (4, 2), (4, 3), (4, 1), (7, 3), (3, 0), (2, 2), (1, 1)]
ORDER = np.random.default_rng(0).permutation(35)
SETS = np.repeat(range(len(SHAPES)), [size for size, _ in SHAPES])[ORDER]
EVENT = np.concatenate([np.arange(size) < events for size, events in SHAPES])[ORDER]
X = np.random.default_rng(1).normal(size=(35, 2))


def by_listing(beta):
    value, information, chances, scores = 0, 0, np.zeros(35), np.zeros((35, 2))
    for rows in (np.flatnonzero(s == SETS) for s in range(len(SHAPES))):
        x, event = X[rows], EVENT[rows]
        ways = np.array([[r in way for r in rows] for way in combinations(rows, event.sum())])
        totals = ways @ x
        p = softmax(totals @ beta)
        value += event @ x @ beta - logsumexp(totals @ beta)
        information += (totals - p @ totals).T * p @ (totals - p @ totals)
        chances[rows] = p @ ways
        scores[rows] = (event - p @ ways)[:, None] * (x - p @ totals / max(event.sum(), 1))
    return value, information, chances, scores


@pytest.mark.parametrize("beta", [[0.0, 0], [0.7, -1.1], [25.0, 9]])
def test_the_likelihood_and_its_derivatives(beta):
    tables = list(module._tables(SETS, EVENT, 2))
    found = module._ConditionalLikelihood(tables, X, EVENT, np.array(beta))
    value, information, chances, scores = by_listing(np.array(beta))
    assert found.value == close(value)
    assert found.information() == close(information)
    assert found.residuals() == close(EVENT - chances)
    assert found.scores() == close(scores)
    assert found.gradient() == close(scores.sum(axis=0))
    assert sorted(table.shape[0] for table in tables) == [2, 3, 3, 4, 4, 7]


def test_the_fit_is_the_maximum_and_skips_what_is_constant_in_the_informative_sets():
    fit = module.fit_conditional_logit(design_of(np.c_[X[:, 0] * (SETS == 8), X]), EVENT, SETS)
    value, information, _, scores = by_listing(fit.coefficients[1:])
    assert fit.redundant == [0]
    assert scores.sum(axis=0) == pytest.approx(0, abs=1e-6)
    assert fit.log_likelihood == close(value)
    covariance = fit.transform @ fit.inverse_information @ fit.transform.T
    assert covariance[1:, 1:] == close(np.linalg.inv(information))


@pytest.mark.parametrize(("size", "events"), [(90, 3), (400, 170)])
def test_a_large_table_is_hypergeometric(size, events):
    exposed, event = np.arange(size) % 3 == 0, np.arange(size) < events
    law = nchypergeom_fisher(size, exposed.sum(), events, np.exp(0.4))
    k = np.arange(exposed.sum() + 1)
    chances = law.pmf(k)
    found = module._with_any_events(
        0.4 * exposed[:, None], 1.0 * exposed[None, :, None], event[:, None]
    )
    assert exposed @ found.chances == close([chances @ k])
    assert found.information == close([[chances @ k**2 - (chances @ k) ** 2]], 1e-8)


def test_the_chances_are_centred_on_the_number_of_events():
    predictor = np.random.default_rng(0).exponential(9, (40, 6)) * [1, -1, 1, -1, 0.1, 0]
    events = np.array([2, 2, 37, 30, 20, 9])
    centred = module._centred(predictor, events)
    assert np.abs(expit(centred).sum(axis=0) - events).max() <= 0.5
    assert np.ptp(centred - predictor, axis=0) == close(np.zeros(6))


def test_sets_that_say_nothing_are_refused():
    with refused(
        "No set has both a row with the event and one without, so a conditional model has nothing "
        'to learn from. Use family="binomial".'
    ):
        module.fit_conditional_logit(design_of(X), SETS % 2 == 0, SETS)
