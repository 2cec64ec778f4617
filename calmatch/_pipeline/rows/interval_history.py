"""Data with a row for each interval of a person's follow-up are a history in themselves."""

from dataclasses import replace

import numpy as np
import pandas as pd

from calmatch._base.errors import DataWarning, listing, warn
from calmatch._designs.study import Study
from calmatch._inputs.columns import label_codes
from calmatch._inputs.history import read_records
from calmatch._inputs.leaving_plan import Plan
from calmatch._inputs.model_matrix import ModelMatrix
from calmatch._inputs.outcome import TimeToEvent


def _varying(study: Study, names: list[str]) -> list[str]:
    """Name those of the data's columns that differ between the rows of some person."""
    source = study.source_cohort
    if source.people is None or len(source.people) == source.people.max() + 1:
        return []
    frame, positions = source.frame(), source.positions()
    one_of_each = np.zeros(source.people.max() + 1, dtype=np.intp)
    one_of_each[source.people] = np.arange(source.size)
    codes = {n: label_codes(frame[n].iloc[positions]) for n in names if n in frame.columns}
    return [
        n for n, values in codes.items() if (values != values[one_of_each[source.people]]).any()
    ]


def _warn_of_fixed(names: list[str], option: str) -> None:
    if names:
        warn(
            DataWarning,
            f"{listing(names)} changes between a person's rows, but {option}= uses its value at "
            "time zero. To keep it up to date, put it in the table that you pass as history=.",
            limit="The weights for censoring used the values at time zero of covariates that "
            "changed, so the estimate may be biased.",
        )


def warn_of_fixed_dropout(study: Study, outcome: TimeToEvent) -> None:
    """Say so if the model for drop-out at baseline reads columns that change."""
    if isinstance(outcome.censoring, ModelMatrix):
        _warn_of_fixed(_varying(study, list(outcome.censoring.variables)), "censoring")


def with_intervals(study: Study, plan: Plan) -> Plan:
    """Let the intervals update the covariates, unless the caller has passed another history."""
    source, sources = study.source_cohort, plan.sources
    if sources.history is not None:
        for cause, terms in plan.terms.items():
            fixed = [name for name in terms.names() if name not in sources.changing(terms)]
            _warn_of_fixed(_varying(study, fixed), cause)
        return plan
    names = [name for terms in plan.terms.values() for name in terms.names()]
    names += [name for name, role in source.roles.items() if role == "covariate"]
    if not (varying := _varying(study, names)):
        return plan
    assert study.timeline is not None
    assert study.cohort.people is not None
    clock, positions = study.timeline.clock, source.positions()
    id, time = ".person", ".entry"
    rows = source.frame()[varying].iloc[positions]
    history = read_records(
        rows.assign(**{id: source.people, time: clock.entry[positions]}), id, time
    )
    person = history.people.get_indexer(pd.Index(study.cohort.people))
    return replace(plan, sources=replace(sources, history=history, person=person))
