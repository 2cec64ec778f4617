"""A column of the user's own weights for the arms."""

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats
from calmatch._base.errors import CalmatchError
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.column_types import to_floats
from calmatch._inputs.columns import finite_numbers, require_present, where
from calmatch._inputs.formula.evaluate import select


def read_given_weights(column: pd.Series, cohort: Cohort) -> Floats:
    """Return a weight for each of the caller's rows. Those of the cohort's must be 0 or more."""
    used = select(column, cohort.kept)
    require_present(used, "Every row needs a weight. To leave a row out, give it the weight 0.")
    values = finite_numbers(used)
    if (values < 0).any():
        raise CalmatchError(
            f"The weights {column.name!r} are negative {where(values < 0, used.index)}. Correct "
            "them; to leave a row out, give it the weight 0."
        )
    return np.array(to_floats(column))
