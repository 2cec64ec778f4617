"""R's difftime is a number in a unit of its own, which R picks by the smallest of its values."""

from collections.abc import Iterable

import pandas as pd

from calmatch._base.errors import CalmatchError, DataWarning, warn
from calmatch._inputs.column_types import DURATION_UNITS, Kind, kind_of

DAYS_IN = {"secs": 1 / 86_400, "mins": 1 / 1440, "hours": 1 / 24, "days": 1, "weeks": 7}


def r_unit_of(column: pd.Series) -> str | None:
    """Return the unit of a column that was a difftime."""
    return column.attrs.get(DURATION_UNITS, {}).get(column.name)


def unit_of(column: pd.Series) -> str | None:
    """Return the unit in which a column of times counts, if that is known."""
    return "days" if kind_of(column) in (Kind.DATE, Kind.DURATION) else r_unit_of(column)


def warn_unless_days(subject: str, unit: str | None) -> None:
    """Say what a duration counts in, since the caller may never have chosen it."""
    if unit not in (None, "days"):
        warn(
            DataWarning,
            f"{subject} is a duration that R holds in {unit}, so it counts in {unit} here too, and "
            "so does any at=, caliper or cut-off on it. To choose the unit, make it a number in R, "
            'as with as.numeric(x, units = "days").',
        )


def refuse_mixed_units(units: Iterable[tuple[object, str | None]]) -> None:
    """Refuse named times that stand on one clock, but are known to count in different units."""
    known = {unit: name for name, unit in units if unit is not None}
    if len(known) > 1:
        (unit, name), (other_unit, other), *_ = known.items()
        raise CalmatchError(
            f"{name!r} counts in {unit}, but {other!r} in {other_unit}. Put both in one unit, in "
            'a new column: in R, with as.numeric(x, units = "days").'
        )


def require_one_unit(*columns: pd.Series) -> None:
    """Do the same for columns."""
    if any(map(r_unit_of, columns)):
        refuse_mixed_units((column.name, unit_of(column)) for column in columns)
