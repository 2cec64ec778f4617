"""The mistakes in a study file, gathered so that its author hears of them all at once."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches

from calmatch._base.errors import CalmatchError, suggestion
from calmatch._base.types import Foreign
from calmatch._presentation.effect_words import capitalised

_KINDS = {
    int: "a whole number",
    float: "a number",
    str: "text",
    dict: "a table",
    list: "a list",
}


def _dotted(key: str, value: Foreign) -> str:
    """Return a key as it was typed: TOML reads wt.71 = ... as a table wt that holds 71."""
    while isinstance(value, dict) and value:
        inner, value = next(iter(value.items()))
        key = f"{key}.{inner}"
    return key


def advice_to_quote(key: str, value: Foreign) -> str:
    """Explain how to write a name that has a dot."""
    return f'A name with a dot needs quotes, as in "{_dotted(key, value)}" = ...'


class Mistakes:
    """A list of errors, each of which says where in the file it lies."""

    def __init__(self) -> None:
        self._errors: list[CalmatchError] = []
        # The keys that each heading takes, to point a stray key to its place.
        self.headings: Mapping[str, Collection[str]] = {}

    def __len__(self) -> int:
        return len(self._errors)

    def add(self, text: str) -> None:
        """Note one."""
        self._errors.append(CalmatchError(text))

    @contextmanager
    def at(self, place: str = "") -> Iterator[None]:
        """Note any error that a block raises, and go on after the block."""
        try:
            yield
        except CalmatchError as error:
            self._errors.append(type(error)(f"{place}: {error}") if place else error)

    def valid_keys(
        self, table: object, place: str, known: Mapping[str, type], required: Iterable[str] = ()
    ) -> dict[str, Foreign]:
        """Note each key that is unknown, missing or of the wrong kind, and return the others."""
        if not isinstance(table, dict):
            self.add(f"{place} must be a table of keys, not {table!r}.")
            return {}
        valid = {}
        for key, value in table.items():
            if key not in known:
                homes = [heading for heading, keys in self.headings.items() if key in keys]
                self.add(f"{place} has the unknown key {key!r}.{_hint(key, value, known, homes)}")
            elif known[key] in (object, type(value)) or (known[key], type(value)) == (float, int):
                valid[key] = value
            elif known[key] is list and isinstance(value, dict):
                self.add(f"[{key}] needs double brackets, since it can repeat. Write [[{key}]].")
            else:
                self.add(f"In {place}, {key!r} must be {_KINDS[known[key]]}, not {value!r}.")
        for key in (key for key in required if key not in table):
            self.add(f"{place} lacks the key {key!r}. Add it.")
        return valid

    def raise_all(self, file: object) -> None:
        """Raise one error that lists them, if there are any."""
        texts = list(dict.fromkeys(_as_sentence(str(error)) for error in self._errors))
        if len(texts) == 1:
            raise type(self._errors[0])(f"{file}: {texts[0]}")
        if texts:
            lines = (f"{number}. {text}" for number, text in enumerate(texts, 1))
            raise CalmatchError("\n".join([f"{file} has {len(texts)} mistakes.", *lines]))


def _as_sentence(text: str) -> str:
    """Start with a capital where the first word is ours. A path or a key must stay as it is."""
    return (
        capitalised(text)
        if re.match(r"(design|outcome|model) \d|the (file|survey of) ", text)
        else text
    )


def _hint(key: str, value: Foreign, known: Iterable[str], homes: list[str]) -> str:
    if key in ("version", "title", "seed", "output", "subgroups"):
        return " It belongs at the top of the file, before any line in square brackets."
    if key in ("imputations", "na_values", "text_columns", "date_columns", "date_order"):
        return " It belongs under [data]."
    # A slip of one letter, as in level for levels, is likelier than a wrong heading.
    if homes and not get_close_matches(key, list(known), cutoff=0.9):
        return f" It belongs under {' or '.join(homes)}."
    return suggestion(_dotted(key, value), known, 0)
