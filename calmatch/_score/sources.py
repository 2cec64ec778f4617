"""Where a score comes from: given, taken from a fitted model, or fitted here."""

import numpy as np

from calmatch._base.arrays import Bools, Floats, row_products, weighted
from calmatch._base.errors import CalmatchError, RedundantColumnWarning, listing, plural, warn
from calmatch._inputs.binary import require_both_arms
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.design import Design
from calmatch._inputs.models import FittedModel
from calmatch._score.basis import orthonormal_basis
from calmatch._score.likelihood import maximise_likelihood, refuse_separating_levels
from calmatch._score.score import Score, ScoreFit

# In standard errors: a maximum-likelihood fit is far closer to the maximum than this.
_LARGEST_REMAINING_STEP = 0.05


def obtain_score(cohort: Cohort, link: str, fitting_rows: Bools | None) -> Score:
    """Return the cohort's score, fitting it if need be."""
    if cohort.given_score is not None:
        return given_score(cohort.given_score)
    if cohort.model is not None:
        return accept_model(cohort.model)
    assert cohort.design is not None
    return fit_score(cohort.design, cohort.treated, cohort.weights, link, fitting_rows)


def given_score(probability: Floats) -> Score:
    """Accept probabilities as they are."""
    return Score(
        linear_predictor=probability, link="identity", description="given, and treated as known"
    )


def accept_model(model: FittedModel) -> Score:
    """Use the caller's fit, which the variance assumes to be by maximum likelihood."""
    weights = None if (model.frequency == 1).all() else model.frequency
    fit = ScoreFit(
        basis=orthonormal_basis(model.design.matrix, weights, model.design.intercept).matrix,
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


def fit_score(
    design: Design,
    treated: Bools,
    weights: Floats | None,
    link: str,
    fitting_rows: Bools | None = None,
) -> Score:
    """Fit a logit or probit model on all rows, or on `fitting_rows`."""
    rows, counts, where = None, weights, f"all {len(treated):,} rows"
    if fitting_rows is not None:
        for part, name in ((fitting_rows, "fits the score"), (~fitting_rows, "is matched")):
            require_both_arms(treated[part], f"the part that {name}", "Change or drop the split.")
        rows, counts = np.flatnonzero(fitting_rows), weighted(fitting_rows * 1.0, weights)
        where = f"a separate {len(rows):,} rows"
    refuse_separating_levels(design, treated, rows)
    basis = orthonormal_basis(design.matrix, counts, design.intercept)
    if basis.matrix.shape[1] == 0:
        raise CalmatchError("The score model has no terms. Add covariates or an intercept.")
    if basis.redundant:
        warn(
            RedundantColumnWarning,
            f"Left {plural(len(basis.redundant), 'redundant column')} out of the score model: "
            f"{listing(design.names[k] for k in basis.redundant)}. Each is constant or a "
            f"combination of earlier columns on {where}.",
        )
    fitted = maximise_likelihood(link, design, basis, treated, weights, rows)
    slopes, constant = basis.slopes(fitted), fitted[0] if design.intercept else 0.0
    predictor = row_products(design.matrix, slopes, basis.centre)
    predictor += constant
    at_origin = float(constant - basis.centre @ slopes)
    coefficients = {"(Intercept)": at_origin} if design.intercept else {}
    for k, name in enumerate(design.names):
        coefficients[name] = np.nan if k in basis.redundant else slopes[k]
    size = len(design.names) - len(basis.redundant)
    return Score(
        linear_predictor=predictor,
        link=link,
        description=f"{link} model with {plural(size, 'covariate column')}, fitted on {where}",
        fit=ScoreFit(basis=basis.matrix, linear_predictor=predictor, link=link, weights=counts),
        fitting_rows=fitting_rows,
        coefficients=coefficients,
    )
