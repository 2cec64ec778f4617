"""The sandwich that allows for the fit of a logit score (Lunceford and Davidian 2004), in R."""

from calmatch._designs.weighting import Weigher
from calmatch._pipeline.findings import Effect
from calmatch._pipeline.variances import BY_WEIGHTS
from calmatch._presentation.r_check.part import Part

# The derivative, in the score's logit, of the logarithm of each estimand's tilt.
_TILT_SLOPES = {"ATE": "0", "ATT": "1 - p", "ATC": "-p", "ATO": "1 - 2 * p"}


def r_can_allow_for_fit(effect: Effect) -> bool:
    """Tell whether the reported error is that of plain logit weights, for independent people."""
    recipe, study, variance = effect.sample.recipe, effect.sample.study, effect.analysis.variance
    if not isinstance(recipe, Weigher) or study.score is None or study.score.fit is None:
        return False
    is_refitted = recipe.trim is not None and recipe.trim.refit
    is_plain = recipe.link == "logit" and recipe.cap is None and not is_refitted
    is_independent = variance.clusters is None and not study.cohort.sampled
    is_smooth = recipe.estimand in _TILT_SLOPES and study.cohort.lasso is None
    return variance.kind is BY_WEIGHTS and is_plain and is_independent and is_smooth


def write_fitted_error(part: Part, effect: Effect) -> None:
    """Leave it in `std_error`, given each row's `influence` under weights that are fixed."""
    part.section(
        "Each person also moves the score's coefficients, and through them everyone's weight."
    )
    part.write(
        """
        direct <- replace(numeric(nrow(people)), match(rows$row, people$row), influence)
        X <- model.matrix(score_model)[, !is.na(coef(score_model)), drop = FALSE]
        residual <- people$treated - p
        slopes <- colSums(direct * (<tilt_slope> - residual) * X)
        indirect <- residual * X %*% summary(score_model)$cov.unscaled %*% slopes
        std_error <- sqrt(sum((direct + indirect)^2))
        """,
        tilt_slope=_TILT_SLOPES[effect.estimand],
    )
