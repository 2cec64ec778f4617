"""The status of a time to event: which values are the event, which compete, which are censored."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools
from calmatch._base.errors import CalmatchError, DataWarning, listing, warn
from calmatch._base.types import Level
from calmatch._inputs.binary import says_yes_or_no, spelling
from calmatch._inputs.column_types import Kind, codes_of, kind_of, level_name
from calmatch._inputs.columns import as_factor
from calmatch._inputs.outcome import StatusReading

# Labels, in lower case and with single spaces, that surely mean censoring.
_CENSORED = re.compile(
    r"0|n|none|cens(or(ed|ing)?)?|(still )?(alive|living)|surviv(ed|or|ing)|not dead|no event"
    r"|(event|disease|relapse|progression) free|(admin(istrative(ly)?)?|right) censor(ed|ing)"
    r"|end of (study|follow ?up)|lost to follow ?up|ltfu|withdr(awn|ew)|emigrated"
).fullmatch
# Labels that may mean either: a lost patient is censored, but a lost graft is an event.
_DOUBTFUL = re.compile(
    r"lost|withdr|migrat|moved|transfer|drop|left|alive|censor|follow|unknown|missing|free"
    r"|^(n/?a|nan|null|<na>|#n/a|unk|not (known|recorded|available)|\W*)$"
).search
# Numbers that registries use for "unknown" far more often than for a cause.
_CODE_FOR_UNKNOWN = re.compile(r"-\d+|9+|9+[78]|7{2,}|8{2,}").fullmatch
# Among so many values, a 9 is just the next cause.
_MANY_CAUSES = 8
_A_CAUSE = re.compile(r"compet|transplant|mortality|cause").search
_NAMED_FOR_CENSORING = re.compile(
    r"(?i)([\w.]*[._])?(is)?(cnsr|cens|censor(ed|ing)?|alive|surviv(ed|or)|event_?free)([._]\w*|\d+)?"
).fullmatch
_AN_EVENT = re.compile(
    r"^(1|y|event)$|^(?!no |not |non ).*(dead|death|died|deceased|relapse|recur|fail|progress)"
).search


@dataclass(frozen=True, kw_only=True)
class Status:
    """Who had the event, who had a competing one, and how each value was read."""

    events: Bools
    competing: Bools | None
    # The event's value, unless that is plainly 1 or True.
    level: str | None
    reading: StatusReading


class _Levels:
    """A status column's levels. Those that differ only in case or spacing have one key."""

    def __init__(self, column: pd.Series) -> None:
        self.column, self.factor = column, as_factor(column)
        self.names = [level_name(level) for level in self.factor.categories]
        self.keys = [re.sub(r"[\s_-]+(?=\D)", " ", spelling(name)) for name in self.names]
        codes = map(spelling, codes_of(column) or ())
        self.by_code = dict(zip(codes, self.keys, strict=False))
        used = np.bincount(self.factor.codes, minlength=len(self.keys)) > 0
        self.present = list(dict.fromkeys(k for k, u in zip(self.keys, used, strict=True) if u))

    def shown(self, keys: Sequence[str]) -> tuple[str, ...]:
        return tuple(self.names[self.keys.index(key)] for key in keys)

    def find(self, option: str, value: Level) -> str:
        """Return the key of a value that the caller named. A number is a code first."""
        if option == "event" and isinstance(value, list | tuple) and len(value) > 1:
            raise CalmatchError(
                f"event takes one value, but was given {listing(value)}. For a composite, join "
                f"them in the status: write {self.column.name} %in% "
                f"c({', '.join(map(repr, value))}) if no other cause competes, and otherwise "
                "recode them to one value with ifelse()."
            )
        wanted = spelling(value)
        by_name = dict(zip(map(spelling, self.names), self.keys, strict=True))
        is_code = level_name(value) not in self.names and level_name(value)[:1].isdigit()
        known = by_name | self.by_code if is_code else self.by_code | by_name
        if wanted not in known:
            raise CalmatchError(
                f"{option}={value!r} is not a value of {self.column.name!r}, which holds "
                f"{listing(self.names)}. Name one of these."
            )
        return known[wanted]

    def rows(self, keys: Sequence[str]) -> Bools:
        return np.isin(self.keys, keys)[self.factor.codes]

    def unclear(self, doubt: str) -> CalmatchError:
        return CalmatchError(
            f"The status {self.column.name!r} holds {listing(self.shown(self.present))}, and "
            f"{doubt}. Name the event with event= and the censored values with censored=; any "
            "others then compete with the event."
        )


