"""Rao's score test for the squares and products that a model of treatment or of a hazard lacks.

For a term z that the model lacks, with the model's own columns x, each row's residual e and its
information v, the score is U = sum(z e), and its variance is

    V = sum(v z z') - sum(v z x') I^-1 sum(v x z'),  where I = sum(v x x')        (Rao 1948)

A Cox model is tested as the Poisson model that has its cumulative hazards as expected counts. That
has the same U, and a V that is no smaller, so the test errs towards silence.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import (
    Bools,
    Floats,
    Ints,
    blocks,
    cross_product,
    sum_by,
    total,
    weighted,
)
from calmatch._inputs.clusters import Clusters
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.model_matrix import ModelMatrix
from calmatch._models.basis import orthonormal_basis
from calmatch._models.risk_sets import ratio_or_zero
from calmatch._score import links
from calmatch._score.products import Products, all_products, features_of
from calmatch._score.score import ScoreFit

# The chance of evidence against a right model, for each of two tests: all terms, and the worst.
_FALSE_ALARM = 0.01
# Up to this many rows, so many terms get the exact test: all of them for ten covariates.
_SMALL_COHORT, _TERMS_IF_SMALL, _TERMS_IF_LARGE = 50_000, 60, 10
# On a large cohort the exact test runs only if the rough statistic reaches this share of its bar.
_WORTH_TESTING = 0.8
# A term with under this share of its variation left is in the model already.
_NEW = 1e-8
# A term below this many standard errors is not worth naming.
_NOTABLE = 2.0
# A statistic that keeps this share of its size under its own distribution is about normal.
_NEARLY_NORMAL = 0.8
# The multiples of the normal theory's tilt at which Chernoff's bound is tried.
_TILTS = 2.0 ** np.arange(-4, 2, 0.5)
# A term is about normal if no row holds more than this share of its standard deviation.
_SMALL_PART = 0.1
# exp() of more would only overflow.
_LARGEST_LOG = 50.0


class MissingTerms(NamedTuple):
    """The terms against the model, and each one's statistic."""

    products: Products
    statistics: Floats


class _ScoreTest(ABC):
    """A fitted model, as the test sees it."""

    basis: Floats
    inverse_information: Floats
    residuals: Floats
    information: Floats
    # Each residual's variance, which is its information unless the rows have sampling weights.
    noise: Floats
    # The groups by which the scores are summed, if the model's own variance does not hold.
    clusters: Ints | None

    def within_strata(self, values: Floats) -> Floats:
        """Take from some terms what the strata's own intercepts explain."""
        return values

    def parts(self, width: int) -> list[slice]:
        """Cut the rows into blocks that can be summed apart."""
        return list(blocks(len(self.residuals), width))

    @abstractmethod
    def largest_gain(self, values: Floats) -> float:
        """Return about what the log-likelihood gains by a term; infinity if U is near normal."""

    def rough_statistics(self, products: Products) -> Floats:
        """Test every product at once, as if it were unrelated to the model's own terms."""
        width, noise = len(products.features), self.noise
        scores, variances = np.zeros((2, width, width))
        for part in blocks(len(noise), width):
            # Single precision halves the work, and the exact test follows.
            standard = np.clip(products.standardised(part), -1e6, 1e6).astype(np.float32)
            scores += (standard * self.residuals[part].astype(np.float32)) @ standard.T
            squares = standard**2 * np.sqrt(noise[part]).astype(np.float32)
            variances += squares @ squares.T
        # A square's mean, which is 1, belongs to the intercept.
        variances -= 0.99 * noise.sum() * np.eye(width)
        pairs = products.first, products.second
        return np.abs(scores[pairs]) / np.sqrt(np.maximum(variances[pairs], _NEW * noise.sum()))

    def unexplained(self, term: Floats) -> Floats:
        """Return a term, less its regression on the model's own terms."""
        values = self.within_strata(term[None])[0]
        return values - self.basis @ (
            self.inverse_information @ ((values * self.information) @ self.basis)
        )

    def exact(self, products: Products) -> tuple[Floats, Floats]:
        """Return U and V. With clusters, V is the sum of their squared scores, and diagonal."""
        count = len(products.first)
        scores, squares = np.zeros(count), np.zeros((count, count))
        crossed = np.zeros((count, self.basis.shape[1]))
        for part in self.parts(count):
            values = self.within_strata(products.values(part))
            scores += values @ self.residuals[part]
            counted = values * self.information[part]
            squares += counted @ values.T
            crossed += counted @ self.basis[part]
        covariance = squares - crossed @ self.inverse_information @ crossed.T
        is_new = np.diag(covariance) > _NEW * np.maximum(np.diag(squares), _NEW)
        if self.clusters is not None:
            variances = np.zeros(count)
            for k in np.flatnonzero(is_new):
                (term,) = products.chosen(np.array([k])).values(slice(None))
                by_row = self.unexplained(term) * self.residuals
                variances[k] = np.sum(sum_by(self.clusters, by_row) ** 2)
            covariance = np.diag(variances)
        return scores * is_new, covariance * np.outer(is_new, is_new)

    def true_deviate(self, product: Products, statistic: float) -> float:
        """Return the normal deviate with the tail that a score really has, if that is smaller.

        One treated holder of a rare product is many standard errors out, and yet is not unlikely.
        Chernoff's bound on the sum of the rows' terms gives z^2 / 2 = t U - K(t), which is what
        the log-likelihood gains when the linear predictors move by t times the term.
        """
        deviate = math.sqrt(2 * self.largest_gain(self.unexplained(product.values(slice(None))[0])))
        return math.copysign(min(deviate, abs(statistic)), statistic)


