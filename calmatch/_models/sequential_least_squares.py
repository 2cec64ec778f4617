"""Least squares from sums of squares, where a column that earlier ones span gets no slope."""

import numpy as np

from calmatch._base.arrays import Floats

# A column with under this share of its squares left is spanned by the others.
_SPANNED = 1e-8


def slopes_in_turn(squares: Floats, moments: Floats) -> Floats:
    """Solve X'WX b = X'Wy, for one response or several.

    A product or code that none of an arm's matches holds is such a column. Any slope for it would
    be extrapolated to its holders in the other arm.
    """
    left, kept = squares.copy(), []
    for k in range(len(squares)):
        if left[k, k] > _SPANNED * squares[k, k] > 0:
            kept.append(k)
            left[k:, k:] -= np.outer(left[k:, k], left[k, k:] / left[k, k])
    slopes = np.zeros(moments.shape)
    slopes[kept] = np.linalg.solve(squares[np.ix_(kept, kept)], moments[kept])
    return slopes
