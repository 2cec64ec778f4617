"""R's vectors and data frames become pandas ones."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools
from calmatch._base.errors import CalmatchError, DataWarning, listing, warn
from calmatch._inputs import limits
from calmatch._inputs.column_types import (
    DURATION_UNITS,
    IMPUTED_ROWS,
    SECONDS_IN_A_DAY,
    VARIABLE_LABELS,
    Kind,
    dates_from_seconds,
    distinct_names,
    kind_of,
    level_name,
    with_zone,
)
from calmatch._inputs.duration_units import DAYS_IN, warn_unless_days
from calmatch._inputs.files.labelled import ValueLabels, finish_typed_table
from calmatch._inputs.files.r.streams import MISSING_INTEGER
from calmatch._inputs.files.r.unserialize import RValue
from calmatch._inputs.files.settings import Settings
from calmatch._inputs.imputed_rows import with_imputed_rows

_LABELLED_CLASSES = {"haven_labelled", "labelled", "labelled_spss"}
# The bytes of an integer, a logical or a factor's code.
_SMALLEST_CELL = 4


def is_frame(value: RValue) -> bool:
    """Tell whether an object is a data frame."""
    return value.kind == "list" and "data.frame" in value.texts("class")


def plain_values(value: RValue) -> np.ndarray:
    """Return a vector's values, whatever its class, with NaN or None for missing."""
    if value.kind == "double":
        # R's NA is a signalling NaN, on which NumPy's arithmetic warns.
        return np.where(np.isnan(value.values), np.nan, value.values)
    if value.kind not in ("integer", "logical"):
        return value.values
    missing = value.values == MISSING_INTEGER
    if missing.any():
        return np.where(missing, np.nan, value.values)
    return value.values.astype(bool if value.kind == "logical" else np.int64)


def _factor(value: RValue) -> pd.Categorical:
    # addNA() makes a level of the missing values. R's levels may also repeat.
    levels = ["<NA>" if level is None else level for level in value.texts("levels")]
    positions, distinct = pd.factorize(pd.Index(levels, dtype=object))
    codes = np.nan_to_num(plain_values(value)).astype(np.intp)
    ordered = "ordered" in value.texts("class")
    return pd.Categorical.from_codes(np.r_[-1, positions][codes], pd.Index(list(distinct)), ordered)


def _in_its_zone(instants: pd.Series, value: RValue) -> pd.Series:
    zone = next(iter(value.texts("tzone")), None)
    if zone and zone not in ("UTC", "GMT"):
        with suppress(KeyError, ValueError):
            return with_zone(instants, zone)
    return instants


def _warn_if_zone_is_lost(column: pd.Series, value: RValue) -> None:
    """Warn of dates that were midnight on a computer whose zone R did not store."""
    if "POSIXct" not in value.texts("class") or any(value.texts("tzone")):
        return
    hours = (column - column.dt.normalize()).dropna().unique() / pd.Timedelta(hours=1)
    # Summer time gives midnight two hours in UTC.
    if 0 < len(hours) <= 2 and np.any(hours) and not np.any(4 * hours % 1):
        warn(
            DataWarning,
            f"{column.name!r} has no time zone, so it is shown in UTC, where its times of day "
            "suggest midnight elsewhere. Its dates may be a day early: save it with as.Date.",
        )


def _clock_times(value: RValue) -> pd.Series:
    """Assemble a POSIXlt, whose years count from 1900 and whose months count from 0."""
    second, minute, hour, day, month, year = (plain_values(part) for part in value.items[:6])
    months = np.nan_to_num(12 * (year - 70) + month).astype("datetime64[M]")
    days = months.astype("datetime64[D]").astype(float) + day - 1
    times = pd.Series(dates_from_seconds(((days * 24 + hour) * 60 + minute) * 60 + second))
    zone = next(iter(value.texts("tzone")), None)
    if zone and zone not in ("UTC", "GMT"):
        with suppress(KeyError, ValueError):
            summer = plain_values(value.items[8]) > 0
            local = times.dt.tz_localize(zone, ambiguous=summer, nonexistent="shift_forward")
            return with_zone(local.dt.tz_convert(None), zone)
    return times


def _without_declared_missing(value: RValue) -> pd.Series:
    column, attributes = pd.Series(plain_values(value)), value.attributes
    if "na_values" in attributes:
        column = column.mask(column.isin(plain_values(attributes["na_values"])))
    if "na_range" in attributes:
        column = column.mask(column.between(*attributes["na_range"].values))
    return column


