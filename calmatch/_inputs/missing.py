"""Rows with missing values: refused, or dropped and counted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Ints
from calmatch._base.errors import CalmatchError, DataWarning, check_choice, warn
from calmatch._inputs.columns import where


@dataclass(frozen=True)
class Gap:
    """The rows that one column makes incomplete."""

    column: str
    rows: Bools


@dataclass(frozen=True)
class Completeness:
    """Which rows are complete, and how many each column is missing in."""

    complete: Bools
    counts: dict[str, int]

    @property
    def dropped(self) -> int:
        """The number of incomplete rows."""
        return int(np.count_nonzero(~self.complete))


def gaps_in(*columns: pd.Series | None) -> list[Gap]:
    """Return the gaps of plain columns."""
    given = [column for column in columns if column is not None]
    gaps = [Gap(str(column.name), column.isna().to_numpy()) for column in given]
    return [gap for gap in gaps if gap.rows.any()]


def rows_with(gaps: Sequence[Gap], positions: Ints) -> Bools | None:
    """Flag those of some rows that have any gap; None if all are complete."""
    flags = np.any([gap.rows[positions] for gap in gaps], axis=0) if gaps else None
    return flags if flags is not None and flags.any() else None


def gaps_among(gaps: Sequence[Gap], rows: Bools) -> list[Gap]:
    """Keep the gaps of some rows."""
    return [Gap(gap.column, inside) for gap in gaps if (inside := gap.rows & rows).any()]


def remedy_for(missing: str) -> str | None:
    """Return what to tell a caller about a gap, or None if they asked to drop such rows."""
    check_choice("missing", missing, ("raise", "drop"))
    return 'Impute it, or pass missing="drop".' if missing == "raise" else None


def complete_rows(gaps: Sequence[Gap], labels: pd.Index, remedy: str | None) -> Completeness:
    """Flag the complete rows, with a warning if some are not. With a `remedy`, that is an error."""
    by_column: dict[str, Bools] = {}
    for gap in gaps:
        by_column[gap.column] = gap.rows | by_column.get(gap.column, False)
    complete = np.ones(len(labels), dtype=bool)
    for name, rows in by_column.items():
        if remedy:
            others = ", ".join(repr(other) for other in by_column if other != name)
            also = f" Values are also missing in {others}." if others else ""
            raise CalmatchError(f"{name!r} is missing {where(rows, labels)}. {remedy}{also}")
        complete &= ~rows
    completeness = Completeness(
        complete, {name: int(rows.sum()) for name, rows in by_column.items()}
    )
    if completeness.counts:
        counts = ", ".join(f"{name!r}: {count:,}" for name, count in completeness.counts.items())
        if not complete.any():
            raise CalmatchError(f"No row is complete ({counts}). Impute or leave out columns.")
        warn(
            DataWarning,
            f"Dropped {completeness.dropped:,} of {len(labels):,} rows with missing values "
            f"({counts}). The estimate describes the complete rows.",
        )
    return completeness
