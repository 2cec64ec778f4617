"""The Python end of the R package in r_package/.

Arguments arrive in an .rds file, which keeps factors, dates and gaps, and answers leave as plain
lists. So nothing depends on reticulate's conversions, which older versions lack for NumPy 2.
"""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from calmatch._base.errors import CalmatchError, CalmatchWarning
from calmatch._base.frozen import record_of
from calmatch._base.types import Foreign
from calmatch._frontdoors.estimate import radius_match
from calmatch._inputs.clusters import Survey
from calmatch._inputs.cohort import Weighting
from calmatch._inputs.files.r.frames import data_frame, is_frame, vector_or_table
from calmatch._inputs.files.r.unserialize import Reader, RValue
from calmatch._inputs.files.settings import Settings
from calmatch._matching.partner_sets import PartnerSets
from calmatch._matching.rules import Radius
from calmatch._presentation.descriptions import describe_sample
from calmatch._presentation.r.fields import RList
from calmatch._presentation.text_writer import as_text
from calmatch._rcompat.match import Match
from calmatch._rcompat.matchit import matchit
from calmatch._results.imputed import ImputedSample
from calmatch._results.sample import MatchedSample

# The R package asks for this number, which changes whenever the two ends must change together.
PROTOCOL = 1
Answer = dict[str, Foreign]


def _argument(value: RValue, rows: int) -> Foreign:
    """Convert one argument. A vector with a value for each row is a column, and no list."""
    names, classes = [str(name) for name in value.texts("names")], value.texts("class")
    if value.kind == "null":
        return None
    if is_frame(value):
        return data_frame(value, Settings(used=()))
    if value.kind == "list" and "POSIXlt" not in classes:
        items = [_argument(item, rows) for item in value.items]
        if classes and classes[0] in _RECORDS:
            return _RECORDS[str(classes[0])](**dict(zip(names, items, strict=True)))
        return dict(zip(names, items, strict=True)) if names else items
    vector = vector_or_table(value)
    if "dim" in value.attributes or value.length == rows:
        return vector
    items = [
        int(own) if isinstance(own, float) and own.is_integer() else own
        for own in np.asarray(vector).tolist()
    ]
    if names:
        return dict(zip(names, items, strict=True))
    return items[0] if len(items) == 1 else items


def _plain(value: object) -> Foreign:
    """Return what reticulate turns into R's own vectors and lists. A matrix brings its shape."""
    if isinstance(value, RList | dict):
        return {name: _plain(value[name]) for name in value}
    if isinstance(value, pd.Series | np.ndarray | np.generic):
        array = (
            value.to_numpy(float, na_value=np.nan)
            if isinstance(value, pd.Series)
            else np.asarray(value)
        )
        values = (array if array.dtype == bool else array.astype(float)).ravel(order="F").tolist()
        return {".values": values, ".dim": list(array.shape) if array.ndim == 2 else None}
    return value


def _of_sample(sample: MatchedSample) -> Answer:
    record = record_of(sample)
    study, cohort = record.study, record.study.everyone
    places = cohort.positions()
    fields = {
        "rows": places + 1,
        "treat": cohort.treated * 1,
        "weights": sample.weights.iloc[places],
        "subclass": None if sample.subclass is None else sample.subclass.iloc[places],
        "distance": None if sample.score is None else sample.score.iloc[places],
        "discarded": sample.status.isin(["trimmed", "no counterpart"]).to_numpy()[places],
        "s.weights": cohort.weights if cohort.weighting is Weighting.ON_TOP else None,
    }
    if isinstance(study.matching.source, PartnerSets):
        focal, matrix = study.matching.source.in_row_order()
        positions = study.cohort.positions() + 1
        fields |= {
            "focal": positions[focal],
            "partners": np.where(matrix >= 0, positions[matrix], np.nan),
        }
    text = as_text(describe_sample(record).summary(()))
    return {**_plain(fields), "estimand": sample.estimand, "seed": sample.seed, "text": text}


def _design(door: Callable[..., Foreign], target: None, options: Answer) -> tuple[Foreign, Answer]:
    sample = door(**options)
    if isinstance(sample, ImputedSample):
        raise CalmatchError("From R, match each imputation by itself, as with lapply().")
    return sample, _of_sample(sample)


def _match(target: None, options: Answer) -> tuple[Foreign, Answer]:
    if options.get("restrict") is not None:
        options["restrict"] = np.asarray(options["restrict"], dtype=float) - [1, 1, 0]
    result = Match(**options)
    return result, {"fields": _plain(result.__r_view__().fields_in_r()), "seed": result.seed}


def _estimate(target: Foreign, options: Answer) -> tuple[Foreign, Answer]:
    sample = target.matched_sample if hasattr(target, "matched_sample") else target
    if "by" in options:
        options["outcomes"] = [options.pop("outcome")]
    result = (sample.estimate_many if "by" in options else sample.estimate)(**options)
    table = result.tidy()
    columns = {
        name: _plain(own)
        if own.dtype.kind in "if"
        else own.astype(object).where(own.notna(), "").map(str).tolist()
        for name, own in table.items()
    }
    return result, {"columns": columns, "text": str(result.summary())}


def _report(target: Foreign, options: Answer) -> tuple[Foreign, Answer]:
    target.report(**options)
    return None, {}


_RECORDS: dict[str, Callable[..., object]] = {"calmatch_survey": Survey, "calmatch_radius": Radius}
_VERBS: dict[str, Callable[[Foreign, Answer], tuple[Foreign, Answer]]] = {
    "matchit": partial(_design, matchit),
    "radius_match": partial(_design, radius_match),
    "Match": _match,
    "estimate": _estimate,
    "report": _report,
}


def call(verb: str, path: str, rows: int, target: Foreign = None) -> tuple[Foreign, Answer]:
    """Return the Python result, and for R its values, its warnings and any error."""
    with warnings.catch_warnings(record=True) as caught, open(path, "rb") as file:
        warnings.simplefilter("always", CalmatchWarning)
        try:
            options = {
                name: _argument(own, rows) for name, own in Reader(file).item().named().items()
            }
            result, values = _VERBS[verb](target, options)
            error = None
        except (CalmatchError, TypeError) as refusal:
            result, values, error = None, {}, str(refusal)
    ours = [own for own in caught if issubclass(own.category, CalmatchWarning)]
    said = [{"kind": own.category.__name__, "text": str(own.message)} for own in ours]
    return result, {"values": values, "warnings": said, "error": error}