def _column(value: RValue, rows: int) -> pd.Series:
    classes = set(value.texts("class"))
    if "POSIXlt" in classes:
        return _clock_times(value)
    if value.kind in ("list", "other", "null"):
        cells = [tuple(plain_values(item).tolist()) for item in value.items]
        return pd.Series(cells if len(cells) == rows else [()] * rows, dtype=object)
    if "factor" in classes:
        return pd.Series(_factor(value))
    if "integer64" in classes:
        integers = value.values.view(np.int64)
        return pd.Series(pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min))
    if "Date" in classes:
        return pd.Series(dates_from_seconds(plain_values(value) * float(SECONDS_IN_A_DAY)))
    if "POSIXct" in classes:
        return _in_its_zone(pd.Series(dates_from_seconds(plain_values(value) * 1.0)), value)
    column = _without_declared_missing(value)
    return column.astype("boolean") if value.kind == "logical" else column


def _unit(value: RValue) -> str | None:
    """Return the unit of a difftime."""
    unit = next(iter(value.texts("units")), None) if "difftime" in value.texts("class") else None
    return unit if unit in DAYS_IN else None


def _value_labels(value: RValue) -> ValueLabels:
    labels, classes = value.attributes.get("labels"), set(value.texts("class"))
    if labels is None or "factor" in classes or not classes & _LABELLED_CLASSES:
        return {}
    return dict(zip(plain_values(labels).tolist(), map(str, labels.texts("names")), strict=False))


def _flattened(name: str, value: RValue, rows: int) -> Iterator[tuple[str, RValue]]:
    """Yield a column, or each column of a matrix or a data frame that stands in for one."""
    if is_frame(value):
        for inner, item in zip(value.texts("names"), value.items, strict=False):
            yield from _flattened(f"{name}.{inner}", item, rows)
    elif value.length > rows > 0:
        width, dimnames = value.length // rows, value.attributes.get("dimnames")
        suffixes = list(dimnames.items[-1].values) if dimnames else []
        for k, suffix in enumerate(suffixes if len(suffixes) == width else range(1, width + 1)):
            yield f"{name}.{suffix}", replace(value, stored=value.values[k * rows : (k + 1) * rows])
    else:
        yield name, value


def _row_labels(value: RValue) -> pd.Index:
    names = value.attributes.get("row.names", RValue("null")).values
    # R stores the row names 1 to n as NA and -n.
    if len(names) == 2 and names[0] == MISSING_INTEGER:
        return pd.RangeIndex(1, abs(int(names[1])) + 1)
    return pd.Index(names.tolist())


def _filled(column: pd.Series, rows: Bools, draws: pd.Series) -> pd.Series:
    """Write imputations into some rows. mice may store them in another type than the column's."""
    values = column.astype(object).to_numpy(copy=True)
    if isinstance(column.dtype, pd.CategoricalDtype):
        values[rows] = [None if pd.isna(draw) else level_name(draw) for draw in draws]
        return pd.Series(pd.Categorical(values, dtype=column.dtype))
    if column.dtype.kind == "b":
        truths = draws.map({"TRUE": 1, "FALSE": 0}) if kind_of(draws) is Kind.FACTOR else draws
        values[rows] = truths.astype(object).where(truths.notna(), None)
        return pd.Series(pd.array([None if pd.isna(v) else bool(v) for v in values], "boolean"))
    if column.dtype.kind == "M" and draws.dtype.kind != "M":
        raise CalmatchError(f"Its imputations of the dates {column.name!r} are not dates.")
    values[rows] = draws.astype(object).where(draws.notna(), np.nan)
    return pd.Series(values).astype(float if column.dtype.kind == "i" else column.dtype)


def _table(
    columns: list[tuple[str, RValue]],
    labels: pd.Index,
    settings: Settings,
    fills: Mapping[str, tuple[Bools, RValue]] = {},
) -> pd.DataFrame:
    names = [str(name) for name in distinct_names([name for name, _ in columns])]
    values = dict(zip(names, (value for _, value in columns), strict=True))
    wanted = settings.to_read(names) or names
    values = {name: values[name] for name in wanted}
    frame = pd.DataFrame(
        {name: _column(value, len(labels)) for name, value in values.items()}, copy=False
    )
    for name, (rows, draws) in fills.items():
        if name in frame:
            frame[name] = _filled(frame[name], rows, _column(draws, int(rows.sum())))
    for name in filter(settings.matters, values):
        _warn_if_zone_is_lost(frame[name], values[name])
    meanings = {name: _value_labels(value) for name, value in values.items()}
    table = finish_typed_table(frame.set_axis(labels), meanings, settings)
    if units := {name: unit for name, value in values.items() if (unit := _unit(value))}:
        table.attrs[DURATION_UNITS] = units
    return table


