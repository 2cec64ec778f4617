"""One entry for each unit in each set, so that a unit which serves several appears again."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats, Ints, sum_by, take, weighted
from calmatch._base.types import TableLike
from calmatch._designs.study import Study, View
from calmatch._inputs.cohort import Weighting
from calmatch._pipeline.rows.matched_data import rows_with_columns
from calmatch._pipeline.sample import Sample


class Members(NamedTuple):
    """Each entry's row of the cohort, its set from 1, and its weight."""

    rows: Ints
    sets: Ints
    weights: Floats


def _members_in_view(sample: Sample, view: View) -> Members:
    """Keep the whole design's entries of the chosen rows, whether or not their partners stay."""
    members = set_members(replace(sample, study=view.whole))
    kept = view.chosen[members.rows]
    sets = np.unique(members.sets[kept], return_inverse=True)[1] + 1
    weights = np.ones(len(sets)) if view.unweighted else members.weights[kept]
    return Members(members.rows[kept], sets, weights)


def set_members(sample: Sample) -> Members:
    """List the entries by set, with the treated first."""
    study, cohort = sample.study, sample.study.cohort
    if study.view is not None:
        return _members_in_view(sample, study.view)
    if (numbers := study.matching.subclasses) is not None:
        inside = np.flatnonzero(numbers)
        inside = inside[np.lexsort((~cohort.treated[inside], numbers[inside]))]
        return Members(inside, numbers[inside], study.matching.row_weights()[inside])
    focal, matched, shares = sample.listed_pairs()
    leaders, sets = np.unique(focal, return_inverse=True)
    rows, sets = np.r_[leaders, matched], np.r_[np.arange(len(leaders)), sets] + 1
    first_seen = np.r_[np.zeros(len(leaders)), pd.factorize(matched)[0]]
    order = np.lexsort((first_seen, ~cohort.treated[rows], sets))
    leading = weighted(np.ones(len(leaders)), take(cohort.weights, leaders))
    if cohort.weighting is Weighting.ON_TOP:
        shares = weighted(shares, take(cohort.weights, matched))
    elif cohort.weighting is Weighting.SURVEY:
        # A partner's weight for the population is divided among the units that it stands for.
        matching = study.matching
        usage = matching.by_row(lambda k: matching.pool_scale * matching.arms[k].usage, 0.0)
        owed = weighted(shares, take(cohort.weights, focal))
        shares = weighted(usage, cohort.weights)[matched] * owed / sum_by(matched, owed)[matched]
    return Members(rows[order], sets[order], np.r_[leading, shares][order])


def sets_by_row(study: Study) -> pd.Series | None:
    """Return the set of each of the caller's rows, unless one of them can be in several."""
    if study.subclasses is None or study.cohort.repeats_rows:
        return None
    numbers = study.cohort.series(study.subclasses, "subclass", 0)
    return numbers.astype("Int64").mask(numbers == 0)


def matches_frame(sample: Sample, data: TableLike, score_name: str) -> pd.DataFrame:
    """Return the entries, with the caller's columns."""
    study, (rows, sets, weights) = sample.study, set_members(sample)
    added = {
        "id": study.cohort.labels_of(rows).to_flat_index().to_numpy(),
        "subclass": sets,
        "weights": weights,
        score_name: take(study.scores(), rows),
    }
    frame = rows_with_columns(study, None, rows, added, data).reset_index(drop=True)
    first, names = len(frame.columns) - 3 - (study.score is not None), list(frame.columns)
    return frame[[*names[first : first + 3], *names[:first], *names[first + 3 :]]]
