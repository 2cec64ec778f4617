"""Regression adjustment for what differs within matches (Abadie and Imbens 2011).

In each arm that supplies matches, m(x) is the least-squares fit of the outcome on the covariates,
with each unit weighted by its use as a match. A match j then stands for unit i with the outcome

    y_j + m(x_i) - m(x_j).
"""

from dataclasses import dataclass

import numpy as np

from calmatch._base.arrays import Floats, row_products, weighted
from calmatch._base.by_arm import ARM_NAMES, ARMS, ByArm, for_each_arm, other
from calmatch._base.errors import CalmatchError, RedundantColumnWarning, listing, warn
from calmatch._inputs.model_matrix import ModelMatrix
from calmatch._matching.matching import Matching
from calmatch._models.basis import orthonormal_basis


@dataclass(frozen=True, kw_only=True)
class Adjustment:
    """One arm's regression: its prediction for every row of the cohort, and its effect on the arm.

    A least-squares adjustment leaves the mean linear in the outcome, with `extra_weight` added to
    f + w. A prediction that was made from other rows has neither that nor a leverage.
    """

    prediction: Floats
    # For a cross-fitted prediction, that of each fold's learner.
    by_fold: Floats | None = None
    extra_weight: Floats | None = None
    leverage: Floats | None = None
    redundant: tuple[int, ...] = ()
    # How many codes were adjusted for; None if there were none to choose from.
    codes: int | None = None


def _regress(design: ModelMatrix, matching: Matching, k: int, outcome: Floats) -> Adjustment:
    """Regress on the units used as matches, weighted by their use."""
    side, arm = matching.arms[k], matching.arms[k].arm
    fitting = matching.fitting_weights(k)
    weights = weighted(fitting, arm.weights)
    basis = orthonormal_basis(design.matrix[arm.rows], weights)
    used = arm.sum_over_units(fitting > 0)
    if used <= basis.matrix.shape[1]:
        raise CalmatchError(
            f"Bias adjustment on {len(design.names):,} column(s) needs more than the {used:,.0f} "
            f"{ARM_NAMES[k]} unit(s) used as matches. Adjust for fewer columns."
        )
    centred = outcome[arm.rows] - np.average(outcome[arm.rows], weights=weights)
    slopes = basis.slopes((weights * centred) @ basis.matrix / weights.sum())

    # The covariates of the units that sought these matches, less those of the matches.
    seekers = matching.arms[other(k)]
    net = np.zeros(matching.rows)
    net[seekers.arm.rows] = weighted(seekers.target(), seekers.arm.weights)
    net[arm.rows] = -weighted(side.usage, arm.weights)
    imbalance = (net @ design.matrix - net.sum() * basis.centre) @ basis.transform
    whitened, share = basis.matrix[:, 1:], fitting / weights.sum()
    leverage = share * np.einsum("ij,ij->i", whitened, whitened)
    return Adjustment(
        prediction=row_products(design.matrix, slopes, basis.centre),
        extra_weight=share * (whitened @ imbalance),
        leverage=weighted(leverage, arm.sampling_weights),
        redundant=basis.redundant,
    )


def linear_adjustments(
    design: ModelMatrix, matching: Matching, outcome: Floats
) -> ByArm[Adjustment]:
    """Fit a regression in each arm that supplies matches."""
    fits = {k: _regress(design, matching, k, outcome) for k in ARMS if matching.arms[k].usage.any()}
    redundant = sorted({column for fit in fits.values() for column in fit.redundant})
    if redundant and not design.narrowed:
        warn(
            RedundantColumnWarning,
            f"Left {len(redundant):,} column(s) out of the bias adjustment, as constant or "
            f"redundant among an arm's matches: {listing(design.names[k] for k in redundant)}.",
        )
    # An arm that supplies no matches needs no regression: any prediction cancels from its mean.
    return for_each_arm(lambda k: fits.get(k) or Adjustment(prediction=fits[other(k)].prediction))
