"""The safeguards of what rests on a prepared model: regress(), standardise() and logrank()."""

from dataclasses import replace

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints, take
from calmatch._base.errors import recording
from calmatch._models.cox import CoxFit, PartialLikelihood
from calmatch._models.fit import Fit
from calmatch._pipeline.models.prepare import Prepared
from calmatch._pipeline.rows.entries import Entries, is_nested
from calmatch._pipeline.rows.intervals import entry_numbers
from calmatch._pipeline.rows.named_columns import arm_columns, names_the_sets
from calmatch._pipeline.rows.verbs import RowKind
from calmatch._pipeline.safeguards.declared import guard
from calmatch._pipeline.safeguards.guarded import Change, Verb
from calmatch._pipeline.safeguards.of_models import GuardedModel
from calmatch._pipeline.safeguards.of_sets import across_sets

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


def set_columns(model: Prepared) -> Bools:
    """Flag the columns of a term such as factor(subclass), which compares within the sets."""
    study, expressions = model.sample.study, model.formula.terms.expressions
    labels = {name for name, node in expressions.items() if names_the_sets(study, [*node.names()])}
    return np.array([term in labels for term in model.data.design.terms], dtype=bool)


def _entry_numbers(model: Prepared, entries: Entries) -> Ints | None:
    """Number the entries, if one can have several rows."""
    if model.first_stretches is None and RowKind.INTERVALS not in model.kinds:
        return None
    return entry_numbers(entries)


def _change(model: Prepared) -> Change | None:
    """Say why the model's rows or weights are not the design's."""
    if model.request.survey is not None and not model.sample.study.cohort.sampled:
        return Change.SURVEY
    if model.request.subset is not None:
        return Change.SUBSET
    is_whole = (
        model.kept is None or np.bincount(model.kept, minlength=len(model.all_rows.chosen)).all()
    )
    return None if is_whole else Change.GAPS


def _guarded(
    model: Prepared,
    verb: Verb,
    matrix: Floats,
    of_treatment: Bools,
    slopes: Floats,
    residuals: Floats,
    likelihood: PartialLikelihood | None,
) -> GuardedModel | None:
    """Return the answer to guard, unless the model does not compare the arms."""
    study, entries = model.sample.study, model.all_rows.entries.subset(model.kept)
    strata, weights = model.data.strata, entries.weights
    weights_left_out = model.all_rows.weights_left_out
    if not of_treatment.any():
        return None
    within_sets = (
        strata is not None and entries.sets is not None and is_nested(strata, entries.sets)
    )
    if (of_sets := set_columns(model)).any():
        matrix, of_treatment, slopes = matrix[:, ~of_sets], of_treatment[~of_sets], slopes[~of_sets]
    if within_sets or of_sets.any():
        strata, weights = None, take(model.all_rows.design_weights, model.kept)
        in_time = weights * model.data.weights / entries.weights
        residuals, likelihood = across_sets(model.data.outcome, in_time, matrix @ slopes)
        weights_left_out = False
    return GuardedModel(
        verb=verb,
        study=study,
        clusters=study.cohort.clusters,
        rows=entries.rows,
        weights=weights,
        entries=_entry_numbers(model, entries),
        outcome=model.data.outcome,
        fitted_residuals=residuals,
        matrix=matrix,
        of_treatment=of_treatment,
        strata=strata,
        clusterings=tuple(clusters.codes for clusters in model.clusterings),
        likelihood=likelihood,
        followed=model.followed,
        changed_by_model=_change(model),
        weights_left_out=weights_left_out,
        takes_censoring=model.followed is not None and model.request.family != "fine_gray",
    )


def guard_fit(
    model: Prepared, fit: Fit, verb: Verb, at: float | None = None, is_area: bool = False
) -> tuple[str, ...]:
    """Run the safeguards of a fitted model, and return the warnings that they raised.

    A standardised risk has its time `at`, and a restricted mean `is_area` too.
    """
    has_models = model.sample.study.kind.balances or model.followed is not None
    if not (has_models and model.data.design.names):
        return ()
    matrix, likelihood = model.data.design.matrix, None
    if isinstance(fit, CoxFit):
        likelihood = fit.at_maximum
    slopes = (fit.coefficients * (fit.diverging == 0))[-matrix.shape[1] :]
    answer = _guarded(
        model, verb, matrix, _of_treatment(model), slopes, fit.residuals(), likelihood
    )
    with recording() as notes:
        if answer is not None:
            guard(replace(answer, at=at, is_area=is_area), check_model=True)
    return tuple(notes)


def guard_logrank(model: Prepared, at_zero: PartialLikelihood) -> None:
    """Run the safeguards of a log-rank test, which is the score test of a Cox model."""
    follow_up, of_treatment = at_zero.follow_up, np.ones(1, dtype=bool)
    residuals = follow_up.weights * follow_up.event - at_zero.weighted_risk * at_zero.exposure()
    answer = _guarded(
        model, Verb.LOGRANK, at_zero.matrix, of_treatment, np.zeros(1), residuals, at_zero
    )
    if answer is not None:
        guard(answer, check_model=True)
