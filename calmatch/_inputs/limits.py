"""Size limits, set well above real use, that stop a mistake from exhausting memory."""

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


def check_design_size(rows: int, widths: dict[str, int]) -> None:
    """Refuse a model matrix before it is built, naming its widest term."""
    columns = sum(widths.values())
    if columns > DESIGN_COLUMNS or rows * columns > DESIGN_CELLS:
        widest = max(widths, key=widths.__getitem__)
        raise CalmatchError(
            f"The model would have {columns:,} columns on {rows:,} rows; the limits are "
            f"{DESIGN_COLUMNS:,} columns and {DESIGN_CELLS:,} cells. Its widest term is "
            f"{widest!r}, with {widths[widest]:,}. Leave terms out or merge their levels."
        )
