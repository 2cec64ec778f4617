"""Two-valued columns: the treatment, and an outcome given as labels."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats
from calmatch._base.errors import CalmatchError, listing
from calmatch._base.types import Level
from calmatch._inputs.columns import (
    finite_numbers,
    holds_numbers,
    level_name,
    require_present,
)

# The key in DataFrame.attrs under which read_table keeps the codes behind value labels.
VALUE_CODES = "value_codes"
_TRUTH = {"true": "1", "yes": "1", "1.0": "1", "false": "0", "no": "0", "0.0": "0"}
_YES = {"1", "y", "t", "treated", "treatment", "treat", "exposed"}
_NO = {"0", "n", "f", "untreated", "control", "unexposed", "not treated"}


class Indicator(NamedTuple):
    """Which rows count as 1, and the value that does so unless that is plainly 1 or True."""

    flags: Bools
    level: str | None


class Numbers(NamedTuple):
    """An outcome's values, and the value that was read as the event."""

    values: Floats
    event_level: str | None


def _spelling(value: object) -> str:
    text = level_name(value).strip().casefold()
    return _TRUTH.get(text, text)


def _indicator(column: pd.Series, chosen: Level | None, role: str, option: str) -> Indicator:
    require_present(column)
    codes, values = pd.factorize(column)
    spellings = [_spelling(value) for value in values[:1000]]
    distinct = set(spellings)
    if len(distinct) > 2 or len(values) > len(spellings):
        raise CalmatchError(
            f"The {role} {column.name!r} must have two values, but has {len(values):,}: "
            f"{listing(values)}. Recode it as 0 and 1, or keep the rows of two values."
        )
    stored = column.attrs.get(VALUE_CODES, {}).get(column.name, {})
    by_code = {stored.get(value): _spelling(value) for value in values}
    if chosen is not None:
        wanted = _spelling(chosen)
        positive = {wanted if wanted in distinct else by_code.get(wanted, wanted)}
        if not positive <= distinct:
            raise CalmatchError(
                f"{option}={chosen!r} is not a value of {column.name!r}, which holds "
                f"{listing(values)}. Name one of these."
            )
    elif len(distinct & _YES) <= 1 and len(distinct & _NO) <= 1 and distinct <= _YES | _NO:
        positive = _YES
    elif by_code.keys() == {"0", "1"}:
        positive = {by_code["1"]}
    else:
        raise CalmatchError(
            f"The {role} {column.name!r} holds {listing(values)}, and it is unclear which means 1. "
            f'Say which, for example with {option}="{level_name(values[-1])}".'
        )
    is_positive = np.array([spelling in positive for spelling in spellings])
    names = [level_name(value) for value in values[is_positive]]
    plain = not names or names[0] in ("1", "TRUE")
    return Indicator(is_positive[codes], None if plain else names[0])


def treatment(column: pd.Series, treated: Level | None = None) -> Indicator:
    """Return who is treated, refusing anything but two non-empty arms."""
    arms = None
    if treated is None and isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        values = column.to_numpy()
        ones = values == 1
        if (ones | (values == 0)).all():
            arms = Indicator(ones, None)
    arms = arms or _indicator(column, treated, "treatment", "treated")
    remedy = "Check the treatment's coding and any filter."
    require_both_arms(arms.flags, f"{column.name!r}", remedy)
    return arms


def require_both_arms(treated: Bools, subject: str, remedy: str) -> None:
    """Refuse rows that lack an arm."""
    count = np.count_nonzero(treated)
    if count in (0, len(treated)):
        arm = "control" if count else "treated"
        raise CalmatchError(
            f"The {arm} arm is empty: {subject} has no {arm} unit in {len(treated):,} rows. "
            + remedy
        )


def outcome(column: pd.Series, event: Level | None = None) -> Numbers:
    """Return the outcome as numbers; two labels become 0 and 1."""
    labelled = not holds_numbers(column) and len(set(map(_spelling, column.unique()))) <= 2
    if event is not None or labelled:
        events = _indicator(column, event, "outcome", "event")
        return Numbers(events.flags.astype(float), events.level)
    require_present(column)
    return Numbers(finite_numbers(column), None)
