"""Rao's score test for the squares and products that a score's formula lacks."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints, blocks, total, weighted
from calmatch._inputs.clusters import Clusters
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.column_types import level_name
from calmatch._inputs.formula.syntax import Node
from calmatch._inputs.model_matrix import ModelMatrix
from calmatch._score import links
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


class _Feature(NamedTuple):
    """A number, or one level of a factor, and how a formula writes it."""

    text: str
    variable: str
    source: np.ndarray
    code: int | None

    @property
    def operand(self) -> str:
        """The text inside another I(), where its own I() is mere parentheses."""
        return self.text[1:] if self.text.startswith("I(") else self.text

    def values(self, rows: slice | Ints) -> np.ndarray:
        return self.source[rows] if self.code is None else self.source[rows] == self.code


def _features(design: ModelMatrix) -> list[_Feature]:
    features = []
    for label, values in design.variables.items():
        text = design.expressions.get(label) or Node("name", label).label()
        if isinstance(values, np.ndarray):
            features.append(_Feature(text, label, values, None))
            continue
        for code, level in list(enumerate(values.categories))[1:]:
            quote = "'" if '"' in level_name(level) else '"'
            test = f"({text} == {quote}{level_name(level)}{quote})"
            features.append(_Feature(test, label, values.codes, code))
    return features


@dataclass(frozen=True, kw_only=True)
class Products:
    """Products of pairs of standardised features."""

    features: list[_Feature]
    centre: Floats
    scale: Floats
    first: Ints
    second: Ints

    def standardised(self, rows: slice | Ints) -> Floats:
        """Return the features of some rows, one feature to a row."""
        values = np.array([feature.values(rows) for feature in self.features], dtype=float)
        values -= self.centre[:, None]
        values /= self.scale[:, None]
        return values

    def values(self, rows: slice | Ints) -> Floats:
        """Return the products of some rows, one product to a row."""
        standard = self.standardised(rows)
        return standard[self.first] * standard[self.second]

    def chosen(self, which: Ints) -> "Products":
        """Keep some products, and only the features that they need."""
        used, places = np.unique(np.r_[self.first[which], self.second[which]], return_inverse=True)
        return Products(
            features=[self.features[k] for k in used],
            centre=self.centre[used],
            scale=self.scale[used],
            first=places[: len(which)],
            second=places[len(which) :],
        )

    def term(self, k: int) -> str:
        """Write one product as a term of a formula."""
        first, second = self.features[self.first[k]], self.features[self.second[k]]
        if first is second:
            return f"I({first.operand}^2)"
        numbers = first.code is None and second.code is None
        return (
            f"{first.text}:{second.text}" if numbers else f"I({first.operand} * {second.operand})"
        )


class MissingTerms(NamedTuple):
    """The terms against the model, and each one's statistic."""

    products: Products
    statistics: Floats


