"""G-computation: a model's predictions under each arm, averaged over the design's target.

The interval is by the delta method. As in R's marginaleffects, the target's covariates are fixed.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Floats, Ints, blocks, take
from calmatch._base.by_arm import ARMS, FOCAL_ARMS, ByArm, for_each_arm
from calmatch._base.errors import CalmatchError, check_choice
from calmatch._base.types import Foreign
from calmatch._inputs.formula.evaluate import Evaluator
from calmatch._inputs.surv import as_time
from calmatch._models.cox import CoxFit
from calmatch._models.glm import GlmFit
from calmatch._models.subdistribution import SubdistributionSets
from calmatch._pipeline.findings import Answer
from calmatch._pipeline.models.families import with_events
from calmatch._pipeline.models.prepare import Prepared
from calmatch._pipeline.models.regression import Regression
from calmatch._pipeline.rows.columns import arm_columns
from calmatch._pipeline.rows.verbs import STANDARDISE
from calmatch._variance.intervals import Interval

# The mean survival is smooth in the baseline hazard. Past this many slots it is interpolated.
_MOST_POINTS = 512
_MOST_STRATA = 200


@dataclass(frozen=True, kw_only=True, eq=False)
class Standardised(Answer):
    """A marginal contrast, with each arm's own quantity."""

    arms: ByArm[Interval]
    regression: Regression
    imputations: int = 1


class _Mean(NamedTuple):
    """An average prediction, and its derivatives in the coefficients and any slots' hazards."""

    value: float
    slopes: Floats
    in_hazards: Floats | None = None


def _under_each_arm(model: Prepared) -> ByArm[Floats]:
    """Return the model's matrix as it would be with every row in one arm."""
    cohort, terms, frame = model.sample.study.cohort, model.formula.terms, model.all_rows.frame
    treated, size = cohort.treated[model.all_rows.entries.rows], len(frame)
    names = arm_columns(model.sample.study) & set(terms.names())
    if not names or len(np.unique(cohort.treated[model.rows])) < 2:
        raise CalmatchError(
            f"standardise() needs {cohort.treatment_name!r} among the model's terms, and both arms "
            "among its rows."
        )
    thrice = np.tile(np.arange(size), 3)
    stacked = frame.iloc[thrice].reset_index(drop=True)
    examples = np.r_[np.arange(size), np.repeat([treated.argmin(), treated.argmax()], size)]
    for name in names:
        if frame[name].nunique() != 2:
            raise CalmatchError(
                f"{name!r} has several values within an arm, so standardise() cannot set it. Use "
                "a column with two values as the treatment."
            )
        stacked[name] = frame[name].iloc[examples].array
    evaluator = Evaluator(stacked)
    variables = {
        label: evaluator.evaluate(node)
        if names & set(node.names())
        else model.variables[label].iloc[thrice].reset_index(drop=True)
        for label, node in terms.expressions.items()
    }
    kept = take(np.arange(size), model.kept)
    whole = replace(terms, intercept=model.data.design.intercept)
    matrix = evaluator.design(whole, variables, np.r_[kept, size + kept, 2 * size + kept]).matrix
    seen, *arms = np.split(matrix, 3)
    if seen.shape != model.data.design.matrix.shape or not np.allclose(
        seen, model.data.design.matrix
    ):
        raise CalmatchError(
            "A term summarises the treatment over the rows, so standardise() cannot set it. Cross "
            "the treatment with other terms by * or : alone."
        )
    return ByArm(*arms)


def _target(model: Prepared) -> Floats:
    """Return each fitted row's share of the population that the design is for."""
    study = model.sample.study
    arms = FOCAL_ARMS[study.matching.estimand]
    own = np.isin(study.cohort.treated[model.rows], arms) * model.data.weights
    own = own if model.first_stretches is None else own * model.first_stretches
    return own / own.sum()


def _glm_mean(fit: GlmFit, matrix: Floats, offset: Floats, shares: Floats) -> _Mean:
    whitened = (matrix - fit.basis.centre) @ fit.basis.transform
    if fit.basis.intercept:
        whitened = np.c_[np.ones(len(matrix)), whitened]
    predictor = whitened @ fit.whitened + offset
    slopes = (shares * fit.link.slope(predictor)) @ whitened
    return _Mean(float(shares @ fit.link.mean(predictor)), slopes)


