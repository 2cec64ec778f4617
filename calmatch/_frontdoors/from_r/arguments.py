"""R's arguments, as Python's."""

from collections.abc import Sequence

import numpy as np

import calmatch
from calmatch._base.errors import CalmatchError
from calmatch._base.types import Foreign
from calmatch._inputs.files.r.frames import data_frame, is_frame, plain_values, vector_or_table
from calmatch._inputs.files.r.unserialize import Reader, RValue
from calmatch._inputs.files.settings import Settings
from calmatch._inputs.fitted_models import FittedModel, from_glm_fields


def _fitted_glm(value: RValue) -> FittedModel:
    parts = value.named()
    matrix, family = vector_or_table(parts.pop("model_matrix")), parts.pop("family").named()
    fields = {name: plain_values(part) for name, part in parts.items() if part.kind != "null"}
    return from_glm_fields(
        fields, {name: part.values for name, part in family.items()}, lambda: matrix
    )


def _option_class(r_class: str) -> Foreign:
    """Return the public class behind one of R's, such as Survey for "calmatch_survey"."""
    for name in calmatch.__all__:
        if name[0].isupper() and f"calmatch_{name.lower()}" == r_class:
            return getattr(calmatch, name)
    raise CalmatchError(f"This Python's calmatch has no counterpart of R's {r_class}.")


def _vector(value: RValue, rows: int) -> Foreign:
    """Convert a vector. One with a value for each row is a column, and no list."""
    vector = vector_or_table(value)
    if "dim" in value.attributes or value.length == rows:
        return vector
    # R writes the count 2 as 2.0.
    items = [
        int(item) if isinstance(item, float) and item.is_integer() else item
        for item in np.asarray(vector).tolist()
    ]
    if names := value.texts("names"):
        return dict(zip(map(str, names), items, strict=True))
    return items[0] if len(items) == 1 else items


def _argument(value: RValue, rows: int, results: Sequence[Foreign]) -> Foreign:
    r_class = str(next(iter(value.texts("class")), ""))
    if value.kind == "null":
        return None
    if is_frame(value):
        return data_frame(value, Settings(used=()))
    if r_class == "calmatch_reference":
        return results[int(value.values[0]) - 1]
    if r_class == "calmatch_glm":
        return _fitted_glm(value)
    if value.kind != "list" or r_class == "POSIXlt":
        return _vector(value, rows)
    items = [_argument(item, rows, results) for item in value.items]
    names = [str(name) for name in value.texts("names")]
    if r_class.startswith("calmatch_"):
        named = {name: item for name, item in zip(names, items, strict=True) if name}
        return _option_class(r_class)(*items[: len(items) - len(named)], **named)
    return dict(zip(names, items, strict=True)) if names else items


def read_arguments(path: str, rows: int, results: Sequence[Foreign]) -> dict[str, Foreign]:
    """Read the named list that R saved, for a study of so many rows."""
    with open(path, "rb") as file:
        arguments = Reader(file).item().named()
    return {name: _argument(value, rows, results) for name, value in arguments.items()}
