"""The rows of an analysis spelled out, as a model takes them: each has one constant weight."""

from dataclasses import dataclass, replace

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints
from calmatch._effects.followed import Spells
from calmatch._effects.reweighted import followed_arms
from calmatch._inputs.outcome import Outcome, TimeToEvent
from calmatch._pipeline.rows.analysis_rows import AnalysisRows
from calmatch._pipeline.rows.entries import Entries
from calmatch._pipeline.rows.named_columns import joined
from calmatch._pipeline.weight_influence import WeightInfluence, refuse_events_at_zero, spells_of

# Ends of follow-up that differ by less than this share are the same but for rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True, kw_only=True)
class ListedRows:
    """One row for each entry, or for each stretch of an entry in which its weight is constant."""

    # Each row's place among the entries that were listed.
    places: Ints
    # What they were listed from, unless the outcome was computed from a model's own frame.
    source: AnalysisRows | None = None
    weights: Floats
    outcome: Outcome
    # Where entries were cut, the stretches with which they begin.
    first_stretches: Bools | None = None
    # If models for leaving gave the weights, how to allow for their fit.
    weight_influence: WeightInfluence | None = None


def _in_stretches(rows: AnalysisRows, entries: Entries) -> ListedRows:
    assert isinstance(rows.outcome, TimeToEvent)
    arms = followed_arms(rows.study.matching, rows.outcome, rows.request.at)
    spells, sizes = spells_of(arms)
    entered: Floats = np.zeros(len(spells.places))
    followed = np.arange(len(entered))
    if rows.outcome.entry is not None:
        entered = rows.outcome.entry[spells.places]
        followed = np.flatnonzero(spells.exit > entered)
    places, wanted = joined(entries.rows, spells.places[followed])
    wanted = followed[wanted]
    spells, entered = Spells._make(values[wanted] for values in spells), entered[wanted]
    weight_influence = None
    if rows.outcome.censoring is not None or rows.outcome.adherence is not None:
        refuse_events_at_zero(rows.outcome, entries.rows)
        weight_influence = WeightInfluence(
            arms=arms, sizes=sizes, spells=wanted, rows=spells.places
        )
    whole = rows.outcome.without_models().subset(spells.places)
    # An event belongs to the stretch in which the follow-up ends.
    outcome = whole.counting(spells.exit >= whole.time * (1 - _ROUNDING))
    starts = np.maximum(spells.entry, entered)
    return ListedRows(
        source=rows,
        places=places,
        weights=entries.weights[places] * spells.factors,
        outcome=replace(outcome, time=spells.exit, entry=starts if starts.any() else None),
        first_stretches=starts == entered,
        weight_influence=weight_influence,
    )


def listed_rows(rows: AnalysisRows, entries: Entries) -> ListedRows:
    """Give some entries their outcome, and cut them wherever their weight changes."""
    if isinstance(rows.outcome, TimeToEvent) and rows.outcome.has_changing_weights:
        return _in_stretches(rows, entries)
    places = np.arange(len(entries.rows))
    is_everyone = np.array_equal(entries.rows, np.arange(len(rows.outcome.values)))
    outcome = rows.outcome if is_everyone else rows.outcome.subset(entries.rows)
    return ListedRows(source=rows, places=places, weights=entries.weights, outcome=outcome)
