"""Cox's model, with weights, strata, late entry and Efron's ties. statsmodels' has no weights.

A slot with m events is taken in m steps. In the step at which a share g of them has gone, the
weight at risk is D = S0 - g E0 and the mean covariate is (S1 - g E1) / D, where S sums w r and
w r x over those at risk, and E over those with the event. No array has rows times events.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calmatch._base.arrays import (
    Bools,
    Floats,
    Ints,
    cross_product,
    expand_ranges,
    sum_by,
    take,
    weighted,
)
from calmatch._inputs.model_matrix import ModelMatrix
from calmatch._models.basis import Basis, orthonormal_basis
from calmatch._models.fit import Fit, diverging_terms, newton_raphson
from calmatch._models.risk_sets import RiskSets, ratio_or_zero

# A column with under this share of the information that the events could give has none.
_UNINFORMED = 1e-10
# The information needs D squared, so a step that takes |log D| beyond this is too long.
_LARGEST_LOG = 350
# Frequencies can tie millions of events. This many steps then stand in for them all.
MOST_STEPS_FOR_FREQUENCIES = 10_000


@dataclass(frozen=True, kw_only=True)
class FollowUp:
    """The rows of a Cox model. Their weights are above 0."""

    risk_sets: RiskSets
    event: Bools
    weights: Floats
    offset: Floats | float = 0.0
    efron: bool = True
    # How many tied units each row stands for; None for one each.
    copies: Floats | None = None

    @cached_property
    def cases(self) -> Ints:
        """The rows with the event."""
        return np.flatnonzero(self.event)

    @cached_property
    def case_slots(self) -> Ints:
        """Their slots."""
        return self.risk_sets.slots[self.cases]

    def of_cases(self, values: Floats) -> Floats:
        """Sum values of the rows over each slot's events."""
        return sum_by(self.case_slots, values[self.cases], len(self.risk_sets.times))

    @cached_property
    def event_weight(self) -> Floats:
        """Each slot's weight of events."""
        return self.of_cases(self.weights)

    @cached_property
    def steps(self) -> tuple[Ints, Floats, Floats]:
        """Each step's slot, its share g, and its weight."""
        counts = np.bincount(self.case_slots, minlength=len(self.risk_sets.times))
        if self.copies is not None:
            most = np.maximum(counts, MOST_STEPS_FOR_FREQUENCIES)
            counts = np.minimum(self.of_cases(self.copies), most).astype(np.intp)
        if not self.efron:
            counts = np.minimum(counts, 1)
        slots = np.repeat(np.arange(len(counts)), counts)
        gone = expand_ranges(np.zeros_like(counts), counts) / counts[slots]
        return slots, gone, self.event_weight[slots] / counts[slots]

    @cached_property
    def has_ties(self) -> bool:
        """Whether any step has g above 0."""
        return bool(self.steps[1].any())

    @cached_property
    def tied(self) -> Ints:
        """The slots that have such a step. With exact times they are few."""
        slots, gone, _ = self.steps
        return np.flatnonzero(np.bincount(slots[gone > 0]))

    @cached_property
    def tied_cases(self) -> tuple[Ints, Ints]:
        """The rows with an event in those slots, and each one's place among them."""
        places = np.full(len(self.risk_sets.times), -1)
        places[self.tied] = np.arange(len(self.tied))
        places = places[self.case_slots]
        return self.cases[places >= 0], places[places >= 0]


