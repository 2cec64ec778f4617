"""Whether the terms that a score's formula lacks would move the estimate."""

import numpy as np

from calmatch._base.arrays import Floats, blocks, weighted
from calmatch._base.by_arm import ARMS, ByArm
from calmatch._base.errors import ModelWarning, warn
from calmatch._designs.study import Study
from calmatch._effects.means import Means
from calmatch._inputs.clusters import Clusters
from calmatch._matching.matching import Matching
from calmatch._score.missing_terms import Products

# Any large cohort has terms that its model lacks. They matter from this many standard errors on.
_LARGEST_SHIFT = 0.75
_TERMS_NAMED = 4
# A column with under this share of its squares left is spanned by the others.
_SPANNED = 1e-8


def _slopes(squares: Floats, moments: Floats) -> Floats:
    """Regress on the columns in turn, and give no slope to one that those before it span.

    A product that none of an arm's matches holds is such a column. Any slope for it would be
    extrapolated to its holders in the other arm.
    """
    left, kept = squares.copy(), []
    for k in range(len(squares)):
        if left[k, k] > _SPANNED * squares[k, k]:
            kept.append(k)
            left[k:, k:] -= np.outer(left[k:, k], left[k, k:] / left[k, k])
    slopes = np.zeros(len(squares))
    slopes[kept] = np.linalg.solve(squares[np.ix_(kept, kept)], moments[kept])
    return slopes


def _shifts(
    matching: Matching, means: Means, gradient: ByArm[float], basis: Floats, products: Products
) -> Floats:
    """Return how far adjusting for each column would move the estimate: slope times imbalance."""
    width = 1 + basis.shape[1] + len(products.first)
    shifts = np.zeros(width)
    for k in (k for k in ARMS if matching.arms[k].usage.any()):
        arm = matching.arms[k].arm
        usage, outcome = np.zeros(matching.rows), np.zeros(matching.rows)
        usage[arm.rows] = weighted(matching.fitting_weights(k), arm.weights)
        wanting = means.imbalance_weights(matching, k)
        outcome[arm.rows] = means.remainders(matching, k)
        squares, moments, imbalance = np.zeros((width, width)), np.zeros(width), np.zeros(width)
        for part in blocks(matching.rows, width):
            columns = np.vstack([np.ones(len(usage[part])), basis[part].T, products.values(part)])
            imbalance += columns @ wanting[part]
            used = np.flatnonzero(usage[part])
            scaled = columns[:, used] * np.sqrt(usage[part][used])
            squares += scaled @ scaled.T
            moments += scaled @ (np.sqrt(usage[part]) * outcome[part])[used]
        shifts += gradient[k] * _slopes(squares, moments) * imbalance
    return shifts / matching.target_size


def check_model(
    study: Study,
    matching: Matching,
    means: Means,
    gradient: ByArm[float],
    *,
    std_error: float,
    known_bias: float,
    clusters: Clusters | None = None,
    remedy: str = "",
) -> None:
    """Warn if the score model lacks terms, and adjusting for them would move the estimate.

    Adjustment also removes `known_bias`, which is due to loose matches and not to the model.
    """
    if study.score is None or study.score.fit is None or not std_error > 0:
        return
    if (missing := study.missing_terms(clusters)) is None:
        return
    shifts = _shifts(matching, means, gradient, study.score.fit.basis, missing.products)
    total, by_term = shifts.sum() + known_bias, shifts[-len(missing.statistics) :]
    if not abs(total) > _LARGEST_SHIFT * std_error:
        return
    worst = np.argsort(-np.sign(total) * by_term * np.abs(missing.statistics))[:_TERMS_NAMED]
    helpful = [k for rank, k in enumerate(worst) if rank == 0 or by_term[k] * total > 0]
    terms = " + ".join(missing.products.term(k) for k in helpful)
    warn(
        ModelWarning,
        f"The score model looks wrong: it lacks terms that predict the treatment, and adjusting "
        f"for them moves the estimate by {abs(total) / std_error:.1f} standard errors. Add "
        f"{terms} to the formula{remedy}.",
    )
