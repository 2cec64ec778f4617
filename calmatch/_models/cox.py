"""The partial likelihood of Cox (1972), with weights, strata, late entry and tied times.

A row has weight w and relative risk r = exp(x'b). S0 and S1 sum w r and w r x over those at risk
in a slot, and E0 and E1 over those with its event. In a step of `ties.py`, with weight v and
fraction g, the weight at risk is D = S0 - g E0 and the mean covariate is (S1 - g E1) / D. Then

    log L = sum over events of w x'b - sum over steps of v log D,

and a slot's baseline hazard is the sum of v / D. The score residuals are those of Therneau and
Grambsch (2000). No array has rows times events. statsmodels' Cox model has no weights.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints, blocks, cross_product, sum_by
from calmatch._inputs.model_matrix import ModelMatrix
from calmatch._models.basis import within_strata, without_uninformed
from calmatch._models.fit import Fit, diverging_terms
from calmatch._models.newton import newton_raphson
from calmatch._models.risk_sets import RiskSets, ratio_or_zero
from calmatch._models.ties import TieSteps, breslow_steps, efron_steps

# The information needs D squared, so a step that takes |log D| beyond this is too long.
_LARGEST_LOG = 350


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
    def steps(self) -> TieSteps:
        """The steps in which the slots' events are taken."""
        rows = np.bincount(self.case_slots, minlength=len(self.risk_sets.times))
        if not self.efron:
            return breslow_steps(self.event_weight, rows)
        units = rows if self.copies is None else self.of_cases(self.copies)
        return efron_steps(self.event_weight, rows, units)

    @cached_property
    def has_ties(self) -> bool:
        """Whether any step has g above 0."""
        return bool(self.steps.fractions.any())

    @cached_property
    def tied(self) -> Ints:
        """The slots that have such a step. With exact times they are few."""
        slots, fractions, _ = self.steps
        return np.flatnonzero(np.bincount(slots[fractions > 0]))

    @cached_property
    def tied_cases(self) -> tuple[Ints, Ints]:
        """The rows with an event in those slots, and each one's place among them."""
        places = np.full(len(self.risk_sets.times), -1)
        places[self.tied] = np.arange(len(self.tied))
        places = places[self.case_slots]
        return self.cases[places >= 0], places[places >= 0]


def _products(left: Floats, factors: Floats, right: Floats) -> Floats:
    """Return left' diag(factors) right, without a weighted copy of either."""
    if left is right and factors.min(initial=0) >= 0:
        return cross_product(left, factors)
    products = np.zeros((left.shape[1], right.shape[1]))
    for part in blocks(*left.shape):
        products += (left[part].T * factors[part]) @ right[part]
    return products


