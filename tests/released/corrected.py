"""The released results that were wrong, and so may differ from their pins.

Every entry needs a line in docs/upgrading.md, and a test of the right value elsewhere. An entry
whose figures have not moved fails the tests, so the list cannot excuse more than it must.
"""

from fnmatch import fnmatchcase
from typing import NamedTuple


class Correction(NamedTuple):
    """A result of surface.py, why it changed, and which of its figures did.

    A figure is a key of the result's "numbers", or "table_one". `*` stands for any text.
    """

    result: str
    reason: str
    figures: tuple[str, ...]


CORRECTIONS = [
    Correction(
        "model: Fine-Gray",
        "The test of hazards used another clock than R's cox.zph does on finegray's rows.",
        ("check_hazards: *",),
    ),
]


def is_corrected(result, figure):
    return any(
        entry.result == result and any(fnmatchcase(figure, pattern) for pattern in entry.figures)
        for entry in CORRECTIONS
    )
