"""Running R through rpy2. Importing this without R is an error, never a skip."""

from pathlib import Path

import numpy as np
import pandas as pd
from rpy2 import robjects

from calmatch import KernelVariance, LogRate, Radius

r = robjects.r
ROOT = Path(__file__).parents[2]
r("suppressMessages({library(Matching); library(splines)}); Sys.setlocale('LC_COLLATE', 'C')")
r["source"](str(ROOT / "r_reference" / "caliper_matching.R"))
_quietly = r("""function(f, arguments, seed) {
    if (!is.null(seed)) set.seed(seed)
    text <- capture.output(value <- suppressWarnings(do.call(f, arguments)))
    list(value, paste0(text, "\n", collapse = ""))
}""")


def to_r(value):
    if value is None:
        return robjects.NULL
    if isinstance(value, robjects.rinterface.Sexp):
        return value
    if isinstance(value, LogRate):
        return r["log_rate"](value.s)
    if isinstance(value, Radius):
        return r["radius"](value.width, value.scale)
    if isinstance(value, KernelVariance):
        value = {k: v for k, v in vars(value).items() if v is not None}
    if isinstance(value, dict):
        return r["list"](**{name: to_r(item) for name, item in value.items()})
    if isinstance(value, pd.DataFrame):
        return robjects.DataFrame({name: to_r(column) for name, column in value.items()})
    if isinstance(getattr(value, "dtype", None), pd.CategoricalDtype):
        levels = robjects.StrVector([str(level) for level in value.cat.categories])
        return r["factor"](to_r(value.astype(str)), levels=levels, ordered=bool(value.cat.ordered))
    array = np.asarray(value)
    kinds = {"b": robjects.BoolVector, "O": robjects.StrVector, "U": robjects.StrVector}
    vector = kinds.get(array.dtype.kind, robjects.FloatVector)(array.ravel(order="F").tolist())
    return r["matrix"](vector, nrow=len(array)) if array.ndim == 2 else vector


def from_r(value):
    """Lists become dicts, or lists if unnamed, and vectors become arrays."""
    if value is robjects.NULL or value.typeof.name == "NILSXP":
        return None
    if value.typeof.name == "VECSXP":
        items = [from_r(item) for item in value]
        return dict(zip(value.names, items, strict=True)) if value.names else items
    if value.typeof.name == "STRSXP":
        return list(value)
    return np.array(r["as.numeric"](value)) if value.typeof.name != "CLOSXP" else None


def call(function, seed=None, **arguments):
    """Return an R function's value, still in R, and what it printed."""
    value, text = _quietly(r(function), to_r(arguments), to_r(seed))
    return value, text[0]


def versions():
    names = ("Matching", "MatchIt", "survival", "survey", "sandwich", "MASS", "mice", "cmprsk")
    packages = {name: r(f'format(packageVersion("{name}"))')[0] for name in names}
    return {"R": r("format(getRversion())")[0], **packages}
