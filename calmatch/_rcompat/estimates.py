"""R's estimate and standard errors, quirks included, beside a corrected standard error."""

import math
from typing import Any

import numpy as np

from calmatch._base.arrays import Bools, Floats, total
from calmatch._base.errors import (
    ArgumentWarning,
    RedundantColumnWarning,
    UnmatchedWarning,
    VarianceWarning,
    warn,
)
from calmatch._inference import abadie_imbens
from calmatch._inference.abadie_imbens import Usage
from calmatch._matching.nearest.space import Space
from calmatch._matching.sets import MatchSets
from calmatch._rcompat.arguments import TOLERANCE, Options
from calmatch._rcompat.search import Rows
from calmatch._score.basis import orthonormal_basis


def _r_slopes(
    adjusters: Floats, outcome: Floats, used: Floats, tolerance: float
) -> tuple[Floats, bool]:
    """Solve R's normal equations; also say whether its ridge or pseudo-inverse stepped in."""
    design = np.c_[np.ones(len(used)), adjusters]
    scaled = np.sqrt(used)[:, None] * design
    products = scaled.T @ scaled
    ridged = np.linalg.eigvalsh(products)[0] <= tolerance
    if ridged:
        products = products + tolerance * scaled.std(axis=0, ddof=1).max() * np.eye(len(products))
    moments = (used * outcome) @ design
    if not np.linalg.cond(products, 1) * np.finfo(float).eps < 1:
        return (np.linalg.pinv(products, TOLERANCE) @ moments)[1:], True
    return np.linalg.solve(products, moments)[1:], bool(ridged)


def _least_squares_slopes(adjusters: Floats, outcome: Floats, used: Floats) -> Floats:
    basis = orthonormal_basis(adjusters, used)
    return basis.slopes((used * outcome) @ basis.matrix / used.sum())


def _adjusted_fit(
    rows: Rows, adjusters: Floats, parts: list[MatchSets], usage: Usage, tolerance: float
) -> abadie_imbens.Differences:
    uses = {arm: usage.used * (rows.treated == arm) for arm in (0, 1)}
    uses = {arm: used for arm, used in uses.items() if used.any()}
    centred = adjusters - adjusters.mean(axis=0)

    def fit_with(slopes: dict[int, Floats]) -> abadie_imbens.Differences:
        outcomes = [rows.outcome - (centred @ slopes[k] if k in slopes else 0) for k in (0, 1)]
        return abadie_imbens.differences(parts, usage, rows.weights, rows.treated, outcomes)

    solved = {k: _r_slopes(adjusters, rows.outcome, used, tolerance) for k, used in uses.items()}
    fit = fit_with({k: slopes for k, (slopes, _) in solved.items()})
    if any(singular for _, singular in solved.values()):
        plain = fit_with(
            {k: _least_squares_slopes(adjusters, rows.outcome, u) for k, u in uses.items()}
        )
        warn(
            RedundantColumnWarning,
            f"The bias regression is singular or badly scaled. R's fallback gives est = "
            f"{fit.estimate:.6g}; least squares gives {plain.estimate:.6g}. Rescale Z and drop "
            "its redundant columns.",
        )
    return fit


def local_noise(
    rows: Rows, space: Space, options: Options, neighbours: int
) -> tuple[Floats, Bools]:
    """Return R's Var.calc variances, and flag the rows whose value is sound."""
    noise, sound = abadie_imbens.neighbour_variances(space, rows.treated, rows.outcome, neighbours)
    if options.bounded or options.restrict is not None:
        return noise, sound
    for arm in (0, 1):
        own = rows.treated == arm
        if (own & ~sound).any():
            # R falls back on the whole arm and, without weights, on one more outcome of 0.
            values = rows.outcome[own] if rows.weights is not None else np.r_[rows.outcome[own], 0]
            weights = np.ones(len(values)) if rows.weights is None else rows.weights[own]
            squares = total((values - np.average(values, weights=weights)) ** 2, weights)
            with np.errstate(divide="ignore", invalid="ignore"):
                noise[own & ~sound] = squares / (weights.sum() - 1)
    return noise, sound


