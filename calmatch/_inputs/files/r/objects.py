"""The tables of an .rds or .RData file: data frames, lists of them, and mice's imputations."""

from typing import NamedTuple

import pandas as pd

from calmatch._base.errors import CalmatchError, DataWarning, warn
from calmatch._inputs.files.r import frames
from calmatch._inputs.files.r.unserialize import Reader, RValue
from calmatch._inputs.files.settings import Settings, flag
from calmatch._inputs.files.unpack import Content


class _Stored(NamedTuple):
    """A data frame, or a mids object with the number of one imputation."""

    value: RValue
    imputation: int = 0
    in_a_list: bool = False

    def read(self, settings: Settings, budget: int) -> pd.DataFrame:
        if not self.imputation:
            frames.check_size(self.value, budget)
            return frames.data_frame(self.value, settings)
        frames.check_size(self.value.named()["data"], budget)
        return frames.completed_data(self.value, self.imputation, settings)


def _tables_in(name: str, value: RValue) -> dict[str, _Stored]:
    if frames.is_frame(value):
        return {name: _Stored(value)}
    if "mids" in value.texts("class"):
        numbers = range(1, int(value.named()["m"].values[0]) + 1)
        return {f"{name}.{k}".removeprefix("."): _Stored(value, k) for k in numbers}
    # mitools and Amelia keep their list under this name.
    value = value.named().get("imputations", value)
    if not value.items or not all(map(frames.is_frame, value.items)):
        return {}
    names = value.texts("names")
    if not all(names) or len(set(names)) != len(value.items):
        names = [str(k) for k in range(1, len(value.items) + 1)]
    return {
        f"{name}.{inner}" if name else str(inner): _Stored(item, in_a_list=True)
        for inner, item in zip(names, value.items, strict=True)
    }


def _stored_tables(content: Content, settings: Settings) -> dict[str, _Stored]:
    with content.open() as file:
        is_workspace = content.read(2) == b"RD"
        reader = Reader(file, settings.encoding, content.budget)
        whole = reader.item()
    if reader.guessed:
        warn(
            DataWarning,
            "Some text is not UTF-8, so it was read as Windows-1252. If it looks wrong, pass "
            f"{flag('encoding', 'cp1250')}.",
        )
    if frames.is_frame(whole) and settings.table is not None:
        raise CalmatchError("It holds a single data frame, so table has no use. Leave it out.")
    objects = whole.named() if is_workspace or not _tables_in("", whole) else {"": whole}
    return {k: v for name, value in objects.items() for k, v in _tables_in(name, value).items()}


def read_r(content: Content, settings: Settings) -> pd.DataFrame:
    """Read a data frame, or one imputation, from an .rds or .RData file."""
    tables = _stored_tables(content, settings)
    names, alone = list(tables), [name for name, table in tables.items() if not table.in_a_list]
    if settings.table is None and len(alone) == 1:
        names = alone
    imputed = tables and all(table.imputation for table in tables.values())
    chosen = settings.choose(names, "imputed data set" if imputed else "data frame")
    return tables[chosen].read(settings, content.budget)


def read_r_imputations(content: Content, settings: Settings) -> list[pd.DataFrame] | None:
    """Read all of a file's one mids object, or one list of alike frames; None for any other."""
    tables = _stored_tables(content, settings)
    several = {name: table for name, table in tables.items() if table.imputation or table.in_a_list}
    if len(several) < 2 or len({name.rpartition(".")[0] for name in several}) > 1:
        return None
    frames = [table.read(settings, content.budget) for table in several.values()]
    are_alike = all(
        frame.columns.equals(frames[0].columns) and len(frame) == len(frames[0]) for frame in frames
    )
    return frames if are_alike else None
