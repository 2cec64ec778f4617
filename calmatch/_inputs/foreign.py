"""Objects of R (through rpy2), polars and Arrow become pandas ones."""

from typing import Any

import numpy as np
import pandas as pd

from calmatch._base.errors import CalmatchError

_R_MISSING_INTEGER = -(2**31)


def _package(value: object) -> str:
    return type(value).__module__.partition(".")[0]


def r_classes(value: Any) -> tuple[str, ...]:
    """Return the R classes of an rpy2 object, and nothing for any other."""
    return tuple(getattr(value, "rclass", ())) if _package(value) == "rpy2" else ()


def r_attribute(value: Any, name: str) -> Any:
    """Return an attribute of an R object, or None."""
    return value.do_slot(name) if name in tuple(value.list_attrs()) else None


def r_fields(value: Any) -> dict[str, Any]:
    """Return the elements of a named R list."""
    return dict(zip(r_attribute(value, "names"), value, strict=True))


def native(value: Any) -> Any:
    """Convert a foreign vector, matrix or frame; pass anything else through."""
    package = _package(value)
    if package == "rpy2":
        return _from_r(value)
    if package == "polars":
        return _from_polars(value)
    if package == "pyarrow":
        return value.to_pandas()
    return value


def native_option(value: Any) -> Any:
    """Convert a foreign option, where a vector of length one means a single value."""
    if _package(value) != "rpy2":
        return value
    converted = _from_r(value)
    if isinstance(converted, np.ndarray) and converted.shape == (1,):
        return converted.item()
    return converted


def _from_polars(value: Any) -> Any:
    # Column by column, since polars' own to_pandas() needs pyarrow.
    if hasattr(value, "collect"):
        value = value.collect()
    if hasattr(value, "get_columns"):
        return pd.DataFrame({column.name: _from_polars(column) for column in value.get_columns()})
    values = value.to_numpy()
    if type(value.dtype).__name__ == "Enum":
        return pd.Categorical(values, categories=value.dtype.categories.to_list())
    return values


def _from_r(value: Any) -> Any:
    classes, kind = r_classes(value), getattr(getattr(value, "typeof", None), "name", "")
    if kind == "NILSXP":
        return None
    if "data.frame" in classes:
        return pd.DataFrame({name: _r_column(column) for name, column in r_fields(value).items()})
    if kind == "VECSXP":
        return value
    if kind == "STRSXP":
        from rpy2.rinterface import NA_Character

        vector: Any = np.array([None if v is NA_Character else str(v) for v in value], dtype=object)
    elif kind in ("INTSXP", "LGLSXP", "REALSXP"):
        vector = np.array(value.memoryview()).ravel(order="F")
        missing = np.isnan(vector) if kind == "REALSXP" else vector == _R_MISSING_INTEGER
        if "factor" in classes:
            levels = list(r_attribute(value, "levels"))
            codes = np.where(missing, 0, vector) - 1
            return pd.Categorical.from_codes(codes, pd.Index(levels), ordered="ordered" in classes)
        if missing.any():
            vector = np.where(missing, np.nan, vector)
        elif kind == "LGLSXP":
            vector = vector.astype(bool)
    else:
        raise CalmatchError(
            f"An R object of class {classes} cannot be used. Pass a vector, matrix or data frame."
        )
    shape = r_attribute(value, "dim")
    if shape is None or len(shape) == 1:
        return vector
    matrix = vector.reshape(tuple(shape), order="F")
    names = r_attribute(value, "dimnames")
    labels = None if names is None else _from_r(names[1])
    return matrix if labels is None else pd.DataFrame(matrix, columns=labels)


def _r_column(column: Any) -> Any:
    values = _from_r(column)
    # scale() leaves one-column matrices in a data frame.
    return np.asarray(values)[:, 0] if np.shape(values)[1:] == (1,) else values
