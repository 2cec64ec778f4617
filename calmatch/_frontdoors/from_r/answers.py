"""Python's results, as lists that reticulate can carry and the R package can rebuild."""

import dataclasses
import os
from collections.abc import Mapping

import numpy as np
import pandas as pd

from calmatch._base.arrays import total
from calmatch._base.errors import CalmatchError
from calmatch._base.frozen import Holder, record_of
from calmatch._base.types import Foreign
from calmatch._inputs.cohort import Weighting
from calmatch._inputs.column_types import SECONDS_IN_A_DAY, Kind, kind_of, level_name, to_floats
from calmatch._matching.partner_sets import PartnerSets
from calmatch._pipeline.findings import Finding
from calmatch._pipeline.models.regression import Regression
from calmatch._presentation.descriptions import describe_sample
from calmatch._presentation.r.fields import RList
from calmatch._presentation.text_writer import as_text
from calmatch._results.imputed import ImputedSample
from calmatch._results.r_fields import RFields
from calmatch._results.regression import RegressionResult
from calmatch._results.sample import MatchedSample

Answer = dict[str, Foreign]


def _column(column: pd.Series) -> Answer:
    """Return a column as numbers, with what R needs to restore its type."""
    kind = kind_of(column)
    if kind in (Kind.FACTOR, Kind.LABELLED, Kind.ODD):
        levels = pd.Categorical(column.map(str, na_action="ignore") if kind is Kind.ODD else column)
        return {
            ".values": np.where(levels.codes < 0, np.nan, levels.codes + 1.0).tolist(),
            ".levels": [str(level_name(level)) for level in levels.categories],
            ".type": "factor" if isinstance(column.dtype, pd.CategoricalDtype) else "text",
        }
    values = to_floats(column)
    if kind is Kind.DATE and np.nansum(values % 1):
        return {".values": (values * SECONDS_IN_A_DAY).tolist(), ".type": "time"}
    if kind is Kind.DURATION:
        return {".values": values.tolist(), ".type": "duration"}
    r_type = "date" if kind is Kind.DATE else "logical" if column.dtype.kind == "b" else "number"
    return {".values": values.tolist(), ".type": r_type}


def _label(name: object) -> str:
    return " ".join(filter(None, map(str, name))) if isinstance(name, tuple) else str(name)


def _table(frame: pd.DataFrame) -> Answer:
    """Return a frame. A named index becomes its first columns, and any other its row names."""
    if all(frame.index.names) and not set(frame.index.names) & set(frame.columns):
        frame = frame.reset_index()
    is_numbered = isinstance(frame.index, pd.RangeIndex) and frame.index.start == 0
    return {
        ".columns": [_column(column) for _, column in frame.items()],
        ".names": [_label(name) for name in frame.columns],
        ".rows": None if is_numbered else [_label(label) for label in frame.index],
    }


def _record_fields(value: Foreign) -> Answer | None:
    """Return the public fields of a small record, such as the result of a test."""
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
    elif not (names := list(getattr(value, "_fields", ()))):
        return None
    return {name: getattr(value, name) for name in names if not name.startswith("_")}


def plain(value: Foreign) -> Foreign:
    """Return what reticulate turns into R's own vectors and lists. A matrix brings its shape."""
    if value is None or isinstance(value, bool | int | float):
        return value
    if isinstance(value, str | os.PathLike):
        return str(value)
    if isinstance(value, pd.DataFrame):
        return _table(value)
    if isinstance(value, pd.Series):
        return _column(value) | {".names": [_label(label) for label in value.index]}
    if isinstance(value, np.ndarray | np.generic):
        array = np.asarray(value)
        values = (array if array.dtype == bool else array.astype(float)).ravel(order="F").tolist()
        return {".values": values, ".dim": list(array.shape) if array.ndim == 2 else None}
    if isinstance(value, RList | Mapping):
        return {str(name): plain(value[name]) for name in value}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    raise CalmatchError(
        f"That gives a Python {type(value).__name__}, which R cannot hold. For a figure, use "
        "plot() or report()."
    )


def _fields_by_row(sample: MatchedSample) -> Answer:
    """Return what MatchIt and cobalt keep for each row, without the rows dropped for gaps."""
    study = record_of(sample).study
    cohort = study.everyone
    positions = cohort.positions()

    def of_rows(series: pd.Series | None) -> np.ndarray | None:
        return None if series is None else series.to_numpy(float, na_value=np.nan)[positions]

    fields = {
        "estimand": study.matching.smd_estimand,
        "rows": positions + 1,
        "treat": cohort.treated * 1,
        "weights": of_rows(sample.weights),
        "subclass": of_rows(sample.subclass),
        "distance": of_rows(sample.score),
        "discarded": sample.status.isin(["trimmed", "no counterpart"]).to_numpy()[positions],
        "s.weights": cohort.weights if cohort.weighting is Weighting.ON_TOP else None,
    }
    if isinstance(study.matching.source, PartnerSets):
        focal, partners = study.matching.source.in_row_order()
        in_r = study.cohort.positions() + 1
        fields["focal"] = in_r[focal]
        fields["partners"] = np.where(partners >= 0, in_r[partners], np.nan)
    return fields


def _sample(sample: MatchedSample | ImputedSample, with_fields: bool) -> Answer:
    answer = {"kind": "sample", "estimand": sample.estimand}
    if isinstance(sample, ImputedSample):
        return answer | {"text": str(sample.summary())}
    record = record_of(sample)
    positions = record.study.everyone.positions()
    has_a_row_each = len(np.unique(positions)) == len(positions)
    return answer | {
        "text": as_text(describe_sample(record).summary(())),
        "fields": plain(_fields_by_row(sample)) if with_fields and has_a_row_each else None,
    }


def sizes_of(result: Foreign) -> pd.DataFrame:
    """Return the number of people, and the degrees of freedom that mice's pool() needs."""
    record = vars(result).get("_record") if isinstance(result, Holder) else None
    if isinstance(record, Regression):
        people, df = len(np.unique(record.model.entries.people)), record.residual_df
    elif isinstance(record, Finding):
        used = record.sample.study.matching.has_weight()
        people, df = round(total(used, record.sample.study.cohort.frequency)), record.interval.df
    else:
        raise CalmatchError(
            "This needs one model or one effect, on one data set. To pool imputations, pass them "
            "all as the data."
        )
    return pd.DataFrame({"nobs": [people], "df.residual": [df]})


def answer_for(result: Foreign, with_fields: bool = False) -> Answer:
    """Describe any result by its kind, and `with_fields` as MatchIt's or Matching's class."""
    if isinstance(result, MatchedSample | ImputedSample):
        return _sample(result, with_fields)
    if with_fields and isinstance(result, RFields):
        return {"kind": "Match", "fields": plain(result.__r_view__().fields_in_r())}
    if isinstance(result, pd.DataFrame | pd.Series):
        return {"kind": "value", "value": plain(result)}
    if hasattr(result, "tidy"):
        table = result.tidy()
        kind = "model" if isinstance(result, RegressionResult) else "effect"
        text = str(result.summary() if hasattr(result, "summary") else result)
        return {
            "kind": kind if "estimate" in table else "test",
            "table": plain(table),
            "text": text,
        }
    if (fields := _record_fields(result)) is not None:
        row = {name: [value] for name, value in fields.items() if pd.api.types.is_scalar(value)}
        return {"kind": "test", "table": plain(pd.DataFrame(row)), "text": str(result)}
    return {"kind": "value", "value": plain(result)}
