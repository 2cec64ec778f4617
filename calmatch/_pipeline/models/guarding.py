"""The safeguards of what rests on a prepared model: regress(), standardise() and logrank()."""

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints
from calmatch._base.errors import recording
from calmatch._models.cox import CoxFit, PartialLikelihood
from calmatch._models.fit import Fit
from calmatch._pipeline.models.prepare import Prepared
from calmatch._pipeline.rows.columns import arm_columns
from calmatch._pipeline.rows.entries import Entries
from calmatch._pipeline.rows.verbs import RowKind
from calmatch._pipeline.safeguards.guarded import Verb
from calmatch._pipeline.safeguards.of_models import GuardedModel
from calmatch._pipeline.safeguards.table import guard

# So many rows of each arm are enough to rule out that a column is the arm under another name.
_FIRST_LOOK = 200


def _of_treatment(model: Prepared) -> Bools:
    """Flag the model's columns that involve the treatment, under any name."""
    terms, design, treated = model.formula.terms, model.data.design, model.treated
    names = arm_columns(model.sample.study)
    labels = {label for label, node in terms.expressions.items() if names & set(node.names())}
    arms = [np.flatnonzero(treated == k) for k in (False, True)]
    if not all(len(arm) for arm in arms):
        return np.zeros(len(design.names), dtype=bool)
    for column, term in zip(design.matrix.T, design.terms, strict=True):
        if term not in labels and all(
            np.ptp(column[arm[:size]]) == 0 for size in (_FIRST_LOOK, None) for arm in arms
        ):
            labels |= {term} if column[arms[0][0]] != column[arms[1][0]] else set()
    involved = {":".join(term) for term in terms.terms if labels & set(term)}
    return np.array([term in involved for term in design.terms], dtype=bool)


def _entry_numbers(model: Prepared, entries: Entries) -> Ints | None:
    """Number the entries, if one can have several rows. An entry's rows are consecutive."""
    if model.first_stretches is None and RowKind.INTERVALS not in model.kinds:
        return None
    keys = (entries.rows, entries.people, entries.rows if entries.sets is None else entries.sets)
    return np.r_[0, np.cumsum(np.any([np.diff(key) != 0 for key in keys], axis=0))]


def _guard(
    model: Prepared,
    verb: Verb,
    matrix: Floats,
    of_treatment: Bools,
    residuals: Floats,
    likelihood: PartialLikelihood | None,
    at: float | None = None,
    is_area: bool = False,
) -> None:
    # A model that does without the design's weights and sets makes no claim to be balanced.
    if (model.all_rows.weights_left_out and model.data.strata is None) or not of_treatment.any():
        return
    study, entries = model.sample.study, model.all_rows.entries.subset(model.kept)
    answer = GuardedModel(
        verb=verb,
        study=study,
        clusters=study.cohort.clusters,
        rows=entries.rows,
        weights=entries.weights,
        entries=_entry_numbers(model, entries),
        outcome=model.data.outcome,
        fitted_residuals=residuals,
        matrix=matrix,
        of_treatment=of_treatment,
        strata=model.data.strata,
        clusterings=tuple(clusters.codes for clusters in model.clusterings),
        likelihood=likelihood,
        at=at,
        is_area=is_area,
    )
    guard(answer, check_model=True)


def guard_fit(
    model: Prepared, fit: Fit, verb: Verb, at: float | None = None, is_area: bool = False
) -> tuple[str, ...]:
    """Run the safeguards of a fitted model, and return the warnings that they raised.

    A standardised risk has its time `at`, and a restricted mean `is_area` too.
    """
    likelihood = fit.at_maximum if isinstance(fit, CoxFit) else None
    with recording() as notes:
        if model.sample.study.kind.balances:
            matrix, of_treatment = model.data.design.matrix, _of_treatment(model)
            _guard(model, verb, matrix, of_treatment, fit.residuals(), likelihood, at, is_area)
    return tuple(notes)


def guard_logrank(model: Prepared, at_zero: PartialLikelihood) -> None:
    """Run the safeguards of a log-rank test, which is the score test of a Cox model."""
    follow_up = at_zero.follow_up
    residuals = follow_up.weights * follow_up.event - at_zero.weighted_risk * at_zero.exposure()
    _guard(model, Verb.LOGRANK, at_zero.matrix, np.ones(1, dtype=bool), residuals, at_zero)
