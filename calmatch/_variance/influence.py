"""The influence-function variance. docs/method.md has each formula, under the same names.

A unit's influence is (c * smooth + rough) / sum(f). The smooth part is a function of the score,
the rough part is noise around it, and c removes the noise that the splines absorbed. For a unit
of arm k, with the score residual r = kappa (k - p),

    smooth = f * sum over arms j of g_j (mu_j(p) - m_j)  +  r q'I^-1 E[X | p]
    rough  = sqrt(F R O) * (W g_k epsilon  +  r q'I^-1 X~)

and the terms in r are absent for a given score. The squares of the two first terms estimate V_tau
and V_sigma of Kormos, van der Pas and van der Vaart (2023), and q is their q_1 - q_0. They fit the
score on other rows; fitting it on the matched rows, and c, F, R and O, rest on our simulations.
"""

import math
from dataclasses import dataclass, fields
from functools import reduce
from operator import add
from typing import NamedTuple, Self

import numpy as np

from calmatch._base.arrays import Floats, blocks, in_threads, take, total, weighted
from calmatch._base.by_arm import ARMS, CONTROL, ByArm, for_each_arm, other
from calmatch._effects.means import Means
from calmatch._score import links
from calmatch._score.score import ScoreFit
from calmatch._variance.along_score import AlongScore
from calmatch._variance.intervals import quantile
from calmatch._variance.regressions import Curves, Regressions
from calmatch._variance.units import Group, UnitInfluence

# Above this leverage a residual says nothing about its unit's noise: the unit is "lone".
_SATURATED = 0.999
# A leverage in the bias regression counts at most this much, so that no residual grows tenfold.
_LARGEST_ADJUSTMENT_LEVERAGE = 0.9
# To first order, t's 97.5% quantile on v degrees of freedom is z * sqrt(1 + this / v).
T_CORRECTION = (quantile(0.95) ** 2 + 1) / 2
# The correction for q's overfit is first-order, so it may at most halve or double a square.
_OVERFIT_RANGE = (0.5, 2.0)
# Degrees of freedom are whole numbers but for rounding, so fewer than this means none.
_SOME_FREEDOM = 0.5


@dataclass(frozen=True)
class _Sums:
    """Sums over some units, which add up field by field."""

    def __add__(self, more: Self) -> Self:
        names = [field.name for field in fields(self)]
        return type(self)(**{name: getattr(self, name) + getattr(more, name) for name in names})


@dataclass(frozen=True, kw_only=True)
class _Moments(_Sums):
    smooth_squared: float
    smooth_times_rough: float
    rough_squared: float
    # What smooth_squared would be if the outcome were noise alone.
    noise: float

    @property
    def shrink(self) -> float:
        """The factor c = sqrt(1 - noise / sum of smooth^2), or 0 if all is noise."""
        if self.smooth_squared <= self.noise:
            return 0.0
        return math.sqrt(1 - self.noise / self.smooth_squared)

    @property
    def of_smooth(self) -> float:
        """The sum of (c * smooth)^2."""
        return self.shrink**2 * self.smooth_squared

    @property
    def of_both(self) -> float:
        """The sum of (c * smooth + rough)^2."""
        return self.of_smooth + 2 * self.shrink * self.smooth_times_rough + self.rough_squared


@dataclass(frozen=True, kw_only=True)
class _BlockSums(_Sums):
    if_score_known: _Moments
    with_score_fit: _Moments
    lone_weight: float
    residual_squares: float
    freedom: float
    bias: float


class _ScoreShift(NamedTuple):
    """q'I^-1 x in one arm: its regression on the score, and the rest, which is q'I^-1 X~."""

    heights: Floats
    rest: Floats


class Influence(NamedTuple):
    """Each unit's influence, and the leftover bias B, which needs the same regressions."""

    units: UnitInfluence
    bias: float