class PartialLikelihood:
    """At one set of coefficients. An `emphasis` multiplies each slot's part in a sum."""

    def __init__(self, follow_up: FollowUp, matrix: Floats, coefficients: Floats) -> None:
        self.follow_up, self.matrix = follow_up, matrix
        self._step_sums: dict[tuple[int, int], Floats] = {}
        predictor = matrix @ coefficients + follow_up.offset
        self.risk = np.exp(predictor)
        self.weighted_risk = follow_up.weights * self.risk
        slots, gone, weights = follow_up.steps
        self._at_risk = follow_up.risk_sets.at_risk(None, self.weighted_risk)[slots]
        if follow_up.has_ties:
            self._at_risk -= gone * follow_up.of_cases(self.weighted_risk)[slots]
        cases, logs = follow_up.cases, np.log(self._at_risk)
        self.value = float(follow_up.weights[cases] @ predictor[cases] - weights @ logs)
        if np.abs(logs).max(initial=0) > _LARGEST_LOG:
            self.value = -np.inf

    def step_sums(self, power_of_g: int, power_of_d: int) -> Floats:
        """Sum weight * g^a / D^b over each slot's steps."""
        if (powers := (power_of_g, power_of_d)) not in self._step_sums:
            slots, gone, weights = self.follow_up.steps
            terms = weights * gone**power_of_g / self._at_risk**power_of_d
            self._step_sums[powers] = sum_by(slots, terms, len(self.follow_up.risk_sets.times))
        return self._step_sums[powers]

    @cached_property
    def hazard(self) -> Floats:
        """The baseline hazard of each slot."""
        return self.step_sums(0, 1)

    @cached_property
    def _s1(self) -> Floats:
        sets = self.follow_up.risk_sets
        return np.array([sets.at_risk(None, self.weighted_risk * x) for x in self.matrix.T]).T

    @cached_property
    def _e1(self) -> Floats:
        """E1 of the tied slots. The others have no use for it."""
        rows, places = self.follow_up.tied_cases
        return np.array(
            [sum_by(places, self.weighted_risk[rows] * x[rows]) for x in self.matrix.T]
        ).T

    def _tied_mean_sums(self, power_of_g: int, power_of_d: int) -> Floats:
        """Sum weight * g^a / D^b * (S1 - g E1) over each tied slot's steps."""
        tied = self.follow_up.tied
        whole = self.step_sums(power_of_g, power_of_d)[tied, None] * self._s1[tied]
        return whole - self.step_sums(power_of_g + 1, power_of_d)[tied, None] * self._e1

    def _mean_sums(self, power_of_g: int, power_of_d: int) -> Floats:
        """Return that sum for every slot."""
        sums = self.step_sums(power_of_g, power_of_d)[:, None] * self._s1
        if self.follow_up.has_ties:
            sums[self.follow_up.tied] = self._tied_mean_sums(power_of_g, power_of_d)
        return sums

    @cached_property
    def hazard_slopes(self) -> Floats:
        """Minus the derivative of each slot's hazard in the coefficients."""
        return self._mean_sums(0, 2)

    def _over_time(self, whole: Floats, gone: Floats | None) -> Floats:
        """Sum over a row's time at risk. In its own slot, a case is spared the part `gone`."""
        follow_up = self.follow_up
        sums = follow_up.risk_sets.while_at_risk(None, whole)
        if gone is not None:
            sums[follow_up.cases] -= gone[follow_up.case_slots]
        return sums

    def exposure(self, emphasis: Floats | float = 1.0) -> Floats:
        """Return the baseline hazard that each row has been exposed to."""
        gone = emphasis * self.step_sums(1, 1) if self.follow_up.has_ties else None
        return self._over_time(emphasis * self.hazard, gone)

    @cached_property
    def _exposure(self) -> Floats:
        return self.exposure()

    def gradient(self, emphasis: Floats | None = None) -> Floats:
        """Return the sum of w x (event - r * exposure)."""
        follow_up = self.follow_up
        events = follow_up.weights * follow_up.event
        if emphasis is None:
            return (events - self.weighted_risk * self._exposure) @ self.matrix
        events = events * emphasis[follow_up.risk_sets.slots]
        return (events - self.weighted_risk * self.exposure(emphasis)) @ self.matrix

    @cached_property
    def _information(self) -> Floats:
        of_rows = cross_product(self.matrix, np.maximum(self.weighted_risk * self._exposure, 0))
        return of_rows - self._products_of_means(None)

    def _products_of_means(self, emphasis: Floats | None) -> Floats:
        products = weighted(self.hazard_slopes.T, emphasis) @ self._s1
        if self.follow_up.has_ties:
            factors = take(emphasis, self.follow_up.tied)
            products -= weighted(self._tied_mean_sums(1, 2).T, factors) @ self._e1
        return products

    def information(self, emphasis: Floats | None = None) -> Floats:
        """Return the sum over the steps of the covariance of x among those at risk."""
        if emphasis is None:
            return self._information
        of_rows = (self.matrix.T * (self.weighted_risk * self.exposure(emphasis))) @ self.matrix
        return of_rows - self._products_of_means(emphasis)

    def scores(self) -> Floats:
        """Return each row's weighted score residual."""
        follow_up, slots = self.follow_up, self.follow_up.case_slots
        means = self._mean_sums(0, 1)[slots] / follow_up.event_weight[slots, None]
        gone = self._mean_sums(1, 2) if follow_up.has_ties else None
        residuals = np.empty(self.matrix.shape, order="F")
        for j, x in enumerate(self.matrix.T):
            expected = self._over_time(
                self.hazard_slopes[:, j], None if gone is None else gone[:, j]
            )
            residuals[:, j] = self.risk * (expected - x * self._exposure)
            residuals[follow_up.cases, j] += x[follow_up.cases] - means[:, j]
        residuals *= follow_up.weights[:, None]
        return residuals

    def hazard_influence(self, emphasis: Floats) -> Floats:
        """Return each row's influence on the sum of emphasis * hazard, at fixed coefficients."""
        follow_up = self.follow_up
        gone = emphasis * self.step_sums(1, 2) if follow_up.has_ties else None
        values = -self.risk * self._over_time(emphasis * self.step_sums(0, 2), gone)
        per_event = ratio_or_zero(emphasis * self.hazard, follow_up.event_weight)
        values[follow_up.cases] += per_event[follow_up.case_slots]
        return follow_up.weights * values


