"""R's serialisation format, as the manual "R Internals" describes it. No R code is ever run.

The rdata package stops at the objects inside a glm or a mids, and at raw vectors, and so cannot
reach a data frame that is saved beside one. Here all but vectors and lists are stepped over.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import BinaryIO, Literal

import numpy as np

from calmatch._base.errors import CalmatchError
from calmatch._inputs import limits
from calmatch._inputs.files.r.streams import (
    MISSING_INTEGER,
    Ascii,
    Binary,
    Budget,
    Deferred,
    Strings,
)
from calmatch._inputs.files.settings import flag

_SYMBOL, _ENVIRONMENT, _CHARACTERS, _TEXT, _BYTECODE, _POINTER, _WEAK, _RAW, _S4 = (
    1, 4, 9, 16, 21, 22, 23, 24, 25,
)  # fmt: skip
_LOGICAL, _INTEGER, _DOUBLE, _COMPLEX = 10, 13, 14, 15
_ALTERNATIVE, _SHARED_USE, _SHARED, _NULL, _REFERENCE = 238, 243, 244, 254, 255
_PAIRS, _BUILTINS, _LISTS = {2, 3, 5, 6, 17}, {7, 8}, {19, 20}
_PAIRS_WITH_ATTRIBUTES, _NAMED_ENVIRONMENTS = {239, 240}, {247, 248, 249}
_MARKERS = {241, 242, 250, 251, 252, 253}
_HAS_ATTRIBUTES, _HAS_TAG, _IS_LATIN1, _IS_UTF8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15
_IS_ASCII = 1 << 18
# So few strings are quicker to read one by one.
_FEW_STRINGS = 32
# What Python takes for a short string and the pointer to it.
_BYTES_A_TEXT = 64


@dataclass(frozen=True)
class RValue:
    """A vector in `stored`, or a list in `items`, with its attributes."""

    kind: Literal["null", "logical", "integer", "double", "text", "list", "other"]
    stored: np.ndarray | Deferred = field(default_factory=lambda: np.empty(0))
    items: list["RValue"] = field(default_factory=list)
    attributes: dict[str, "RValue"] = field(default_factory=dict)

    @property
    def values(self) -> np.ndarray:
        """The vector."""
        return self.stored.build() if isinstance(self.stored, Deferred) else self.stored

    @property
    def length(self) -> int:
        """Its length, without building it."""
        return self.stored.length if isinstance(self.stored, Deferred) else len(self.stored)

    def texts(self, attribute: str) -> list[str | None]:
        """Return a text attribute, which is empty if there is none."""
        return list(self.attributes[attribute].values) if attribute in self.attributes else []

    def named(self) -> dict[str, "RValue"]:
        """Return a list's items by name."""
        return dict(zip(map(str, self.texts("names")), self.items, strict=False))


def _text(values: list[str | None]) -> RValue:
    return RValue("text", np.array(values, dtype=object))


def _as_texts(numbers: RValue) -> np.ndarray:
    values = numbers.values.tolist()
    return _text([None if n != n or n == MISSING_INTEGER else f"{n:.15g}" for n in values]).values