def _survival_sums(cumulative: Floats, risk: Floats, columns: Floats) -> Floats:
    """Sum exp(-cumulative * risk) * columns over the rows, at each cumulative hazard."""
    from scipy.interpolate import CubicSpline

    points = cumulative
    if len(cumulative) > _MOST_POINTS:
        points = cumulative[-1] * np.linspace(0, 1, _MOST_POINTS) ** 2
    sums = np.zeros((len(points), columns.shape[1]))
    for part in blocks(len(risk), len(points)):
        sums += np.exp(-np.outer(points, risk[part])) @ columns[part]
    return sums if points is cumulative else np.asarray(CubicSpline(points, sums)(cumulative))


def _survival_mean(
    fit: CoxFit, matrix: Floats, strata: Ints | None, shares: Floats, at: float, area: bool
) -> _Mean:
    """Return the mean survival at a time, or with `area` its integral up to then."""
    likelihood, follow_up = fit.at_maximum, fit.at_maximum.follow_up
    whitened, times = fit.whiten(matrix, strata), follow_up.risk_sets.times
    risk = np.exp(whitened @ fit.whitened + follow_up.offset)
    groups = np.zeros(len(risk), dtype=np.intp) if strata is None else strata
    value, slopes, in_hazards = 0.0, np.zeros(whitened.shape[1]), np.zeros(len(times))
    for group in np.unique(groups[shares > 0]):
        rows = np.flatnonzero((groups == group) & (shares > 0))
        slots = np.unique(follow_up.case_slots[groups[follow_up.cases] == group])
        slots = slots[times[slots] <= at]
        cumulative = np.r_[0, np.cumsum(likelihood.hazard[slots])]
        spans = np.diff(np.r_[0, times[slots], at]) if area else np.r_[np.zeros(len(slots)), 1]
        used = np.flatnonzero(spans)
        columns = (
            shares[rows, None]
            * np.c_[np.ones(len(rows)), risk[rows], risk[rows, None] * whitened[rows]]
        )
        sums = np.zeros((len(spans), columns.shape[1]))
        sums[used] = spans[used, None] * _survival_sums(cumulative[used], risk[rows], columns)
        value += sums[:, 0].sum()
        slopes -= cumulative @ sums[:, 2:]
        # A slot's hazard is part of the cumulative hazard from then on.
        in_hazards[slots] = -np.cumsum(sums[::-1, 1])[::-1][1:]
    return _Mean(value, slopes - in_hazards @ likelihood.hazard_slopes, in_hazards)


def _timed_means(regression: Regression, fit: CoxFit, at: float, area: bool) -> ByArm[_Mean]:
    model, data = regression.model, regression.model.data
    outcome = with_events(data.outcome)
    if outcome.competes and not isinstance(fit.at_maximum.follow_up.risk_sets, SubdistributionSets):
        raise CalmatchError(
            "With competing events, a cause-specific Cox model gives no risk. Fit "
            'family="fine_gray", or use estimate() with at=.'
        )
    STANDARDISE.require(model.kinds)
    treatment = {k for k, role in model.sample.study.cohort.roles.items() if role == "treatment"}
    in_strata = {name for node in model.formula.strata for name in node.names()}
    if in_strata & treatment or (data.strata is not None and data.strata.max() >= _MOST_STRATA):
        raise CalmatchError(
            "standardise() needs a baseline hazard that both arms share and many rows inform. Fit "
            "the model without strata of the treatment or of matched sets."
        )
    if at > outcome.time.max():
        raise CalmatchError(
            f"at={at:g} is beyond the follow-up, which ends at {outcome.time.max():g}. Pass an "
            "earlier time, in the unit of the data."
        )
    matrices, shares = _under_each_arm(model), _target(model)
    means = for_each_arm(lambda k: _survival_mean(fit, matrices[k], data.strata, shares, at, area))
    if area:
        return means
    return ByArm(*(_Mean(1 - m.value, -m.slopes, -np.asarray(m.in_hazards)) for m in means))


