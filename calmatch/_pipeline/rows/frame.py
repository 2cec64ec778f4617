"""The rows of an analysis as the user sees them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from calmatch._designs.study import Study
from calmatch._inputs.clusters import Clusters
from calmatch._inputs.outcome import Counts, Outcome, TimeToEvent
from calmatch._pipeline.rows.analysis_rows import AnalysisRows
from calmatch._pipeline.rows.dependence import usual_clusterings
from calmatch._pipeline.rows.entries import Entries, entries_of
from calmatch._pipeline.rows.listed import listed_rows
from calmatch._pipeline.rows.matched_data import AddedColumns, columns_over_time
from calmatch._pipeline.sample import Sample


def _outcome_columns(outcome: Outcome) -> AddedColumns:
    if isinstance(outcome, TimeToEvent):
        competing = 0 if outcome.competing is None else 2 * outcome.competing
        return {
            "entry": np.zeros(len(outcome.time)) if outcome.entry is None else outcome.entry,
            "exit": outcome.time,
            "status": outcome.values.astype(int) + competing,
        }
    if isinstance(outcome, Counts):
        return {"outcome": outcome.values, "person_time": outcome.time}
    return {"outcome": outcome.values}


def _cluster_columns(clusterings: Sequence[Clusters]) -> AddedColumns:
    columns: AddedColumns = {}
    for name, clusters in zip(("cluster", "cluster_2"), clusterings, strict=False):
        columns[name] = pd.factorize(clusters.codes)[0] + 1
        if clusters.strata is not None:
            columns["survey_stratum"] = clusters.strata[clusters.codes] + 1
    return columns


def rows_frame(
    study: Study, entries: Entries, outcome: Outcome | None, clusterings: Sequence[Clusters]
) -> pd.DataFrame:
    """Return a row for each entry, on the labels of the caller's rows."""
    labels = study.cohort.labels_of(entries.rows)
    over_time = columns_over_time(study, entries.rows, ())
    columns: AddedColumns = {
        "person": over_time.get("person", labels.to_flat_index().to_numpy()),
        "treated": study.cohort.treated[entries.rows].astype(int),
        "weights": entries.weights,
    }
    if entries.sets is not None:
        columns["subclass"] = entries.sets
    if "time_zero" in over_time:
        columns["time_zero"] = over_time["time_zero"]
    if outcome is not None:
        columns |= _outcome_columns(outcome)
    return pd.DataFrame(columns | _cluster_columns(clusterings), labels, copy=True)


def _within_period(frame: pd.DataFrame, period: tuple[float, float]) -> pd.DataFrame:
    start, end = period
    frame = frame[(frame["exit"] > start) & (frame["entry"] < end)]
    return frame.assign(entry=frame["entry"].clip(lower=start), exit=frame["exit"].clip(upper=end))


def sample_frame(sample: Sample, rows: AnalysisRows | None, by_set: bool) -> pd.DataFrame:
    """Return a sample's entries, with any outcome as every verb follows it."""
    study = sample.study
    entries = entries_of(sample, by_set or study.matching.subclasses is not None)
    clusters, outcome = study.cohort.clusters if rows is None else rows.clusters, None
    if rows is not None:
        listed = listed_rows(rows, entries)
        entries, outcome = entries.listed(listed.places, listed.weights), listed.outcome
    design = clusters and clusters.subset(entries.rows)
    clusterings = usual_clusterings(entries, design, study.disjoint_sets is not None)
    frame = rows_frame(study, entries, outcome, clusterings)
    period = None if rows is None else rows.request.period
    return frame if period is None else _within_period(frame, period)
