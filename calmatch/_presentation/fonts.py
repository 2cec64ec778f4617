"""The caller's labels in figures: as plain text, in fonts that have their glyphs."""

import re
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakSet

from calmatch._base.errors import DataWarning, import_extra, warn
from calmatch._base.types import Foreign

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# No font has these, and an SVG file may not hold them.
_CONTROL_CHARACTERS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_BOX = "\u25a1"
_warned: WeakSet[object] = WeakSet()


class _Cover(NamedTuple):
    """The further fonts that some characters need, and the characters that none has."""

    families: list[str]
    lacking: frozenset[str]


def _lacking(path: str, characters: frozenset[str]) -> frozenset[str]:
    font = import_extra("matplotlib.ft2font", "plot").FT2Font(path)
    return frozenset(c for c in characters if not font.get_char_index(ord(c)))


@cache
def _fallbacks(usual: str, characters: frozenset[str]) -> _Cover:
    manager = import_extra("matplotlib.font_manager", "plot")
    families, lacking = [], _lacking(usual, characters)
    # matplotlib's own list of fonts misses those installed after its first run.
    paths = manager.findSystemFonts() if lacking else []
    for path in sorted(paths, key=lambda path: ("Regular" not in path, "Sans" not in path, path)):
        # Bitmap and damaged fonts cannot be loaded.
        with suppress(RuntimeError, OSError, NotImplementedError):
            if lacking and (still_lacking := _lacking(path, lacking)) < lacking:
                manager.fontManager.addfont(path)
                families.append(manager.FontProperties(fname=path).get_name())
                lacking = still_lacking
    return _Cover(families, lacking)


def _cover(text: str) -> _Cover:
    if text.isascii():
        return _Cover([], frozenset())
    manager = import_extra("matplotlib.font_manager", "plot")
    usual = manager.FontProperties()
    characters = frozenset(c for c in text if not c.isascii())
    families, lacking = _fallbacks(str(manager.findfont(usual)), characters)
    return _Cover([*usual.get_family(), *families], lacking)


def drawable(text: str, ax: "Axes") -> str:
    """Return a label without what no font can draw, and say so once for a figure."""
    text = _CONTROL_CHARACTERS.sub(" ", text)
    lacking = _cover(text).lacking
    if lacking and ax.figure not in _warned:
        _warned.add(ax.figure)
        warn(
            DataWarning,
            "No installed font has some characters of the labels, so a figure shows boxes in their "
            "place. Install a font for their script, such as Noto Sans.",
        )
    return "".join(_BOX if c in lacking else c for c in text)


def plain_text(*texts: str) -> dict[str, Foreign]:
    """Return the options that draw these texts as they are, in fonts that cover them."""
    options: dict[str, Foreign] = {"parse_math": False, "usetex": False}
    families = _cover("".join(texts)).families
    return options | ({"fontfamily": families} if families else {})


def ink() -> str:
    """Return the colour of text in the caller's style, for lines that should match it."""
    return import_extra("matplotlib", "plot").rcParams["text.color"]
