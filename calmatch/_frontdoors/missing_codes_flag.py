"""--na-values: its text as codes, and which of them belong to which file."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from calmatch._base.errors import CalmatchError, recording
from calmatch._inputs.files.read import read_frames
from calmatch._inputs.files.settings import Codes, Settings

_NUMBER = r"[-+]?\d+(?:\.\d+)?"


def _split(text: str) -> list[str]:
    """Split numbers at their commas, unless they could be one number with a decimal comma."""
    is_a_list = re.fullmatch(rf"{_NUMBER}(?:, ?{_NUMBER})+", text)
    could_be_one = re.fullmatch(r"[-+]?\d+,\d+", text)
    return [part.strip() for part in text.split(",")] if is_a_list and not could_be_one else [text]


def typed_codes(texts: Sequence[str]) -> Codes:
    """Read -99 and -99,-98 as codes of every column, and age=-99 as a code of one."""
    everywhere: list[str] = []
    by_column: dict[str, list[str]] = {}
    for text in texts:
        if named := re.fullmatch(r"([^=]*[^=<>\s])\s*=\s*([^=]+)", text):
            by_column.setdefault(named[1], []).extend(_split(named[2]))
        else:
            everywhere += _split(text)
    if everywhere and by_column:
        raise CalmatchError(
            "--na-values takes codes for every column, or codes for named columns, but not both. "
            "Name the column of each code, as in --na-values age=-99."
        )
    return by_column or everywhere


def _columns(path: str, settings: Settings, codes: Mapping[str, Collection[str]]) -> set[str]:
    # Until the columns are known, each code is taken for any, so that none is refused as text.
    every_code = [code for of_one in codes.values() for code in of_one]
    with recording(quiet=True):
        tentative = replace(settings, na_values=every_code, only_used=False, used=set())
        return {*map(str, read_frames(path, tentative, False)[0].columns)}


def codes_of_both(
    data: str, settings: Settings, history: str, of_history: Settings
) -> tuple[Codes, Codes]:
    """Return the data's codes and the history's. A column that neither has is left to the data."""
    codes = settings.na_values
    if not isinstance(codes, Mapping):
        return codes, codes
    in_history = codes.keys() & _columns(history, of_history, codes)
    only_there = in_history - _columns(data, settings, codes) if in_history else set()
    return (
        {name: codes[name] for name in codes if name not in only_there},
        {name: codes[name] for name in in_history},
    )
