"""The logit or probit fit, by statsmodels, and the diagnosis of one that fails."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from calmatch._base.arrays import Bools, Floats, cross_product, take, weighted
from calmatch._base.errors import CalmatchError, listing
from calmatch._inputs.design import Design
from calmatch._score.basis import Basis

_ITERATIONS = 40
_PILOT_ROWS = 20_000
_FLAT_CURVATURE = 1e-12
_SEPARATION_REMEDY = (
    "Those units have no counterpart in the other arm. Leave out the column or those rows, or "
    "merge rare levels."
)


def _model(base: Any, treated: Bools, exog: Floats, frequency: Floats | None) -> Any:
    class Counted(base):
        """Adds frequency weights, and a Hessian that does not copy the design."""

        def loglike(self, params: Floats) -> float:
            return weighted(self.loglikeobs(params), frequency).sum()

        def score(self, params: Floats) -> Floats:
            return weighted(self.score_factor(params), frequency) @ exog

        def hessian(self, params: Floats) -> Floats:
            return -cross_product(exog, weighted(np.abs(self.hessian_factor(params)), frequency))

    return Counted(treated.astype(float), exog, check_rank=False, hasconst=False)


def _newton(model: Any, start: Floats) -> tuple[bool, list[Floats]]:
    """Return whether Newton's method converged, and its path."""
    path = [start]
    with suppress(np.linalg.LinAlgError):
        fit = model.fit(start, maxiter=_ITERATIONS, disp=False, callback=path.append)
        if fit.mle_retvals["converged"] and np.isfinite(path[-1]).all():
            # Under separation the steps can also stop, where the likelihood has gone flat.
            curvature = np.abs(np.linalg.eigvalsh(fit.mle_retvals["Hessian"])).min()
            return bool(curvature > _FLAT_CURVATURE), path
    return False, path


def maximise_likelihood(
    link: str, design: Design, basis: Basis, treated: Bools, frequency: Floats | None, rows: Any
) -> Floats:
    """Return the coefficients of the basis, fitted on `rows` (None for all)."""
    from statsmodels.discrete.discrete_model import Logit, Probit

    # Imported here, ahead of the filter below, because the import turns statsmodels' warnings on.
    family = Logit if link == "logit" else Probit
    exog = basis.matrix if rows is None else basis.matrix.T.take(rows, axis=1).T
    treated, frequency = take(treated, rows), take(frequency, rows)
    start: Floats = np.zeros(exog.shape[1])
    # Failure is diagnosed below; statsmodels' own warnings would only repeat it less clearly.
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        step = len(exog) // max(_PILOT_ROWS, 100 * exog.shape[1])
        if step >= 4:
            # A pilot fit on a few rows saves about half the passes over all of them.
            few = slice(None, None, step)
            pilot = _model(family, treated[few], np.asfortranarray(exog[few]), take(frequency, few))
            converged, path = _newton(pilot, start)
            start = path[-1] if converged else start
        model = _model(family, treated, exog, frequency)
        converged, path = _newton(model, start)
        if not converged:
            _refuse_separating_columns(design, basis, treated, rows)
            # Undamped steps can overshoot on skewed covariates.
            with suppress(np.linalg.LinAlgError, ValueError):
                damped = model.fit(0 * start, "ncg", 200, disp=False, skip_hessian=True)
                converged, path = _newton(model, damped.params)
        if not converged:
            _refuse_separating_direction(design, basis, exog, treated, path)
            raise CalmatchError(
                f"The {link} model for the score did not converge in {_ITERATIONS} iterations. "
                "Look for extreme covariate values or nearly separated arms, and simplify it."
            )
    return path[-1]


def refuse_separating_levels(design: Design, treated: Bools, rows: Any) -> None:
    """Refuse a factor level that has one arm only; this needs no fit, however many levels."""
    treated = take(treated, rows)
    for name, factor in design.factors.items():
        cells = 2 * take(factor.codes, rows).astype(np.intp) + treated
        counts = np.bincount(cells, minlength=2 * len(factor.categories)).reshape(-1, 2)
        if (lone := np.count_nonzero(counts, axis=1) == 1).any():
            raise CalmatchError(
                f"Separation: {name!r} has only one arm at {listing(factor.categories[lone])}, in "
                f"{counts[lone].sum():,} of the {len(cells):,} rows that fit the score. "
                + _SEPARATION_REMEDY
            )


def _refuse_separating_columns(design: Design, basis: Basis, treated: Bools, rows: Any) -> None:
    for k, name in enumerate(design.names):
        column = take(design.matrix[:, k], rows)
        arms = column[treated], column[~treated]
        for upper, lower in (arms, arms[::-1]):
            if k not in basis.redundant and upper.min() >= lower.max():
                apart = np.sum(upper > lower.max()) + np.sum(lower < upper.min())
                raise CalmatchError(
                    f"Separation: {name!r} predicts the treatment perfectly in {apart:,} of the "
                    f"{len(column):,} rows that fit the score. {_SEPARATION_REMEDY}"
                )


def _refuse_separating_direction(
    design: Design, basis: Basis, exog: Floats, treated: Bools, path: list[Floats]
) -> None:
    path = [point for point in path if np.isfinite(point).all()]
    for direction in [*np.diff(path, axis=0)[::-1], *path[-1:]]:
        margin = (exog @ direction) * np.where(treated, 1, -1)
        if margin.max() > 0 and margin.min() > -1e-4 * margin.max():
            pull = np.abs(basis.slopes(direction)) * np.ptp(design.matrix, axis=0)
            names = [design.names[k] for k in np.argsort(-pull) if pull[k] > 0.02 * pull.max()]
            rows = f"{np.sum(margin > 1e-4 * margin.max()):,} of the {len(margin):,} rows"
            if len(names) == 1:
                # No column separates the arms alone, so this one only dwarfs its other values.
                raise CalmatchError(
                    f"The score's fit did not converge: {names[0]!r} is extreme in {rows}. Look "
                    "for a missing-value code such as 99999999, or transform the column."
                )
            raise CalmatchError(
                f"Separation: {listing(names)} together predict the treatment perfectly in about "
                f"{rows} that fit the score. {_SEPARATION_REMEDY}"
            )
