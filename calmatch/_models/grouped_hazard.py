"""Proportional hazards in discrete time (Prentice and Gloeckler 1978).

A row with covariates x stays through slot j with chance exp(-a(j) r), where r = exp(x'b). That is
R's glm(family = binomial("cloglog")) with a term for each time, on a row for each person and time.
It is exact when many leave at once, and is as good as Cox's model when nobody does.

With m = a(j) r, the log-likelihood is

    sum over those who leave of w log(1 - exp(-m))  -  sum over slots of a(j) R(j),

where R(j) sums w r over those who stay through j. So no row is ever split by time. One who leaves
has the score g = m / (exp(m) - 1) in log m, and the information h = g (g + m - 1).
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from calmatch._base.arrays import Floats, Ints, cross_product, sum_by
from calmatch._models.newton import inverse_of, newton_raphson
from calmatch._models.risk_sets import RiskSets

_BASELINE_ITERATIONS, _BASELINE_CONVERGED = 100, 1e-12
# Beyond this hazard, leaving is certain to the last digit.
_CERTAIN = 600.0
# A direction with under this share of the information that the leavers could give has none.
_UNINFORMED = 1e-9


@dataclass(frozen=True, kw_only=True)
class GroupedRows:
    """Rows with weight. In every slot, at least one of them leaves and one stays."""

    # The slots through which each row stays.
    staying: RiskSets
    weights: Floats
    # The rows that leave, each in the slot after its last.
    leavers: Ints

    @cached_property
    def leaving_slots(self) -> Ints:
        """The slot in which each of the leavers leaves."""
        return self.staying.slots[self.leavers] + 1

    @cached_property
    def staying_weights(self) -> Floats:
        """The weights, with 0 for a row that never stays, whose risk may be infinite."""
        assert self.staying.entries is not None
        return self.weights * (self.staying.slots > self.staying.entries)

    def of_leavers(self, values: Floats) -> Floats:
        """Sum the leavers' values, times their weights, by slot from 1."""
        weighted = self.weights[self.leavers] * values
        return sum_by(self.leaving_slots, weighted, len(self.staying.times))[1:]

    def of_stayers(self, values: Floats) -> Floats:
        """Sum the rows' values, times their weights, over those who stay in each slot from 1."""
        return self.staying.at_risk(None, self.staying_weights * values)[1:]


def leaver_score(hazard: Floats) -> Floats:
    """Return g, the derivative of log(1 - exp(-m)) in log m."""
    hazard = np.clip(hazard, 1e-300, _CERTAIN)
    return hazard / np.expm1(hazard)


def _leaver_information(hazard: Floats, score: Floats) -> Floats:
    return np.maximum(score * (score + np.minimum(hazard, _CERTAIN) - 1), 0)


