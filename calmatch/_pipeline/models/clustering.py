"""How a model's errors are summed, and under which weights."""

from dataclasses import replace

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats
from calmatch._base.errors import CalmatchError, VarianceWarning, warn
from calmatch._inputs.clusters import Clusters, Survey, SurveyColumns, read_clusters
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.missing import complete_rows, gaps_in
from calmatch._pipeline.models.rows import ModelRows
from calmatch._pipeline.sample import in_proportion
from calmatch._variance.sandwich import Sandwich

_FEW_CLUSTERS = 30


def surveyed(cohort: Cohort, found: ModelRows, survey: Survey) -> tuple[Floats, Clusters]:
    """Return each entry's sampling weight and PSU, for a survey that comes after the matching."""
    if cohort.frequency is not None:
        raise CalmatchError("survey= does not cover frequency weights. Repeat the rows.")
    columns, positions = SurveyColumns(cohort.frame(), survey), cohort.positions(found.rows)
    used = [column.iloc[positions] for column in columns.columns]
    complete_rows(gaps_in(*used), used[0].index, "Every matched row needs it.")
    weights = columns.checked_weights()
    earlier = cohort.weights if cohort.sampled else None
    if earlier is not None and not in_proportion(earlier, weights[cohort.positions()]):
        raise CalmatchError("The survey's weights differ from the matching's. Pass the same.")
    return weights[positions], columns.design(positions)


def among_matched(design: Clusters) -> Clusters:
    """Without PSUs, let the matched rows alone be the sample, as svydesign() on them does."""
    if design.name is not None or design.strata is None:
        return design
    present, codes = np.unique(design.codes, return_inverse=True)
    strata = np.unique(design.strata[present], return_inverse=True)[1]
    return design if np.bincount(strata).min() < 2 else replace(design, codes=codes, strata=strata)


def usual_ways(found: ModelRows, own: Clusters | None, has_disjoint_sets: bool) -> list[Clusters]:
    """Cluster by the design's own clusters, else by disjoint set, else by person."""
    people = Clusters(name="person", codes=found.people)
    if own is not None and own.name != people.name:
        return [own]
    if found.sets is None or not (has_disjoint_sets or found.by_set):
        return [people]
    sets = Clusters(name="matched set", codes=found.sets)
    if not found.shares_people:
        return [sets]
    return [sets, people] if found.by_set else [people]


def named_ways(columns: list[pd.Series]) -> list[Clusters]:
    """Cluster by the caller's columns."""
    if len(columns) > 2:
        raise CalmatchError(f"cluster takes one column or two, not {len(columns)}.")
    return [read_clusters(column, None) for column in columns]


def check_clusters(sandwich: Sandwich) -> None:
    """Refuse one cluster, and warn of few."""
    for way, count in zip(sandwich.clusterings, sandwich.counts, strict=True):
        if count < 2:
            raise CalmatchError(
                f"All rows are in one cluster of {way.name!r}, which gives no variance. Check it."
            )
        if count < _FEW_CLUSTERS and sandwich.survey is None:
            warn(
                VarianceWarning,
                f"The rows come from only {count} clusters ({way.name}), so the standard errors "
                "may be too small. estimate() allows for few clusters.",
            )