def _event_of_two(levels: _Levels) -> str:
    """Return the event's key, where the values leave no doubt. It need not occur."""
    keys, is_number = levels.present, kind_of(levels.column) is Kind.NUMBER
    codes = {key: key for key in keys} if is_number else levels.by_code
    used = {code for code, key in codes.items() if key in keys}
    # R reads 0/1, and failing that 1/2.
    event_code = "1" if used <= {"0", "1"} else "2" if used <= {"1", "2"} else None
    by_code = codes.get(event_code, "1") if codes and event_code else None
    if is_number and by_code:
        return by_code
    if is_number or len(keys) > 2:
        raise levels.unclear("not 0/1, 1/2 or true/false")
    all_keys = keys if len(keys) == 2 else list(dict.fromkeys(levels.keys))
    events = [key for key in all_keys if not _CENSORED(key)]
    if not events and len(all_keys) == 1:
        return "1"
    if len(events) == 1 and not _DOUBTFUL(events[0]) and (all_keys[1:] or _AN_EVENT(events[0])):
        if by_code in (None, events[0]) or says_yes_or_no(list(levels.shown(keys))):
            return events[0]
    elif by_code and not (_CENSORED(by_code) or _DOUBTFUL(by_code)):
        others_are_events = any(_AN_EVENT(key) for key in keys if key != by_code)
        if not others_are_events and (event_code == "1" or _AN_EVENT(by_code)):
            return by_code
    raise levels.unclear("its labels leave doubt about which is the event")


def _censored_beside(levels: _Levels, event: str) -> list[str]:
    """Return the censored keys, where the caller has named the event alone."""
    others = [key for key in dict.fromkeys(levels.keys) if key != event]
    censored = [key for key in others if _CENSORED(key)]
    zero = levels.by_code.get("0")
    if not censored and zero in others and not _AN_EVENT(str(zero)):
        censored = [str(zero)]
    rest = [key for key in others if key not in censored and key in levels.present]
    if censored or not rest:
        unsure = [k for k in rest if _DOUBTFUL(k) or (k == zero and not _AN_EVENT(k))]
        if unsure:
            raise levels.unclear(f"{listing(levels.shown(unsure))} may be censored or compete")
        return censored
    # R takes a factor's first level for censoring. That means something only if it was chosen.
    first = others[:1] if levels.keys[0] != event or len(others) == 1 else []
    is_factor = isinstance(levels.column.dtype, pd.CategoricalDtype) and not levels.by_code
    chosen_order = len(others) == 1 or levels.keys != sorted(levels.keys)
    is_chosen = is_factor and chosen_order and levels.keys[0] != event
    if is_chosen and not _AN_EVENT(first[0]) and not any(map(_DOUBTFUL, others[1:])):
        return first
    if len(others) > 1 and not all(name[:1].isdigit() for name in levels.names):
        raise levels.unclear("it is unclear which mean censored")
    if levels.keys != ["0", "1"]:
        reading = f"{levels.shown(first)[0]!r} was" if first else "no value was"
        warn(
            DataWarning,
            f"The status {levels.column.name!r} has no 0, so {reading} read as censored. If that "
            "is wrong, name the censored values with censored=.",
        )
    return first


def _warn_of_codes_for_unknown(levels: _Levels, competing: list[str]) -> None:
    if codes := [key for key in competing if _CODE_FOR_UNKNOWN(key)]:
        warn(
            DataWarning,
            f"The status {levels.column.name!r} is {' or '.join(codes)} in "
            f"{levels.rows(codes).sum():,} rows, which was read as a competing event. If it means "
            "unknown, make it missing. To confirm the reading, name the censored values with "
            "censored=.",
        )


