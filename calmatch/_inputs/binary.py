"""Two-valued columns: the treatment, and an outcome given as labels."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats
from calmatch._base.errors import CalmatchError, DataWarning, listing, warn
from calmatch._base.types import Level
from calmatch._inputs.blanks import warn_of_blanks
from calmatch._inputs.column_types import Kind, codes_of, kind_of, level_name
from calmatch._inputs.columns import (
    as_factor,
    finite_numbers,
    refuse_odd,
    require_present,
)

# More distinct values than this are no two values in different spellings.
_MOST_SPELLINGS = 1000
# Two whole numbers at most this far apart, such as 1 and 2 or 1 and 9, look like codes.
_WIDEST_CODES = 9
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


def spelling(value: object) -> str:
    """Write a value so that case, spaces and the ways to say yes or no make no difference."""
    text = level_name(value).strip().casefold()
    return _TRUTH.get(text, text)


def says_yes_or_no(labels: list[str]) -> bool:
    """Tell whether some labels are words such as yes and no, which leave no doubt."""
    spellings = set(map(spelling, labels))
    return spellings <= _YES | _NO and not any(label[:1].isdigit() for label in labels)


def _indicator(column: pd.Series, chosen: Level | None, role: str, option: str) -> Indicator:
    refuse_odd(column)
    require_present(column)
    factor = as_factor(column).remove_unused_categories()
    values = factor.categories
    spellings = [spelling(value) for value in values[:_MOST_SPELLINGS]]
    distinct = set(spellings)
    if len(distinct) > 2 or len(values) > len(spellings):
        raise CalmatchError(
            f"The {role} {column.name!r} must have two values, but has {len(values):,}: "
            f"{listing(values)}. Recode it as 0 and 1, or keep the rows of two values."
        )
    labelled = zip(codes_of(column) or (), getattr(column.dtype, "categories", ()), strict=False)
    by_code = {spelling(code): spelling(label) for code, label in labelled if label in values}
    if chosen is not None:
        wanted = spelling(chosen)
        # A number is a code first: 1 must not be read as "yes" where yes is coded 2.
        is_code = wanted in by_code and (level_name(chosen)[:1].isdigit() or wanted not in distinct)
        positive = {by_code[wanted] if is_code else wanted}
        if not positive <= distinct:
            raise CalmatchError(
                f"{option}={chosen!r} is not a value of {column.name!r}, which holds "
                f"{listing(values)}. Name one of these."
            )
    elif len(distinct & _YES) <= 1 and len(distinct & _NO) <= 1 and distinct <= _YES | _NO:
        positive = _YES
        if by_code.get("0") in _YES:
            warn(
                DataWarning,
                f"The labels of the {role} {column.name!r} put code 0 for yes. The labels were "
                f"followed; to follow the codes, as R does, pass {option}=1.",
            )
    elif by_code.keys() == {"0", "1"}:
        positive = {by_code["1"]}
    else:
        choices = " or ".join(f'{option}="{level_name(value)}"' for value in values[:2])
        raise CalmatchError(
            f"The {role} {column.name!r} holds {listing(values)}, and it is unclear which means 1. "
            f"Say which, with {choices}."
        )
    if "" in distinct - positive:
        warn_of_blanks(column, f"The {role} counts as 0 there.")
    is_positive = np.array([spelling in positive for spelling in spellings])
    names = [level_name(value) for value in values[is_positive]]
    plain = not names or names[0] in ("1", "TRUE")
    return Indicator(is_positive[factor.codes], None if plain and chosen is None else names[0])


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


def _warn_if_two_codes(name: object, values: Floats) -> None:
    low, high = values.min(), values.max()
    if (low, high) == (0, 1) or low == high or low % 1 or high % 1 or high - low > _WIDEST_CODES:
        return
    if ((values == low) | (values == high)).all():
        warn(
            DataWarning,
            f"The outcome {name!r} holds only {low:g} and {high:g}, and was used as a number. A "
            f"difference is then about the chance of {high:g}, but a rate or a ratio is not. If "
            f"these are codes, say which is the event with event={low:g} or event={high:g}.",
        )


def outcome(column: pd.Series, event: Level | None = None) -> Numbers:
    """Return the outcome as numbers. Two labels become 0 and 1, and more keep their codes."""
    has_labels = kind_of(column) in (Kind.FACTOR, Kind.LABELLED)
    two_labels = has_labels and len(set(map(spelling, column.dropna().unique()))) <= 2
    if event is not None or two_labels:
        events = _indicator(column, event, "outcome", "event")
        return Numbers(events.flags.astype(float), events.level)
    require_present(column)
    values = finite_numbers(column)
    if has_labels:
        codes = dict(zip(codes_of(column) or (), column.cat.categories, strict=True))
        shown = listing(f"{level_name(code)} = {label}" for code, label in codes.items())
        warn(
            DataWarning,
            f"The outcome {column.name!r} was analysed by its codes ({shown}). If one of them "
            "means missing, list it in na_values.",
        )
    _warn_if_two_codes(column.name, values)
    return Numbers(values, None)
