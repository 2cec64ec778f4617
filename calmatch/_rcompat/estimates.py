"""R's estimate and standard errors, quirks included, beside a corrected standard error."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Floats, take, total
from calmatch._base.by_arm import ARMS, ByArm, for_each_arm
from calmatch._base.errors import (
    ArgumentWarning,
    CalmatchError,
    RedundantColumnWarning,
    VarianceWarning,
    recording,
    warn,
)
from calmatch._designs.neighbours import Search, strata_of
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.model_matrix import ModelMatrix
from calmatch._inputs.outcome import Outcome
from calmatch._matching.nearest.metric import prepare
from calmatch._matching.nearest.problem import Rows
from calmatch._models.basis import orthonormal_basis
from calmatch._rcompat.arguments import TOLERANCE, Options
from calmatch._score.score import Score
from calmatch._variance import abadie_imbens
from calmatch._variance.abadie_imbens import Differences, LocalNoise, Terms


@dataclass(frozen=True, kw_only=True)
class Errors:
    """R's se and se.cond, which are None where R's are NULL, and se without R's mistakes."""

    se: float | None = None
    se_cond: float | None = None
    corrected: float | None = None


@dataclass(frozen=True, kw_only=True)
class Estimates:
    """All that R estimates, and the terms of the standard error that intervals use."""

    est: float = math.nan
    est_noadj: float = math.nan
    se_standard: float = math.nan
    pair_weight: float = 0.0
    errors: Errors = Errors()
    adjusted: bool = False
    terms: Terms | None = None
    for_sample: bool = False

    @property
    def std_error(self) -> float:
        """The corrected error, or R's naive one where no unit is in two sets."""
        return self.se_standard if self.errors.corrected is None else self.errors.corrected

    def influence(self) -> Floats:
        """Return the root of each row's share of the variance, signed as its own effect is."""
        terms, everyone = self.terms, slice(None)
        if terms is None:
            raise CalmatchError("Nobody was matched, so there is no influence. Relax the caliper.")
        shares = terms.for_sample(everyone) if self.for_sample else terms.for_population(everyone)
        # R's naive error counts the spread within sets too, which may be all that there is.
        shares = np.maximum(shares, 0) if shares.max() > 0 else terms.counted * 1.0
        shares *= self.std_error**2 / shares.sum()
        return np.copysign(np.sqrt(shares), terms.counted * (terms.fit.effects - self.est))


class _Slopes(NamedTuple):
    slopes: Floats
    # Whether R's ridge or pseudo-inverse stepped in.
    singular: bool


def _r_slopes(adjusters: Floats, outcome: Floats, used: Floats, tolerance: float) -> _Slopes:
    """Solve the normal equations as R does."""
    design = np.c_[np.ones(len(used)), adjusters]
    scaled = np.sqrt(used)[:, None] * design
    products = scaled.T @ scaled
    ridged = np.linalg.eigvalsh(products)[0] <= tolerance
    if ridged:
        products = products + tolerance * scaled.std(axis=0, ddof=1).max() * np.eye(len(products))
    moments = (used * outcome) @ design
    if not np.linalg.cond(products, 1) * np.finfo(float).eps < 1:
        return _Slopes((np.linalg.pinv(products, TOLERANCE) @ moments)[1:], True)
    return _Slopes(np.linalg.solve(products, moments)[1:], bool(ridged))


def _least_squares_slopes(adjusters: Floats, outcome: Floats, used: Floats) -> Floats:
    basis = orthonormal_basis(adjusters, used)
    return basis.slopes((used * outcome) @ basis.matrix / used.sum())


def _differences(search: Search, outcomes: ByArm[Floats]) -> Differences:
    rows = search.rows
    return abadie_imbens.differences(
        search.parts, search.usage, rows.weights, rows.treated, outcomes
    )


def _adjusted_fit(
    search: Search, outcome: Floats, adjusters: Floats, tolerance: float
) -> Differences:
    uses = {arm: search.usage.used * (search.rows.treated == arm) for arm in ARMS}
    uses = {arm: used for arm, used in uses.items() if used.any()}
    centred = adjusters - adjusters.mean(axis=0)

    def fit_with(slopes: dict[int, Floats]) -> Differences:
        outcomes = for_each_arm(lambda k: outcome - (centred @ slopes[k] if k in slopes else 0))
        return _differences(search, outcomes)

    solved = {k: _r_slopes(adjusters, outcome, used, tolerance) for k, used in uses.items()}
    fit = fit_with({k: solution.slopes for k, solution in solved.items()})
    if any(solution.singular for solution in solved.values()):
        plain = fit_with({k: _least_squares_slopes(adjusters, outcome, u) for k, u in uses.items()})
        warn(
            RedundantColumnWarning,
            f"The bias regression is singular or badly scaled. R's fallback gives est = "
            f"{fit.estimate:.6g}; least squares gives {plain.estimate:.6g}. Rescale Z and drop "
            "its redundant columns.",
        )
    return fit


def _noise_of(rows: Rows, outcome: Floats, options: Options, neighbours: int) -> LocalNoise:
    """Return R's Var.calc variances, and flag the rows whose value is sound."""
    # The search has already given this step's warnings.
    with recording(quiet=True):
        space = prepare(rows, options.plan).space
    noise, sound = abadie_imbens.neighbour_variances(space, rows.treated, outcome, neighbours)
    if options.plan.bounded or options.plan.restrict is not None:
        return LocalNoise(noise, sound)
    for arm in ARMS:
        in_arm = rows.treated == arm
        if (in_arm & ~sound).any():
            # R falls back on the whole arm and, without weights, on one more outcome of 0.
            values = outcome[in_arm] if rows.weights is not None else np.r_[outcome[in_arm], 0]
            weights = np.ones(len(values)) if rows.weights is None else rows.weights[in_arm]
            squares = total((values - np.average(values, weights=weights)) ** 2, weights)
            with np.errstate(divide="ignore", invalid="ignore"):
                noise[in_arm & ~sound] = squares / (weights.sum() - 1)
    return LocalNoise(noise, sound)


