"""The kernel variance estimator of the paper's Appendix A."""

from dataclasses import dataclass

import numpy as np

from calmatch._base.arrays import Floats, weighted
from calmatch._base.errors import CalmatchError
from calmatch._inference import gaussian_sums
from calmatch._inputs.options import as_amount
from calmatch._matching.arms import FOCAL_ARMS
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


def kernel_variance(
    settings: KernelVariance,
    matching: RadiusMatching,
    score: Score,
    outcome: Floats,
    frequency: Floats | None,
    estimate: float,
) -> dict[str, float]:
    """Return V_tau, V_sigma and V_score, each divided by n."""
    arms = [side.arm for side in matching.arms]
    size = arms[0].size + arms[1].size
    bandwidth = settings.bandwidth or 0.2 * size**-_BANDWIDTH_EXPONENT
    index_bandwidth = settings.index_bandwidth or 0.5 * size**-_BANDWIDTH_EXPONENT
    counts = np.zeros(len(outcome))
    sought, counted = np.zeros((2, len(outcome)), dtype=bool)
    for k, side in enumerate(matching.arms):
        counts[side.arm.rows] = weighted(1.0, side.arm.frequency)
        sought[side.arm.rows] = k in FOCAL_ARMS[matching.estimand]
        counted[side.arm.rows] = side.focal if side.idle is None else side.focal | side.idle
    # Both arms are sorted, so a stable sort only has to merge them.
    index = np.concatenate([arm.index for arm in arms])
    order = np.argsort(index, kind="stable")
    rows, index = np.concatenate([arm.rows for arm in arms])[order], index[order]
    p = links.probability(score.link, index)
    inside = (p >= p[0] + settings.trim) & (p <= p[-1] - settings.trim)
    if not (inside & counted[rows]).any():
        raise CalmatchError(
            f"trim={settings.trim:g} leaves no focal unit, since the scores run from {p[0]:.3g} "
            f"to {p[-1]:.3g}. Pass a smaller trim."
        )
    rows, index, p = rows[inside], index[inside], p[inside]
    share = counts[rows] / counts[rows].sum()
    focal = counted[rows]
    focal_share = sum(side.target_size for side in matching.arms) / size
    # The chance of being focal at each score; dropped units leave the averages.
    chance = {"ATE": 1.0, "ATT": p, "ATC": 1 - p}[matching.estimand] * (focal | ~sought[rows])
    exact = len(order) <= gaussian_sums.EXACT_ROWS

    effect, noise, derivative = np.zeros(len(p)), 0.0, np.zeros(len(outcome))
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        for k, arm in enumerate(arms):
            sign, centre = 2 * k - 1, outcome[arm.rows].mean()
            y = outcome[arm.rows] - centre
            values = weighted(np.array([np.ones(len(y)), y, y**2]), arm.frequency)
            sources = arm.line("probability").keys / bandwidth
            sums, slopes, scale = gaussian_sums.kernel_sums(sources, p / bandwidth, values, exact)
            mean = sums[1] / sums[0]
            effect += sign * (mean + centre)
            noise += share @ (chance**2 * (sums[2] / sums[0] - mean**2) / (p if k else 1 - p))
            if score.basis is None:
                continue
            log_slope = links.log_slope(score.link, index)
            along_score = (slopes[1] - mean * slopes[0]) / (sums[0] * bandwidth)
            derivative[rows] += sign * share * focal * along_score * np.exp(log_slope)
            plain, with_mean = gaussian_sums.transposed_slope_sums(
                arm.index / index_bandwidth,
                index[focal] / index_bandwidth,
                (np.log(share / sums[0]) - scale - log_slope)[focal],
                np.array([np.ones(len(mean)), mean])[:, focal],
                exact,
            )
            in_coefficients = values[1] * plain - values[0] * with_mean
            derivative[arm.rows] -= sign * bandwidth / index_bandwidth**2 * in_coefficients
        components = {
            "tau": (share * focal) @ effect**2 / focal_share**2 - estimate**2 / focal_share,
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