class PartialLikelihood:
    """At one set of coefficients. An `emphasis` multiplies each slot's part in a sum."""

    def __init__(self, follow_up: FollowUp, matrix: Floats, coefficients: Floats) -> None:
        self.follow_up, self.matrix = follow_up, matrix
        self._step_sums: dict[tuple[int, int], Floats] = {}
        predictor = matrix @ coefficients + follow_up.offset
        self.risk = np.exp(predictor)
        self.weighted_risk = follow_up.weights * self.risk
        slots, fractions, weights = follow_up.steps
        self._at_risk = follow_up.risk_sets.at_risk(None, self.weighted_risk)[slots]
        if follow_up.has_ties:
            self._at_risk -= fractions * follow_up.of_cases(self.weighted_risk)[slots]
        cases, logs = follow_up.cases, np.log(self._at_risk)
        self.value = float(follow_up.weights[cases] @ predictor[cases] - weights @ logs)
        if np.abs(logs).max(initial=0) > _LARGEST_LOG:
            self.value = -np.inf

    def step_sums(self, power_of_g: int, power_of_d: int) -> Floats:
        """Sum v g^a / D^b over each slot's steps."""
        if (powers := (power_of_g, power_of_d)) not in self._step_sums:
            slots, fractions, weights = self.follow_up.steps
            terms = weights / self._at_risk**power_of_d
            if power_of_g:
                terms *= fractions**power_of_g
            self._step_sums[powers] = sum_by(slots, terms, len(self.follow_up.risk_sets.times))
        return self._step_sums[powers]

    @cached_property
    def hazard(self) -> Floats:
        """The baseline hazard of each slot."""
        return self.step_sums(0, 1)

    @cached_property
    def _s1(self) -> Floats:
        sets = self.follow_up.risk_sets
        sums = np.empty((len(sets.times), self.matrix.shape[1]), order="F")
        for j, x in enumerate(self.matrix.T):
            sums[:, j] = sets.at_risk(None, self.weighted_risk * x)
        return sums

    @cached_property
    def _e1(self) -> Floats:
        """E1 of the tied slots. The others have no use for it."""
        rows, places = self.follow_up.tied_cases
        sums = np.empty((len(self.follow_up.tied), self.matrix.shape[1]), order="F")
        for j, x in enumerate(self.matrix.T):
            sums[:, j] = sum_by(places, self.weighted_risk[rows] * x[rows])
        return sums

    def _mean_sums(self, power_of_g: int, power_of_d: int, column: int) -> Floats:
        """Sum v g^a / D^b (S1 - g E1) over each slot's steps, for one column."""
        sums = self.step_sums(power_of_g, power_of_d) * self._s1[:, column]
        if self.follow_up.has_ties:
            tied = self.follow_up.tied
            sums[tied] -= self.step_sums(power_of_g + 1, power_of_d)[tied] * self._e1[:, column]
        return sums

    @cached_property
    def hazard_slopes(self) -> Floats:
        """Minus the derivative of each slot's hazard in the coefficients."""
        slopes = np.empty_like(self._s1)
        for j in range(slopes.shape[1]):
            slopes[:, j] = self._mean_sums(0, 2, j)
        return slopes

    def hazard_slope(self, emphasis: Floats) -> Floats:
        """Return minus the derivative of the sum of emphasis * hazard in the coefficients."""
        slope = (emphasis * self.step_sums(0, 2)) @ self._s1
        if self.follow_up.has_ties:
            slope -= (emphasis * self.step_sums(1, 2))[self.follow_up.tied] @ self._e1
        return slope

    def _over_time(self, whole: Floats, spared: Floats | None) -> Floats:
        """Sum over a row's time at risk. In its own slot, a case is `spared` a part."""
        follow_up = self.follow_up
        sums = follow_up.risk_sets.while_at_risk(None, whole)
        if spared is not None:
            sums[follow_up.cases] -= spared[follow_up.case_slots]
        return sums

    def exposure(self, emphasis: Floats | float = 1.0) -> Floats:
        """Return the baseline hazard that each row has been exposed to."""
        spared = emphasis * self.step_sums(1, 1) if self.follow_up.has_ties else None
        return self._over_time(emphasis * self.hazard, spared)

    @cached_property
    def _exposure(self) -> Floats:
        return self.exposure()

    def martingale_residuals(self) -> Floats:
        """Return w (event - r * exposure)."""
        return self.follow_up.weights * self.follow_up.event - self.weighted_risk * self._exposure

    def gradient(self, emphasis: Floats | None = None) -> Floats:
        """Return the sum of w x (event - r * exposure)."""
        follow_up = self.follow_up
        if emphasis is None:
            return self.martingale_residuals() @ self.matrix
        events = follow_up.weights * follow_up.event * emphasis[follow_up.risk_sets.slots]
        return (events - self.weighted_risk * self.exposure(emphasis)) @ self.matrix

    @cached_property
    def _information(self) -> Floats:
        of_rows = cross_product(self.matrix, np.maximum(self.weighted_risk * self._exposure, 0))
        return of_rows - self._products_of_means(1.0)

    def _products_of_means(self, emphasis: Floats | float) -> Floats:
        """Sum v (S1 - g E1) (S1 - g E1)' / D^2 over the steps."""
        products = _products(self._s1, emphasis * self.step_sums(0, 2), self._s1)
        if self.follow_up.has_ties:
            tied = self.follow_up.tied
            mixed = _products(self._s1[tied], (emphasis * self.step_sums(1, 2))[tied], self._e1)
            products += _products(self._e1, (emphasis * self.step_sums(2, 2))[tied], self._e1)
            products -= mixed + mixed.T
        return products

    def information(self, emphasis: Floats | None = None) -> Floats:
        """Return the sum over the steps of the covariance of x among those at risk."""
        if emphasis is None:
            return self._information
        of_rows = _products(self.matrix, self.weighted_risk * self.exposure(emphasis), self.matrix)
        return of_rows - self._products_of_means(emphasis)

    def scores(self) -> Floats:
        """Return each row's weighted score residual."""
        follow_up, slots = self.follow_up, self.follow_up.case_slots
        cases, event_weight = follow_up.cases, follow_up.event_weight[slots]
        case_weights = follow_up.weights[cases]
        residuals = np.empty(self.matrix.shape, order="F")
        for j, x in enumerate(self.matrix.T):
            spared = self._mean_sums(1, 2, j) if follow_up.has_ties else None
            expected = self._over_time(self._mean_sums(0, 2, j), spared)
            means = self._mean_sums(0, 1, j)[slots] / event_weight
            column = residuals[:, j]
            np.multiply(self.weighted_risk, expected - x * self._exposure, out=column)
            column[cases] += case_weights * (x[cases] - means)
        return residuals

    def hazard_influence(self, emphasis: Floats) -> Floats:
        """Return each row's influence on the sum of emphasis * hazard, at fixed coefficients."""
        follow_up = self.follow_up
        spared = emphasis * self.step_sums(1, 2) if follow_up.has_ties else None
        values = -self.risk * self._over_time(emphasis * self.step_sums(0, 2), spared)
        per_event = ratio_or_zero(emphasis * self.hazard, follow_up.event_weight)
        values[follow_up.cases] += per_event[follow_up.case_slots]
        return follow_up.weights * values