class GroupedLikelihood:
    """The likelihood at some coefficients b, with each a(j) at its maximum, less a ridge."""

    def __init__(
        self, rows: GroupedRows, matrix: Floats, ridge: float, coefficients: Floats
    ) -> None:
        self.rows, self.matrix, self._ridge, self.coefficients = rows, matrix, ridge, coefficients
        self.risk = np.exp(matrix @ coefficients)
        staying = rows.of_stayers(self.risk)
        self.baseline = self._baseline(staying)
        self.leaver_hazard = self.baseline[rows.leaving_slots - 1] * self.risk[rows.leavers]
        self._g = leaver_score(self.leaver_hazard)
        self._h = _leaver_information(self.leaver_hazard, self._g)
        self._baseline_information = self.baseline * staying + rows.of_leavers(self._h)
        of_leavers = rows.weights[rows.leavers] @ np.log(-np.expm1(-self.leaver_hazard))
        penalty = ridge * coefficients @ coefficients / 2
        self.value = float(of_leavers - self.baseline @ staying - penalty)

    def _baseline(self, staying: Floats) -> Floats:
        """Solve sum of w g = a R in each slot. From below, Newton's steps never overshoot."""
        rows, risk = self.rows, self.risk[self.rows.leavers]
        baseline = rows.of_leavers(np.ones(len(risk))) / (staying + rows.of_leavers(risk) / 2)
        for _ in range(_BASELINE_ITERATIONS):
            hazard = baseline[rows.leaving_slots - 1] * risk
            score, expected = leaver_score(hazard), baseline * staying
            information = expected + rows.of_leavers(_leaver_information(hazard, score))
            step = (rows.of_leavers(score) - expected) / information
            baseline *= 1 + step
            if not np.abs(step).max() > _BASELINE_CONVERGED:
                break
        return baseline

    @cached_property
    def _stayed_hazard(self) -> Floats:
        return self.risk * self.rows.staying.while_at_risk(None, np.r_[0, self.baseline])

    @cached_property
    def _residuals(self) -> Floats:
        residuals = -self._stayed_hazard
        residuals[self.rows.leavers] += self._g
        return residuals

    @cached_property
    def _means(self) -> Floats:
        """The mean of x in each slot, under the information that each row gives there."""
        rows, means = self.rows, np.empty((len(self.baseline), self.matrix.shape[1]))
        for k, x in enumerate(self.matrix.T):
            means[:, k] = self.baseline * rows.of_stayers(self.risk * x)
            means[:, k] += rows.of_leavers(self._h * x[rows.leavers])
        return means / self._baseline_information[:, None]

    def gradient(self) -> Floats:
        """Return the sum of w x (g for a leaver, less the hazard that the row stayed through)."""
        return (self.rows.weights * self._residuals) @ self.matrix - self._ridge * self.coefficients

    @cached_property
    def _information(self) -> Floats:
        of_rows = self._stayed_hazard.copy()
        of_rows[self.rows.leavers] += self._h
        products = cross_product(self.matrix, self.rows.weights * of_rows)
        return products - cross_product(self._means, self._baseline_information)

    def information(self) -> Floats:
        """Return the observed information about b, once the a(j) are estimated."""
        return self._information + self._ridge * np.eye(len(self.coefficients))

    def influence(self, of_coefficients: Floats, of_baseline: Floats) -> Floats:
        """Return each row's influence on a function with these derivatives in b and in log a.

        It is the derivatives, times the inverse information, times the row's weighted score.
        """
        rows, inverse = self.rows, inverse_of(self.information())
        along_b = inverse @ (of_coefficients - of_baseline @ self._means)
        along_a = of_baseline / self._baseline_information - self._means @ along_b
        values = (self.matrix @ along_b) * self._residuals
        values -= self.risk * rows.staying.while_at_risk(None, np.r_[0, self.baseline * along_a])
        values[rows.leavers] += self._g * along_a[rows.leaving_slots - 1]
        return rows.weights * values


def fit_grouped(
    rows: GroupedRows, matrix: Floats, ridge: float, names: tuple[str, ...]
) -> tuple[GroupedLikelihood, Floats]:
    """Fit whitened columns. Also return the directions among them that the slots can tell apart.

    A column that depends on time alone is no such direction, since the a(j) absorb it.
    """
    start = np.zeros(matrix.shape[1])
    at_zero, directions = GroupedLikelihood(rows, matrix, ridge, start), np.eye(len(start))
    sizes, vectors = np.linalg.eigh(at_zero.information())
    if not (informed := sizes > _UNINFORMED * rows.weights[rows.leavers].sum()).all():
        directions = vectors[:, informed]
        matrix, start = np.asfortranarray(matrix @ directions), np.zeros(informed.sum())
        at_zero = GroupedLikelihood(rows, matrix, ridge, start)
    if not len(start):
        return at_zero, directions
    likelihood = partial(GroupedLikelihood, rows, matrix, ridge)
    maximum = newton_raphson(lambda b: likelihood(b) if b.any() else at_zero, start, 1.0, names)
    return maximum.likelihood, directions
