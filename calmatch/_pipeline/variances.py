"""The table of variances, and the choice among them."""

import math
from dataclasses import replace

from calmatch._base.errors import CalmatchError
from calmatch._designs.study import Study
from calmatch._effects.means import Means
from calmatch._effects.measures import Contrast, Measure
from calmatch._inputs.clusters import Clusters
from calmatch._inputs.outcome import Outcome, TimeToEvent
from calmatch._pipeline.request import Request
from calmatch._pipeline.spread import Spread, Variance, VarianceKind
from calmatch._variance import fixed_weights, sums
from calmatch._variance.folds import between_folds
from calmatch._variance.influence import influence_function
from calmatch._variance.kernel import kernel_variance
from calmatch._variance.over_time import few_people_factor, over_time
from calmatch._variance.weighting import with_balancing_weights, with_fitted_weights


def _with_learner(spread: Spread, variance: Variance, means: Means, effect: Contrast) -> Spread:
    """Add what a learned outcome's unsteadiness contributes, if there is one."""
    extra = between_folds(variance.matching, means, effect.gradient)
    if not (extra > 0 and spread.units and spread.std_error > 0):
        return spread
    units = spread.units.scaled(1 + extra / spread.std_error**2)
    return replace(spread, components=spread.components | {"learner": extra}, units=units)


def _by_influence(variance: Variance, means: Means, effect: Contrast) -> Spread:
    study, gradient = variance.study, effect.gradient
    if variance.uses_splines:
        units, bias = influence_function(
            study.along_score, means, gradient, independent=variance.independent
        )
    else:
        units = fixed_weights.on_covariates(variance.matching, means, gradient, study.matched_on())
        bias = variance.bias(means, effect)
    return _with_learner(
        variance.summed(units, effect, bias, corrected=True), variance, means, effect
    )


def _by_kernel(variance: Variance, means: Means, effect: Contrast) -> Spread:
    settings, score = variance.kernel, variance.study.score
    assert settings is not None
    assert score is not None
    if score.fit is not None and score.fitting_rows is None:
        raise CalmatchError(
            "The kernel variance does not hold for a score fitted on the matched rows. Pass "
            'covariates with split=True, or variance="influence".'
        )
    if score.fit is None and settings.index_bandwidth is not None:
        raise CalmatchError("index_bandwidth has no use with a given score. Leave it out.")
    bias, along = variance.bias(means, effect), variance.study.along_score
    return Spread(
        components=kernel_variance(settings, along, means.outcome, effect.estimate), bias=bias
    )


def _units_with_weight(variance: Variance) -> float:
    return sum(side.arm.sum_over_units(side.weights() > 0) for side in variance.matching.arms)


def _by_sandwich(variance: Variance, means: Means, effect: Contrast) -> Spread:
    units = fixed_weights.with_fixed_weights(variance.matching, means, effect.gradient)
    rows = _units_with_weight(variance)
    factor = rows / (rows - 1) if variance.bessel and variance.clusters is None else 1.0
    return variance.summed(
        units.scaled(factor), effect, variance.bias(means, effect), corrected=False
    )


def _by_sets(variance: Variance, means: Means, effect: Contrast) -> Spread:
    sets, bias = variance.study.disjoint_sets, variance.bias(means, effect)
    assert sets is not None
    count, rows = int(sets.max()), _units_with_weight(variance)
    if count < 2:
        return Spread(components={"sigma": math.nan}, bias=bias)
    units = fixed_weights.with_fixed_weights(variance.matching, means, effect.gradient)
    units = units.scaled((rows - 1) / (rows - 2) if variance.linear_model else 1.0)
    summed = sums.over_clusters(
        units, Clusters(name="sets", codes=sets), count, bessel=variance.bessel
    )
    components = units.components | {"sets": summed.variance - units.variance}
    return _with_learner(
        Spread(components=components, units=units, bias=bias), variance, means, effect
    )


def _by_people(variance: Variance, means: Means, effect: Contrast) -> Spread:
    units = over_time(
        variance.matching, means, effect.gradient, *variance.study.matched_over_time()
    )
    assert variance.clusters is not None
    units = units.scaled(few_people_factor(units, variance.clusters))
    spread = variance.summed(units, effect, variance.bias(means, effect), corrected=True)
    return _with_learner(spread, variance, means, effect)


def _by_weights(variance: Variance, means: Means, effect: Contrast) -> Spread:
    study, matching = variance.study, variance.matching
    if study.score is None or study.score.fit is None:
        units = fixed_weights.with_fixed_weights(matching, means, effect.gradient)
    else:
        units = with_fitted_weights(study.cohort, matching, study.score.fit, means, effect.gradient)
    spread = variance.summed(units, effect, variance.bias(means, effect), corrected=True)
    return _with_learner(spread, variance, means, effect)