class Reader:
    """Reads one stream. `guessed` tells afterwards whether text was taken for Windows-1252."""

    def __init__(
        self, file: BinaryIO, encoding: str | None = None, budget: int = limits.UNPACKED_BYTES
    ) -> None:
        style = file.readline(8).strip()
        if workspace := style.startswith(b"RD"):
            style = file.readline(8).strip()
        if style not in (b"A", b"B", b"X"):
            raise ValueError("it is not in R's format")
        self.budget, order = Budget(budget), "<" if style == b"B" else ">"
        self._stream = (
            Ascii(file, self.budget)
            if style == b"A"
            else Binary(file, order, self.budget, workspace)
        )
        self._references: list[RValue] = []
        version, _writer, _oldest_reader = (self._stream.integer() for _ in range(3))
        native = self._stream.characters(self._stream.integer()).decode() if version == 3 else ""
        self._chosen, self._native, self.guessed = encoding, native or "utf-8", False

    def _length(self) -> int:
        length = self._stream.integer()
        if length == -1:
            return (self._stream.integer() << 32) + self._stream.integer() % 2**32
        return length

    def _string(self, flags: int) -> str | None:
        size = self._stream.integer()
        return None if size < 0 else self._decoded(self._stream.characters(size), flags)

    def _decoded_together(self, strings: Strings) -> np.ndarray:
        """Decode many strings in one call if they share an encoding, as they nearly always do."""
        marks = np.unique(strings.flags[(strings.flags & _IS_ASCII == 0) & ~strings.missing])
        texts: Sequence[str] = ()
        if len(marks) <= 1:
            with suppress(UnicodeDecodeError, LookupError):
                texts = strings.joined.decode(self._encoding(int(marks.sum()))).split("\0")[1:]
        if len(texts) != len(strings.flags):
            pieces = strings.joined.split(b"\0")[1:]
            texts = list(map(self._decoded, pieces, strings.flags.tolist()))
        values = np.array(texts, dtype=object)
        values[strings.missing] = None
        return values

    def _strings(self, count: int) -> np.ndarray:
        parts = [np.empty(0, dtype=object)]
        while count > 0:
            if count > _FEW_STRINGS and (strings := self._stream.strings(count)) is not None:
                parts.append(self._decoded_together(strings))
            else:
                singly = [
                    self._string(self._stream.integer()) for _ in range(min(count, _FEW_STRINGS))
                ]
                parts.append(np.array(singly, dtype=object))
            count -= len(parts[-1])
        return np.concatenate(parts)

    def _encoding(self, flags: int) -> str:
        if flags & (_IS_LATIN1 | _IS_UTF8):
            return "cp1252" if flags & _IS_LATIN1 else "utf-8"
        return self._chosen or self._native

    def _decoded(self, raw: bytes, flags: int) -> str:
        try:
            return raw.decode(self._encoding(flags))
        except (UnicodeDecodeError, LookupError):
            if self._chosen and not flags & (_IS_LATIN1 | _IS_UTF8):
                raise CalmatchError(
                    f"Its text is not {self._chosen}. Change {flag('encoding')}."
                ) from None
            self.guessed = self.guessed or not raw.isascii()
            return decode_as_windows(raw)

    def _remembered(self, value: RValue) -> RValue:
        self._references.append(value)
        return value

    def _pairs(self, flags: int) -> RValue:
        """Read a chain of pairs in a loop, since it can be longer than Python's stack."""
        names: list[str | None] = []
        items = []
        while flags & 0xFF in _PAIRS:
            if flags & _HAS_ATTRIBUTES:
                self.item()
            tag = self.item() if flags & _HAS_TAG else RValue("null")
            names.append(tag.values[0] if tag.kind == "text" else "")
            items.append(self.item())
            flags = self._stream.integer()
        items.append(self._value(flags))
        return RValue("list", items=items, attributes={"names": _text(names)})

    def _skip_bytecode(self) -> None:
        self.item()
        for _ in range(self._stream.integer()):
            kind = self._stream.integer()
            self._skip_bytecode() if kind == _BYTECODE else self._skip_compiled_call(kind)

    def _skip_compiled_call(self, kind: int) -> None:
        while kind in _PAIRS_WITH_ATTRIBUTES | {2, 6, _SHARED}:
            if kind == _SHARED:
                _position, kind = self._stream.integer(), self._stream.integer()
            for _attributes_and_tag in range(1 + (kind in _PAIRS_WITH_ATTRIBUTES)):
                self.item()
            self._skip_compiled_call(self._stream.integer())
            kind = self._stream.integer()
        self._stream.integer() if kind == _SHARED_USE else self.item()

    def _alternative(self) -> RValue:
        """Expand a vector that R stores in a compact form."""
        name, state, attributes = self.item().items[0].values[0], self.item(), self.item().named()
        if name.startswith("compact_"):
            count, first, step = state.values
            kind: Literal["integer", "double"] = "integer" if "int" in name else "double"
            code = "i4" if kind == "integer" else "f8"
            values = self.budget.deferred(
                int(count), 8 * count, lambda: (first + step * np.arange(count)).astype(code)
            )
            return RValue(kind, values, attributes=attributes)
        if name == "deferred_string":
            numbers = state.items[0]
            size = _BYTES_A_TEXT * numbers.length * isinstance(numbers.stored, Deferred)
            texts = self.budget.deferred(numbers.length, size, partial(_as_texts, numbers))
            return RValue("text", texts, attributes=attributes)
        wrapped = state.items[0] if name.startswith("wrap_") else RValue("other")
        return replace(wrapped, attributes=attributes)

    def _body(self, kind: int, flags: int) -> RValue:
        stream = self._stream
        if kind in (_LOGICAL, _INTEGER):
            return RValue(
                "integer" if kind == _INTEGER else "logical", stream.numbers("i4", self._length())
            )
        if kind == _DOUBLE:
            return RValue("double", stream.numbers("f8", self._length()))
        if kind == _TEXT:
            return RValue("text", self._strings(self._length()))
        if kind == _CHARACTERS:
            return _text([self._string(flags)])
        if kind in _LISTS:
            return RValue("list", items=[self.item() for _ in range(self._length())])
        if kind in (_POINTER, _WEAK):
            self._remembered(RValue("other"))
            for _protected_and_tag in range(2 * (kind == _POINTER)):
                self.item()
        elif kind == _COMPLEX:
            stream.numbers("f8", 2 * self._length())
        elif kind == _RAW:
            stream.numbers("u1", self._length())
        elif kind in _BUILTINS:
            stream.characters(stream.integer())
        elif kind == _BYTECODE:
            stream.integer()
            self._skip_bytecode()
        elif kind != _S4:
            raise ValueError(f"it holds an object of unknown type {kind}")
        return RValue("other")

    def _value(self, flags: int) -> RValue:
        kind = flags & 0xFF
        if kind == _NULL or kind in _MARKERS:
            return RValue("null")
        if kind == _REFERENCE:
            return self._references[(flags >> 8 or self._stream.integer()) - 1]
        if kind == _SYMBOL:
            return self._remembered(self.item())
        if kind in _PAIRS:
            return self._pairs(flags)
        if kind == _ALTERNATIVE:
            return self._alternative()
        if kind in _NAMED_ENVIRONMENTS or kind == _ENVIRONMENT:
            self._stream.integer()
            environment = self._remembered(RValue("other"))
            # An environment has a parent, a frame, a hash table and attributes.
            for _ in range(4 if kind == _ENVIRONMENT else self._stream.integer()):
                self.item()
            return environment
        value = self._body(kind, flags)
        return replace(value, attributes=self.item().named()) if flags & _HAS_ATTRIBUTES else value

    def item(self) -> RValue:
        """Read the next object."""
        return self._value(self._stream.integer())


def decode_as_windows(raw: bytes) -> str:
    """Read Windows-1252. Each byte keeps a character of its own, so levels stay distinct."""
    return raw.decode("latin-1").translate(_WINDOWS)


_WINDOWS = {k: bytes([k]).decode("cp1252", "ignore") or chr(k) for k in range(128, 160)}
