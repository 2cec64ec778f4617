"""What daily matching is asked, and what it answers."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from calmatch._base.arrays import Bools, Floats, Ints


class DailyBound(NamedTuple):
    """A column, and by how much partners may differ in it on each day."""

    values: Floats
    widths: Floats


@dataclass(frozen=True, kw_only=True)
class DailyProblem:
    """A row can serve on the days from `first` to just before `stop`."""

    first: Ints
    stop: Ints
    starts: Bools
    people: Ints
    strata: Ints
    score: Floats
    ratio: int
    replace: bool
    # Each day's largest gap in the score. If it `widens`, a unit with none so near takes its
    # nearest.
    radii: Floats
    widens: bool
    bounds: tuple[DailyBound, ...] = ()

    def in_order(self, rows: Ints) -> Self:
        """Put some rows in a line. Their numbers in it are called places."""
        return replace(
            self,
            first=self.first[rows],
            stop=self.stop[rows],
            starts=self.starts[rows],
            people=self.people[rows],
            strata=self.strata[rows],
            score=self.score[rows],
            bounds=tuple(DailyBound(bound.values[rows], bound.widths) for bound in self.bounds),
        )


class Starters(NamedTuple):
    """Their places in the line, their days, and the places [low, high) of their strata."""

    places: Ints
    days: Ints
    lows: Ints
    highs: Ints

    def subset(self, which: Ints | slice) -> "Starters":
        """Keep some of them."""
        return Starters(*(field[which] for field in self))


class Partners(NamedTuple):
    """For each partner, its starter's number and its own place. A starter's nearest come first."""

    owners: Ints
    places: Ints


class DailySets(NamedTuple):
    """The starters' rows by day; and for each partner, its starter's place and its own row."""

    starters: Ints
    owners: Ints
    partners: Ints