def _local_noise(cohort: Cohort, rows: Rows, outcome: Floats, options: Options) -> LocalNoise:
    if cohort.strata is None:
        smaller_arm = min(rows.arm_weight(arm) for arm in ARMS)
        if options.neighbours > smaller_arm:
            raise CalmatchError(
                f"Var_calc={options.neighbours} exceeds the {smaller_arm:g} units of the smaller "
                "arm. Lower it."
            )
        return _noise_of(rows, outcome, options, options.neighbours)
    noise, sound, capped = np.zeros(cohort.size), np.zeros(cohort.size, dtype=bool), 0
    for members in strata_of(cohort):
        stratum = rows.select(members)
        if neighbours := min(options.neighbours, *(int(stratum.arm_weight(arm)) for arm in ARMS)):
            noise[members], sound[members] = _noise_of(
                stratum, outcome[members], options, neighbours
            )
            capped += neighbours < options.neighbours
    if capped:
        warn(
            ArgumentWarning,
            f"In {capped:,} of the strata: Var_calc is capped at the smaller arm's size, as in R.",
        )
    return LocalNoise(noise, sound)


def _root(variance: float) -> float:
    return math.sqrt(variance) if variance >= 0 else math.nan


def _error(terms: Terms, options: Options) -> float:
    variances = terms.variances()
    return _root(variances.sample if options.sample else variances.population)


def _r_errors(sound: Terms, local: LocalNoise | None, options: Options) -> Errors:
    """Repeat R's mistakes on the sound terms, and warn where they matter."""
    usage = sound.usage
    noise = sound.noise if local is None else local.variances
    as_r = replace(sound, counted=usage.sought, noise=noise).variances()
    se = _root(as_r.sample if options.sample else as_r.population)
    se_cond, corrected = _root(max(as_r.population - as_r.sample, 0)), _error(sound, options)
    reasons = []
    if (usage.weights[usage.matched] == 0).any():
        se = se_cond = math.nan
        reasons.append("is undefined when a focal unit has weight 0")
    if dropped := np.count_nonzero(usage.dropped):
        reasons.append(f"counts {dropped:,} dropped unit(s) as zero effects")
    in_pairs = usage.matched | (usage.used > 0)
    if local is not None and (unsound := np.count_nonzero(~local.sound & in_pairs)):
        reasons.append(
            f"misjudges the variance of {unsound:,} unit(s) with too few Var_calc neighbours"
        )
    if reasons:
        warn(
            VarianceWarning,
            f"R's se ({se:.5g}) {' and '.join(reasons)}. Report se_corrected "
            f"({corrected:.5g}), which conf_int() and tidy() use.",
            # A report has the corrected one.
            limit="",
        )
    return Errors(se=se, se_cond=se_cond, corrected=corrected)


def _errors_where_r_has_none(sound: Terms, options: Options) -> Errors:
    """R prints the naive error here, which is too small if a unit is in two sets."""
    plan = options.plan
    if not plan.replace and plan.estimand != "ATE":
        return Errors()
    return Errors(corrected=_error(sound, replace(options, sample=False)))


def outcome_values(cohort: Cohort, outcome: Outcome | None) -> Floats:
    """Return the outcome, for which R takes zeros if there is none."""
    return np.broadcast_to(0.0, cohort.size) if outcome is None else outcome.values


def adjusters_of(cohort: Cohort, outcome: Outcome, score: Score | None) -> ModelMatrix:
    """Return Z, which by default is what was matched on."""
    if outcome.adjusters is not None:
        return outcome.adjusters
    if score is not None:
        return ModelMatrix(score.probability()[:, None], ("score",))
    assert cohort.design is not None
    return cohort.design


def estimates(
    cohort: Cohort, outcome: Outcome | None, search: Search, options: Options
) -> Estimates:
    """Return est, est_noadj and the standard errors."""
    usage, values = search.usage, take(outcome_values(cohort, outcome), search.entered)
    local = _local_noise(cohort, search.rows, values, options) if options.neighbours else None
    if not usage.total > 0:
        return Estimates()
    fit = plain = _differences(search, ByArm(values, values))
    if options.bias_adjust and outcome is not None:
        given = outcome.adjusters
        adjusters = search.rows.matrix if given is None else take(given.matrix, search.entered)
        if min(np.count_nonzero(usage.sought), usage.total) < adjusters.shape[1]:
            warn(
                ArgumentWarning,
                f"BiasAdjust is switched off, as in R: Z has {adjusters.shape[1]} columns, and "
                "there are fewer matched units.",
            )
        else:
            fit = _adjusted_fit(search, values, adjusters, options.plan.tolerance)
    # A pair's difference holds the noise of two units.
    pooled = fit.squares / usage.total / 2
    sound = Terms(
        usage=usage,
        counted=usage.matched,
        fit=fit,
        noise=pooled if local is None else np.where(local.sound, local.variances, pooled),
        both_arms_focal=options.plan.estimand == "ATE",
    )
    return Estimates(
        est=fit.estimate,
        est_noadj=plain.estimate,
        se_standard=math.sqrt(plain.squares) / usage.total,
        pair_weight=usage.total,
        errors=_errors_where_r_has_none(sound, options)
        if options.fast
        else _r_errors(sound, local, options),
        adjusted=fit is not plain,
        terms=sound,
        for_sample=options.sample and not options.fast,
    )
