"""Size limits, set well above real use, that stop a mistake from exhausting memory."""

import math
import os
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from calmatch._base.errors import CalmatchError

DESIGN_COLUMNS = 2_000
DESIGN_CELLS = 1_000_000_000
FILE_ROWS = 100_000_000
FILE_COLUMNS = 50_000
UNPACKED_BYTES = 8 * 2**30
# Honest tables pack some 5 to 50 times; a big file that packs far better is a bomb.
PACKING_RATIO = 500
SMALL_BYTES = 64 * 2**20
PAIRS = 20_000_000
CODES, CODE_CELLS = 1_000_000, 500_000_000
# A lasso holds the codes' cells, and those of its working columns twice more.
_BYTES_A_CODE_CELL = 36
# The assignment solver holds every possible pair, and takes about half a minute on this many.
ASSIGNMENT_CELLS = 25_000_000
# The score's fit holds the model matrix and a whitened copy, and may whiten it once more.
_BYTES_A_CELL = 24
# An outcome model adds the rows' scores, their totals by cluster, and a Cox model's risk-set sums.
BYTES_A_CELL_OF_A_REGRESSION = 48
# The rest of the memory goes to Python, the libraries and the caller's own data.
_USABLE_SHARE = 0.75


def check_shape(rows: int, columns: int) -> None:
    """Refuse a table with too many rows, columns or cells."""
    if rows > FILE_ROWS or columns > FILE_COLUMNS or 8 * rows * columns > UNPACKED_BYTES:
        size = f"{rows:,} rows or more, of " if rows else ""
        raise CalmatchError(
            f"It has {size}{columns:,} columns. The limits are {FILE_ROWS:,} rows, "
            f"{FILE_COLUMNS:,} columns and {UNPACKED_BYTES // 8:,} cells. Save a part of it."
        )


def most_unpacked(packed: int) -> int:
    """Return the bytes that a file of this size may become."""
    return min(UNPACKED_BYTES, max(SMALL_BYTES, PACKING_RATIO * packed))


def check_unpacked(unpacked: float, most: int) -> None:
    """Refuse a file that would become more than `most` bytes."""
    if unpacked > most:
        raise CalmatchError(
            f"It unpacks to over {most / 2**20:,.0f} MiB, past the limit of "
            f"{UNPACKED_BYTES / 2**30:g} GiB or {PACKING_RATIO} times its size. "
            "Save it without compression, or with fewer rows or columns."
        )


def memory_limit() -> float:
    """Return the bytes that the machine, its container and any ulimit allow, where that shows."""
    if sys.platform == "win32":
        return math.inf
    import resource

    caps = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    caps.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, ValueError):
        caps.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min((cap for cap in caps if cap > 0), default=math.inf)


def check_column_count(subject: str, columns: int) -> None:
    """Refuse too many covariates before any work is spent on each."""
    if columns > DESIGN_COLUMNS:
        raise CalmatchError(
            f"{subject} {columns:,} columns, past the limit of {DESIGN_COLUMNS:,}. Use fewer."
        )


def check_design_size(
    rows: int, widths: Mapping[str, int], bytes_a_cell: int = _BYTES_A_CELL
) -> None:
    """Refuse a model matrix before it is built or fitted, naming its widest term."""
    columns = sum(widths.values())
    # The covariances and their factors count as a few more rows for each column.
    needed = bytes_a_cell * (rows + 3 * columns) * columns
    if columns > DESIGN_COLUMNS or rows * columns > DESIGN_CELLS:
        cause = f"the limits are {DESIGN_COLUMNS:,} columns and {DESIGN_CELLS:,} cells"
    elif needed > SMALL_BYTES and needed > _USABLE_SHARE * (allowed := memory_limit()):
        cause = (
            f"that needs {needed / 2**30:.1f} GiB of memory, and the limit is {allowed / 2**30:.1f}"
        )
    else:
        return
    widest = max(widths, key=widths.__getitem__)
    raise CalmatchError(
        f"The model would have {columns:,} columns on {rows:,} rows; {cause}. Its widest term is "
        f"{widest!r}, with {widths[widest]:,}. Leave terms out or merge their levels."
    )


def check_code_size(codes: int, cells: int) -> None:
    """Refuse too many codes, or cells that are not 0, before they are copied."""
    needed = _BYTES_A_CODE_CELL * cells
    if (
        codes > CODES
        or cells > CODE_CELLS
        or (needed > SMALL_BYTES and needed > _USABLE_SHARE * memory_limit())
    ):
        raise CalmatchError(
            f"There are {codes:,} codes in {cells:,} cells. The limits are {CODES:,} codes, "
            f"{CODE_CELLS:,} cells, and memory for {_BYTES_A_CODE_CELL} bytes a cell. Drop the "
            "rarest codes, or group them."
        )
