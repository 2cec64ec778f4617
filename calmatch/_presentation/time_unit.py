"""The unit in which a report's times are written."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

_NAMED_UNIT = re.compile(r"(?<![a-z])(hour|day|week|month|year)s?(?![a-z])")
# A time in days that is divided by one of these is in another unit.
_DIVISORS = {r"36[05](\.2\d*)?": "years", r"30(\.[45]\d*)?": "months", "7": "weeks"}


class TimeUnit(NamedTuple):
    """A unit in the plural, such as "days". If it is not `known`, it is "time units"."""

    plural: str
    known: bool = True

    @classmethod
    def of_column(cls, name: str, label: str) -> "TimeUnit":
        """Take the unit from a label such as "Follow-up (years)", or a name such as "months"."""
        for text in (label, name):
            units = set(_NAMED_UNIT.findall(text.lower()))
            # An expression such as days / 365.25 is no longer in the unit that it names.
            if len(units) == 1 and not re.search(r"[/*^\u00d7\d]", text):
                return cls(f"{units.pop()}s")
        return cls("time units", known=False)

    @classmethod
    def of_expression(cls, time: str) -> "TimeUnit":
        """Take the unit from a time such as "futime / 365.25"."""
        for divisor, plural in _DIVISORS.items():
            if re.fullmatch(rf"([\w.]+|[\w.]*\([^/*]*\)) ?/ ?{divisor}", time):
                return cls(plural)
        return cls("time units", known=False)

    @property
    def person_time(self) -> str:
        """Such as "person-years"."""
        return f"person-{self.plural}" if self.known else "units of person-time"

    def after(self, time: str) -> str:
        """Put the unit after a written time."""
        is_one = time.rpartition(" ")[2] == "1"
        return f"{time} {self.plural.removesuffix('s') if is_one else self.plural}"


_UNIT: ContextVar[TimeUnit | None] = ContextVar("unit", default=None)


@contextmanager
def counting_time_in(unit: TimeUnit | None) -> Iterator[None]:
    """Let the prose that is written meanwhile give its times a unit."""
    token = _UNIT.set(unit)
    try:
        yield
    finally:
        _UNIT.reset(token)


def in_time_units(time: float) -> str:
    """Write a time in prose, with its unit if that is set."""
    unit = _UNIT.get()
    return f"{time:g}" if unit is None else unit.after(f"{time:g}")
