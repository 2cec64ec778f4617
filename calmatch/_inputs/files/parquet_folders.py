"""One table in a folder of Parquet parts, as Spark, Arrow and DuckDB write it."""

import re
from pathlib import Path

import pandas as pd

from calmatch._base.errors import CalmatchError, import_extra, listing
from calmatch._inputs import limits
from calmatch._inputs.files.file_types import check_arrow_size, from_arrow
from calmatch._inputs.files.settings import Settings


def _in_counting_order(path: Path) -> list[str | int]:
    """Put part-2 before part-10."""
    return [int(piece) if k % 2 else piece for k, piece in enumerate(re.split(r"(\d+)", str(path)))]


def _is_parquet(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


def _parts(folder: Path) -> list[Path]:
    if (folder / "_delta_log").exists():
        raise CalmatchError(
            "It is a Delta table, whose parts can hold rows that were deleted since. Export its "
            "current rows as Parquet."
        )
    # Writers mark their own bookkeeping with a dot or an underscore.
    parts = [
        path
        for path in sorted(folder.rglob("*"), key=_in_counting_order)
        if path.is_file() and not any(p[0] in "._" for p in path.relative_to(folder).parts)
    ]
    others = [path.name for path in parts if not _is_parquet(path)]
    if others or not parts:
        raise CalmatchError(
            f"It is a folder that holds {listing(others, 3) or 'no table'}. Name one data file, "
            "or a folder of nothing but the Parquet parts of one table."
        )
    return parts


def read_parquet_folder(folder: Path, settings: Settings) -> pd.DataFrame:
    """Stack the parts. Folders named like ``year=2020`` give columns."""
    parts = _parts(folder)
    arrow, parquet = import_extra("pyarrow", "io"), import_extra("pyarrow.parquet", "io")
    schemas = [parquet.read_schema(part) for part in parts]
    for part, schema in zip(parts, schemas, strict=True):
        if odd := set(schema.names) ^ set(schemas[0].names):
            raise CalmatchError(
                f"Its parts {parts[0].name} and {part.name} differ in the columns "
                f"{listing(sorted(odd))}. Keep the parts of one table in a folder of their own."
            )
    dataset = import_extra("pyarrow.dataset", "io").dataset(
        list(map(str, parts)), format="parquet", partitioning="hive", partition_base_dir=str(folder)
    )
    # A column may be empty, or whole numbers, in the first part alone.
    schema = arrow.unify_schemas([dataset.schema, *schemas], promote_options="permissive")
    rows, columns = dataset.count_rows(), settings.to_read(schema.names)
    limits.check_shape(rows, len(schema))
    budget = limits.most_unpacked(sum(part.stat().st_size for part in parts))
    check_arrow_size(schema, columns, rows, budget)
    frame = from_arrow(dataset.replace_schema(schema).to_table(columns), settings)
    # Each part may number its own rows from 0.
    return frame if frame.index.is_unique else frame.reset_index(drop=not any(frame.index.names))