def _covariance(regression: Regression, means: ByArm[_Mean]) -> Floats:
    fit, slopes = regression.fit, np.array([mean.slopes for mean in means])
    if not isinstance(fit, CoxFit):
        return slopes @ regression.whitened_covariance @ slopes.T
    likelihood, in_hazards = fit.at_maximum, np.array([mean.in_hazards for mean in means])
    if regression.sandwich is None:
        of_hazards = (in_hazards * likelihood.step_sums(0, 2)) @ in_hazards.T
        return of_hazards + slopes @ regression.whitened_covariance @ slopes.T
    influence = np.array([likelihood.hazard_influence(own) for own in in_hazards]).T
    return regression.sandwich.covariance(influence + fit.influence @ slopes.T)


def _arm_means(
    regression: Regression, effect: str | None, at: Foreign
) -> tuple[ByArm[_Mean], str, str]:
    """Return the arms' quantities, the effect's name and its title."""
    model, fit = regression.model, regression.fit
    effect = effect or "difference"
    if isinstance(fit, CoxFit):
        check_choice(
            "effect", effect, ("difference", "risk_ratio", "odds_ratio", "rmst_difference")
        )
        if at is None:
            raise CalmatchError("standardise() needs a time for a model of Surv(). Pass at=.")
        time, area = as_time("at", at, with_events(model.data.outcome)), effect == "rmst_difference"
        words = {
            "difference": "risk difference at",
            "rmst_difference": "restricted mean difference to",
        }
        title = f"{words.get(effect, effect.replace('_', ' ') + ' at')} {time:g}"
        return _timed_means(regression, fit, time, area), effect, title
    if not isinstance(fit, GlmFit):
        raise CalmatchError('A conditional model predicts no risk. Fit family="binomial".')
    if at is not None:
        raise CalmatchError("at= needs a model of Surv(time, status).")
    choices = ["difference"]
    if model.data.outcome.is_binary() or model.family.distribution == "Binomial":
        choices += ["risk_ratio", "odds_ratio"]
    if model.family.distribution in ("Poisson", "NegativeBinomial"):
        choices += ["rate_ratio", "rate_difference"]
    check_choice("effect", effect, choices)
    matrices, shares, offset = _under_each_arm(model), _target(model), model.data.offset
    if effect.startswith("rate"):
        shares = shares / (shares @ np.exp(offset))
    means = for_each_arm(lambda k: _glm_mean(fit, matrices[k], offset, shares))
    return means, effect, effect.replace("_", " ")


def standardise(regression: Regression, effect: str | None, at: Foreign) -> Standardised:
    """Contrast the two arms' average predictions."""
    means, effect, title = _arm_means(regression, effect, at)
    values, covariance = np.array([mean.value for mean in means]), _covariance(regression, means)
    scale, slopes, is_ratio = values, np.ones(2), effect.endswith("ratio")
    treated, outcome = (
        regression.model.sample.study.cohort.treated[regression.model.rows],
        regression.model.data.outcome,
    )
    if regression.fit.diverging.any() and any(
        np.ptp(outcome.values[treated == k]) == 0 for k in ARMS
    ):
        raise CalmatchError(
            f"{outcome.name!r} has one value throughout an arm, so the model gives no interval. "
            "estimate() gives one that holds with few events."
        )
    if is_ratio and not ((values > 0).all() and (effect != "odds_ratio" or (values < 1).all())):
        raise CalmatchError(f"An arm's mean leaves no {title}. Ask for a difference.")
    if effect == "odds_ratio":
        scale, slopes = np.log(values / (1 - values)), 1 / (values * (1 - values))
    elif is_ratio:
        scale, slopes = np.log(values), 1 / values
    gradient, sandwich = slopes * [-1, 1], regression.sandwich
    df = float(regression.df[0]) if sandwich and sandwich.survey else np.inf
    return Standardised(
        interval=Interval(
            linear=float(scale[1] - scale[0]),
            std_error=float(np.sqrt(gradient @ covariance @ gradient)),
            is_ratio=is_ratio,
            df=df,
        ),
        estimand=regression.model.sample.study.matching.estimand,
        effect=effect,
        title=f"standardised {title}",
        warnings=regression.warnings,
        arms=for_each_arm(
            lambda k: Interval(
                linear=float(values[k]), std_error=float(covariance[k, k] ** 0.5), df=df
            )
        ),
        regression=regression,
    )
