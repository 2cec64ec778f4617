"""Every design, for the table of designs by verbs. Each says what its rows are."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy import sparse

import calmatch
from tests.checks.catalogue import DESIGNS, FORMULA, study

IMPUTATIONS = 3


@dataclass(frozen=True)
class Crossed:
    """`door` takes the data. `traits` decide which verbs it refuses, and how errors are summed.

    pairs, disjoint: 1:1 pairs, or other sets that share nobody. shared: sets that share people.
    strata: a few large sets. clusters, survey: by ward. sampled: weights of its own for each row.
    frequencies: in `count`. over time: a time zero for each set. broken: a subset cuts sets.
    """

    door: Callable
    traits: frozenset
    # Options that every verb of a time to event gets.
    crossover: str | None = None

    def has(self, *traits):
        return not self.traits.isdisjoint(traits)


def _design(door, traits="", crossover=None):
    return Crossed(door, frozenset(filter(None, traits.split(", "))), crossover)


def _over_time(**options):
    def door(data):
        frames = [f.assign(d=f.start) for f in data] if isinstance(data, list) else None
        data = frames or data.assign(d=data.start)
        return calmatch.risk_set_match("d ~ x1 + x2", data, ("origin", "time"), seed=1, **options)

    return door


def _codes(data):
    marks = (
        np.random.default_rng(2).random((len(data), 12)) < 0.15 + 0.2 * (data[["x1"]] > 0).values
    )
    return calmatch.weight(FORMULA, data, codes=sparse.csr_matrix(marks * 1.0), seed=1)


def _then(name, view):
    return lambda data: view(DESIGNS[name](data))


_TRAITS = {
    "radius": "shared",
    "radius, ATE, exact": "shared",
    "radius, auto, trimmed": "shared",
    "radius, frequencies": "shared, frequencies",
    "radius, clusters": "shared, clusters",
    "radius, survey": "shared, survey, sampled",
    "1:1": "pairs, disjoint",
    "1:3": "disjoint",
    "1:2, replaced": "shared",
    "1:1, s_weights": "disjoint, sampled",
    "1:1, survey": "disjoint, survey, sampled",
    "optimal": "pairs, disjoint",
    "Mahalanobis": "pairs, disjoint",
    "Match": "shared",
    "Match, fractional": "shared, sampled",
    "subclass": "strata",
    "exact": "strata",
    "weights": "",
    "weights, ATE, frequencies": "frequencies",
    "overlap weights, survey": "survey, sampled",
    "matching weights": "",
    "weights, stabilised, capped": "",
    "weights, refitted": "",
    "entropy, frequencies": "frequencies",
    "entropy, ATE, survey": "survey, sampled",
    "given weights": "",
    "fine strata": "strata",
    "crude": "",
    "crude, survey": "survey, sampled",
}
CROSSED = {name: _design(door, _TRAITS[name]) for name, door in DESIGNS.items()} | {
    "no method": _design(lambda data: calmatch.matchit(FORMULA, data, None, discard="both")),
    "codes": _design(_codes),
    "crude, by its own door": _design(
        lambda data: calmatch.crude("d ~ 1", data, cluster="ward"), "clusters"
    ),
    "risk sets": _design(_over_time(ratio=2), "over time, shared", "censor"),
    "risk sets, once each": _design(
        _over_time(ratio=1, replace=False), "over time, shared", "ignore"
    ),
    "risk sets, crossover weights": _design(_over_time(ratio=1), "over time, shared", "weight"),
    "risk sets, subset": _design(
        lambda data: _over_time(ratio=2, exact="b")(data).subset("b == 1"),
        "over time, shared",
        "censor",
    ),
    "1:1, subset": _design(
        _then("1:1", lambda sample: sample.subset("x2 < 0.8")), "pairs, disjoint, broken"
    ),
    "radius, survey, subset": _design(
        _then("radius, survey", lambda sample: sample.subset("ward > 7")),
        "shared, survey, sampled, broken",
    ),
    "1:2, replaced, unweighted": _design(_then("1:2, replaced", lambda s: s.unweighted), "shared"),
    "weights, imputed": _design(DESIGNS["weights"], "imputed"),
    "1:1, imputed": _design(DESIGNS["1:1"], "pairs, disjoint, imputed"),
    "risk sets, imputed": _design(_over_time(ratio=1), "over time, shared, imputed", "censor"),
}


@cache
def completed():
    """The study, with other guesses for a fifth of x1 in each imputation."""
    data, rng = study(), np.random.default_rng(5)
    guessed = data.index % 5 == 0
    return [
        data.assign(x1=data.x1 + guessed * rng.normal(size=len(data))) for _ in range(IMPUTATIONS)
    ]


def data_of(name):
    return completed() if CROSSED[name].has("imputed") else study()


@cache
def sample_of(name):
    return CROSSED[name].door(data_of(name))


@cache
def parts_of(name):
    """Return a design's sample and data; for imputed data, those of each imputation."""
    if not CROSSED[name].has("imputed"):
        return [(sample_of(name), study())]
    return [(CROSSED[name].door(frame), frame) for frame in completed()]


def more_columns(name, data):
    """Match() saw only vectors, so its verbs need the data."""
    return {"data": data} if name.startswith("Match") else {}


def table_of(name, sample, data, within_sets, late_entry):
    """Lay out the rows of an analysis, from matched_data() and the documented rules alone."""
    design, given = CROSSED[name], more_columns(name, data)
    by_set = within_sets and design.has("shared") and not design.has("over time")
    rows = sample.get_matches(**given) if by_set else sample.matched_data(**given)
    rows = rows.assign(label=rows.id if by_set else rows.index)
    if design.has("frequencies"):
        rows = rows.assign(weights=rows.weights / rows["count"]).iloc[
            np.repeat(np.arange(len(rows)), rows["count"])
        ]
        rows = rows.assign(label=np.arange(len(rows)))
    rows = rows.reset_index(drop=True)
    rows = rows.assign(entry=rows.entered * late_entry, exit=rows.time, status=rows.cause)
    if not design.has("over time"):
        return rows.assign(person=rows.label)
    until = rows.until_start.fillna(np.inf) if design.crossover != "ignore" else np.inf
    return rows.assign(
        d=rows.treated,
        exit=np.minimum(rows.follow_up, until),
        status=rows.cause * (rows.follow_up <= until),
    )


def in_stretches(rows, sample, **options):
    """Cut the entries where their weights change. tests/designs checks the weights themselves."""
    cut = sample.rows("Surv(time, cause)", event=1, **options)
    keys = ["person", "subclass"]
    fixed = rows.drop(columns=["entry", "exit", "status"]).rename(columns={"weights": "at_zero"})
    return pd.merge(cut[[*keys, "weights", "entry", "exit", "status"]], fixed, on=keys)


@cache
def psus():
    return study().groupby("ward").region.first()
