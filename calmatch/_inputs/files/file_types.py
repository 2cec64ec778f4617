"""Readers of the formats that store each column's type."""

import itertools
import re
import tempfile
from pathlib import Path

import pandas as pd

from calmatch._base.errors import import_extra
from calmatch._base.types import Foreign
from calmatch._inputs.column_types import VARIABLE_LABELS, distinct_names
from calmatch._inputs.files.labelled import finish_typed_table
from calmatch._inputs.files.settings import Settings
from calmatch._inputs.files.stored_dates import as_its_format_shows
from calmatch._inputs.files.unpack import Content
from calmatch._inputs.limits import check_shape, check_unpacked

READSTAT = {
    ".dta": "dta", ".sav": "sav", ".zsav": "sav", ".por": "por", ".sas7bdat": "sas7bdat",
    ".xpt": "xport",
}  # fmt: skip
# A SAS transport file is made of records of this many bytes.
_CARD = 80


def _one_member(data: bytes, settings: Settings) -> bytes:
    """Cut a SAS transport file down to one data set: pyreadstat reads the rest as more rows."""
    headers = re.finditer(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD", data)
    starts = {header.start(): header[1] for header in headers if header.start() % _CARD == 0}
    if not starts:
        return data
    edges, members = [*starts, len(data)], {}
    for start, stop in itertools.pairwise(edges):
        # The third card holds the name, which is longer from version 8 on.
        name = data[start + 2 * _CARD + 8 :][: 8 if starts[start] == b"ER" else 32]
        members[name.decode("latin-1").strip()] = slice(start, stop)
    return data[: edges[0]] + data[members[settings.choose(list(members), "data set")]]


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
        options["usecols"] = wanted = settings.to_read(meta.column_names)
        cells = (meta.number_rows or 0) * len(wanted or meta.column_names)
        check_unpacked(8 * cells, content.budget)
        # pyreadstat knows only some of the formats, and its times of day wrap at 24 hours.
        frame, meta = reader(str(plain), disable_datetime_conversion=True, **options)
    for name in frame.columns:
        frame[name] = as_its_format_shows(frame[name], meta.original_variable_types[name], program)
    for name, kind in meta.readstat_variable_types.items():
        if kind == "string":
            text = frame[name].str.strip()
            frame[name] = text.where(text != "")
    if texts := {name: text for name, text in meta.column_names_to_labels.items() if text}:
        frame.attrs[VARIABLE_LABELS] = texts
    return finish_typed_table(frame, meta.variable_value_labels, settings)


def _with_signed_codes(table: Foreign) -> Foreign:
    """Recode polars' categories, whose unsigned codes older versions of pyarrow cannot convert."""
    arrow = import_extra("pyarrow", "io")
    for k, field in enumerate(table.schema):
        if arrow.types.is_dictionary(field.type) and arrow.types.is_unsigned_integer(
            field.type.index_type
        ):
            signed = arrow.dictionary(arrow.int64(), field.type.value_type, field.type.ordered)
            table = table.set_column(k, field.name, table.column(k).cast(signed))
    return table


def from_arrow(table: Foreign, settings: Settings) -> pd.DataFrame:
    """Convert Arrow's table."""
    if len(set(table.column_names)) < table.num_columns:
        table = table.rename_columns(distinct_names(table.column_names))
    return finish_typed_table(_with_signed_codes(table).to_pandas(), {}, settings)


def check_arrow_size(schema: Foreign, columns: list[str] | None, rows: int, budget: int) -> None:
    """Refuse, from its description alone, a table that would unpack beyond the limit."""

    def bytes_a_cell(kind: Foreign) -> float:
        try:
            return max(kind.bit_width / 8, 1)
        except ValueError:
            # Text and lists take at least an offset.
            return 4

    fields = [field for field in schema if columns is None or field.name in columns]
    check_unpacked(rows * sum(bytes_a_cell(field.type) for field in fields), budget)


def read_parquet(content: Content, settings: Settings) -> pd.DataFrame:
    """Read Parquet; dictionary columns become categorical."""
    with content.open() as stream:
        file = import_extra("pyarrow.parquet", "io").ParquetFile(stream)
        check_shape(file.metadata.num_rows, file.metadata.num_columns)
        columns = settings.to_read(file.schema_arrow.names)
        check_arrow_size(file.schema_arrow, columns, file.metadata.num_rows, content.budget)
        return from_arrow(file.read(columns, use_pandas_metadata=True), settings)


def read_feather(content: Content, settings: Settings) -> pd.DataFrame:
    """Read Feather, which is Arrow's own file format."""
    read, columns = import_extra("pyarrow.feather", "io").read_table, None
    # The first version of the format has no compression, and no description to look at first.
    if content.read(4) != b"FEA1":
        arrow = import_extra("pyarrow.dataset", "io").IpcFileFormat()
        if isinstance(content.source, Path):
            system = import_extra("pyarrow.fs", "io").LocalFileSystem()
            fragment = arrow.make_fragment(str(content.source.resolve()), system)
        else:
            fragment = arrow.make_fragment(import_extra("pyarrow", "io").py_buffer(content.source))
        schema, rows = fragment.physical_schema, fragment.count_rows()
        check_shape(rows, len(schema))
        columns = settings.to_read(schema.names)
        check_arrow_size(schema, columns, rows, content.budget)
    with content.open() as stream:
        table = read(stream, columns)
    check_shape(table.num_rows, table.num_columns)
    return from_arrow(table, settings)
