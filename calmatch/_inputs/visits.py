"""The covariates of a model for leaving, as they stood from each visit to the next."""

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats, Ints, expand_ranges, take
from calmatch._base.errors import CalmatchError
from calmatch._base.options import as_amount
from calmatch._inputs.formula.evaluate import Evaluator
from calmatch._inputs.formula.syntax import Node
from calmatch._inputs.formula.terms import Terms
from calmatch._inputs.history_records import some_people
from calmatch._inputs.leaving_plan import AFTER, Sources, Visits
from calmatch._inputs.model_matrix import ModelMatrix
from calmatch._inputs.surv import TIME_ROUNDING


def steps_in(terms: Terms) -> list[float]:
    """Return the times at which some terms call after()."""

    def calls(node: Node) -> list[Node]:
        if node.kind == "call" and node.value == AFTER:
            return [node]
        children = [*node.arguments, *(child for _, child in node.keywords)]
        return [call for child in children for call in calls(child)]

    times = set()
    for call in (call for node in terms.expressions.values() for call in calls(node)):
        if len(call.arguments) != 1 or call.keywords or call.arguments[0].kind != "literal":
            raise CalmatchError(f"{call.label()} must hold one time, as in age:after(90).")
        times.add(as_amount("The time in after()", call.arguments[0].value, zero=True))
    return sorted(times)


def _first_records(sources: Sources, columns: list[str], entry: Floats, used: Bools) -> Ints:
    """Find the record in force as each row enters. Only an unused row may have none (-1)."""
    assert sources.history is not None
    first = sources.recorded_by(entry)
    for name in columns:
        lacking = (first < 0) | sources.history.values[name].isna().to_numpy()[first]
        if (lacking & used).any():
            people = some_people(sources.positions[lacking & used], sources.who)
            raise CalmatchError(
                f"The history has no value of {name!r} at time zero for {people}. A later value "
                "cannot be carried backwards. Add a row at or before their time zero, or leave "
                "them out of the data before the design."
            )
        first[lacking] = -1
    return first


def split_at(time: float, rows: Ints, start: Floats, until: Floats) -> tuple[Ints, Floats]:
    """Cut in two each visit that spans a time. Return the pieces' visits, and their starts."""
    is_last = np.r_[np.diff(rows) > 0, True]
    stop = np.where(is_last, until[rows], np.r_[start[1:], 0])
    just_after = np.nextafter(time, np.inf)
    # One who leaves at that very time does so before the step.
    spans = (start < just_after) & (stop > time * (1 + 2 * TIME_ROUNDING))
    copies = np.repeat(np.arange(len(rows)), 1 + spans)
    is_second = np.r_[False, np.diff(copies) == 0]
    return copies, np.where(is_second, just_after, start[copies])


def visits_of(
    sources: Sources, terms: Terms, *, entry: Floats, until: Floats, used: Bools, known: Bools
) -> Visits:
    """Evaluate terms at each row's entry, and at every later record up to its `until`.

    A row that is not `used` may lack its values. It then borrows the visits of one that has them.
    """
    history, changing = sources.history, sources.changing(terms)
    first = None if history is None else _first_records(sources, changing, entry, used)
    readable = known & (first >= 0) if first is not None and changing else known
    counts = readable * 1
    records = None
    if history is not None and first is not None:
        last = sources.recorded_by(until)
        # Without a record at entry, the first visit has none. Only the checks look at it.
        earliest = np.where(first < 0, history.bounds[np.maximum(sources.person, 0)] - 1, first)
        counts = readable * (1 + np.where(last < 0, 0, np.maximum(last - earliest, 0)))
        records = expand_ranges(earliest, earliest + counts)
    rows = np.repeat(np.arange(len(counts)), counts)
    is_first = np.r_[True, np.diff(rows) > 0]
    start = np.full(len(rows), -np.inf)
    if history is not None and first is not None and records is not None:
        records[is_first] = first[readable]
        # A value recorded at a time is known at that time, however the subtraction rounds.
        recorded = (history.times[records] - sources.origin[rows]) * (1 - TIME_ROUNDING)
        start = np.where(is_first, -np.inf, recorded)
    for time in steps_in(terms):
        copies, start = split_at(time, rows, start, until)
        rows, records = rows[copies], take(records, copies)
    end = np.cumsum(np.bincount(rows, minlength=len(counts)))
    lender = np.where(readable, np.arange(len(counts)), (readable & used).argmax())
    return Visits(
        design=_design(sources, terms, rows, records, start),
        start=start,
        records=records,
        begin=np.r_[0, end[:-1]][lender],
        end=end[lender],
    )


def _design(
    sources: Sources, terms: Terms, rows: Ints, records: Ints | None, start: Floats
) -> ModelMatrix:
    """Join the data's columns and the history's, which take precedence, and expand the terms."""
    data, changing, positions = sources.data, sources.changing(terms), sources.positions[rows]
    fixed = [name for name in data.columns if str(name) in set(terms.names()) - set(changing)]
    frame = data[fixed].iloc[positions]
    if sources.history is not None and records is not None:
        values = sources.history.values
        frame = frame.assign(**{name: values[name].array.take(records) for name in changing})
        frame.attrs = values.attrs | data.attrs
    evaluator = Evaluator(frame)
    evaluator.functions = {
        **evaluator.functions,
        AFTER: lambda time: pd.Series((start > time) * 1.0, frame.index),
    }
    return evaluator.design(terms, evaluator.evaluate_terms(terms), None)
