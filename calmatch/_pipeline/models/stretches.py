"""The entries of risk sets as a model's rows, cut where the rule for crossover changes a weight."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints
from calmatch._designs.study import Study
from calmatch._effects.followed import Spells
from calmatch._effects.reweighted import followed_arms
from calmatch._inputs.missing import complete_rows, gaps_among
from calmatch._inputs.outcome import TimeToEvent
from calmatch._inputs.outcome_columns import OutcomeArguments
from calmatch._pipeline.answer import outcome_columns
from calmatch._pipeline.time_zero import from_time_zero


class Stretches(NamedTuple):
    """Each stretch's place among a model's rows, the factor on its weight, and its outcome."""

    kept: Ints
    factors: Floats
    are_first: Bools
    outcome: TimeToEvent


def entries_outcome(study: Study, arguments: OutcomeArguments, rule: str | None) -> TimeToEvent:
    """Read a time to event on the data's clock, and count it from each entry's time zero."""
    source = study.source_cohort
    columns = outcome_columns(source, arguments)
    inside = source.series(np.ones(source.size), "", 0.0).to_numpy() > 0
    complete_rows(
        gaps_among(columns.gaps, inside), source.labels, "Match again on the people who have it."
    )
    outcome = columns.on(source, on_clock=True)
    assert isinstance(outcome, TimeToEvent)
    return from_time_zero(study, outcome, rule)


def in_stretches(study: Study, outcome: TimeToEvent, rows: Ints, chosen: Bools) -> Stretches:
    """Cut the `chosen` of a model's `rows`, which are entries."""
    place = np.full(study.cohort.size, -1)
    place[rows[chosen]] = np.flatnonzero(chosen)
    parts = []
    for arm in followed_arms(study.matching, outcome, None):
        own = arm.spells()
        parts.append(own._replace(places=arm.rows[own.places]))
    spells = Spells(*map(np.concatenate, zip(*parts, strict=True)))
    wanted = place[spells.places] >= 0
    spells = Spells._make(values[wanted] for values in spells)
    own_outcome = outcome.subset(spells.places)
    cut = own_outcome.counting(spells.exit >= own_outcome.time * (1 - 1e-12))
    entry = spells.entry if spells.entry.any() else None
    return Stretches(
        place[spells.places],
        spells.factors,
        spells.entry == 0,
        replace(cut, time=spells.exit, entry=entry),
    )
