"""Objects of R (through rpy2), polars and Arrow become pandas ones."""

import io

import numpy as np
import pandas as pd

from calmatch._base.types import Foreign
from calmatch._inputs.column_types import with_zone


def _package(value: object) -> str:
    return type(value).__module__.partition(".")[0]


def r_classes(value: Foreign) -> tuple[str, ...]:
    """Return the R classes of an rpy2 object, and nothing for any other."""
    return tuple(getattr(value, "rclass", ())) if _package(value) == "rpy2" else ()


def r_fields(value: Foreign) -> dict[str, Foreign]:
    """Return the elements of a named R list, whatever converters the caller has on."""
    from rpy2 import rinterface

    return dict(zip(value.do_slot("names"), rinterface.ListSexpVector(value), strict=True))


def r_function(package: str, name: str) -> Foreign:
    """Return an R function whose result no converter touches."""
    from rpy2 import rinterface

    return rinterface.baseenv["getExportedValue"](package, name)


def native(value: Foreign) -> Foreign:
    """Convert a foreign vector, matrix or frame; pass anything else through."""
    package = _package(value)
    if package == "rpy2":
        return _from_r(value)
    if package == "polars":
        return _from_polars(value)
    if package == "pyarrow":
        return value.to_pandas()
    return value


def native_option(value: Foreign) -> Foreign:
    """Convert a foreign option, where a vector of length one means a single value."""
    if _package(value) != "rpy2":
        return value
    converted = _from_r(value)
    if isinstance(converted, np.ndarray) and converted.shape == (1,):
        return converted.item()
    return converted


def _from_polars(value: Foreign) -> np.ndarray | pd.api.extensions.ExtensionArray | pd.DataFrame:
    # Column by column, since polars' own to_pandas() needs pyarrow.
    if hasattr(value, "collect"):
        value = value.collect()
    if hasattr(value, "get_columns"):
        return pd.DataFrame({column.name: _from_polars(column) for column in value.get_columns()})
    kind = type(value.dtype).__name__
    if value.dtype.is_nested() or kind in ("Object", "Int128", "UInt128"):
        return pd.Series(value.to_list(), dtype=object).to_numpy()
    if getattr(value.dtype, "time_zone", None):
        return with_zone(pd.Series(value.to_numpy()), value.dtype.time_zone).array
    if kind == "Enum":
        return pd.Categorical(value.to_numpy(), categories=value.dtype.categories.to_list())
    return value.to_numpy()


def _from_r(value: Foreign) -> Foreign:
    """Let R serialise the object, so that it is read exactly as it would be from a file."""
    from rpy2 import rinterface

    from calmatch._inputs.files.r.frames import vector_or_table
    from calmatch._inputs.files.r.unserialize import Reader

    kind = getattr(getattr(value, "typeof", None), "name", None)
    if kind == "NILSXP":
        return None
    if kind is None or (kind == "VECSXP" and not {"data.frame", "POSIXlt"} & set(r_classes(value))):
        return value
    stream = r_function("base", "serialize")(value, rinterface.NULL)
    # rpy2 shares the memory of integers but not of raw vectors, so the bytes travel as integers.
    padded = r_function("base", "c")(stream, r_function("base", "raw")(4))
    words = r_function("base", "readBin")(padded, "integer", len(padded) // 4)
    return vector_or_table(Reader(io.BytesIO(np.asarray(words).tobytes())).item())