class _BinaryTest(_ScoreTest):
    def __init__(self, cohort: Cohort, fit: ScoreFit, clusters: Clusters | None) -> None:
        self.cohort, self.fit = cohort, fit
        self.basis, self.inverse_information = fit.basis, fit.inverse_information
        self.residuals = weighted(fit.residuals(cohort.treated), fit.weights)
        self.information = weighted(
            links.information_weight(fit.link, fit.linear_predictor), fit.weights
        )
        self.noise = weighted(self.information, cohort.weights if cohort.sampled else None)
        self.clusters = None if clusters is None else clusters.codes
        if clusters is None and cohort.sampled:
            self.clusters = np.arange(cohort.size)

    def largest_gain(self, values: Floats) -> float:
        fit, treated, copies = self.fit, self.cohort.treated, self.fit.weights
        values = values * links.logit_slope(fit.link, fit.linear_predictor)
        if self.cohort.sampled:
            values, copies = weighted(values, copies), None
        logits = links.logit(fit.link, fit.linear_predictor)
        chance = links.probability(fit.link, fit.linear_predictor)
        variance = total(values**2 * chance * (1 - chance), copies)
        if np.abs(values).max() < _SMALL_PART * variance**0.5:
            return math.inf
        tilts = _TILTS * total(values * (treated - chance), copies) / variance
        signs = np.where(treated, -1.0, 1.0)
        losses = [
            total(np.logaddexp(0, signs * (logits + t * values)), copies) for t in (0, *tilts)
        ]
        return losses[0] - min(losses)


class _PoissonTest(_ScoreTest):
    def __init__(
        self,
        design: ModelMatrix,
        events: Floats,
        expected: Floats,
        strata: Ints | None,
        clusters: Ints | None,
    ) -> None:
        self.events, self.strata, self.clusters = events, strata, clusters
        self.residuals, self.information, self.noise = events - expected, expected, expected
        self.basis = orthonormal_basis(self.within_strata(design.matrix.T).T, expected).matrix
        self.inverse_information = np.linalg.pinv(
            cross_product(self.basis, expected), hermitian=True
        )

    def within_strata(self, values: Floats) -> Floats:
        if self.strata is None or not len(values):
            return values
        sizes = sum_by(self.strata, self.information)
        means = [ratio_or_zero(sum_by(self.strata, self.information * z), sizes) for z in values]
        return values - np.array(means)[:, self.strata]

    def parts(self, width: int) -> list[slice]:
        return super().parts(width) if self.strata is None else [slice(None)]

    def largest_gain(self, values: Floats) -> float:
        values, expected = values * (self.information > 0), self.information
        variance = expected @ values**2
        if np.abs(values).max() < _SMALL_PART * variance**0.5:
            return math.inf
        tilts = _TILTS * (values @ self.residuals) / variance
        gains = (
            t * (values @ self.events) - expected @ np.expm1(np.minimum(t * values, _LARGEST_LOG))
            for t in tilts
        )
        return max(0.0, *gains)