@dataclass(frozen=True, kw_only=True)
class CoxFit(Fit):
    """A fit, with the likelihood at its maximum."""

    at_maximum: PartialLikelihood
    # What was subtracted from each stratum's columns; None without strata.
    stratum_means: Floats | None
    # Each slot's stratum: 0 without strata, and -1 for the slot before all events.
    slot_strata: Ints

    def centres(self, strata: Ints | None) -> Floats:
        """Return what the fit subtracts from the columns of rows in some strata."""
        return self.basis.centre if self.stratum_means is None else self.stratum_means[strata]


def fit_cox(design: ModelMatrix, follow_up: FollowUp, strata: Ints | None = None) -> CoxFit:
    """Maximise the partial likelihood. The risk sets must know of the same strata."""
    basis, means = within_strata(design.matrix, strata)
    at_zero = [PartialLikelihood(follow_up, basis.matrix, np.zeros(basis.matrix.shape[1]))]
    basis = without_uninformed(basis, at_zero[0].information(), follow_up.event_weight.sum())
    if basis.matrix is not at_zero[0].matrix:
        at_zero.clear()

    def likelihood_at(coefficients: Floats) -> PartialLikelihood:
        # The first call is for the start, whose sums are at hand, and are then let go.
        return (
            at_zero.pop() if at_zero else PartialLikelihood(follow_up, basis.matrix, coefficients)
        )

    mean_weight = float(follow_up.weights[follow_up.cases].mean())
    coefficients, likelihood, inverse, step = newton_raphson(
        likelihood_at, np.zeros(basis.matrix.shape[1]), mean_weight, design.names
    )
    slot_strata = np.full(len(follow_up.risk_sets.times), -1)
    slot_strata[follow_up.case_slots] = 0 if strata is None else strata[follow_up.cases]
    return CoxFit(
        names=design.names,
        basis=basis,
        whitened=coefficients,
        log_likelihood=likelihood.value,
        inverse_information=inverse,
        residuals=likelihood.martingale_residuals,
        scores=likelihood.scores,
        last_step=step,
        diverging=diverging_terms(basis, design.matrix, step),
        at_maximum=likelihood,
        stratum_means=means,
        slot_strata=slot_strata,
    )
