"""Readers of the formats that store each column's type."""

import itertools
import re
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from calmatch._base.errors import CalmatchError, DataWarning, import_extra, warn
from calmatch._base.types import Foreign
from calmatch._inputs.files.labelled import finish_typed_table
from calmatch._inputs.files.settings import Settings, flag
from calmatch._inputs.files.unpack import Content
from calmatch._inputs.kinds import SECONDS_IN_A_DAY, dates_from_seconds, distinct_names
from calmatch._inputs.limits import check_shape
from calmatch._inputs.r import frames
from calmatch._inputs.r.unserialize import Reader, RValue

READSTAT = {
    ".dta": "dta", ".sav": "sav", ".zsav": "sav", ".por": "por", ".sas7bdat": "sas7bdat",
    ".xpt": "xport",
}  # fmt: skip
_SPSS_DATES = [(r"[AEJS]?DATE|YMDHMS", 1.0)]
_SAS_DATES = [
    (r"DATETIME|DATEAMPM|.8601DT|IS8601DT", 1.0),
    (r"DATE|DDMMYY|MMDDYY|YYMMDD|WEEKDATE|WORDDATE|.8601DA|IS8601DA", SECONDS_IN_A_DAY),
]
# Each program's first day, and the seconds in one unit of each of its date formats.
_DATE_FORMATS = {
    "sav": ("1582-10-14", _SPSS_DATES),
    "por": ("1582-10-14", _SPSS_DATES),
    "dta": ("1960-01-01", [(r"%-?t[cC]", 1e-3), (r"%-?t?d", SECONDS_IN_A_DAY)]),
    "sas7bdat": ("1960-01-01", _SAS_DATES),
    "xport": ("1960-01-01", _SAS_DATES),
}
# A SAS transport file is made of records of this many bytes.
_CARD = 80


def _one_member(data: bytes, settings: Settings) -> bytes:
    """Cut a SAS transport file down to one data set: pyreadstat reads the rest as more rows."""
    headers = re.finditer(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD", data)
    starts = {found.start(): found[1] for found in headers if found.start() % _CARD == 0}
    if not starts:
        return data
    edges, members = [*starts, len(data)], {}
    for start, stop in itertools.pairwise(edges):
        # The third card holds the name, which is longer from version 8 on.
        name = data[start + 2 * _CARD + 8 :][: 8 if starts[start] == b"ER" else 32]
        members[name.decode("latin-1").strip()] = slice(start, stop)
    return data[: edges[0]] + data[members[settings.choose(list(members), "data set")]]


def _convert_far_dates(frame: pd.DataFrame, formats: dict[str, str | None], program: str) -> None:
    first_day, units = _DATE_FORMATS[program]
    origin = np.datetime64(first_day, "s").astype(float)
    for name in frame.columns:
        unit = next((unit for style, unit in units if re.match(style, formats[name] or "")), None)
        if unit is not None:
            frame[name] = dates_from_seconds(frame[name].to_numpy(float) * unit + origin)


def read_readstat(content: Content, settings: Settings) -> pd.DataFrame:
    """Read Stata, SPSS or SAS. Their missing codes, the user-defined ones too, become missing."""
    program = READSTAT[content.suffix]
    reader = getattr(import_extra("pyreadstat", "io"), f"read_{program}")
    settings.refuse_unused(
        "this format", *["table"] * (program != "xport"), *["encoding"] * (program == "por")
    )
    options: dict[str, object] = {"encoding": settings.encoding} if settings.encoding else {}
    with tempfile.TemporaryDirectory() as folder:
        plain, data = Path(folder, "table"), content.read()
        plain.write_bytes(_one_member(data, settings) if program == "xport" else data)
        del data
        meta = reader(str(plain), metadataonly=True, **options)[1]
        check_shape(meta.number_rows or 0, meta.number_columns)
        options["usecols"] = settings.to_read(meta.column_names)
        try:
            frame, meta = reader(str(plain), **options)
        except (OverflowError, ValueError):
            # Python's dates end in the year 9999, and one later date would stop the whole file.
            frame, meta = reader(str(plain), disable_datetime_conversion=True, **options)
            _convert_far_dates(frame, meta.original_variable_types, program)
    for name, kind in meta.readstat_variable_types.items():
        if kind == "string":
            text = frame[name].str.strip()
            frame[name] = text.where(text != "")
    return finish_typed_table(frame, meta.variable_value_labels, settings)


def _tables_in(name: str, value: RValue) -> dict[str, tuple[RValue, int]]:
    """List a data frame, or each completed data set of a mids object with its number."""
    if frames.is_frame(value):
        return {name: (value, 0)}
    if "mids" not in value.texts("class"):
        return {}
    numbers = range(1, int(value.named()["m"].values[0]) + 1)
    return {f"{name}.{k}".lstrip("."): (value, k) for k in numbers}


def read_r(content: Content, settings: Settings) -> pd.DataFrame:
    """Read a data frame, or one imputation, from an .rds or .RData file."""
    reader = Reader(content.read(), settings.encoding)
    whole = reader.item()
    if frames.is_frame(whole) and settings.table is not None:
        raise CalmatchError("It holds a single data frame, so table has no use. Leave it out.")
    objects = {"": whole} if _tables_in("", whole) else whole.named()
    tables = {k: v for name, value in objects.items() for k, v in _tables_in(name, value).items()}
    imputed = all(number for _, number in tables.values()) and tables
    value, number = tables[
        settings.choose(list(tables), "imputed data set" if imputed else "data frame")
    ]
    if reader.guessed:
        warn(
            DataWarning,
            "Some text is not UTF-8, so it was read as Windows-1252. If it looks wrong, pass "
            f"{flag('encoding', 'cp1250')}.",
        )
    if number:
        return frames.completed_data(value, number, settings)
    return frames.data_frame(value, settings)


def _from_arrow(table: Foreign, settings: Settings) -> pd.DataFrame:
    if len(set(table.column_names)) < table.num_columns:
        table = table.rename_columns(distinct_names(table.column_names))
    return finish_typed_table(table.to_pandas(), {}, settings)


def read_parquet(content: Content, settings: Settings) -> pd.DataFrame:
    """Read Parquet; dictionary columns become categorical."""
    with content.open() as stream:
        file = import_extra("pyarrow.parquet", "io").ParquetFile(stream)
        check_shape(file.metadata.num_rows, file.metadata.num_columns)
        columns = settings.to_read(file.schema_arrow.names)
        return _from_arrow(file.read(columns, use_pandas_metadata=True), settings)


def read_feather(content: Content, settings: Settings) -> pd.DataFrame:
    """Read Feather, which is Arrow's own file format."""
    with content.open() as stream:
        table = import_extra("pyarrow.feather", "io").read_table(stream)
    check_shape(table.num_rows, table.num_columns)
    columns = settings.to_read(table.column_names)
    return _from_arrow(table if columns is None else table.select(columns), settings)
