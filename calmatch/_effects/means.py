"""Each arm's mean outcome in the target population, with optional regression adjustment."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from calmatch._base.arrays import Floats, blocks, row_products, take, total, weighted
from calmatch._base.errors import CalmatchError, RedundantColumnWarning, listing, warn
from calmatch._inputs.design import Design
from calmatch._matching.arms import WeightedArm
from calmatch._score.basis import orthonormal_basis


@dataclass(frozen=True)
class Adjustment:
    """One arm's regression: its prediction for every sample row, and its effect on the arm.

    The adjusted mean is linear in the outcome, with `extra_weight` added to f + w.
    """

    prediction: Floats
    extra_weight: Floats | None = None
    leverage: Floats | None = None


@dataclass(frozen=True)
class Means:
    """The arm means less `centre`; `outcomes` are sorted, less the centre and any prediction."""

    centred: Floats
    centre: float
    size: float
    outcomes: list[Floats]
    adjustments: list[Adjustment] | None

    @property
    def values(self) -> Floats:
        """The control and treated means."""
        return self.centred + self.centre


def _regress(
    design: Design, arms: list[WeightedArm], k: int, outcome: Floats
) -> tuple[Adjustment, tuple[int, ...]]:
    """Regress on the units used as matches, weighted by their use, as Abadie and Imbens do."""
    side, arm = arms[k], arms[k].arm
    weights = weighted(side.usage, arm.frequency)
    basis = orthonormal_basis(design.matrix[arm.rows], weights)
    used = total(side.usage > 0, arm.frequency)
    if used <= basis.matrix.shape[1]:
        raise CalmatchError(
            f"Bias adjustment on {len(design.names):,} column(s) needs more than the {used:,.0f} "
            f"{('control', 'treated')[k]} unit(s) used as matches. Adjust for fewer columns."
        )
    slopes = basis.slopes((weights * outcome) @ basis.matrix / weights.sum())
    net = np.zeros(len(design.matrix))
    for other in arms:
        net[other.arm.rows] = weighted(other.focal, other.arm.frequency)
    net[arm.rows] = -weights
    imbalance = (net @ design.matrix - net.sum() * basis.centre) @ basis.transform
    share = side.usage / weights.sum()
    adjustment = Adjustment(
        row_products(design.matrix, slopes, basis.centre),
        share * (basis.matrix[:, 1:] @ imbalance),
        share * np.einsum("ij,ij->i", basis.matrix[:, 1:], basis.matrix[:, 1:]),
    )
    return adjustment, basis.redundant


def _adjustments(design: Design, arms: list[WeightedArm], outcomes: list[Floats]) -> Any:
    fits = {k: _regress(design, arms, k, outcomes[k]) for k in (0, 1) if arms[k].usage.any()}
    if redundant := sorted({column for _, columns in fits.values() for column in columns}):
        warn(
            RedundantColumnWarning,
            f"Left {len(redundant):,} column(s) out of the bias adjustment, as constant or "
            f"redundant among an arm's matches: {listing(design.names[k] for k in redundant)}.",
        )
    # An arm that supplies no matches needs no regression: any prediction cancels from its mean.
    return [fits[k][0] if k in fits else Adjustment(fits[1 - k][0].prediction) for k in (0, 1)]


def arm_means(outcome: Floats, arms: list[WeightedArm], adjusters: Design | None) -> Means:
    """Average the outcome under the matching weights.

    An unmatched unit that is kept as a zero effect adds its own outcome to both means.
    """
    outcomes = [outcome[side.arm.rows] for side in arms]
    # A matched unit's outcome is a safe centre even if unmatched ones are wild.
    centre = next(
        float(y[s.focal.argmax()]) for y, s in zip(outcomes, arms, strict=True) if s.focal.any()
    )
    sums = np.zeros(2)
    for side, values in zip(arms, outcomes, strict=True):
        values -= centre
        if side.idle is not None:
            sums += total(values * side.idle, side.arm.frequency)
    adjustments = None if adjusters is None else _adjustments(adjusters, arms, outcomes)
    for k, (side, values) in enumerate(zip(arms, outcomes, strict=True)):
        if adjustments is not None:
            prediction = adjustments[k].prediction
            values -= prediction[side.arm.rows]
            sums[k] += sum(total(prediction[s.arm.rows] * s.focal, s.arm.frequency) for s in arms)
        for part in blocks(len(values)):
            sums[k] += total(side.weights(part) * values[part], take(side.arm.frequency, part))
    size = arms[0].target_size + arms[1].target_size
    return Means(sums / size, centre, size, outcomes, adjustments)
