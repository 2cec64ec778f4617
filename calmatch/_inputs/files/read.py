"""read_table(): one reader for every format."""

import os
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Literal, TypeVar

import pandas as pd

from calmatch._base.errors import CalmatchError, check_choice
from calmatch._base.options import as_count
from calmatch._inputs.column_types import Kind, kind_of
from calmatch._inputs.columns import lookup
from calmatch._inputs.digit_dates import dates_from_digits
from calmatch._inputs.files import file_types
from calmatch._inputs.files.missing_codes import as_codes, with_codes_checked
from calmatch._inputs.files.parquet_folders import read_parquet_folder
from calmatch._inputs.files.r.objects import read_r, read_r_imputations
from calmatch._inputs.files.settings import Settings
from calmatch._inputs.files.text import read_text
from calmatch._inputs.files.unpack import R_SIGNATURE, Content, unpacked
from calmatch._inputs.files.workbooks import read_workbook
from calmatch._inputs.stacked import unstacked
from calmatch._inputs.written_dates import ORDERS

# What a file starts with says more than its name.
_SIGNATURES = {
    rb"PAR1": ".parquet",
    rb"ARROW1|FEA1": ".feather",
    R_SIGNATURE: ".rds",
    rb"<stata_dta>": ".dta",
    rb"\$FL[23]": ".sav",
    rb"(?s).{0,200}ASCII SPSS PORT FILE": ".por",
    rb"HEADER RECORD\*{7}LIB": ".xpt",
    rb"\xd0\xcf\x11\xe0": ".xls",
}
_TYPED_READERS = {
    **dict.fromkeys(file_types.READSTAT, file_types.read_readstat),
    **dict.fromkeys((".rds", ".rda", ".rdata"), read_r),
    ".parquet": file_types.read_parquet,
    ".feather": file_types.read_feather,
}

# In Python, R and TOML, "data\trial.csv" holds a tab.
lost_backslash = re.compile(r"[\x00-\x1f]").search

_Read = TypeVar("_Read")


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    header_row: int | None = None,
    table: str | None = None,
    na_values: Collection[str] | Mapping[str, Collection[str]] = (),
    text_columns: Collection[str] = (),
    date_columns: Collection[str] = (),
) -> pd.DataFrame:
    """Read a data file of R, Stata, SAS, SPSS or a spreadsheet, or text, Parquet or Feather.

    Factors and value labels become categorical, and labels keep their codes for formulas.
    Dates become dates, and each format's missing codes become missing.
    The options are needed only when an error or warning asks for one.

    Parameters
    ----------
    path : path
        A local file, which may be compressed, or a folder of Parquet files. Formats other than
        text and R's need the ``io`` extra.
    encoding : str, optional
        Such as "cp1250".
    delimiter : str, optional
        One character, "tab" or "space".
    decimal : {".", ","}, optional
        The decimal mark. The other may then group thousands.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year in dates such as 01/02/2020, where the file leaves it
        open. Two-digit years are then read as 1969 to 2068, with a warning of any in the future.
    header_row : int, optional
        The line of the column names, counted from 1 as in an editor.
    table : str, optional
        The sheet of a workbook, the data frame of an .RData file, the data set of a SAS transport
        file, or the number or name of an imputation in a mids object or a list of data frames.
    na_values : collection of str, or dict
        More values that mean missing, such as "-99" or "unknown". Numbers are compared as
        numbers, before any value labels apply. A dict gives the codes of single columns, as in
        ``{"age": [-99]}``.
    text_columns : collection of str
        Columns to keep as labels although most of their cells are numbers.
    date_columns : collection of str
        Columns of dates that are written as eight digits, such as 20201101. Their order is year,
        month and day, unless `date_order` gives another.

    Returns
    -------
    pandas.DataFrame

    Raises
    ------
    CalmatchError
        If the file is damaged, ambiguous or too large.

    Examples
    --------
    >>> calmatch.datasets.load_nsw().to_csv("nsw.csv", sep=";", decimal=",", index=False)
    >>> len(calmatch.read_table("nsw.csv", na_values=["-99"]))
    445
    """
    settings = Settings(
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        date_order=date_order,
        header_row=header_row,
        table=None if table is None else str(table),
        na_values=as_codes(na_values),
        text_columns=_words(text_columns),
        date_columns=_words(date_columns),
    )
    return read_file(path, settings)


def _words(values: Collection[str]) -> list[str]:
    return [str(value) for value in (values if pd.api.types.is_list_like(values) else [values])]