class _Calculation:
    """One outcome's pass. `gradient` is g, the effect's derivative in the two means."""

    def __init__(self, along: AlongScore, means: Means, gradient: ByArm[float]) -> None:
        self.along, self.means, self.gradient = along, means, gradient
        self.regressions = Regressions(along, means, gradient)
        self.residuals = self.regressions.residuals
        self.blocks = [(k, part) for k in ARMS for part in blocks(len(self.residuals[k]))]

    def restoring_factor(self, k: int, part: slice, leverage: Floats) -> Floats:
        """Return R = 1 / (1 - h) for the leverage h, as in HC2 (MacKinnon and White 1985)."""
        factor = (leverage < _SATURATED) / (1 - np.minimum(leverage, _SATURATED))
        adjustments = self.means.adjustments
        if adjustments and (in_regression := adjustments[k].leverage) is not None:
            factor /= 1 - np.minimum(in_regression[part], _LARGEST_ADJUSTMENT_LEVERAGE)
        return factor

    def few_units_factor(self) -> float:
        """Return F = 1 + 2.42 / v, where v = (sum (gW)^2)^2 / sum (gW)^4.

        If the residuals are normal with one variance, v is Satterthwaite's (1946) degrees of
        freedom for the sum of their weighted squares. To first order in 1 / v, the square of t's
        97.5% quantile is z^2 (1 + (z^2 + 1) / (2 v)), and (z^2 + 1) / 2 is 2.42 for z = 1.96. So
        a normal 95% interval on F times the variance is about that t interval.
        """

        def powers(block: tuple[int, slice]) -> tuple[float, float]:
            k, part = block
            arm = self.along.arms[k].arm
            weights = self.gradient[k] * self.means.weights(self.along.matching, k, part)
            squares = weighted(weights, take(arm.sampling_weights, part)) ** 2
            return arm.sum_over_units(squares, part), arm.sum_over_units(squares**2, part)

        second, fourth = np.sum(in_threads(powers, self.blocks, self.along.cohort.size), axis=0)
        return 1 + T_CORRECTION * fourth / second**2

    def score_derivative(self, fit: ScoreFit) -> Floats:
        """Return q = sum of (1 - 2k) g w R epsilon kappa X~, the derivative in the coefficients."""
        by_row = np.zeros(self.along.cohort.size)
        for k in ARMS:
            side, smoother = self.along.arms[k], self.along.smoothers[k]
            if not side.usage.any():
                continue
            terms = side.usage * self.residuals[k]
            for part in blocks(len(terms)):
                kappa = links.logit_slope(fit.link, side.arm.linear_predictor[part])
                terms[part] *= kappa * self.restoring_factor(k, part, smoother.leverage(part))
            # Removing the fit here equals removing E[X | p] from every covariate.
            smoother.remove(terms)
            terms *= self.gradient[k] if k == CONTROL else -self.gradient[k]
            by_row[side.arm.rows] = weighted(terms, side.arm.weights)
        return by_row @ fit.basis

    def split_shift(self, shift: Floats) -> list[_ScoreShift]:
        def split(k: int) -> _ScoreShift:
            rest = shift[self.along.arms[k].arm.rows]
            return _ScoreShift(self.along.smoothers[k].remove(rest), rest)

        return in_threads(split, ARMS, len(shift))

    def heterogeneity(self, k: int, part: slice, curves: Curves) -> Floats:
        """Return f * sum over arms of g (mu(p) - m): the influence of who is in the sample."""
        side, g, adjustments = self.along.arms[k], self.gradient, self.means.adjustments
        effect = sum(g[arm] * self.means.centred[arm] for arm in ARMS)
        mu_same, mu_other = curves.same_arm, curves.other_arm
        if adjustments is not None:
            rows = side.arm.rows[part]
            mu_same = mu_same + adjustments[k].prediction[rows]
            mu_other = mu_other + adjustments[other(k)].prediction[rows]
        terms = side.focal[part] * (g[k] * mu_same + g[other(k)] * mu_other - effect)
        if side.idle is not None:
            outcome = mu_same + self.residuals[k][part]
            terms += side.idle[part] * (sum(g) * outcome - effect)
        return terms

    def overfit_factor(
        self, k: int, part: slice, weights: Floats, score_residual: Floats
    ) -> Floats:
        """Return O = 1 + x'I^-1 x a (2 |r| - a), where a = kappa w / W.

        A unit's residual is one of the terms of q, so its fitted influence is too small, as a
        fitted residual is. O undoes that to first order.
        """
        side = self.along.arms[k]
        kappa = links.logit_slope(side.arm.link, side.arm.linear_predictor[part])
        as_match = kappa * side.usage[part] / np.where(weights > 0, weights, 1)
        overfit = self.along.score_leverage[k][part] * as_match
        overfit *= 2 * np.abs(score_residual) - as_match
        return np.clip(1 + overfit, *_OVERFIT_RANGE)

    def lone_weights(self, k: int, part: slice, weights: Floats, leverage: Floats) -> Floats:
        """Return W^2 - |W| for lone units, whose smooth part holds their noise only once."""
        lone = np.maximum(weights**2 - np.abs(weights), 0) * (leverage >= _SATURATED)
        sampling = take(self.along.arms[k].arm.sampling_weights, part)
        return lone if sampling is None else lone * sampling**2

    def block(
        self, k: int, part: slice, few_units: float, shift: _ScoreShift | None, out: Floats
    ) -> _BlockSums:
        """Write some units' smooth parts to `out`, and their rough parts over their residuals."""
        side, smoother, arm = self.along.arms[k], self.along.smoothers[k], self.along.arms[k].arm
        sampling = take(arm.sampling_weights, part)
        curves = self.regressions.curves(k, part)
        weights = self.means.weights(self.along.matching, k, part)
        residual = self.gradient[k] * self.residuals[k][part]
        leverage = smoother.leverage(part)
        restore = self.restoring_factor(k, part, leverage)

        def moments(smooth: Floats, rough: Floats, in_smooth_part: Floats) -> _Moments:
            noise = leverage * restore * (in_smooth_part**2 + side.usage[part] * residual**2)
            scale = take(arm.frequency, part) if sampling is None else sampling**2
            return _Moments(
                smooth_squared=total(smooth**2, scale),
                smooth_times_rough=total(smooth * rough, scale),
                rough_squared=total(rough**2, scale),
                noise=total(noise, scale),
            )

        inflation = np.sqrt(few_units * restore)
        smooth = self.heterogeneity(k, part, curves)
        rough = inflation * weights * residual
        in_smooth_part = residual * side.focal[part]
        known = fitted = moments(smooth, rough, in_smooth_part)
        if shift is not None:
            predictor = arm.linear_predictor[part]
            score_residual = k - links.probability(arm.link, predictor)
            score_residual *= links.logit_slope(arm.link, predictor)
            if self.means.adjustments is None:
                inflation *= np.sqrt(self.overfit_factor(k, part, weights, score_residual))
            rest = score_residual * shift.rest[part]
            smooth += score_residual * smoother.fitted(shift.heights, part)
            rough = inflation * (weights * residual + rest)
            fitted = moments(smooth, rough, in_smooth_part + rest)
        sums = _BlockSums(
            if_score_known=known,
            with_score_fit=fitted,
            lone_weight=arm.sum_over_units(self.lone_weights(k, part, weights, leverage), part),
            residual_squares=arm.sum_over_units(self.residuals[k][part] ** 2, part),
            freedom=arm.sum_over_units((1 - leverage) * (leverage < _SATURATED), part),
            bias=curves.bias,
        )
        out[part], self.residuals[k][part] = weighted(smooth, sampling), weighted(rough, sampling)
        return sums

    def add_borrowed_noise(self, k: int, values: Floats, variance: float) -> None:
        """Enlarge the lone units' influence by the noise that they borrow from their arm."""
        for part in blocks(len(values)):
            weights = self.means.weights(self.along.matching, k, part)
            lone = self.lone_weights(k, part, weights, self.along.smoothers[k].leverage(part))
            values[part] = np.copysign(np.sqrt(values[part] ** 2 + lone * variance), values[part])