def _by_balance(variance: Variance, means: Means, effect: Contrast) -> Spread:
    covariates = variance.study.matched_on()
    units = with_balancing_weights(covariates, variance.matching, means, effect.gradient)
    spread = variance.summed(units, effect, variance.bias(means, effect), corrected=True)
    return _with_learner(spread, variance, means, effect)


INFLUENCE = VarianceKind(
    words="influence function",
    sentence="The standard error came from the estimator's influence function{fit}; its coverage "
    "is supported by simulation.",
    spread=_by_influence,
    smooths=True,
    allows_for_fit=True,
)
KERNEL = VarianceKind(
    words="kernel (Kormos and others, Appendix A)",
    sentence="The standard error used the kernel variance estimator of Kormos and others{fit}.",
    spread=_by_kernel,
    smooths=True,
    allows_for_fit=True,
    subject="The kernel variance",
    excludes=("exact", "ratio", "time", "bias_adjust", "flexible", "cluster", "sampling"),
)
ROBUST = VarianceKind(
    words="robust, with the weights taken as fixed",
    sentence="The standard error was robust, with the weights taken as fixed{fit}.",
    spread=_by_sandwich,
    smooths=True,
    subject="The robust variance",
    excludes=("zeros",),
)
BY_SETS = VarianceKind(
    words="robust, clustered by matched set",
    sentence="The standard error was robust, clustered by matched set{fit}.",
    spread=_by_sets,
)
BY_PEOPLE = VarianceKind(
    words="influence function, given the score, time zero and stratum",
    sentence=(
        "The standard error came from each entry's influence, given its score, time zero and "
        "stratum; it takes the model for starting as known, and its coverage is supported by "
        "simulation."
    ),
    spread=_by_people,
)
BY_WEIGHTS = VarianceKind(
    words="sandwich, with any fit of the score",
    sentence="The standard error was the sandwich of the estimating equations{fit}.",
    spread=_by_weights,
    allows_for_fit=True,
)
BY_BALANCE = VarianceKind(
    words="sandwich, with the fit of the weights",
    sentence="The standard error was the sandwich of the estimating equations, allowing for the "
    "fit of the weights.",
    spread=_by_balance,
    allows_for_fit=True,
)
# The conditional fit brings its own error. The arms' risks beside it are clustered by set.
CONDITIONAL = VarianceKind(
    words="from the conditional likelihood",
    sentence="The standard error was from the conditional likelihood{fit}.",
    spread=_by_sets,
)
VARIANCES = {
    "influence": INFLUENCE,
    "kernel": KERNEL,
    "robust": ROBUST,
    "sets": BY_SETS,
    "people": BY_PEOPLE,
    "weights": BY_WEIGHTS,
    "balance": BY_BALANCE,
    "conditional": CONDITIONAL,
}


def kind_for(study: Study, outcome: Outcome, request: Request) -> VarianceKind:
    """Choose the variance: disjoint sets are their own clusters, unless there are others."""
    if request.conditional or request.kernel is not None:
        return CONDITIONAL if request.conditional else KERNEL
    clustered = (outcome.clusters or study.cohort.clusters) is not None
    by_sets = not clustered and study.cohort.frequency is None and request.variance != "influence"
    if by_sets and study.disjoint_sets is not None:
        return BY_SETS
    # A design that has no splines has an influence function of its own.
    is_its_own = request.variance == "influence" and not study.kind.smooths
    return VARIANCES[
        study.kind.variance if is_its_own else str(request.variance or study.kind.variance)
    ]


def uses_splines(study: Study, outcome: Outcome, request: Request) -> bool:
    """Tell whether the outcome is regressed on the score, in the unmatched rows too."""
    kind = kind_for(study, outcome, request)
    # The robust variance wants them for the leftover bias alone, and can do without.
    return (
        study.score is not None
        and study.kind.smooths
        and kind.smooths
        and (kind is not ROBUST or outcome.unknown is None)
    )


def variance_for(study: Study, outcome: Outcome, request: Request, measure: Measure) -> Variance:
    """Apply the caller's request."""
    return Variance(
        study=study,
        kind=kind_for(study, outcome, request),
        clusters=outcome.clusters or study.cohort.clusters,
        kernel=request.kernel,
        uses_splines=uses_splines(study, outcome, request),
        # R fits a rate by glm(), even if it comes from a time to event.
        bessel=not isinstance(outcome, TimeToEvent) or measure.name.startswith("rate"),
        linear_model=type(outcome) is Outcome and not measure.is_ratio,
    )
