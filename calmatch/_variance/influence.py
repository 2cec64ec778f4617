"""The influence-function variance, and the bias that imperfect matches leave.

docs/method.md gives the formulas and the reasons for the small-sample corrections.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from calmatch._base.arrays import Bools, Floats, blocks, in_threads, take, total, weighted
from calmatch._inference.means import Means
from calmatch._inference.smoother import Smoother
from calmatch._matching.arms import WeightedArm
from calmatch._matching.rules import adaptive_radius
from calmatch._score import links
from calmatch._score.score import Score

# Above this leverage a residual says nothing about its unit's noise.
_SATURATED = 0.999
# To first order, t's 97.5% quantile on v degrees of freedom is z * sqrt(1 + this / v).
_T_CORRECTION = (1.959963984540054**2 + 1) / 2
_LEVERAGE_FACTOR_RANGE = (0.5, 2.0)


@dataclass(frozen=True)
class _ScoreTerm:
    """For one arm, x'I^-1 q split into its regression on the score and the rest; and x'I^-1 x."""

    heights: Floats
    rest: Floats
    leverage: Floats | None


def _combine(sums: Floats) -> tuple[float, float]:
    """Return the sums of (c smooth)^2 and (c smooth + rough)^2, where c removes the fit's noise."""
    smooth, cross, rough, noise = sums
    shrink = np.sqrt(1 - noise / smooth) if smooth > noise else 0.0
    return shrink**2 * smooth, shrink**2 * smooth + 2 * shrink * cross + rough


