"""Influence without the score's splines: with the weights taken as fixed, or on covariates."""

from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Floats, row_products, total, weighted
from calmatch._base.by_arm import ARMS, ByArm, for_each_arm
from calmatch._effects.means import Means
from calmatch._matching.matching import Matching
from calmatch._models.basis import orthonormal_basis
from calmatch._variance.units import Group, UnitInfluence


def of_units(matching: Matching, values: ByArm[Floats]) -> UnitInfluence:
    """Scale each arm's terms by any sampling weights, over the size of the target."""
    groups = []
    for k in ARMS:
        arm = matching.arms[k].arm
        influence = weighted(values[k], arm.sampling_weights) / matching.target_size
        groups.append(Group(rows=arm.rows, values=influence, frequency=arm.frequency))
    variance = sum(total(group.values**2, group.frequency) for group in groups)
    return UnitInfluence(groups=groups, components={"sigma": variance})


class InfluenceTerms(NamedTuple):
    """One arm's influence through its outcomes' weights, and through being in the target."""

    of_weight: Floats
    of_target: Floats


def influence_terms(
    matching: Matching, means: Means, gradient: ByArm[float], curves: ByArm[Floats | None]
) -> ByArm[InfluenceTerms]:
    """Return W g (y - mu), and f * sum of g (mu - m). `curves` add to any adjustment in mu."""
    predictions = np.zeros((2, matching.rows))
    for k in ARMS:
        for part in (curves[k], means.adjustments[k].prediction if means.adjustments else None):
            predictions[k] += 0 if part is None else part
        # The constant that makes the focal units' mean prediction the arm's own mean.
        focal_mean = sum(
            total(predictions[k][s.arm.rows] * s.target(), s.arm.weights) for s in matching.arms
        )
        predictions[k] += means.centred[k] - focal_mean / matching.target_size
    contrast = sum(gradient[k] * (predictions[k] - means.centred[k]) for k in ARMS)

    def of_arm(k: int) -> InfluenceTerms:
        side = matching.arms[k]
        residuals = means.outcome[side.arm.rows] - means.centre - predictions[k][side.arm.rows]
        of_weight = gradient[k] * means.weights(matching, k) * residuals
        return InfluenceTerms(of_weight, side.target() * np.asarray(contrast)[side.arm.rows])

    return for_each_arm(of_arm)


def around_curves(
    matching: Matching, means: Means, gradient: ByArm[float], curves: ByArm[Floats | None]
) -> UnitInfluence:
    """Return each unit's influence, given some regressions of the outcome."""
    terms = influence_terms(matching, means, gradient, curves)
    return of_units(matching, for_each_arm(lambda k: terms[k].of_weight + terms[k].of_target))


def with_fixed_weights(matching: Matching, means: Means, gradient: ByArm[float]) -> UnitInfluence:
    """Return the terms of the usual sandwich, which knows nothing of how the weights arose.

    A unit of arm k has the influence W g_k (y - m_k) / sum(f). The squares sum to White's (1980)
    HC0 variance for a weighted regression on the arm.
    """
    return around_curves(matching, means, gradient, ByArm(None, None))


def linear_fit(matching: Matching, means: Means, covariates: Floats, k: int) -> Floats:
    """Predict one arm's remainders for every row, from covariates, weighted as the arm is."""
    side = matching.arms[k]
    weights = weighted(side.weights(), side.arm.weights)
    basis = orthonormal_basis(covariates[side.arm.rows], weights)
    slopes = basis.slopes((weights * means.remainders(matching, k)) @ basis.matrix / weights.sum())
    centre = basis.centre
    del basis, weights
    return row_products(covariates, slopes, centre)


def on_covariates(
    matching: Matching, means: Means, gradient: ByArm[float], covariates: Floats
) -> UnitInfluence:
    """For matches found on covariates, let a linear regression on them stand in for the splines.

    The influence is [W g_k (y - mu_k(x)) + f * sum over arms j of g_j (mu_j(x) - m_j)] / sum(f),
    the linear form of a matching estimator in Otsu and Rai (2017).
    """
    curves = for_each_arm(lambda k: linear_fit(matching, means, covariates, k))
    units = around_curves(matching, means, gradient, curves)
    # The two regressions took this many degrees of freedom from the residuals.
    size = sum(matching.concentration(k).effective_size for k in ARMS)
    return units.scaled(size / max(size - 2 * (covariates.shape[1] + 1), size / 2))


def linear_bias(
    matching: Matching, means: Means, gradient: ByArm[float], covariates: Floats
) -> float:
    """Estimate the bias from matches that differ in the covariates, were the outcome linear.

    It is the sum over arms k of g_k [sum of W mu_k(x) over arm k - sum of f mu_k(x)] / sum(f): the
    conditional bias of Abadie and Imbens (2006), with a linear regression for mu_k.
    """
    bias = 0.0
    for k in (k for k in ARMS if matching.arms[k].usage.any()):
        arm, fitted = matching.arms[k].arm, linear_fit(matching, means, covariates, k)
        supplied = total(means.weights(matching, k) * fitted[arm.rows], arm.weights)
        wanted = sum(total(s.target() * fitted[s.arm.rows], s.arm.weights) for s in matching.arms)
        bias += gradient[k] * (supplied - wanted)
    return bias / matching.target_size