def data_frame(
    value: RValue, settings: Settings, fills: Mapping[str, tuple[Bools, RValue]] = {}
) -> pd.DataFrame:
    """Convert a data frame, with its row names as the index."""
    labels, names = _row_labels(value), value.texts("names")
    columns = [
        column
        for name, item in zip(names, value.items, strict=True)
        for column in _flattened(str(name), item, len(labels))
    ]
    table = _table(columns, labels, settings, fills)
    # haven and Hmisc keep a label with its column, and foreign keeps them all with the frame.
    texts = dict(
        zip(names, value.texts("var.labels") or value.texts("variable.labels"), strict=False)
    )
    texts |= {name: column.texts("label")[0] for name, column in columns if column.texts("label")}
    if kept := {
        str(name): str(text) for name, text in texts.items() if text and name in table.columns
    }:
        table.attrs[VARIABLE_LABELS] = kept
    # The R package completes a mids object itself, and passes on where the gaps were.
    if (gaps := value.attributes.get(IMPUTED_ROWS)) is not None:
        flags = {name: plain_values(rows) > 0 for name, rows in gaps.named().items()}
        if all(len(rows) == len(table) for rows in flags.values()):
            return with_imputed_rows(table, flags)
    return table


def check_size(value: RValue, budget: int) -> None:
    """Refuse a data frame before any column is built. R stores 1:n in a few bytes."""
    names = value.attributes.get("row.names", RValue("null"))
    rows = len(_row_labels(value)) if names.length == 2 else names.length
    limits.check_shape(rows, len(value.items))
    limits.check_unpacked(_SMALLEST_CELL * rows * len(value.items), budget)


def completed_data(imputed: RValue, number: int, settings: Settings) -> pd.DataFrame:
    """Return one completed data set of a mids object, counted from 1 as in mice's complete().

    As there, imputations go by position to the cells that `where` marks: after rbind(), their row
    names need not be the data's.
    """
    parts = imputed.named()
    columns, fills = parts["data"].named(), {}
    marked = None
    if "where" in parts and parts["where"].length:
        marked = plain_values(parts["where"]).reshape(len(columns), -1)
    for name, draws in parts["imp"].named().items():
        if not is_frame(draws) or not (count := len(_row_labels(draws))):
            continue
        position = list(columns).index(name)
        rows = pd.isna(plain_values(columns[name])) if marked is None else marked[position] > 0
        if rows.sum() != count:
            raise CalmatchError(
                f"It has {count:,} imputations of {name!r} for {rows.sum():,} gaps. Save the "
                'result of mice\'s complete(imp, "all") instead.'
            )
        fills[name] = rows, draws.items[number - 1]
    gaps = {name: rows for name, (rows, _) in fills.items()}
    return with_imputed_rows(data_frame(parts["data"], settings, fills), gaps)


def vector_or_table(value: RValue) -> np.ndarray | pd.api.extensions.ExtensionArray | pd.DataFrame:
    """Convert what rpy2 passed. Its rows are paired by position, so row names are left out."""
    # Doubts about labels are for the columns of a file; here they would repeat on every call.
    settings = Settings(used=())
    if is_frame(value):
        return data_frame(value, settings).reset_index(drop=True)
    shape = value.attributes.get("dim", RValue("null")).values
    if value.kind == "other" or len(shape) > 2:
        raise CalmatchError(
            f"An R object of class {listing(value.texts('class'))} cannot be used. Pass a vector, "
            "matrix or data frame."
        )
    if len(shape) == 2:
        matrix = plain_values(value).reshape(tuple(shape), order="F")
        dimnames = value.attributes.get("dimnames")
        names = list(dimnames.items[1].values) if dimnames else []
        return pd.DataFrame(matrix, columns=pd.Index(names)) if names else matrix
    rows = len(value.items[0].values if value.items else value.values)
    column = _table([("x", value)], pd.RangeIndex(rows), settings)["x"]
    warn_unless_days("A vector", _unit(value))
    plain = isinstance(column.dtype, np.dtype) or (
        value.kind == "text" and column.dtype != "category"
    )
    return column.to_numpy() if plain else column.array
