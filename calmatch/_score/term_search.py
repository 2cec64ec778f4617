"""A forward search for the curves, steps and products that predict a response.

It only chooses columns; scikit-learn fits them. It is ours because scikit-learn's matching pursuit
in its place raised the error on the Kang-Schafer design by half.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Floats
from calmatch._score.shapes import Shapes, thinning

# Each round keeps this many promising products, and ends with at most so many terms.
_CANDIDATES, _MOST_TERMS, _ROWS_FOR_A_TERM = 200, 80, 8
# A second round finds the squares and products that the first one's terms had hidden.
_QUADRATIC_ROUNDS = 2
# A column with under this share of its variance left adds nothing to those chosen.
_NEW = 1e-4


def _standardised(rows: Floats) -> tuple[Floats, Floats, Floats]:
    means, sds = rows.mean(axis=1), rows.std(axis=1)
    sds = np.where(sds > _NEW, sds, np.inf)
    return (rows - means[:, None]) / sds[:, None], means, sds


class _Choice(NamedTuple):
    """Some columns, and the squared error that they leave."""

    columns: list[int]
    error: float


def _forward(
    gram: Floats, covariance: Floats, response: Floats, penalty: float, given: int = 0
) -> _Choice:
    """Add the column that removes the most error, while that is `penalty` times the noise.

    The first `given` columns are taken whatever they remove.
    """
    rows = len(response)
    left, error = np.diag(gram).copy(), float(response @ response)
    least_error = _NEW**2 * error
    directions = np.zeros((min(rows // _ROWS_FOR_A_TERM, _MOST_TERMS), len(gram)))
    chosen: list[int] = []
    for k, direction in enumerate(directions):
        gains = np.where(left > _NEW * rows, covariance**2 / np.maximum(left, _NEW), 0)
        best = k if k < given else int(gains.argmax())
        if k >= given and gains[best] <= penalty * max(error, least_error) / (rows - k):
            break
        direction[:] = (gram[best] - directions[:k, best] @ directions[:k]) / np.sqrt(left[best])
        covariance = covariance - direction * covariance[best] / np.sqrt(left[best])
        left, error = left - direction**2, error - gains[best]
        chosen.append(best)
    return _Choice(chosen, max(error, least_error))


def _penalty(candidates: int) -> float:
    """The best of m useless columns removes about 2 log m times the noise."""
    return 2 * math.log(candidates + 1)


@dataclass(frozen=True)
class _Product:
    """A chosen term times one more atom, standardised. Without a parent it is the atom alone."""

    parent: "_Product | None"
    atom: int
    mean: float
    sd: float


class _Terms(NamedTuple):
    """Some terms, and their values on the rows of the search, one term to a row."""

    terms: list[_Product]
    values: Floats

    def joined(self, *more: "_Terms") -> "_Terms":
        parts = (self, *more)
        return _Terms(
            [t for part in parts for t in part.terms], np.vstack([p.values for p in parts])
        )

    def only(self, chosen: list[int]) -> "_Terms":
        return _Terms([self.terms[k] for k in chosen], self.values[chosen])

    def residuals(self, response: Floats) -> Floats:
        gram = self.values @ self.values.T
        return response - np.linalg.solve(gram, self.values @ response) @ self.values


def _promising(parents: _Terms, atoms: _Terms, residuals: Floats) -> _Terms:
    """Return the atoms, and their products with the parents, that explain most on their own."""
    rows = len(residuals)
    factors = np.vstack([np.ones(rows), parents.values]).astype(np.float32)
    covariances = (factors * residuals.astype(np.float32)) @ atoms.values.T
    variances = factors**2 @ (atoms.values**2).T - (factors @ atoms.values.T) ** 2 / rows
    promise = covariances**2 / np.maximum(variances, 10 * _NEW * rows)
    best = np.argsort(-promise, axis=None, kind="stable")[:_CANDIDATES]
    parent, atom = np.unravel_index(best, promise.shape)
    values, means, sds = _standardised((factors[parent] * atoms.values[atom]).astype(float))
    known = [None, *parents.terms]
    terms = [
        _Product(known[p], atoms.terms[a].atom, mean, sd)
        for p, a, mean, sd in zip(parent, atom, means, sds, strict=True)
    ]
    return _Terms(terms, values)


def _quadratic(linear: _Terms, response: Floats, penalty: float) -> _Terms:
    """Choose among the covariates, their squares and their products alone."""
    chosen = linear.only([])
    for _ in range(_QUADRATIC_ROUNDS):
        offered = chosen.joined(_promising(linear, linear, chosen.residuals(response)))
        gram, covariance = offered.values @ offered.values.T, offered.values @ response
        chosen = offered.only(_forward(gram, covariance, response, penalty).columns)
    return chosen


class TermSearch:
    """Chooses terms on some rows, and then computes them for any."""

    def __init__(self, shapes: Shapes, matrix: Floats, response: Floats, rounds: int) -> None:
        step = thinning(matrix)
        matrix = np.asfortranarray(matrix[::step])
        response = response[::step] - response[::step].mean()
        self._covariates = {
            k: covariate for k, covariate in shapes.covariates.items() if np.ptp(matrix[:, k])
        }
        self._atoms = [
            atom for k, covariate in self._covariates.items() for atom in covariate.atoms(k)
        ]
        self._terms: list[_Product] = []
        self._plain_terms: list[_Product] = []
        if self._atoms and response.any():
            raw = np.array(
                [self._raw(k, matrix) for k in range(len(self._atoms))], dtype=np.float32
            )
            atoms, self._means, self._sds = _standardised(raw)
            self._search(atoms, response, rounds)

    def _raw(self, k: int, matrix: Floats) -> Floats:
        atom = self._atoms[k]
        return self._covariates[atom.column].values(atom, matrix[:, atom.column])

    def _search(self, values: Floats, response: Floats, rounds: int) -> None:
        atoms = _Terms([_Product(None, k, 0, 1) for k in range(len(values))], values)
        linear = atoms.only([k for k, atom in enumerate(self._atoms) if atom[1:] == ("power", 1)])
        width, rows = len(linear.terms), len(response)
        plain_penalty = _penalty(width * (width + 3) // 2)
        plain = _quadratic(linear, response, plain_penalty)
        given, chosen = len(plain.terms), plain.only([])
        for _ in range(rounds):
            offered = plain.joined(chosen, _promising(chosen, atoms, chosen.residuals(response)))
            gram, covariance = offered.values @ offered.values.T, offered.values @ response
            penalty = _penalty((len(chosen.terms) + 1) * len(atoms.terms))
            # A free search takes a bend for a parabola, which then fails in the tails. So it must
            # beat one that starts from the plain terms, which cost less since they are fewer.
            free = _forward(gram, covariance, response, penalty)
            led = _forward(gram, covariance, response, penalty, given)
            cost_of_free = rows * math.log(free.error) + penalty * len(free.columns)
            cost_of_led = rows * math.log(led.error) + penalty * len(led.columns)
            cost_of_led -= (penalty - plain_penalty) * given
            picked = offered.only((led if cost_of_led <= cost_of_free else free).columns)
            if picked.terms == chosen.terms:
                break
            chosen = picked
        self._terms, self._plain_terms = chosen.terms, plain.terms

    def transform(self, matrix: Floats, *, plain: bool = False) -> Floats:
        """Return the chosen terms, or the best `plain` ones, standardised and one to a column."""

        def values(term: _Product) -> Floats:
            atom = (self._raw(term.atom, matrix) - self._means[term.atom]) / self._sds[term.atom]
            return (
                (atom if term.parent is None else atom * values(term.parent)) - term.mean
            ) / term.sd

        terms = self._plain_terms if plain else self._terms
        return np.reshape([values(term) for term in terms], (-1, len(matrix))).T
