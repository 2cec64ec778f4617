"""P-values that allow for several tests."""

import numpy as np

from calmatch._base.arrays import Floats


def holm(p_values: Floats) -> Floats:
    """Adjust p-values by Holm's (1979) step-down rule, as R's ``p.adjust`` does.

    With m tests in rising order, the i-th becomes the largest of min(1, (m - j + 1) p_j) over
    j <= i. A test without a p-value is not counted.
    """
    from statsmodels.stats.multitest import multipletests

    adjusted, known = np.full(len(p_values), np.nan), ~np.isnan(p_values)
    if known.any():
        adjusted[known] = multipletests(p_values[known], method="holm")[1]
    return adjusted