def read_file(path: str | os.PathLike[str], settings: Settings) -> pd.DataFrame:
    """Read a file's table."""
    return _naming_the_file(lambda *file: _finished(_read(*file), settings), path, settings)


def _finished(frame: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    columns = {name: lookup(frame, name) for name in settings.date_columns}
    dates = {
        name: dates_from_digits(column, settings.date_order)
        for name, column in columns.items()
        if kind_of(column) is not Kind.DATE
    }
    return with_codes_checked(frame.assign(**dates) if dates else frame, settings)


def read_imputations(path: str | os.PathLike[str], settings: Settings) -> list[pd.DataFrame] | None:
    """Read every completed data set of an R file; None if it is any other file."""

    def read(path: Path, settings: Settings) -> list[pd.DataFrame] | None:
        if path.is_dir():
            return None
        content = _recognised(path)
        is_from_r = _TYPED_READERS.get(content.suffix) is read_r
        frames = read_r_imputations(content, settings) if is_from_r else None
        return frames and [_finished(frame, settings) for frame in frames]

    return _naming_the_file(read, path, settings)


def read_frames(
    path: str | os.PathLike[str], settings: Settings, imputations: str | bool | None = None
) -> list[pd.DataFrame]:
    """Read a file's table, or all its imputations if it has those and none is chosen.

    They may be a list in an R file, or stacked in one table and numbered by `imputations`.
    """
    try:
        frame = read_file(path, settings)
    except CalmatchError:
        if settings.table is None and (frames := read_imputations(path, settings)):
            return frames
        raise
    return unstacked(frame, imputations) or [frame]


def _naming_the_file(
    read: Callable[[Path, Settings], _Read], path: str | os.PathLike[str], settings: Settings
) -> _Read:
    """Read a file, and put its name on any error."""
    if settings.decimal is not None:
        check_choice("decimal", settings.decimal, (".", ","))
    if settings.date_order is not None:
        check_choice("date_order", settings.date_order, ORDERS)
    if settings.header_row is not None:
        as_count("header_row", settings.header_row, 1)
    if not isinstance(path, str | os.PathLike):
        raise CalmatchError(f"path must name a file, not be a {type(path).__name__}.")
    if lost_backslash(os.fspath(path)) and not Path(path).expanduser().exists():
        raise CalmatchError(
            f"Cannot read {os.fspath(path)!r}. Between quotes, a backslash and the next letter "
            "became one invisible character. Write the path with / in place of each backslash."
        )
    try:
        return read(Path(path).expanduser(), settings)
    except CalmatchError as error:
        raise type(error)(f"Cannot read {path}. {error}") from None
    except MemoryError:
        raise _out_of_memory(path) from None
    except BaseException as error:
        # The readers that are written in Rust raise a panic, which is no Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        if re.search("(?i)out of memory|(unable to|cannot) allocate|malloc", str(error)):
            raise _out_of_memory(path) from None
        # Each library has its own errors for a damaged file, with no common base.
        reason = (
            getattr(error, "strerror", None)
            or f"it looks damaged ({error or type(error).__name__})"
        )
        raise CalmatchError(
            f"Cannot read {path}: {reason}. Check the path and the file."
        ) from error


def _out_of_memory(path: str | os.PathLike[str]) -> CalmatchError:
    return CalmatchError(
        f"Cannot read {path}: there is not enough memory for it. Save fewer rows or columns."
    )


def _signed(start: bytes) -> str | None:
    return next((kind for mark, kind in _SIGNATURES.items() if re.match(mark, start)), None)


def _recognised(path: Path) -> Content:
    content = unpacked(path)
    return replace(content, suffix=_signed(content.read(512)) or content.suffix)


def _read(path: Path, settings: Settings) -> pd.DataFrame:
    of_text = ["delimiter", "decimal", "header_row", *["date_order"] * (not settings.date_columns)]
    if path.is_dir():
        settings.refuse_unused("a folder of Parquet files", *of_text, "table", "encoding")
        return read_parquet_folder(path, settings)
    content = _recognised(path)
    start = content.read(512)
    if _signed(start) == ".xls" or (
        content.suffix in (".xlsx", ".ods") and start.startswith(b"PK")
    ):
        settings.refuse_unused("a workbook", "encoding", "delimiter")
        return read_workbook(content, settings)
    if content.suffix not in _TYPED_READERS:
        settings.refuse_unused("text", "table")
        return read_text(content, settings)
    settings.refuse_unused("this format", *of_text)
    if content.suffix in (".parquet", ".feather"):
        settings.refuse_unused("this format", "table", "encoding")
    return _TYPED_READERS[content.suffix](content, settings)
