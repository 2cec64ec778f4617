"""The score as R's glm leaves it, which is a little short of the maximum for a probit.

Greedy pairs can turn on the last digits, so the start and the stopping rule are R's documented
ones. Under separation that also gives the finite scores that R gives. This is why it has a loop of
its own, and not the solver of `_models/newton.py`, which goes on to the maximum.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from calmatch._base.arrays import Floats, cross_product, total, weighted
from calmatch._base.errors import CalmatchError
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.fitted_models import FittedModel
from calmatch._models.basis import orthonormal_basis
from calmatch._score import links
from calmatch._score.likelihood import Maximum
from calmatch._score.sources import (
    Scored,
    accept_model_as_r_does,
    fitted_score,
    obtain_score,
    warn_if_crowded,
)

# The defaults of glm.control.
_EPSILON, _ITERATIONS = 1e-8, 25
_TINY = float(np.finfo(float).eps)


def _reweighted_least_squares(
    cohort: Cohort, link: str, weights: Floats | None
) -> tuple[Maximum, bool]:
    from scipy.special import logit, ndtri

    assert cohort.design is not None
    basis = orthonormal_basis(cohort.design.matrix, weights, cohort.design.intercept)
    treated, counts = cohort.treated, 1 if weights is None else weights
    chance = (counts * treated + 0.5) / (counts + 1)
    predictor, previous, converged = (logit if link == "logit" else ndtri)(chance), np.inf, False
    for _ in range(_ITERATIONS):
        slope = np.maximum(np.exp(links.log_slope(link, predictor)), _TINY)
        working = weighted(slope**2 / (chance * (1 - chance)), weights)
        response = predictor + (treated - chance) / slope
        coefficients = np.linalg.solve(
            cross_product(basis.matrix, working), (working * response) @ basis.matrix
        )
        predictor = basis.matrix @ coefficients
        chance = np.clip(links.probability(link, predictor), _TINY, 1 - _TINY)
        deviance = -2 * total(np.log(np.where(treated, chance, 1 - chance)), weights)
        if converged := abs(deviance - previous) / (deviance + 0.1) < _EPSILON:
            break
        previous = deviance
    start = Maximum(
        basis=basis, centre=basis.centre, slopes=np.zeros(len(basis.centre)), constant=0.0
    )
    return start.moved(coefficients), bool(converged)


def score_as_glm_fits_it(cohort: Cohort, link: str, estimand: str) -> Scored:
    """Fit the score as R does; where that fails to reach the maximum, fit it our way."""
    design = cohort.design
    assert design is not None
    if cohort.lasso is not None:
        return obtain_score(cohort, link, estimand)
    weights = None if cohort.weights is None else cohort.weights / cohort.weights.mean()
    with suppress(np.linalg.LinAlgError, CalmatchError):
        fit, converged = _reweighted_least_squares(cohort, link, weights)
        frequency = np.ones(cohort.size) if weights is None else weights
        predictor = fit.predictor(design.matrix)
        model = FittedModel(
            design, predictor, link, cohort.treated * 1.0, frequency, None, "calmatch", converged
        )
        checked = accept_model_as_r_does(model).fit
        assert checked is not None
        score = fitted_score(design, fit, cohort.weights, link, None)
        warn_if_crowded(cohort)
        return Scored(cohort, replace(score, fit=replace(checked, weights=cohort.weights)))
    return obtain_score(cohort, link, estimand)


def with_current_model(cohort: Cohort) -> Cohort:
    """Fit the caller's model again, if it was fitted to other rows than these."""
    model = cohort.model
    if model is None or not model.stale:
        return cohort
    if model.has_offset:
        raise CalmatchError(
            "The model in X has an offset, so it cannot be fitted again to fewer rows. Fit it to "
            "the rows that you need, or pass its fitted probabilities as X."
        )
    weights = None if (model.frequency == 1).all() else model.frequency
    fit, converged = _reweighted_least_squares(cohort, model.link, weights)
    refitted = replace(
        model,
        linear_predictor=fit.predictor(model.design.matrix),
        converged=converged,
        origin="calmatch, with the terms of the model in X,",
        stale=False,
    )
    return replace(cohort, model=refitted)
