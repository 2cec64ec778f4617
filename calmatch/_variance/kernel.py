"""The kernel variance of Kormos, van der Pas and van der Vaart (2023), section 3.4 and Appendix A.

The standard error is sqrt(V / n), with V = V_tau + V_sigma + V_score. Gaussian kernels of bandwidth
gamma_n give mu^d(p) and sigma_d^2(p), the mean and variance of arm d's outcome at the score p.

    V_tau   = mean[f (mu^1 - mu^0)^2] / p_f^2 - tau^2 / p_f
    V_sigma = mean[e^2 (sigma_0^2 / (1 - p) + sigma_1^2 / p)] / p_f^2
    V_score = (q_1 - q_0)' V_theta (q_1 - q_0) / p_f^2,  with q_d = mean[f Lambda^d]

One form serves both of the paper's estimands. For its ATE, f, e and p_f are 1. For its ATT, f is D,
e is p, and p_f is its p_1, the share of the treated. The means are over the units in its A_n.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints, take, total, weighted
from calmatch._base.by_arm import ARMS, CONTROL, FOCAL_ARMS, TREATED, ByArm
from calmatch._base.errors import CalmatchError
from calmatch._base.options import as_amount
from calmatch._matching.arms import SortedArm
from calmatch._score import links
from calmatch._variance import gaussian_sums
from calmatch._variance.along_score import AlongScore

# The paper leaves the bandwidths' constants open. These gave 95% coverage on its own designs.
_ON_SCORE, _ON_PREDICTOR = 0.2, 0.5
# The paper needs an exponent below 1/4, and advises one just below.
_BANDWIDTH_EXPONENT = 1 / 4.0000001
# Neighbouring parts repeat the work on the sources between them, so there are only a few.
_MOST_PARTS, _SMALLEST_PART = 6, 50_000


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
        It is the paper's a_n.
    """

    bandwidth: float | None = None
    index_bandwidth: float | None = None
    trim: float = 0.0

    def __post_init__(self) -> None:
        for name in ("bandwidth", "index_bandwidth"):
            if getattr(self, name) is not None:
                as_amount(name, getattr(self, name))
        as_amount("trim", self.trim, zero=True)


@dataclass(frozen=True, kw_only=True)
class _Bandwidths:
    # The paper has one gamma_n for both.
    on_score: float
    on_predictor: float
    # Whether the sums are direct, and not by series.
    exact: bool


