"""Where a score comes from: given, taken from a fitted model, or fitted here."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Bools, Floats, take, total, weighted
from calmatch._base.by_arm import ARM_NAMES, ARMS, for_each_arm
from calmatch._base.errors import (
    CalmatchError,
    DataWarning,
    ModelWarning,
    OverlapWarning,
    RedundantColumnWarning,
    listing,
    plural,
    warn,
)
from calmatch._inputs.binary import require_both_arms
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.fitted_models import FittedModel
from calmatch._inputs.model_matrix import ModelMatrix
from calmatch._models.basis import orthonormal_basis
from calmatch._score import counterparts, links
from calmatch._score.counterparts import Separated
from calmatch._score.lasso import lasso_score
from calmatch._score.likelihood import Maximum, Separation, maximise_likelihood
from calmatch._score.score import Score, ScoreFit

# In standard errors: a maximum-likelihood fit is far closer to the maximum than this.
_LARGEST_REMAINING_STEP = 0.05
# Software that passes over separation stops with logits well beyond this.
_SUSPECT_LOGIT = 8
# No real covariate puts a logit this far out, but a code such as 99999999 does.
_ABSURD_LOGIT = 1e6
# From this many columns on, a score needs so many units of the smaller arm for each.
_MANY_COLUMNS, _UNITS_FOR_A_COLUMN = 10, 5


class Scored(NamedTuple):
    """A score, and its cohort: the one given, less any rows without a counterpart."""

    cohort: Cohort
    score: Score


def obtain_score(cohort: Cohort, link: str, estimand: str, fitting: Bools | None = None) -> Scored:
    """Return the cohort's score, fitting it on the `fitting` rows (None: all) if need be."""
    if cohort.given_score is not None:
        return accept_probabilities(cohort, estimand)
    if cohort.lasso is not None:
        return Scored(*lasso_score(cohort, link, estimand))
    if cohort.model is not None:
        model = cohort.model
        while (separated := separated_in_model(model)) is not None:
            cohort = counterparts.set_aside(cohort, separated, estimand)
            model = replace(cohort.model or model, converged=True)
        return Scored(cohort, accept_model(model))
    while True:
        assert cohort.design is not None
        if fitting is not None:
            for part, name in ((fitting, "fits the score"), (~fitting, "is matched")):
                remedy = "Change or drop the split."
                require_both_arms(cohort.treated[part], f"the part that {name}", remedy)
        weights = cohort.weights if fitting is None else weighted(fitting * 1.0, cohort.weights)
        attempt = _try_to_fit(cohort.design, cohort.treated, weights, link, fitting)
        if isinstance(attempt, Maximum):
            warn_if_crowded(cohort)
            return Scored(cohort, fitted_score(cohort.design, attempt, weights, link, fitting))
        cohort, fitting = (
            counterparts.set_aside(cohort, attempt, estimand),
            take(fitting, ~attempt.rows),
        )


def warn_if_crowded(cohort: Cohort) -> None:
    """Suggest a penalty where the smaller arm has few units for each column."""
    columns = len(cohort.design.names) if cohort.design else 0
    sizes = [total(cohort.treated == k, cohort.frequency) for k in ARMS]
    if columns >= _MANY_COLUMNS and min(sizes) < _UNITS_FOR_A_COLUMN * columns:
        warn(
            ModelWarning,
            f"The score has {columns:,} columns for only {min(sizes):,.0f} "
            f"{ARM_NAMES[int(np.argmin(sizes))]} units, so it fits noise and widens the interval. "
            'Pass penalty="lasso", or use fewer terms.',
            limit="The score had many terms for so few people, which makes the estimate less "
            "precise.",
        )


def accept_probabilities(cohort: Cohort, estimand: str) -> Scored:
    """Accept a given score. At exactly 0 or 1 it says that a row could have no other arm."""
    assert cohort.given_score is not None
    certain = (cohort.given_score == 0) | (cohort.given_score == 1)
    if certain.any():
        cause = Separated(certain, "the given score is exactly 0 or 1")
        return accept_probabilities(counterparts.set_aside(cohort, cause, estimand), estimand)
    description = "given, and treated as known"
    return Scored(
        cohort, Score(linear_predictor=cohort.given_score, link="identity", description=description)
    )


def _try_to_fit(
    design: ModelMatrix, treated: Bools, weights: Floats | None, link: str, fitting: Bools | None
) -> Maximum | Separated:
    if (levels := counterparts.one_armed_levels(design, treated, fitting)) is not None:
        return levels
    try:
        return maximise_likelihood(link, design, treated, weights)
    except Separation as separation:
        return counterparts.separated_by(separation, design, treated)


