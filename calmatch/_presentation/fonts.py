"""Fonts that have the glyphs of the caller's labels."""

from contextlib import suppress
from functools import cache

from calmatch._base.errors import import_extra
from calmatch._base.types import Foreign


def _lacking(path: str, characters: frozenset[str]) -> frozenset[str]:
    font = import_extra("matplotlib.ft2font", "plot").FT2Font(path)
    return frozenset(c for c in characters if not font.get_char_index(ord(c)))


@cache
def _fallbacks(usual: str, characters: frozenset[str]) -> list[str]:
    manager = import_extra("matplotlib.font_manager", "plot")
    families, lacking = [], _lacking(usual, characters)
    # matplotlib's own list of fonts misses those installed after its first run.
    paths = (
        sorted(manager.findSystemFonts(), key=lambda p: ("Regular" not in p, "Sans" not in p, p))
        if lacking
        else []
    )
    for path in paths:
        # Bitmap and damaged fonts cannot be loaded.
        with suppress(RuntimeError, OSError, NotImplementedError):
            if lacking and (still_lacking := _lacking(path, lacking)) < lacking:
                manager.fontManager.addfont(path)
                families.append(manager.FontProperties(fname=path).get_name())
                lacking = still_lacking
    return families


def plain_text(*texts: str) -> dict[str, Foreign]:
    """Return the options that draw these texts as they are, in fonts that cover them."""
    options: dict[str, Foreign] = {"parse_math": False, "usetex": False}
    if characters := frozenset(c for text in texts for c in text if not c.isascii()):
        manager = import_extra("matplotlib.font_manager", "plot")
        usual = manager.FontProperties()
        fallbacks = _fallbacks(str(manager.findfont(usual)), characters)
        options["fontfamily"] = [*usual.get_family(), *fallbacks]
    return options
