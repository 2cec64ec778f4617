"""A sample's subsets and its unweighted view. They change the rows, and never match again."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools
from calmatch._base.errors import BiasWarning, CalmatchError, UnmatchedWarning, recording, warn
from calmatch._base.types import ColumnLike
from calmatch._designs.study import KNOWN_OUTCOME, Study, View
from calmatch._designs.view import narrowed
from calmatch._inputs.formula.evaluate import Evaluator
from calmatch._inputs.formula.syntax import Node, parse
from calmatch._inputs.missing import Gap, complete_rows, gaps_among, remedy_for
from calmatch._inputs.roles import column_argument
from calmatch._matching.restricted import broken_sets
from calmatch._pipeline.balance import balance_of
from calmatch._pipeline.rows.conditions import passed_column, true_rows
from calmatch._pipeline.rows.entries import entries_of
from calmatch._pipeline.rows.model_terms import refuse_starting_times, warn_of_later_starting
from calmatch._pipeline.rows.named_columns import arm_columns, named_columns, names_the_sets
from calmatch._pipeline.rows.outcomes import gaps_of_rows
from calmatch._pipeline.sample import Sample, through

# The usual limit for a standardised difference.
_BALANCED = 0.1


def _check_balance(study: Study, remedy: str) -> None:
    """Warn of a difference that is large, and beyond chance."""
    assert study.view is not None
    if not study.view.whole.kind.balances:
        return
    chance = 2 * math.sqrt(sum(1 / arm.effective_size for arm in study.concentrations))
    gaps = balance_of(study, None, None)["smd_after"].abs()
    if gaps.max() > max(_BALANCED, chance):
        worst, whole = str(gaps.idxmax()), balance_of(study.view.whole, None, None)["smd_after"]
        warn(
            BiasWarning,
            f"The arms are not balanced here: the standardised difference in {worst} is "
            f"{gaps.max():.2f}, against {abs(whole.get(worst, np.nan)):.2f} in the whole sample. "
            f"{remedy}",
        )


def _check_subset(study: Study) -> None:
    assert study.view is not None
    broken, present = broken_sets(study.view.whole.matching, study.view.chosen)
    if broken:
        warn(
            UnmatchedWarning,
            f"The subset {study.view.condition} breaks {broken:,} of its {present:,} matched "
            "sets: some rows stay while their partners leave. To keep the sets whole, match "
            "exactly on the subset's columns, or match again within the subset.",
            limit="The subset kept some people without their matched partners.",
        )
    _check_balance(study, "Make a design on the subset's own rows, or adjust with regress().")


def _where_it_holds(study: Study, condition: Node | pd.Series) -> Bools | None:
    """Evaluate a condition on all the caller's rows, if it needs nothing from the design."""
    frame = study.cohort.frame()
    if isinstance(condition, Node):
        if not set(condition.names()) <= set(frame.columns) - arm_columns(study):
            return None
        try:
            condition = Evaluator(frame).one_column(condition)
        except CalmatchError:
            return None
    return condition.eq(True).to_numpy(bool, na_value=False)


def subset_of(sample: Sample, condition: ColumnLike, missing: str | None) -> Sample:
    """Keep the rows for which a condition holds, under the weights that they have."""
    study, cohort = sample.study, sample.study.cohort
    if condition is None:
        raise CalmatchError('subset() needs a condition, such as "age >= 70".')
    entries = entries_of(sample, needs_sets=False)
    given: Node | pd.Series
    with recording() as notes:
        if isinstance(condition, str):
            given = parse(condition)
            refuse_starting_times(study, [given])
            if names_the_sets(study, given.names()):
                if study.subclasses is None:
                    raise CalmatchError("A row is in no one set here, so a subset cannot name it.")
                entries = entries_of(sample, needs_sets=True)
            frame = named_columns(study, entries, given.names())
            column = Evaluator(frame).one_column(given)
            warn_of_later_starting(study, entries, frame)
            words = given.label()
        else:
            given = column_argument(cohort.frame(), condition, "subset")
            column, words = passed_column(cohort, entries, condition, "subset"), "the given mark"
        holds = true_rows(column, missing or sample.defaults.missing)
        chosen = np.zeros(cohort.size, dtype=bool)
        chosen[entries.rows[holds]] = True
        among = _where_it_holds(study, given)
        # A summary such as median(age) can differ between the used rows and all.
        if among is not None and (among[cohort.positions(entries.rows)] != holds).any():
            among = None
        view = narrowed(study, chosen, among, words)
        if isinstance(given, Node):
            view = replace(view, expressions=(*view.expressions, given))
        subset = through(sample, view)
        _check_subset(subset.study)
    return replace(subset, warnings=(*sample.warnings, *notes))


def without_weights(sample: Sample) -> Sample:
    """Let every row that a design uses count once."""
    view = sample.study.view or View.of_all(sample.study)
    with recording() as notes:
        unweighted = through(sample, replace(view, unweighted=True))
        _check_balance(unweighted.study, "Keep the weights, or adjust with regress().")
    return replace(unweighted, warnings=(*sample.warnings, *notes))


def without_gaps_in_view(sample: Sample, gaps: list[Gap], missing: str) -> Sample:
    """Narrow a view to the rows that have an outcome, if the caller asked to drop the others."""
    study, cohort = sample.study, sample.study.cohort
    used = np.flatnonzero(study.matching.has_weight())
    inside = [Gap(gap.column, gap.rows[used]) for gap in gaps_of_rows(study, gaps)]
    inside = [gap for gap in inside if gap.rows.any()]
    if not inside:
        return sample
    chosen = np.zeros(cohort.size, dtype=bool)
    chosen[used] = complete_rows(inside, cohort.labels_of(used), remedy_for(missing)).complete
    among = ~np.any([gap.rows for gap in gaps], axis=0)
    view, in_use = narrowed(study, chosen, among, KNOWN_OUTCOME), study.matching.has_weight()
    dropped_for = gaps_among(gaps_of_rows(study, gaps), in_use)
    subset = through(sample, replace(view, gaps=(*view.gaps, *dropped_for)))
    _check_subset(subset.study)
    return subset