def _root(variance: float) -> float:
    return math.sqrt(variance) if variance >= 0 else math.nan


def standard_errors(
    usage: Usage,
    fit: abadie_imbens.Differences,
    local: tuple[Floats, Bools] | None,
    options: Options,
) -> dict[str, float]:
    """Return R's se and se.cond, and se_corrected, which leaves out R's mistakes."""
    pooled = fit.squares / usage.total / 2
    noise, sound_noise = (
        (pooled, pooled) if local is None else (local[0], np.where(local[1], local[0], pooled))
    )
    both = options.estimand == "ATE"
    as_r = abadie_imbens.variances(usage, usage.sought, fit, noise, both)
    corrected = abadie_imbens.variances(usage, usage.found, fit, sound_noise, both)
    errors = {
        "se": _root(as_r[not options.sample]),
        "se_cond": _root(max(as_r[1] - as_r[0], 0)),
        "se_corrected": _root(corrected[not options.sample]),
    }
    reasons = []
    if (usage.weights[usage.found] == 0).any():
        errors["se"] = errors["se_cond"] = math.nan
        reasons.append("is undefined when a focal unit has weight 0")
    if dropped := np.count_nonzero(usage.dropped):
        reasons.append(f"counts {dropped:,} dropped unit(s) as zero effects")
    if local is not None and (
        unsound := np.count_nonzero(~local[1] & (usage.found | (usage.used > 0)))
    ):
        reasons.append(
            f"misjudges the variance of {unsound:,} unit(s) with too few Var_calc neighbours"
        )
    if reasons:
        warn(
            VarianceWarning,
            f"R's se ({errors['se']:.5g}) {' and '.join(reasons)}. Report se_corrected "
            f"({errors['se_corrected']:.5g}), which conf_int() and tidy() use.",
        )
    return errors


def report_drops(usage: Usage, estimand: str) -> None:
    """Warn about focal units without a match."""
    dropped, sought = np.count_nonzero(usage.dropped), np.count_nonzero(usage.sought)
    if not usage.total > 0:
        warn(
            UnmatchedWarning,
            "No unit found a match, so est is NaN. Relax caliper, exact or restrict.",
        )
    elif dropped:
        warn(
            UnmatchedWarning,
            f"{dropped:,} of {sought:,} units found no match and were dropped, so the estimand is "
            f"the {estimand} of matched units only.",
        )


def estimates(
    rows: Rows,
    parts: list[MatchSets],
    usage: Usage,
    options: Options,
    adjusters: Floats | None,
    local: tuple[Floats, Bools] | None,
) -> dict[str, Any]:
    """Return est, est_noadj, the standard errors, and whether bias adjustment was applied."""
    errors: dict[str, Any] = dict.fromkeys(("se", "se_cond", "se_corrected"))
    if not usage.total > 0:
        return (
            errors
            | dict.fromkeys(("est", "est_noadj", "se_standard"), math.nan)
            | {"_adjusted": False}
        )
    fit = plain = abadie_imbens.differences(
        parts, usage, rows.weights, rows.treated, [rows.outcome] * 2
    )
    if adjusters is not None:
        if min(np.count_nonzero(usage.sought), usage.total) < adjusters.shape[1]:
            warn(
                ArgumentWarning,
                f"BiasAdjust is switched off, as in R: Z has {adjusters.shape[1]} columns, and "
                "there are fewer matched units.",
            )
        else:
            fit = _adjusted_fit(rows, adjusters, parts, usage, options.tolerance)
    if not options.fast:
        errors = standard_errors(usage, fit, local, options)
    return errors | {
        "est": fit.estimate,
        "est_noadj": plain.estimate,
        "se_standard": math.sqrt(plain.squares) / usage.total,
        "_adjusted": fit is not plain,
    }
