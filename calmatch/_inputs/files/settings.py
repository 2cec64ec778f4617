"""What the caller has said about a file."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from calmatch._base.errors import CalmatchError, listing
from calmatch._inputs.stacked import is_bookkeeping

# Codes for missing values: those of every column, or of some by name.
Codes = Collection[str] | Mapping[str, Collection[str]]


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of `read_table`. Doubts are raised only for `used` columns (None: all)."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    header_row: int | None = None
    table: str | None = None
    na_values: Codes = ()
    text_columns: Collection[str] = ()
    date_columns: Collection[str] = ()
    used: Collection[str] | None = None
    # Whether the other columns may be left unread.
    only_used: bool = False

    def matters(self, column: str) -> bool:
        """Tell whether a doubt about this column could change the analysis."""
        return self.used is None or column in self.used

    def codes_for(self, column: object) -> Collection[str]:
        """Return the caller's codes for a missing value in one column."""
        codes = self.na_values
        return codes.get(str(column), ()) if isinstance(codes, Mapping) else codes

    def to_read(self, names: Sequence[str]) -> list[str] | None:
        """Return the columns to read; None for all, as when a misspelt name needs a suggestion."""
        if not self.only_used or self.used is None or not set(self.used) <= set(names):
            return None
        wanted = {*self.used, *self.text_columns, *self.date_columns}
        wanted |= set(self.na_values) if isinstance(self.na_values, Mapping) else set()
        if not wanted <= set(names):
            return None
        # Columns that were not read could not show that the rows are stacked imputations.
        return None if any(map(is_bookkeeping, names)) else [n for n in names if n in wanted]

    def require_text_columns(self, names: Iterable[object]) -> None:
        """Refuse text_columns that the table lacks."""
        if unknown := set(self.text_columns) - set(names):
            raise CalmatchError(f"It has no column {listing(sorted(unknown))} to keep as text.")

    def refuse_unused(self, kind: str, *names: str) -> None:
        """Refuse options that a format has no use for."""
        if given := [name for name in names if getattr(self, name) is not None]:
            raise CalmatchError(f"{listing(given)} cannot apply to {kind}. Leave it out.")

    def choose(self, names: list[str], kind: str) -> str:
        """Return the one table of a file, or the one that the caller named."""
        if self.table in names or (self.table is None and len(names) == 1):
            return self.table or names[0]
        if not names:
            raise CalmatchError(f"It holds no {kind}. Save one in it.")
        raise CalmatchError(
            f"Its {kind}s are {listing(names, 12)}. Choose one with {flag('table')}."
        )


def flag(name: str, example: str = "") -> str:
    """Name an option as both the command line and Python spell it."""
    shown = f" {example}" if example else ""
    return f"--{name.replace('_', '-')}{shown} ({name}= in Python)"