class Influence:
    """Regressions of each arm's outcome on the score, and what follows from them.

    Takes over `means.outcomes`, which become residuals.
    """

    def __init__(self, arms: list[WeightedArm], means: Means, gradient: Floats) -> None:
        self.arms, self.means, self.gradient = arms, means, gradient
        self.rows = sum(len(side.arm.rows) for side in arms)
        spacing = adaptive_radius([side.arm for side in arms])
        strata = 1 + max(0 if s.arm.strata is None else int(s.arm.strata[-1]) for s in arms)
        self.residuals = means.outcomes

        def regress(k: int) -> tuple[Smoother, float, Floats, Floats]:
            smoother = Smoother(arms[k].arm, arms[1 - k].arm, strata, spacing)
            logits, values = arms[k].arm.line("logit").keys, self.residuals[k]
            trend = smoother.trend(values, logits)
            return smoother, trend, smoother.fit(logits), smoother.remove(values)

        fits = in_threads(regress, (0, 1), self.rows)
        self.smoothers, self.trends, self.logit_fits, self.heights = zip(*fits, strict=True)

    def _sum_blocks(self, job: Any) -> Any:
        """Add up job(arm, block) over both arms; return one total for each arm."""
        items = [(k, part) for k in (0, 1) for part in blocks(len(self.residuals[k]))]
        sums = np.array(in_threads(lambda item: job(*item), items, self.rows))
        return [sums[[arm == k for arm, _ in items]].sum(axis=0) for k in (0, 1)]

    def _curves(self, k: int, part: slice) -> tuple[Floats, Floats, float]:
        """Return the own and other arm's regressions at some units, and their share of the bias."""
        side, smoother = self.arms[k], self.smoothers[k]
        logits = links.logit(side.arm.link, side.arm.index[part])
        own, own_logits = (smoother.fitted(f[k], part) for f in (self.heights, self.logit_fits))
        other, other_logits = self.smoothers[1 - k].predict(
            [self.heights[1 - k], self.logit_fits[1 - k]], logits, take(side.arm.strata, part)
        )
        # Where a spline is flat for lack of data, the arm's trend stands in for its slope.
        used = side.usage[part] * (own + self.trends[k] * (logits - own_logits))
        wanted = side.focal[part] * (other + self.trends[1 - k] * (logits - other_logits))
        bias = smoother.counted(self.gradient[k] * used - self.gradient[1 - k] * wanted, part)
        return own, other, bias

    def leftover_bias(self) -> float:
        """Estimate the bias from matching on scores that are close but not equal."""
        sums = self._sum_blocks(lambda k, part: self._curves(k, part)[2])
        return float(sum(sums)) / self.means.size

    def _weights(self, k: int, part: slice) -> Floats:
        weights = self.arms[k].weights(part)
        extra = self.means.adjustments[k].extra_weight if self.means.adjustments else None
        return weights if extra is None else weights + extra[part]

    def _leverage(self, k: int, part: slice) -> tuple[Floats, Floats]:
        """Return the leverage, and the factor that restores a squared residual's size."""
        leverage = self.smoothers[k].leverage(part)
        restore = (leverage < _SATURATED) / (1 - np.minimum(leverage, _SATURATED))
        extra = self.means.adjustments[k].leverage if self.means.adjustments else None
        if extra is not None:
            restore /= 1 - np.minimum(extra[part], 0.9)
        return leverage, restore

    def _few_units_factor(self) -> float:
        """Allow for the noise in a variance that a few heavy units dominate."""

        def powers(k: int, part: slice) -> tuple[float, float]:
            squares = (self.gradient[k] * self._weights(k, part)) ** 2
            return self.smoothers[k].counted(squares, part), self.smoothers[k].counted(
                squares**2, part
            )

        second, fourth = np.sum(self._sum_blocks(powers), axis=0)
        return 1 + _T_CORRECTION * fourth / second**2

    def _score_derivative(self, score: Score) -> Floats:
        """Return q, the effect's derivative in the score's coefficients, as a sum over units."""
        assert score.basis is not None
        by_row = np.zeros(len(score.index))
        for k, side in enumerate(self.arms):
            if side.usage.any():
                terms = side.usage * self.residuals[k]
                for part in blocks(len(terms)):
                    slope = links.logit_slope(score.link, side.arm.index[part])
                    terms[part] *= slope * self._leverage(k, part)[1]
                # Removing the fit here equals removing E[X | p] from every covariate.
                self.smoothers[k].remove(terms)
                terms *= (1 - 2 * k) * self.gradient[k]
                by_row[side.arm.rows] = weighted(terms, side.arm.frequency)
        return by_row @ score.basis

    def _score_terms(self, basis: Floats, inverse: Floats, shift: Floats) -> list[_ScoreTerm]:
        leverage = None
        if self.means.adjustments is None:
            leverage = np.empty(len(basis))
            for part in blocks(*basis.shape):
                leverage[part] = np.einsum("ij,ij->j", inverse @ basis[part].T, basis[part].T)

        def split(k: int) -> _ScoreTerm:
            rows = self.arms[k].arm.rows
            rest = shift[rows]
            return _ScoreTerm(self.smoothers[k].remove(rest), rest, take(leverage, rows))

        return in_threads(split, (0, 1), self.rows)

    def _heterogeneity(self, k: int, part: slice, own: Floats, other: Floats) -> Floats:
        """Return the part of the influence that comes from who is in the sample."""
        side, gradient, adjustments = self.arms[k], self.gradient, self.means.adjustments
        effect = gradient @ self.means.centred
        if adjustments is not None:
            rows = side.arm.rows[part]
            own = own + adjustments[k].prediction[rows]
            other = other + adjustments[1 - k].prediction[rows]
        terms = side.focal[part] * (gradient[k] * own + gradient[1 - k] * other - effect)
        if side.idle is not None:
            terms += side.idle[part] * (gradient.sum() * (own + self.residuals[k][part]) - effect)
        return terms

    def _block_sums(self, k: int, part: slice, factor: float, term: _ScoreTerm | None) -> Floats:
        """Return what `_combine` needs for a known and a fitted score, then four more sums."""
        side, smoother = self.arms[k], self.smoothers[k]
        own, other, bias = self._curves(k, part)
        smooth = self._heterogeneity(k, part, own, other)
        weights, residual = self._weights(k, part), self.gradient[k] * self.residuals[k][part]
        leverage, restore = self._leverage(k, part)
        inflation, absorbed = np.sqrt(factor * restore), leverage * restore
        in_own, in_other = side.focal[part] * residual, side.usage[part] * residual**2

        def moments(smooth: Floats, rough: Floats, in_own: Floats) -> list[float]:
            noise = absorbed * (in_own**2 + in_other)
            return [smoother.counted(v, part) for v in (smooth**2, smooth * rough, rough**2, noise)]

        known = fitted = moments(smooth, inflation * weights * residual, in_own)
        if term is not None:
            index = side.arm.index[part]
            slope = links.logit_slope(side.arm.link, index)
            surprise = k - links.probability(side.arm.link, index)
            if term.leverage is not None:
                share = side.usage[part] / np.where(weights > 0, weights, 1)
                overfit = term.leverage[part] * slope**2 * share * (2 * np.abs(surprise) - share)
                inflation *= np.sqrt(np.clip(1 + overfit, *_LEVERAGE_FACTOR_RANGE))
            surprise *= slope
            rest = surprise * term.rest[part]
            smooth += surprise * smoother.fitted(term.heights, part)
            fitted = moments(smooth, inflation * (weights * residual + rest), in_own + rest)
        informative = restore > 0
        lone = np.maximum(weights**2 - np.abs(weights), 0) * ~informative
        sums = [lone, self.residuals[k][part] ** 2, (1 - leverage) * informative]
        return np.array([*known, *fitted, *(smoother.counted(v, part) for v in sums), bias])

    def variance(
        self, score: Score, treated: Bools, frequency: Floats | None
    ) -> tuple[dict[str, float], float]:
        """Return three components that add up to the squared standard error, and the bias."""
        terms: Any = [None, None]
        from_other_rows = 0.0
        if score.basis is not None:
            derivative = self._score_derivative(score)
            counts = frequency
            if score.fitting_rows is not None:
                counts = weighted(score.fitting_rows * 1.0, frequency)
            inverse = np.linalg.pinv(score.information(counts), hermitian=True)
            if score.fitting_rows is not None:
                from_other_rows = float(derivative @ inverse @ derivative)
            else:
                shift = score.basis @ (inverse @ derivative)
                terms = self._score_terms(score.basis, inverse, shift)
                from_other_rows = self._trimmed_rows(score, treated, frequency, shift)
        factor = self._few_units_factor()
        sums = self._sum_blocks(lambda k, part: self._block_sums(k, part, factor, terms[k]))
        (between, known), (_, fitted) = map(_combine, np.sum(sums, axis=0)[:8].reshape(2, 4))
        lone, squares, freedom, bias = np.transpose(sums)[8:]
        # A unit alone in its stratum has no residual, and borrows its arm's typical one.
        if freedom.sum() > 0.5:
            pooled = squares.sum() / freedom.sum()
            typical = np.where(freedom > 0.5, squares / np.maximum(freedom, 0.5), pooled)
        else:
            typical = np.zeros(2)
        components = {
            "tau": between,
            "sigma": known - between + factor * (self.gradient**2 * lone) @ typical,
            "score": fitted - known + from_other_rows,
        }
        size = self.means.size
        return {k: float(v) / size**2 for k, v in components.items()}, float(bias.sum()) / size

    def _trimmed_rows(
        self, score: Score, treated: Bools, frequency: Floats | None, shift: Floats
    ) -> float:
        """Rows outside the common support still moved the fitted score."""
        if self.rows == len(treated):
            return 0.0
        trimmed = np.ones(len(treated), dtype=bool)
        for side in self.arms:
            trimmed[side.arm.rows] = False
        surprise = (treated - score.probability()) * links.logit_slope(score.link, score.index)
        return total((surprise * shift * trimmed) ** 2, frequency)