@dataclass(frozen=True, kw_only=True)
class _Targets:
    """The units in the paper's A_n, sorted by score, with shares that sum to 1."""

    rows: Ints
    predictor: Floats
    probability: Floats
    share: Floats
    focal: Bools
    dropped: Bools

    def in_parts(self) -> Iterator["_Targets"]:
        """Yield them a stretch of scores at a time, so that their sums are never all held."""
        step = max(len(self.rows) // _MOST_PARTS + 1, _SMALLEST_PART)
        for start in range(0, len(self.rows), step):
            part = slice(start, start + step)
            yield _Targets(**{name: field[part] for name, field in vars(self).items()})


def _targets(along: AlongScore, trim: float) -> _Targets:
    arms, seeking = along.arms, FOCAL_ARMS[along.matching.estimand]
    # Both arms are sorted, so a stable sort only has to merge them.
    predictor = np.concatenate([side.arm.linear_predictor for side in arms])
    order = np.argsort(predictor, kind="stable")
    predictor = predictor[order]
    p = links.probability(along.score.link, predictor)
    inside = slice(p.searchsorted(p[0] + trim), p.searchsorted(p[-1] - trim, "right"))
    order = order[inside]
    rows = np.concatenate([side.arm.rows for side in arms])[order]
    focal = np.concatenate([side.counted for side in arms])[order]
    if not focal.any():
        raise CalmatchError(
            f"trim={trim:g} leaves no focal unit, since the scores run from {p[0]:.3g} "
            f"to {p[-1]:.3g}. Pass a smaller trim."
        )
    counts = take(along.cohort.frequency, rows)
    return _Targets(
        rows=rows,
        predictor=predictor[inside],
        probability=p[inside],
        share=np.broadcast_to(1 / len(rows), len(rows))
        if counts is None
        else counts / counts.sum(),
        focal=focal,
        dropped=np.isin(along.cohort.treated[rows], seeking) & ~focal,
    )


class _Regression(NamedTuple):
    """An arm's mu^d(p) and sigma_d^2(p) at some targets."""

    mu: Floats
    sigma_squared: Floats


class _Sources:
    """One arm's centred outcomes, and its scores in bandwidths."""

    def __init__(self, arm: SortedArm, outcome: Floats, widths: _Bandwidths) -> None:
        self.arm, self.centred = arm, outcome[arm.rows]
        self.centre = self.centred.mean()
        self.centred -= self.centre
        self.scores = arm.line("probability").keys / widths.on_score

    def powers(self, part: slice) -> Floats:
        """Return 1, y and y^2."""
        y = self.centred[part]
        return weighted(np.array([np.ones(len(y)), y, y * y]), take(self.arm.frequency, part))


def _regress(
    observed: _Sources, at: _Targets, widths: _Bandwidths, by_row: Floats | None
) -> _Regression:
    """Regress at some targets, and add to `by_row` their q_d, as a factor on each row of X.

    The kernel sums of 1, y and y^2 are the paper's h_d, q_mu,d and q_mu2,d, up to one factor. Its
    Lambda^d(x) = d mu^d / d theta + (d mu^d / d p) g'(theta'x) x is linear in the rows of X.
    """
    arm, sources = observed.arm, observed.scores
    targets = at.probability / widths.on_score
    near = gaussian_sums.within_reach(sources, targets)
    sums, slopes, scale = gaussian_sums.kernel_sums(
        sources[near], targets, observed.powers(near), widths.exact
    )
    h_d, q_mu, q_mu2 = sums
    mean = q_mu / h_d
    fit = _Regression(mean + observed.centre, q_mu2 / h_d - mean**2)
    if by_row is None or not at.focal.any():
        return fit
    log_slope = links.log_slope(arm.link, at.predictor)
    dmu_dp = (slopes[1] - mean * slopes[0]) / (h_d * widths.on_score)
    by_row[at.rows] += at.share * at.focal * dmu_dp * np.exp(log_slope)
    # The rest is d mu^d / d theta, whose kernel is on theta'x.
    sources = arm.linear_predictor / widths.on_predictor
    targets = at.predictor[at.focal] / widths.on_predictor
    near = gaussian_sums.within_reach(sources, targets)
    plain, with_mean = gaussian_sums.transposed_slope_sums(
        sources[near],
        targets,
        (np.log(at.share / h_d) - scale - log_slope)[at.focal],
        np.array([np.ones(len(mean)), mean])[:, at.focal],
        widths.exact,
    )
    factor, values = widths.on_score / widths.on_predictor**2, observed.powers(near)
    by_row[arm.rows[near]] -= factor * (values[1] * plain - values[0] * with_mean)
    return fit


def kernel_variance(
    settings: KernelVariance, along: AlongScore, outcome: Floats, estimate: float
) -> dict[str, float]:
    """Return V_tau, V_sigma and V_score, each divided by n."""
    arms, seeking = along.arms, FOCAL_ARMS[along.matching.estimand]
    n = sum(side.arm.size for side in arms)
    widths = _Bandwidths(
        on_score=settings.bandwidth or _ON_SCORE * n**-_BANDWIDTH_EXPONENT,
        on_predictor=settings.index_bandwidth or _ON_PREDICTOR * n**-_BANDWIDTH_EXPONENT,
        exact=sum(len(side.focal) for side in arms) <= gaussian_sums.EXACT_ROWS,
    )
    by_row = None if along.score.fit is None else np.zeros((2, len(outcome)))
    sources = [_Sources(side.arm, outcome, widths) for side in arms]
    squared_effects = noise = 0.0
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        for at in _targets(along, settings.trim).in_parts():
            chance_of_arm = ByArm(1 - at.probability, at.probability)
            # e is the chance of being focal at each score; dropped units leave the averages.
            e = ~at.dropped * sum(chance_of_arm[k] for k in seeking)
            fits = [
                _regress(sources[k], at, widths, None if by_row is None else by_row[k])
                for k in ARMS
            ]
            effect = fits[TREATED].mu - fits[CONTROL].mu
            squared_effects += float((at.share * at.focal) @ effect**2)
            for d in ARMS:
                noise += at.share @ (e**2 * fits[d].sigma_squared / chance_of_arm[d])
        p_f = along.matching.target_size / n
        v_tau = squared_effects / p_f**2 - estimate**2 / p_f
        v_sigma = noise / p_f**2
        v_score = 0.0
        if by_row is not None:
            v_score = _v_score(along, (by_row[TREATED] - by_row[CONTROL]) / p_f)
    return {"tau": float(v_tau) / n, "sigma": float(v_sigma) / n, "score": v_score / n}


def _v_score(along: AlongScore, by_row: Floats) -> float:
    """Return q'V_theta q, times n over the size of the fitting sample; the paper's are equal."""
    fit, fitting_rows, frequency = along.score.fit, along.score.fitting_rows, along.cohort.frequency
    if fit is None or fitting_rows is None:
        return 0.0
    counts = weighted(along.matching.by_row(lambda k: np.ones(1), 0.0), frequency)
    q = by_row @ fit.basis
    v_theta = np.linalg.pinv(fit.information(counts) / counts.sum(), hermitian=True)
    return float(q @ v_theta @ q * counts.sum() / total(fitting_rows, frequency))
