"""The people of a design, and the rows of an analysis among them."""

import numpy as np

from calmatch._base.arrays import Ints
from calmatch._designs.study import Study
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.outcome import Counts, Outcome, TimeToEvent
from calmatch._pipeline.rows.entries import Entries
from calmatch._presentation.r_check.part import Part


def units_of(cohort: Cohort) -> Ints:
    """Return the cohort's row behind each of R's people. A frequency repeats its row."""
    rows = np.arange(cohort.size)
    return rows if cohort.frequency is None else np.repeat(rows, cohort.frequency.astype(np.intp))


def add_people(part: Part, study: Study) -> None:
    """Export each person's arm and weight under the whole design."""
    cohort, units = study.cohort, units_of(study.cohort)
    weights = study.matching.row_weights()
    part.people["treated"] = cohort.treated[units].astype(int)
    part.people["weights"] = (weights if cohort.frequency is None else weights / cohort.frequency)[
        units
    ]
    if cohort.sampled and cohort.weights is not None:
        part.people["sampling_weights"] = cohort.weights
    if cohort.incomplete_rows or sum(map(len, cohort.set_aside)):
        part.take("Which rows were left out for a gap in their data, or for having no counterpart.")


def _places(cohort: Cohort, entries: Entries) -> Ints:
    if cohort.frequency is None:
        return entries.rows
    # The units of one row are numbered in a run.
    first = np.full(cohort.size, entries.people.max())
    np.minimum.at(first, entries.rows, entries.people)
    return units_of(cohort).searchsorted(entries.rows) + entries.people - first[entries.rows]


def _how_rows_differ(
    part: Part, study: Study, entries: Entries, outcome: Outcome, are_stretches: bool
) -> list[str]:
    """Say what R must trust, where the analysis does not take the design's rows as they stand."""
    weights, trusted = part.people["weights"], []
    if len(np.unique(part.places)) < np.count_nonzero(weights):
        condition = f" ({study.view.condition})" if study.view and study.view.conditions else ""
        trusted.append(f"Which of the design's rows are in this analysis{condition}.")
    if isinstance(outcome, TimeToEvent) and outcome.deviation is not None:
        trusted.append(
            f"Where follow-up ends for those who stopped or switched ({outcome.deviation.name})."
        )
    if entries.by_set:
        trusted.append("Who is in each matched set, and each person's weight within a set.")
    if are_stretches:
        trusted.append(
            "The weights that change during follow-up (for drop-out, crossover or adherence), and "
            "the models behind them."
        )
    elif not (entries.by_set or np.allclose(entries.weights, weights[part.places], atol=0)):
        trusted += ["The weights of this analysis, which are not the design's."] * bool(
            np.any(entries.weights != 1)
        )
    return trusted


def _add_outcome(part: Part, outcome: Outcome) -> None:
    if not isinstance(outcome, TimeToEvent):
        part.rows["outcome"] = outcome.values
        if isinstance(outcome, Counts):
            part.rows["person_time"] = outcome.time
        return
    if outcome.entry is not None:
        part.rows["entry"] = outcome.entry
    part.rows["exit"] = outcome.time
    competing = 0 if outcome.competing is None else outcome.competing
    part.rows["status"] = outcome.values + 2 * competing


def add_rows(
    part: Part, study: Study, entries: Entries, outcome: Outcome, *, are_stretches: bool = False
) -> None:
    """Export the rows of an analysis with their outcome, and select them in R.

    Rows `are_stretches` where follow-up was cut at each change of weight.
    """
    part.places = _places(study.cohort, entries)
    _add_outcome(part, outcome)
    is_timed = isinstance(outcome, TimeToEvent)
    columns = "exit and status hold" if is_timed else "outcome holds"
    codes = " Status 1 is the event, and 0 is censored." * is_timed
    codes += " Status 2 is a competing event." * outcome.competes
    part.section(f"The rows of the analysis. There, {columns} {outcome.name}.{codes}")
    trusted = _how_rows_differ(part, study, entries, outcome, are_stretches)
    is_plain = not (trusted or part.repeats_people)
    if is_plain and np.allclose(entries.weights, part.people["weights"][part.places], atol=0):
        part.write("rows <- droplevels(subset(lines, weights > 0))")
    else:
        part.rows["row_weights"] = entries.weights
        part.write("rows <- droplevels(subset(lines, row_weights > 0))")
        part.write("rows$weights <- rows$row_weights")
    for what in trusted:
        part.take(what)


def surv(part: Part, status: str = "status == 1") -> str:
    """Write the left side of a model for a time to event."""
    part.packages.add("survival")
    return f"Surv({'entry, ' * ('entry' in part.rows)}exit, {status})"