@dataclass(frozen=True, kw_only=True)
class CoxFit(Fit):
    """A fit, with the likelihood at its maximum."""

    at_maximum: PartialLikelihood
    # What was subtracted from each stratum's columns; None without strata.
    stratum_means: Floats | None

    def whiten(self, matrix: Floats, strata: Ints | None) -> Floats:
        """Put other rows on the scale of the fit."""
        assert (strata is None) == (self.stratum_means is None)
        centre = self.basis.centre if self.stratum_means is None else self.stratum_means[strata]
        return (matrix - centre) @ self.basis.transform


def _informed(information: Floats, most: float) -> list[int]:
    """List the columns that vary within the risk sets, beyond what earlier ones do."""
    left, kept = information.copy(), []
    for k in range(len(left)):
        if left[k, k] > _UNINFORMED * most:
            kept.append(k)
            left[k:, k:] -= np.outer(left[k:, k], left[k, k:] / left[k, k])
    return kept


def within_strata(matrix: Floats, strata: Ints | None) -> tuple[Basis, Floats | None]:
    """Whiten the columns, less each stratum's means, which no baseline hazard can see."""
    if strata is None:
        basis = orthonormal_basis(matrix, None)
        return replace(basis, matrix=basis.matrix[:, 1:], intercept=False), None
    sizes, first = np.bincount(strata), np.zeros(strata.max() + 1, dtype=np.intp)
    first[strata] = np.arange(len(strata))
    # Measured from one of its own rows, a column that is constant in a stratum is exactly 0 there.
    means = matrix[first]
    for j, x in enumerate(matrix.T):
        means[:, j] += np.bincount(strata, x - means[strata, j]) / np.maximum(sizes, 1)
    return orthonormal_basis(matrix - means[strata], None, intercept=False), means


def without_uninformed(basis: Basis, information: Floats, most: float) -> Basis:
    """Leave out the columns about which the events say nothing."""
    kept = _informed(information, most)
    if len(kept) == len(information):
        return basis
    columns = [k for k in range(len(basis.centre)) if k not in basis.redundant]
    # The whitening is triangular, so a fresh one of the kept columns needs only those.
    own = basis.matrix @ np.linalg.inv(basis.transform[columns])[:, kept]
    again = orthonormal_basis(own, None, intercept=False)
    transform = np.zeros((len(basis.centre), len(kept)))
    transform[[columns[k] for k in kept]] = again.transform
    redundant = tuple(sorted(set(range(len(basis.centre))) - {columns[k] for k in kept}))
    return replace(basis, matrix=again.matrix, transform=transform, redundant=redundant)


def fit_cox(design: ModelMatrix, follow_up: FollowUp, strata: Ints | None = None) -> CoxFit:
    """Maximise the partial likelihood. The risk sets must know of the same strata."""
    basis, means = within_strata(design.matrix, strata)
    at_zero = PartialLikelihood(follow_up, basis.matrix, np.zeros(basis.matrix.shape[1]))
    start = np.zeros(0)
    if basis.matrix.shape[1]:
        information = at_zero.information()
        whole, basis = basis, without_uninformed(basis, information, follow_up.event_weight.sum())
        start = np.zeros(basis.matrix.shape[1])
        at_zero = at_zero if basis is whole else PartialLikelihood(follow_up, basis.matrix, start)

    def likelihood(coefficients: Floats) -> PartialLikelihood:
        if coefficients is start:
            return at_zero
        return PartialLikelihood(follow_up, basis.matrix, coefficients)

    if len(start):
        weight = float(follow_up.weights[follow_up.cases].mean())
        coefficients, at, inverse, step = newton_raphson(likelihood, start, weight, design.names)
    else:
        coefficients, at, inverse, step = start, at_zero, np.zeros((0, 0)), start
    return CoxFit(
        names=design.names,
        basis=basis,
        whitened=coefficients,
        inverse_information=inverse,
        scores=at.scores,
        diverging=diverging_terms(basis, design.matrix, step),
        at_maximum=at,
        stratum_means=means,
    )
