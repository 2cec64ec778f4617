"""Readers of binary formats, each on its own library."""

import io
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calmatch._base.errors import CalmatchError, import_extra, listing
from calmatch._inputs.files.grid import Record, frame_from_records
from calmatch._inputs.files.labelled import apply_labels
from calmatch._inputs.files.settings import Settings, flag
from calmatch._inputs.files.unpack import check_shape

READSTAT = {".dta": "dta", ".sav": "sav", ".zsav": "sav", ".sas7bdat": "sas7bdat", ".xpt": "xport"}


def _choose(names: list[str], chosen: str | None, kind: str) -> str:
    if chosen in names or (chosen is None and len(names) == 1):
        return chosen or names[0]
    if not names:
        raise CalmatchError(f"It holds no {kind}. Save one in it.")
    raise CalmatchError(f"Its {kind}s are {listing(names, 12)}. Choose one with {flag('table')}.")


def read_readstat(data: bytes, suffix: str, settings: Settings) -> pd.DataFrame:
    """Read Stata, SPSS or SAS. Their missing codes, the user-defined ones too, become missing."""
    reader = getattr(import_extra("pyreadstat", "io"), f"read_{READSTAT[suffix]}")
    options: dict[str, Any] = {"encoding": settings.encoding}
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, "table")
        plain.write_bytes(data)
        meta = reader(str(plain), metadataonly=True, **options)[1]
        check_shape(meta.number_rows or 0, meta.number_columns)
        frame, meta = reader(str(plain), **options)
    for name, kind in meta.readstat_variable_types.items():
        if kind == "string":
            text = frame[name].str.strip()
            frame[name] = text.where(text != "")
    apply_labels(frame, meta.variable_value_labels, settings)
    return frame


def read_r(data: bytes, settings: Settings) -> pd.DataFrame:
    """Read the data frame in an .rds or .RData file."""
    rdata = import_extra("rdata", "io")
    labelled: list[tuple[Any, dict[Any, str]]] = []

    def haven(values: Any, attributes: Any) -> Any:
        codes = attributes.get("labels")
        meanings = (
            {}
            if codes is None
            else dict(zip(codes.values, codes[codes.dims[0]].values, strict=True))
        )
        column = pd.Series(values)
        low, high = attributes.get("na_range", (np.inf, -np.inf))
        declared = column.isin(list(attributes.get("na_values", ())))
        column = column.mask(declared | column.between(low, high) if low <= high else declared)
        labelled.append((column.to_numpy(), {code: str(text) for code, text in meanings.items()}))
        return labelled[-1][0]

    def data_frame(columns: Any, attributes: Any) -> pd.DataFrame:
        if len(columns) != len(attributes.get("names", columns)):
            raise CalmatchError("Its data frame has columns of the same name. Rename the copies.")
        frame = rdata.conversion.DEFAULT_CLASS_MAP["data.frame"](columns, attributes)
        frame.columns = pd.Index(map(str, frame.columns))
        labels = {
            str(name): m for name, values in columns.items() for v, m in labelled if v is values
        }
        apply_labels(frame, labels, settings)
        return frame

    constructors = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "data.frame": data_frame,
        "haven_labelled": haven,
        "Date": lambda values, _: pd.to_datetime(pd.Series(values).astype(float), unit="D").array,
        "POSIXct": lambda values, _: (
            pd.to_datetime(pd.Series(values).astype(float), unit="s").array
        ),
        "integer64": lambda values, _: _integer64(values),
    }
    with warnings.catch_warnings():
        # Classes such as tbl_df only decorate a data frame.
        warnings.filterwarnings("ignore", module="rdata")
        parsed = rdata.parser.parse_data(
            data, extension=".rda" if data.startswith(b"RD") else ".rds"
        )
        content = rdata.conversion.convert(
            parsed, constructors, default_encoding=settings.encoding or "utf-8"
        )
    if isinstance(content, pd.DataFrame):
        if settings.table is not None:
            raise CalmatchError("It holds a single data frame, so table has no use. Leave it out.")
        return content
    found = content if isinstance(content, dict) else {}
    frames = {str(name): item for name, item in found.items() if isinstance(item, pd.DataFrame)}
    return frames[_choose(list(frames), settings.table, "data frame")]


def _integer64(values: Any) -> Any:
    integers = np.asarray(values, dtype=np.float64).view(np.int64)
    return pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min)


def read_parquet(data: bytes) -> pd.DataFrame:
    """Read Parquet; dictionary columns become categorical."""
    file = import_extra("pyarrow.parquet", "io").ParquetFile(io.BytesIO(data))
    check_shape(file.metadata.num_rows, file.metadata.num_columns)
    return file.read().to_pandas()


def _sheet_records(sheet: Any, decimal: str) -> Iterator[Record]:
    def text(value: Any) -> str:
        if isinstance(value, float):
            # With a fourth decimal, the mark cannot be mistaken for a thousands separator.
            padding = "0" * (repr(value)[-4:-3] == "." and "e" not in repr(value))
            return repr(value).replace(".", decimal) + padding
        return "" if value is None else str(value)

    # Some programs record a wrong size for the sheet, which would cut it short.
    sheet.reset_dimensions()
    rows = [[text(value) for value in row] for row in sheet.iter_rows(values_only=True)]
    width = max(map(len, rows), default=0)
    check_shape(len(rows), width)
    return ((line, row + [""] * (width - len(row))) for line, row in enumerate(rows, 1))


def read_excel(data: bytes, settings: Settings) -> pd.DataFrame:
    """Read one sheet of a workbook, by the rules for text."""
    openpyxl = import_extra("openpyxl", "io")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        with closing(
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        ) as book:
            names = [
                s.title
                for s in book.worksheets
                if any(any(row) for row in s.iter_rows(values_only=True))
            ]
            sheet = book[_choose(names, settings.table, "sheet")]
            return frame_from_records(_sheet_records(sheet, settings.decimal or "."), settings)