def separated_in_model(model: FittedModel) -> Separated | None:
    """Return the rows on which the caller's fit only stopped on its way to infinity."""
    logits = links.logit(model.link, model.linear_predictor)
    if model.converged and np.abs(logits).max() < _SUSPECT_LOGIT:
        return None
    attempt = _try_to_fit(model.design, model.response == 1, model.frequency, model.link, None)
    return attempt if isinstance(attempt, Separated) else None


def accept_model_as_r_does(model: FittedModel) -> Score:
    """Keep every row in the matching, and keep those without a counterpart out of the variance."""
    separated = separated_in_model(model)
    if separated is None:
        return accept_model(model)
    counterparts.refuse_if_most(separated)
    counts = for_each_arm(lambda k: int(np.sum(separated.rows & (model.response == k))))
    warn(
        OverlapWarning,
        f"{counterparts.counts_in_words(counts)} have no counterpart in the other arm: "
        f"{separated.cause}. As in R they take part, and any matches of theirs are poor. Pass a "
        "caliper, or use a radius rule, which sets them aside.",
        limit="Some people had no counterpart in the other arm, so any matches of theirs were "
        "poor.",
    )
    return accept_model(replace(model, converged=True), informative=~separated.rows)


def accept_model(model: FittedModel, informative: Bools | None = None) -> Score:
    """Use the caller's fit, which the variance assumes to be by maximum likelihood."""
    if not model.converged:
        raise CalmatchError(
            "The model in X did not converge. Check it for separation, and fit it again."
        )
    weights = None if (model.frequency == 1).all() else model.frequency
    spanning = weights if informative is None else model.frequency * informative
    fit = ScoreFit(
        basis=orthonormal_basis(model.design.matrix, spanning, model.design.intercept).matrix,
        linear_predictor=model.linear_predictor,
        link=model.link,
        weights=weights,
    )
    gradient = weighted(fit.residuals(model.response == 1), weights) @ fit.basis
    if gradient @ fit.inverse_information @ gradient > _LARGEST_REMAINING_STEP**2:
        raise CalmatchError(
            "The model in X is not at its maximum likelihood; it may be penalised or stopped "
            "early. Fit it again, or pass its fitted probabilities as X."
        )
    return Score(
        linear_predictor=model.linear_predictor,
        link=model.link,
        description=f"{model.link} model fitted in {model.origin} on the same rows",
        fit=fit,
    )


def _warn_of_absurd_values(design: ModelMatrix, fit: Maximum, predictor: Floats) -> None:
    row = int(np.abs(predictor).argmax())
    if abs(predictor[row]) > _ABSURD_LOGIT:
        column = int(np.abs((design.matrix[row] - fit.centre) * fit.slopes).argmax())
        warn(
            DataWarning,
            f"{design.names[column]!r} is extreme in {np.sum(np.abs(predictor) > _ABSURD_LOGIT):,} "
            f"of the {len(predictor):,} rows, with a value of {design.matrix[row, column]:.10g}. "
            "Look for a missing-value code, or transform the column.",
        )


def fitted_score(
    design: ModelMatrix, fit: Maximum, weights: Floats | None, link: str, fitting: Bools | None
) -> Score:
    """Turn a fit into a score, and warn about its columns."""
    rows, redundant = len(design.matrix), fit.basis.redundant
    where = f"all {rows:,} rows" if fitting is None else f"a separate {fitting.sum():,} rows"
    if design.narrowed and fitting is None:
        where = f"the remaining {rows:,} rows"
    if redundant and not design.narrowed:
        warn(
            RedundantColumnWarning,
            f"Left {plural(len(redundant), 'redundant column')} out of the score model: "
            f"{listing(design.names[k] for k in redundant)}. Each is constant or a "
            f"combination of earlier columns on {where}.",
        )
    predictor = fit.predictor(design.matrix)
    _warn_of_absurd_values(design, fit, predictor)
    at_origin = float(fit.constant - fit.centre @ fit.slopes)
    coefficients = {"(Intercept)": at_origin} if design.intercept else {}
    for k, name in enumerate(design.names):
        coefficients[name] = np.nan if k in redundant else fit.slopes[k]
    columns = plural(len(design.names) - len(redundant), "covariate column")
    return Score(
        linear_predictor=predictor,
        link=link,
        description=f"{link} model with {columns}, fitted on {where}",
        uncounted=f"{link} model with {columns}",
        fit=ScoreFit(
            basis=fit.basis.matrix, linear_predictor=predictor, link=link, weights=weights
        ),
        fitting_rows=fitting,
        coefficients=coefficients,
    )
