"""read_table(): one reader for every format."""

import os
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from calmatch._base.errors import CalmatchError, check_choice, listing
from calmatch._base.options import as_count
from calmatch._inputs.columns import holds_numbers, lookup
from calmatch._inputs.files import formats
from calmatch._inputs.files.settings import Settings
from calmatch._inputs.files.text import read_text
from calmatch._inputs.files.unpack import unpacked_bytes

_SIGNATURES = {
    (b"PAR1",): ".parquet",
    (b"RDX2\n", b"RDX3\n", b"X\n\0\0"): ".rds",
    (b"<stata_dta>",): ".dta",
    (b"$FL2", b"$FL3"): ".sav",
    (b"HEADER RECORD*******LIB",): ".xpt",
    (b"\xd0\xcf\x11\xe0",): ".xls",
}
_R_SUFFIXES = (".rds", ".rda", ".rdata")


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    table: str | None = None,
    na_values: Collection[str] = (),
    text_columns: Collection[str] = (),
) -> pd.DataFrame:
    """Read a study file saved by R, Stata, SAS, SPSS, Excel or as text or Parquet.

    Factors and value labels become categorical, and each format's missing codes become missing.
    The options are needed only when an error or warning asks for one.

    Parameters
    ----------
    path : path
        A local file, which may be compressed. Formats other than text need the ``io`` extra.
    encoding : str, optional
        Such as "cp1250".
    delimiter : str, optional
        One character, "tab" or "space".
    decimal : {".", ","}, optional
        The decimal mark. The other may then group thousands.
    header_row : int, optional
        The line of the column names, counted from 1 as in an editor.
    table : str, optional
        The sheet of a workbook, or the data frame of an .RData file.
    na_values : collection of str
        More values that mean missing, such as "-99" or "unknown".
    text_columns : collection of str
        Columns to keep as labels although most of their cells are numbers.

    Returns
    -------
    pandas.DataFrame

    Raises
    ------
    CalmatchError
        If the file is damaged, ambiguous or too large.
    """
    lists = ([v] if isinstance(v, str) else list(map(str, v)) for v in (na_values, text_columns))
    return read_file(path, Settings(encoding, delimiter, decimal, header_row, table, *lists))


def read_file(path: str | os.PathLike[str], settings: Settings) -> pd.DataFrame:
    """Read a file, and put its name on any error."""
    if settings.decimal is not None:
        check_choice("decimal", settings.decimal, (".", ","))
    if settings.header_row is not None:
        as_count("header_row", settings.header_row, 1)
    if not isinstance(path, str | os.PathLike):
        raise CalmatchError(f"path must name a file, not be a {type(path).__name__}.")
    try:
        return _read(Path(path).expanduser(), settings)
    except CalmatchError as error:
        raise type(error)(f"Cannot read {path}. {error}") from None
    except Exception as error:
        # Each library has its own errors for a damaged file, with no common base.
        reason = (
            getattr(error, "strerror", None)
            or f"it looks damaged ({error or type(error).__name__})"
        )
        raise CalmatchError(
            f"Cannot read {path}: {reason}. Check the path and the file."
        ) from error


def _read(path: Path, settings: Settings) -> pd.DataFrame:
    data, suffix = unpacked_bytes(path)
    suffix = next((kind for starts, kind in _SIGNATURES.items() if data.startswith(starts)), suffix)
    if suffix == ".xls" and b"\0" in data[:512]:
        raise CalmatchError("It is an old or password-protected workbook. Save it as plain .xlsx.")
    if suffix == ".xlsx" and data.startswith(b"PK"):
        _refuse_unused(settings, "a workbook", "encoding", "delimiter")
        return formats.read_excel(data, settings)
    if suffix not in (*formats.READSTAT, *_R_SUFFIXES, ".parquet"):
        _refuse_unused(settings, "text", "table")
        return read_text(data, settings)
    _refuse_unused(settings, "this format", "delimiter", "decimal", "header_row")
    if suffix in _R_SUFFIXES:
        frame = formats.read_r(data, settings)
    elif suffix == ".parquet":
        _refuse_unused(settings, "Parquet", "table", "encoding")
        frame = formats.read_parquet(data)
    else:
        _refuse_unused(settings, "this format", "table")
        frame = formats.read_readstat(data, suffix, settings)
    return _with_settings(frame, settings)


def _refuse_unused(settings: Settings, kind: str, *names: str) -> None:
    if given := [name for name in names if getattr(settings, name) is not None]:
        raise CalmatchError(f"{listing(given)} cannot apply to {kind}. Leave it out.")


def _with_settings(frame: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Apply na_values and text_columns to a frame that came typed."""
    words = list(settings.na_values)
    numbers = list(pd.to_numeric(pd.Series(words, dtype=object), errors="coerce").dropna())
    for name in frame.columns if words else ():
        frame[name] = frame[name].mask(
            frame[name].isin(numbers if holds_numbers(frame[name]) else words)
        )
    for name in settings.text_columns:
        frame[name] = lookup(frame, name).astype("category")
    return frame