def _typical_variance(arm: _BlockSums, both: _BlockSums) -> float:
    """Return an arm's pooled residual variance, or that of both arms if it has none."""
    source = arm if arm.freedom > _SOME_FREEDOM else both
    return source.residual_squares / source.freedom if source.freedom > _SOME_FREEDOM else 0.0


def _rows_outside(along: AlongScore, fit: ScoreFit, q: Floats, shift: Floats) -> Group | None:
    """Return q'I^-1 s for the rows that fitted the score, but were trimmed or set apart for it."""
    cohort, fitting = along.cohort, along.score.fitting_rows
    outside = along.matching.trimmed if fitting is None else fitting
    if outside is None:
        return None
    rows = np.flatnonzero(outside)
    values: Floats = (fit.residuals(cohort.treated) * shift)[rows]
    frequency = take(cohort.frequency, rows)
    if cohort.sampled:
        values = weighted(values, take(cohort.weights, rows))
    elif fitting is not None and (observed := total(values**2, frequency)) > 0:
        # The paper gives their squares the expected sum, q'I^-1 q, and not the observed one.
        values *= math.sqrt(q @ fit.inverse_information @ q / observed)
    return Group(rows=rows, values=values / along.matching.target_size, frequency=frequency)


def influence_function(
    along: AlongScore, means: Means, gradient: ByArm[float], *, independent: bool = True
) -> Influence:
    """Return each unit's influence. The factor F is for `independent` units only."""
    work, fit, size = (
        _Calculation(along, means, gradient),
        along.score.fit,
        along.matching.target_size,
    )
    shifts, outside = None, None
    if fit is not None:
        q = work.score_derivative(fit)
        shift = fit.basis @ (fit.inverse_information @ q)
        outside = _rows_outside(along, fit, q, shift)
        shifts = work.split_shift(shift) if along.score.fitting_rows is None else None
        del shift
    few_units = work.few_units_factor() if independent else 1.0

    # The smooth parts take the place of the score's shift, where there is one.
    smooth = for_each_arm(lambda k: shifts[k].rest if shifts else np.empty_like(work.residuals[k]))

    def run(block: tuple[int, slice]) -> tuple[int, _BlockSums]:
        k, part = block
        return k, work.block(k, part, few_units, shifts[k] if shifts else None, smooth[k])

    done = in_threads(run, work.blocks, along.cohort.size)
    by_arm = for_each_arm(lambda k: reduce(add, (sums for arm, sums in done if arm == k)))
    both = by_arm.control + by_arm.treated

    groups, borrowed = [], 0.0
    for k in ARMS:
        arm, values = along.arms[k].arm, work.residuals[k]
        values += np.multiply(smooth[k], both.with_score_fit.shrink, out=smooth[k])
        if by_arm[k].lone_weight:
            variance = few_units * gradient[k] ** 2 * _typical_variance(by_arm[k], both)
            work.add_borrowed_noise(k, values, variance)
            borrowed += variance * by_arm[k].lone_weight
        values /= size
        groups.append(Group(rows=arm.rows, values=values, frequency=arm.frequency))

    known, fitted = both.if_score_known, both.with_score_fit
    components = {
        "tau": known.of_smooth / size**2,
        "sigma": (known.of_both - known.of_smooth + borrowed) / size**2,
        "score": (fitted.of_both - known.of_both) / size**2,
    }
    if outside is not None:
        groups.append(outside)
        components["score"] += total(outside.values**2, outside.frequency)
    return Influence(UnitInfluence(groups=groups, components=components), both.bias / size)
