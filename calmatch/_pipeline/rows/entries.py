"""Who is in an analysis: an entry for each row with weight, or for each set that a row serves."""

from dataclasses import dataclass, replace

import numpy as np

from calmatch._base.arrays import Floats, Ints, Selection, take
from calmatch._base.errors import CalmatchError
from calmatch._inputs import limits
from calmatch._pipeline.rows.members import set_members
from calmatch._pipeline.sample import Sample


@dataclass(frozen=True, kw_only=True)
class Entries:
    """Each entry's row of the cohort, its weight, its person and any set."""

    rows: Ints
    weights: Floats
    people: Ints
    sets: Ints | None
    # Whether a row that serves several sets has an entry in each.
    by_set: bool

    def subset(self, kept: Selection) -> "Entries":
        """Keep some entries, or repeat them."""
        if kept is None:
            return self
        return replace(
            self,
            rows=self.rows[kept],
            weights=self.weights[kept],
            people=self.people[kept],
            sets=take(self.sets, kept),
        )

    def listed(self, places: Ints, weights: Floats) -> "Entries":
        """Repeat each entry for its stretches, under their weights."""
        return replace(self.subset(places), weights=weights)

    @property
    def shares_people(self) -> bool:
        """Whether some person is in two sets."""
        return self.sets is not None and not is_nested(self.people, self.sets)


def is_nested(inner: Ints, outer: Ints) -> bool:
    """Tell whether all the entries of each inner group lie in one outer group."""
    outer_of = np.zeros(inner.max() + 1, dtype=outer.dtype)
    outer_of[inner] = outer
    return bool((outer_of[inner] == outer).all())


def _one_for_each_unit(entries: Entries, frequency: Floats) -> Entries:
    """Make each unit that a frequency counts an entry, and a person, of its own."""
    if entries.by_set:
        raise CalmatchError(
            "A model within matched sets does not cover frequency weights. Repeat the rows."
        )
    counts = frequency[entries.rows].astype(np.int64)
    if counts.sum() > limits.PAIRS:
        raise CalmatchError(
            f"The frequencies count {counts.sum():,} units, and a table of rows holds at most "
            f"{limits.PAIRS:,}. Use estimate()."
        )
    entries = replace(entries, weights=entries.weights / counts)
    entries = entries.subset(np.repeat(np.arange(len(counts)), counts))
    return replace(entries, people=np.arange(len(entries.rows)))


def entries_of(sample: Sample, needs_sets: bool) -> Entries:
    """List the rows of matched_data(), or of get_matches() if each entry must have one set."""
    study, cohort = sample.study, sample.study.cohort
    weights = study.matching.row_weights()
    if not weights.any():
        raise CalmatchError("Nobody was matched, so there is nothing to show. Relax the caliper.")
    subclasses = study.subclasses if needs_sets else study.disjoint_sets
    by_set = needs_sets and subclasses is None
    rows: Ints
    sets: Ints | None
    if not by_set:
        rows = np.flatnonzero(weights > 0)
        sets, weights = take(subclasses, rows), weights[rows]
    elif study.matching.source is None:
        raise CalmatchError(
            f"There are no matched sets in {study.kind.name}. Name a column in strata()."
        )
    else:
        rows, sets, weights = set_members(sample)
    people = rows if cohort.people is None else cohort.people[rows]
    entries = Entries(rows=rows, weights=weights, people=people, sets=sets, by_set=by_set)
    return entries if cohort.frequency is None else _one_for_each_unit(entries, cohort.frequency)