def _jointly_clear(statistics: Floats, correlation: Floats) -> bool:
    from scipy.special import chdtri

    sizes, directions = np.linalg.eigh(correlation)
    spanned = sizes > _NEW
    together = np.sum((statistics @ directions[:, spanned]) ** 2 / sizes[spanned])
    return bool(together > chdtri(spanned.sum(), _FALSE_ALARM))


def _evidence(test: _ScoreTest, design: ModelMatrix) -> MissingTerms | None:
    """Return the notable products, if there is clear evidence that the model lacks some."""
    from scipy.special import ndtri

    if not (features := features_of(design)):
        return None
    products = all_products(features, test.information)
    if not (candidates := len(products.first)):
        return None
    bar, small = -ndtri(_FALSE_ALARM / 2 / candidates), len(design.matrix) <= _SMALL_COHORT
    most = _TERMS_IF_SMALL if small else _TERMS_IF_LARGE
    if candidates > most or not small:
        rough = test.rough_statistics(products)
        if not small and rough.max() < _WORTH_TESTING * bar:
            return None
        products = products.chosen(np.argsort(-rough)[:most])
    scores, covariance = test.exact(products)
    errors = np.sqrt(np.diag(covariance))
    if not (new := np.flatnonzero(errors > 0)).size:
        return None
    statistics = scores[new] / errors[new]
    correlation = covariance[np.ix_(new, new)] / np.outer(errors[new], errors[new])
    tested_jointly = candidates <= most and test.clusters is None

    def is_clear(sizes: Floats, normal: Bools) -> bool:
        among = correlation[np.ix_(normal, normal)]
        return np.abs(sizes).max() > bar or (
            tested_jointly and bool(normal.any()) and _jointly_clear(statistics[normal], among)
        )

    # Normal theory is quick and errs only towards alarm, so the rest is needed only after one.
    if not is_clear(statistics, np.ones(len(new), dtype=bool)):
        return None
    deviates = statistics.copy()
    for k in np.flatnonzero(np.abs(statistics) > _NOTABLE):
        deviates[k] = test.true_deviate(products.chosen(new[[k]]), statistics[k])
    notable = np.abs(deviates) > _NOTABLE
    is_normal = abs(deviates) >= _NEARLY_NORMAL * abs(statistics)
    if not (notable.any() and is_clear(deviates, is_normal)):
        return None
    return MissingTerms(products.chosen(new[notable]), deviates[notable])


def missing_terms(cohort: Cohort, fit: ScoreFit, clusters: Clusters | None) -> MissingTerms | None:
    """Test a propensity score. None means that there is no clear evidence against it."""
    if cohort.design is None:
        return None
    return _evidence(_BinaryTest(cohort, fit, clusters), cohort.design)


def missing_hazard_terms(
    design: ModelMatrix,
    events: Bools,
    expected: Floats,
    *,
    weights: Floats | None = None,
    strata: Ints | None = None,
    clusters: Ints | None = None,
) -> MissingTerms | None:
    """Test a model of a hazard, given each row's fitted cumulative hazard.

    Under `weights`, the scores are summed by row unless there are `clusters`.
    """
    if not (design.names and events.any()):
        return None
    if weights is not None and clusters is None:
        clusters = np.arange(len(events))
    counts = weighted(events * 1.0, weights), weighted(expected, weights)
    return _evidence(_PoissonTest(design, *counts, strata, clusters), design)


def missing_hazard_covariates(
    design: ModelMatrix,
    events: Bools,
    expected: Floats,
    covariates: Mapping[str, Floats],
    *,
    strata: Ints | None = None,
    clusters: Ints | None = None,
) -> dict[str, float]:
    """Return the statistics of those further covariates that a model of a hazard clearly lacks."""
    from scipy.special import ndtri

    if not covariates:
        return {}
    test, statistics = _PoissonTest(design, events * 1.0, expected, strata, clusters), {}
    for name, values in covariates.items():
        centred = values - values.mean()
        new = test.unexplained(centred)
        if (variance := float(expected @ new**2)) > _NEW * (expected @ centred**2):
            if clusters is not None:
                variance = float(np.sum(sum_by(clusters, new * test.residuals) ** 2))
            statistics[name] = float(new @ test.residuals / np.sqrt(variance))
    bar = -ndtri(_FALSE_ALARM / 2 / len(covariates))
    return {name: z for name, z in statistics.items() if abs(z) > bar}
