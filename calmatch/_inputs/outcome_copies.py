"""Covariates of a design that are the outcome under another name, such as days beside years."""

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats, Ints
from calmatch._base.errors import BiasWarning, warn
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.column_types import to_floats
from calmatch._inputs.columns import has_numeric_values
from calmatch._inputs.outcome import Outcome, TimeToEvent
from calmatch._inputs.roles import is_monotone_in

# Among fewer rows, or with fewer off the commonest value, one column can order another by chance.
_FEWEST_ROWS, _FEWEST_APART = 50, 5
_FIRST_LOOK = 100


def _numbers(column: pd.Series, rows: Ints) -> Floats:
    """Return some rows as numbers. Labels are numbered in order of appearance."""
    if has_numeric_values(column):
        return to_floats(column)[rows]
    codes = pd.factorize(column.iloc[rows].astype(str))[0]
    # Labels have no order, so only two of them can follow an outcome.
    return codes * 1.0 if codes.max() == 1 else np.zeros(len(rows))


def _go_together(first: Floats, second: Floats) -> bool:
    """Tell whether either is the other in another unit, or cut into classes."""
    one, other = pd.Series(first), pd.Series(second)
    return is_monotone_in(one, other) or is_monotone_in(other, one)


def _copies_of(values: Floats, positions: Ints, data: pd.DataFrame, names: list[str]) -> list[str]:
    """Name the columns that follow some values, which belong to the data's rows at `positions`."""
    lowest = values == values.min()
    few = np.r_[
        values.argmin(),
        values.argmax(),
        np.flatnonzero(lowest)[:_FIRST_LOOK],
        np.flatnonzero(~lowest)[:_FIRST_LOOK],
    ]
    copies = []
    for name in names:
        # A copy differs between the two extremes, and follows a few rows. That clears nearly all.
        sample = _numbers(data[name], positions[few])
        if sample[0] == sample[1] or not _go_together(sample, values[few]):
            continue
        column = _numbers(data[name], positions)
        both = pd.DataFrame({"covariate": column, "outcome": values}).dropna()
        apart = min(len(both) - both[side].value_counts().max() for side in both)
        if len(both) >= _FEWEST_ROWS and apart >= _FEWEST_APART and _go_together(column, values):
            copies.append(name)
    return copies


def warn_of_copies(
    outcome: Outcome, cohort: Cohort, data: pd.DataFrame, covariates: list[str], *, on_clock: bool
) -> None:
    """Warn if the design used the outcome, its status or its time, under another name."""
    if not covariates or cohort.size < _FEWEST_ROWS:
        return
    parts = {"values": outcome.values}
    if isinstance(outcome, TimeToEvent):
        parts = {"status": outcome.values}
        if outcome.competes:
            parts["censoring"] = outcome.any_event() * 1.0
        # On the data's own clock, a covariate such as age rightly rises with the time.
        if not on_clock:
            parts["time"] = outcome.time
    known = slice(None) if outcome.unknown is None else ~outcome.unknown
    positions = cohort.positions()[known]
    copied = {
        name: part
        for part, values in reversed(parts.items())
        for name in _copies_of(values[known], positions, data, covariates)
    }
    for name, part in copied.items():
        warn(
            BiasWarning,
            f"The design used {name!r}, which follows the {part} of {outcome.name} exactly, as a "
            "copy in another unit or coding does. Balancing an outcome hides any effect on it. "
            f"Make the design again without it; a formula with '.' needs '. - {name}'.",
            limit="The design balanced a copy of the outcome, which hides any effect on it.",
        )
