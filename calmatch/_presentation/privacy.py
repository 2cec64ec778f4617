"""Hiding small counts, and the counts from which they would follow by subtraction."""

import re
from dataclasses import dataclass

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints
from calmatch._base.options import as_count
from calmatch._base.wording import without_figures
from calmatch._presentation.tables import Cell

HIDDEN = Cell("hidden")


@dataclass(frozen=True)
class Privacy:
    """Counts from 1 to just under `least` are small. With `least` at 1, none is."""

    least: int = 1

    @classmethod
    def of(cls, min_count: int | None) -> "Privacy":
        """Read the caller's argument."""
        return cls(1 if min_count is None else as_count("min_count", min_count, 1))

    def __bool__(self) -> bool:
        return self.least > 1

    def is_small(self, *counts: float | Floats) -> bool:
        """Tell whether any of some counts is."""
        return bool(self) and any(
            np.any((np.asarray(c) > 0) & (np.asarray(c) < self.least)) for c in counts
        )

    def instead_of(self, count: float) -> Cell:
        """Return what stands for a count that must not be shown."""
        return Cell(f"<{self.least}") if self.is_small(count) else HIDDEN

    def parts_to_hide(self, counts: Floats) -> Bools:
        """Choose among parts of a known total. Each row of `counts` is one way to count them."""
        hidden = np.array([self.is_small(own) for own in counts.T], dtype=bool)

        def gives_one_away() -> bool:
            chosen = counts[:, hidden]
            is_alone = np.count_nonzero(chosen, axis=1) == 1
            all_at_the_limit = ((chosen == 0) | (chosen == self.least - 1)).all(axis=1)
            has_small = np.array([self.is_small(own) for own in chosen])
            return self.is_small(chosen.sum(axis=1)) or bool(
                (has_small & (is_alone | all_at_the_limit)).any()
            )

        for part in np.argsort(counts.sum(axis=0), kind="stable"):
            if hidden.any() and gives_one_away():
                hidden[part] = True
        return hidden

    def in_text(self, text: str) -> str:
        """Take the counts of people out of prose, where any could be subtracted from another."""
        if not self:
            return text
        text = re.sub(r"; t on \S+ degrees of freedom| on [\d,.]+ degrees of freedom", "", text)
        text = re.sub(r"(all|the|The|remaining|separate) \d[\d,.]* (?=rows|units)", r"\1 ", text)
        return re.sub(r"\d[\d,.]* (?=rows|units?\b|people|clusters|sampled rows)", "some ", text)

    def in_warning(self, text: str) -> str:
        """Take every number out of a warning, apart from those in quotes and in names."""
        return without_figures(text) if self else text

    def coarse_steps(self, times: Floats, events: Floats) -> Floats:
        """Choose among the rising times of some events, so that no step of a curve is small."""
        so_far, chosen, shown = np.cumsum(events), [], 0.0
        while len(times) and so_far[-1] - shown >= self.least:
            place = int(so_far.searchsorted(shown + self.least))
            place = int(times.searchsorted(times[place], "right")) - 1
            # The last step takes in a remainder that would be small.
            if so_far[-1] - so_far[place] < self.least:
                place = len(times) - 1
            chosen.append(times[place])
            shown = so_far[place]
        return np.array(chosen)

    def running_counts(self, counts: Ints) -> list[str]:
        """Write numbers at risk, without any that is small or differs little from one shown."""
        shown: list[int] = []
        texts = []
        for count in counts.tolist():
            if self.is_small(count, *(abs(count - earlier) for earlier in shown)):
                texts.append(f"<{self.least}" if self.is_small(count) else "\u2013")
            else:
                shown.append(count)
                texts.append(f"{count:,}")
        return texts

    @property
    def note(self) -> str:
        """The sentence under a table."""
        return (
            f" Counts of 1 to {self.least - 1} people are hidden, and so is what would reveal them."
        ) * bool(self)
