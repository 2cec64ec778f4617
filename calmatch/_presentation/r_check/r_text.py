"""Values as R code. Whatever comes from the data stays inside a string or a comment."""

import math
import re
import textwrap
import unicodedata
from collections.abc import Collection, Iterable

WIDTH = 100
_RESERVED_WORDS = {
    "if", "else", "repeat", "while", "function", "for", "next", "break", "in", "TRUE", "FALSE",
    "NULL", "Inf", "NaN", "NA", "NA_integer_", "NA_real_", "NA_character_", "NA_complex_",
}  # fmt: skip
_LONGEST_NAME = 60


def _escaped(character: str) -> str:
    if character in '\\"':
        return "\\" + character
    if " " <= character <= "~":
        return character
    # R's strings hold no zero byte, and no half of a surrogate pair.
    code = 0xFFFD if unicodedata.category(character) == "Cs" else ord(character) or 0xFFFD
    return f"\\u{code:04x}" if code <= 0xFFFF else f"\\U{code:08x}"


def string(text: str) -> str:
    """Quote text in ASCII, which every locale of R reads alike."""
    return '"' + "".join(map(_escaped, text)) + '"'


def number(value: float) -> str:
    """Write a number to all its digits."""
    if math.isnan(value):
        return "NA"
    if math.isinf(value):
        return "Inf" if value > 0 else "-Inf"
    return repr(float(value)).removesuffix(".0")


def vector(items: Iterable[str]) -> str:
    """Join values that are code already, on lines of a readable length."""
    items = list(items)
    if len(items) == 1:
        return items[0]
    lines = [""]
    for item in items:
        if lines[-1] and len(lines[-1]) + len(item) > WIDTH - 25:
            lines.append("")
        lines[-1] += f"{item}, "
    return "c(" + "\n    ".join(line.rstrip() for line in lines).rstrip(",") + ")"


def comment(text: str) -> str:
    """Write text as comment lines, which nothing in it can end."""
    ascii_text = "".join(c if " " <= c <= "~" else _escaped(c) for c in " ".join(text.split()))
    return "\n".join(f"# {line}" for line in textwrap.wrap(ascii_text, WIDTH - 2))


def plain_name(text: str, taken: Collection[str]) -> str:
    """Return a new name that needs no quotes: the text itself, if it is one."""
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    stem = re.sub(r"[^A-Za-z0-9_.]+", "_", letters)[:_LONGEST_NAME].strip("_.")
    stem = stem if stem[:1].isalpha() else f"x{stem}"
    name, copies = stem, 1
    while name in taken or name in _RESERVED_WORDS:
        copies += 1
        name = f"{stem}_{copies}"
    return name