class _Test:
    def __init__(self, cohort: Cohort, fit: ScoreFit) -> None:
        self.cohort, self.fit = cohort, fit
        self.residuals = weighted(fit.residuals(cohort.treated), fit.weights)
        self.information = weighted(
            links.information_weight(fit.link, fit.linear_predictor), fit.weights
        )

    def _parts(self, width: int) -> Iterator[slice]:
        return blocks(self.cohort.size, width)

    def all_products(self, features: list[_Feature]) -> Products:
        share = self.information / self.information.sum()
        centre = np.array([share @ f.values(slice(None)) for f in features])
        scale = np.sqrt(
            [
                share @ (f.values(slice(None)) - m) ** 2
                for f, m in zip(features, centre, strict=True)
            ]
        )
        first, second = np.triu_indices(len(features))
        variables = np.array([f.variable for f in features])
        is_level = np.array([f.code is not None for f in features])
        varies = scale > _NEW * np.abs(centre)
        useful = (
            ~(is_level[first] & (variables[first] == variables[second]))
            & varies[first]
            & varies[second]
        )
        return Products(
            features=features,
            centre=centre,
            scale=np.where(varies, scale, 1),
            first=first[useful],
            second=second[useful],
        )

    def rough_statistics(self, products: Products) -> Floats:
        """Test every product at once, as if it were unrelated to the model's own terms."""
        width = len(products.features)
        scores, variances = np.zeros((2, width, width))
        noise = weighted(self.information, self.cohort.weights if self.cohort.sampled else None)
        for part in self._parts(width):
            # Single precision halves the work, and the exact test follows.
            standard = np.clip(products.standardised(part), -1e6, 1e6).astype(np.float32)
            scores += (standard * self.residuals[part].astype(np.float32)) @ standard.T
            squares = standard**2 * np.sqrt(noise[part]).astype(np.float32)
            variances += squares @ squares.T
        # A square's mean, which is 1, belongs to the intercept.
        variances -= 0.99 * noise.sum() * np.eye(width)
        pairs = products.first, products.second
        return np.abs(scores[pairs]) / np.sqrt(np.maximum(variances[pairs], _NEW * noise.sum()))

    def exact(self, products: Products, clusters: Clusters | None) -> tuple[Floats, Floats]:
        """Return the products' scores, and their covariance given the model's own terms."""
        count, basis = len(products.first), self.fit.basis
        scores, squares = np.zeros(count), np.zeros((count, count))
        crossed = np.zeros((count, basis.shape[1]))
        for part in self._parts(count):
            values = products.values(part)
            scores += values @ self.residuals[part]
            counted = values * self.information[part]
            squares += counted @ values.T
            crossed += counted @ basis[part]
        slopes = crossed @ self.fit.inverse_information
        covariance = squares - slopes @ crossed.T
        is_new = np.diag(covariance) > _NEW * np.diag(squares)
        if clusters is not None or self.cohort.sampled:
            codes = np.arange(self.cohort.size) if clusters is None else clusters.codes
            variances = np.zeros(count)
            for k in np.flatnonzero(is_new):
                rest = products.chosen(np.array([k])).values(slice(None))[0] - basis @ slopes[k]
                variances[k] = np.sum(np.bincount(codes, rest * self.residuals) ** 2)
            covariance = np.diag(variances)
        return scores * is_new, covariance * np.outer(is_new, is_new)

    def own_tail(self, product: Products, statistic: float) -> float:
        """Return the normal deviate with the tail that a score really has, if that is smaller.

        One treated holder of a rare product is many standard errors out, though no surprise.
        Chernoff's bound on the sum of the rows' Bernoulli terms gives z^2 / 2 = t S - K(t).
        """
        fit, values = self.fit, product.values(slice(None))[0]
        values -= fit.basis @ (fit.inverse_information @ ((values * self.information) @ fit.basis))
        values *= links.logit_slope(fit.link, fit.linear_predictor)
        copies = fit.weights
        if self.cohort.sampled:
            values, copies = weighted(values, copies), None
        logits = links.logit(fit.link, fit.linear_predictor)
        chance = links.probability(fit.link, fit.linear_predictor)
        variance = total(values**2 * chance * (1 - chance), copies)
        if np.abs(values).max() < _SMALL_PART * variance**0.5:
            return statistic
        tilts = _TILTS * total(values * (self.cohort.treated - chance), copies) / variance
        # t S - K(t) is what the log-likelihood gains when the logits move by t times the term.
        signs = np.where(self.cohort.treated, -1.0, 1.0)
        losses = [
            total(np.logaddexp(0, signs * (logits + t * values)), copies) for t in (0, *tilts)
        ]
        deviate = math.sqrt(2 * (losses[0] - min(losses)))
        return math.copysign(min(deviate, abs(statistic)), statistic)


def _jointly_clear(statistics: Floats, correlation: Floats) -> bool:
    from scipy.special import chdtri

    sizes, directions = np.linalg.eigh(correlation)
    spanned = sizes > _NEW
    together = np.sum((statistics @ directions[:, spanned]) ** 2 / sizes[spanned])
    return bool(together > chdtri(spanned.sum(), _FALSE_ALARM))


def missing_terms(cohort: Cohort, fit: ScoreFit, clusters: Clusters | None) -> MissingTerms | None:
    """Return the most telling products, if there is clear evidence that the model lacks some."""
    from scipy.special import ndtri

    if cohort.design is None or not (features := _features(cohort.design)):
        return None
    test = _Test(cohort, fit)
    products = test.all_products(features)
    if not (candidates := len(products.first)):
        return None
    bar, small = -ndtri(_FALSE_ALARM / 2 / candidates), cohort.size <= _SMALL_COHORT
    most = _TERMS_IF_SMALL if small else _TERMS_IF_LARGE
    if candidates > most or not small:
        rough = test.rough_statistics(products)
        if not small and rough.max() < _WORTH_TESTING * bar:
            return None
        products = products.chosen(np.argsort(-rough)[:most])
    scores, covariance = test.exact(products, clusters)
    errors = np.sqrt(np.diag(covariance))
    if not (new := np.flatnonzero(errors > 0)).size:
        return None
    statistics = scores[new] / errors[new]
    correlation = covariance[np.ix_(new, new)] / np.outer(errors[new], errors[new])
    tested_jointly = candidates <= most and clusters is None and not cohort.sampled

    def is_clear(sizes: Floats, normal: Bools) -> bool:
        among = correlation[np.ix_(normal, normal)]
        return np.abs(sizes).max() > bar or (
            tested_jointly and bool(normal.any()) and _jointly_clear(statistics[normal], among)
        )

    # Normal theory is quick and errs only towards alarm, so the rest is needed only after one.
    if not is_clear(statistics, np.ones(len(new), dtype=bool)):
        return None
    honest = statistics.copy()
    for k in np.flatnonzero(np.abs(statistics) > _NOTABLE):
        honest[k] = test.own_tail(products.chosen(new[[k]]), statistics[k])
    notable = np.abs(honest) > _NOTABLE
    if not (notable.any() and is_clear(honest, abs(honest) >= _NEARLY_NORMAL * abs(statistics))):
        return None
    return MissingTerms(products.chosen(new[notable]), honest[notable])
