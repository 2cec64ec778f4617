"""The kernel variance estimator of the paper's Appendix A."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints, weighted
from calmatch._base.errors import CalmatchError
from calmatch._inference import gaussian_sums
from calmatch._inputs.options import as_amount
from calmatch._matching.arms import FOCAL_ARMS, Arm
from calmatch._matching.radius import RadiusMatching
from calmatch._score import links
from calmatch._score.score import Score

# The paper needs an exponent below 1/4, and advises one just below.
_BANDWIDTH_EXPONENT = 1 / 4.0000001


@dataclass(frozen=True)
class KernelVariance:
    """Settings of the paper's kernel variance estimator.

    Parameters
    ----------
    bandwidth : float, optional
        The bandwidth on the score; by default ``0.2 * n ** -b``, with b just under 1/4.
    index_bandwidth : float, optional
        The bandwidth on the linear index, for the derivatives in the score's coefficients;
        by default ``0.5 * n ** -b``.
    trim : float
        Scores this close to the smallest or largest are left out of the variance's averages.
    """

    bandwidth: float | None = None
    index_bandwidth: float | None = None
    trim: float = 0.0

    def __post_init__(self) -> None:
        for name in ("bandwidth", "index_bandwidth"):
            if getattr(self, name) is not None:
                as_amount(name, getattr(self, name))
        as_amount("trim", self.trim, zero=True)


@dataclass(frozen=True)
class _Targets:
    """The units that the variance averages over, sorted by score, with weights that sum to 1."""

    rows: Ints
    index: Floats
    p: Floats
    share: Floats
    focal: Bools
    dropped: Bools


def _targets(matching: RadiusMatching, counts: Floats, trim: float) -> _Targets:
    sought, counted = np.zeros((2, len(counts)), dtype=bool)
    for k, side in enumerate(matching.arms):
        sought[side.arm.rows] = k in FOCAL_ARMS[matching.estimand]
        counted[side.arm.rows] = side.counted
    arms = [side.arm for side in matching.arms]
    # Both arms are sorted, so a stable sort only has to merge them.
    index = np.concatenate([arm.index for arm in arms])
    order = np.argsort(index, kind="stable")
    rows, index = np.concatenate([arm.rows for arm in arms])[order], index[order]
    p = links.probability(arms[0].link, index)
    inside = slice(p.searchsorted(p[0] + trim), p.searchsorted(p[-1] - trim, "right"))
    rows = rows[inside]
    if not counted[rows].any():
        raise CalmatchError(
            f"trim={trim:g} leaves no focal unit, since the scores run from {p[0]:.3g} "
            f"to {p[-1]:.3g}. Pass a smaller trim."
        )
    share = counts[rows] / counts[rows].sum()
    return _Targets(rows, index[inside], p[inside], share, counted[rows], (sought & ~counted)[rows])


def _regress(
    arm: Arm,
    outcome: Floats,
    at: _Targets,
    bandwidths: tuple[float, float],
    fitted: bool,
    exact: bool,
) -> tuple[Floats, Floats, Floats | float]:
    """Return an arm's mean and variance at the targets, and its q as a factor on each row of X."""
    on_score, on_index = bandwidths
    centre = outcome[arm.rows].mean()
    values = weighted(np.vander(outcome[arm.rows] - centre, 3, increasing=True).T, arm.frequency)
    sources = arm.line("probability").keys / on_score
    sums, slopes, scale = gaussian_sums.kernel_sums(sources, at.p / on_score, values, exact)
    mean = sums[1] / sums[0]
    variance = sums[2] / sums[0] - mean**2
    if not fitted:
        return mean + centre, variance, 0.0
    log_slope = links.log_slope(arm.link, at.index)
    along_score = (slopes[1] - mean * slopes[0]) / (sums[0] * on_score)
    by_row = np.zeros(len(outcome))
    by_row[at.rows] = at.share * at.focal * along_score * np.exp(log_slope)
    plain, with_mean = gaussian_sums.transposed_slope_sums(
        arm.index / on_index,
        at.index[at.focal] / on_index,
        (np.log(at.share / sums[0]) - scale - log_slope)[at.focal],
        np.array([np.ones(len(mean)), mean])[:, at.focal],
        exact,
    )
    by_row[arm.rows] -= on_score / on_index**2 * (values[1] * plain - values[0] * with_mean)
    return mean + centre, variance, by_row


def kernel_variance(
    settings: KernelVariance,
    matching: RadiusMatching,
    score: Score,
    outcome: Floats,
    frequency: Floats | None,
    estimate: float,
) -> dict[str, float]:
    """Return V_tau, V_sigma and V_score, each divided by n."""
    counts = np.zeros(len(outcome))
    for side in matching.arms:
        counts[side.arm.rows] = weighted(1.0, side.arm.frequency)
    size = float(counts.sum())
    bandwidths = (
        settings.bandwidth or 0.2 * size**-_BANDWIDTH_EXPONENT,
        settings.index_bandwidth or 0.5 * size**-_BANDWIDTH_EXPONENT,
    )
    at = _targets(matching, counts, settings.trim)
    focal_share = sum(side.target_size for side in matching.arms) / size
    # The chance of being focal at each score; dropped units leave the averages.
    chance = ~at.dropped * sum(at.p if k else 1 - at.p for k in FOCAL_ARMS[matching.estimand])
    exact = np.count_nonzero(counts) <= gaussian_sums.EXACT_ROWS
    effect: Any = 0.0
    derivative: Any = 0.0
    noise: Any = 0.0
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        for side, sign, own_chance in zip(matching.arms, (-1, 1), (1 - at.p, at.p), strict=True):
            mean, variance, by_row = _regress(
                side.arm, outcome, at, bandwidths, score.basis is not None, bool(exact)
            )
            effect, derivative = effect + sign * mean, derivative + sign * by_row
            noise += at.share @ (chance**2 * variance / own_chance)
        components = {
            "tau": (at.share * at.focal) @ effect**2 / focal_share**2 - estimate**2 / focal_share,
            "sigma": noise / focal_share**2,
            "score": _score_component(score, derivative / focal_share, counts, frequency),
        }
    return {name: float(value) / size for name, value in components.items()}


def _score_component(
    score: Score, derivative: Floats, counts: Floats, frequency: Floats | None
) -> float:
    if score.basis is None or score.fitting_rows is None:
        return 0.0
    q = derivative @ score.basis
    information = score.information(counts) / counts.sum()
    fitted_size = weighted(score.fitting_rows, frequency).sum()
    return float(q @ np.linalg.pinv(information, hermitian=True) @ q * counts.sum() / fitted_size)