def _warn_of_labels_that_compete(levels: _Levels, competing: list[str]) -> None:
    """Ways to leave a database have too many names to list, so any unknown label is in doubt."""
    words = [key for key in competing if not key.lstrip("-")[:1].isdigit()]
    if doubtful := [key for key in words if not (_AN_EVENT(key) or _A_CAUSE(key))]:
        warn(
            DataWarning,
            f"The status {levels.column.name!r} is {listing(levels.shown(doubtful))} in "
            f"{levels.rows(doubtful).sum():,} rows, which was read as a competing event. If it "
            "only means that follow-up ended, the risks are too low. Name all the censored values "
            "with censored=, which also confirms that the others compete.",
        )


def _warn_of_a_reversed_flag(levels: _Levels, chosen: str) -> None:
    if chosen == "1" and _NAMED_FOR_CENSORING(str(levels.column.name)):
        warn(
            DataWarning,
            f"As in R, a 1 in the status {levels.column.name!r} was read as the event, but its "
            "name suggests that 1 means censored. If so, pass event=0. If not, pass event=1.",
        )


def read_status_for(
    column: pd.Series, needed: Bools, event: Level | None, censored: Level | Sequence[Level] | None
) -> Status:
    """Read the status of a whole cohort, of which only some rows are `needed`.

    A subset alone could mislead: where 1 is alive and 2 is dead, one without deaths would look
    like 0/1. But a code such as "unknown" outside the subset need not stop a subset that is clear.
    """
    try:
        status = read_status(column, event, censored)
    except CalmatchError:
        codes, has_zero = as_factor(column).codes, (column == 0).to_numpy(bool, na_value=False)
        if len(np.unique(codes[needed])) < 2 or has_zero.any() != has_zero[needed].any():
            raise
        stand_ins = np.where(needed, np.arange(len(needed)), needed.argmax())
        return read_status(column.iloc[stand_ins], event, censored)
    if status.competing is None or status.competing[needed].any():
        return status
    return replace(status, competing=None, reading=status.reading._replace(competing=()))


def read_status(
    column: pd.Series, event: Level | None, censored: Level | Sequence[Level] | None
) -> Status:
    """Read the status, and refuse to guess where its labels could be read two ways."""
    levels = _Levels(column)
    chosen = None if event is None else levels.find("event", event)
    if censored is not None:
        given = censored if isinstance(censored, list | tuple | set | np.ndarray) else [censored]
        ended = [levels.find("censored", cast(Level, value)) for value in given]
        rest = [key for key in levels.present if key not in ended]
        if chosen in ended:
            raise CalmatchError(f"{event!r} is both the event and censored. Choose one.")
        if chosen is None and len(rest) != 1:
            raise levels.unclear(f"{len(rest)} of them are not censored")
        chosen = rest[0] if chosen is None else chosen
    elif chosen is None:
        chosen = _event_of_two(levels)
        ended = [key for key in levels.present if key != chosen]
    else:
        ended = _censored_beside(levels, chosen)
    competing = [key for key in levels.present if key != chosen and key not in ended]
    if censored is None:
        _warn_of_labels_that_compete(levels, competing)
    if censored is None and event is None:
        _warn_of_a_reversed_flag(levels, chosen)
    if censored is None and len(levels.present) < _MANY_CAUSES:
        _warn_of_codes_for_unknown(levels, competing)
    name = levels.shown([chosen])[0] if chosen in levels.keys else "1"
    return Status(
        events=levels.rows([chosen]),
        competing=levels.rows(competing) if competing else None,
        level=None if event is None and name in ("1", "TRUE") else name,
        reading=StatusReading(
            column=str(column.name),
            event=name,
            competing=levels.shown(competing),
            censored=levels.shown([key for key in levels.present if key in ended]),
        ),
    )
