"""The kernel variance estimator of the paper's Appendix A."""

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
    on_score: float
    on_predictor: float
    # Whether the sums are direct, and not by series.
    exact: bool


@dataclass(frozen=True, kw_only=True)
class _Targets:
    """The units that the variance averages over, sorted by score, with shares that sum to 1."""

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
            yield _Targets(**{name: own[start : start + step] for name, own in vars(self).items()})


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
    """An arm's mean and variance at some targets."""

    mean: Floats
    variance: Floats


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
    own: _Sources, at: _Targets, widths: _Bandwidths, by_row: Floats | None
) -> _Regression:
    """Regress at some targets, and add to `by_row` their q, as a factor on each row of X."""
    arm, sources = own.arm, own.scores
    targets = at.probability / widths.on_score
    near = gaussian_sums.within_reach(sources, targets)
    sums, slopes, scale = gaussian_sums.kernel_sums(
        sources[near], targets, own.powers(near), widths.exact
    )
    mean = sums[1] / sums[0]
    fit = _Regression(mean + own.centre, sums[2] / sums[0] - mean**2)
    if by_row is None or not at.focal.any():
        return fit
    log_slope = links.log_slope(arm.link, at.predictor)
    along_score = (slopes[1] - mean * slopes[0]) / (sums[0] * widths.on_score)
    by_row[at.rows] += at.share * at.focal * along_score * np.exp(log_slope)
    sources = arm.linear_predictor / widths.on_predictor
    targets = at.predictor[at.focal] / widths.on_predictor
    near = gaussian_sums.within_reach(sources, targets)
    plain, with_mean = gaussian_sums.transposed_slope_sums(
        sources[near],
        targets,
        (np.log(at.share / sums[0]) - scale - log_slope)[at.focal],
        np.array([np.ones(len(mean)), mean])[:, at.focal],
        widths.exact,
    )
    factor, values = widths.on_score / widths.on_predictor**2, own.powers(near)
    by_row[arm.rows[near]] -= factor * (values[1] * plain - values[0] * with_mean)
    return fit


def kernel_variance(
    settings: KernelVariance, along: AlongScore, outcome: Floats, estimate: float
) -> dict[str, float]:
    """Return V_tau, V_sigma and V_score, each divided by n."""
    arms, seeking = along.arms, FOCAL_ARMS[along.matching.estimand]
    size = sum(side.arm.size for side in arms)
    widths = _Bandwidths(
        on_score=settings.bandwidth or _ON_SCORE * size**-_BANDWIDTH_EXPONENT,
        on_predictor=settings.index_bandwidth or _ON_PREDICTOR * size**-_BANDWIDTH_EXPONENT,
        exact=sum(len(side.focal) for side in arms) <= gaussian_sums.EXACT_ROWS,
    )
    by_row = None if along.score.fit is None else np.zeros((2, len(outcome)))
    sources = [_Sources(side.arm, outcome, widths) for side in arms]
    squared_effects = noise = 0.0
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        for at in _targets(along, settings.trim).in_parts():
            chance_of_arm = ByArm(1 - at.probability, at.probability)
            # The chance of being focal at each score; dropped units leave the averages.
            chance = ~at.dropped * sum(chance_of_arm[k] for k in seeking)
            fits = [
                _regress(sources[k], at, widths, None if by_row is None else by_row[k])
                for k in ARMS
            ]
            effect = fits[TREATED].mean - fits[CONTROL].mean
            squared_effects += float((at.share * at.focal) @ effect**2)
            noise += sum(at.share @ (chance**2 * fits[k].variance / chance_of_arm[k]) for k in ARMS)
        focal_share = along.matching.target_size / size
        components = {
            "tau": squared_effects / focal_share**2 - estimate**2 / focal_share,
            "sigma": noise / focal_share**2,
            "score": 0.0,
        }
        if by_row is not None:
            derivative = (by_row[TREATED] - by_row[CONTROL]) / focal_share
            components["score"] = _score_component(along, derivative)
    return {name: float(value) / size for name, value in components.items()}


def _score_component(along: AlongScore, derivative: Floats) -> float:
    fit, fitting_rows, frequency = along.score.fit, along.score.fitting_rows, along.cohort.frequency
    if fit is None or fitting_rows is None:
        return 0.0
    counts = weighted(along.matching.by_row(lambda k: np.ones(1), 0.0), frequency)
    q = derivative @ fit.basis
    inverse = np.linalg.pinv(fit.information(counts) / counts.sum(), hermitian=True)
    return float(q @ inverse @ q * counts.sum() / total(fitting_rows, frequency))
