"""What the caller has said about a file."""

from collections.abc import Collection
from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """The options of `read_table`. Doubts are raised only for `used` columns (None: all)."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    table: str | None = None
    na_values: Collection[str] = ()
    text_columns: Collection[str] = ()
    used: Collection[str] | None = None

    def matters(self, column: str) -> bool:
        """Tell whether a doubt about this column could change the analysis."""
        return self.used is None or column in self.used


def flag(name: str, example: str = "") -> str:
    """Name an option as both the command line and Python spell it."""
    shown = f" {example}" if example else ""
    return f"--{name.replace('_', '-')}{shown} ({name}= in Python)"
