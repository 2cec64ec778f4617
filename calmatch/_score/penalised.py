"""A lasso logit on a few dense columns and many sparse ones, by SciPy's L-BFGS-B.

It minimises -log L + penalty * sum cost_j |b_j| (Tibshirani 1996).

A coefficient is the difference of two that are 0 or more, which makes the penalty smooth. Each is
scaled by its curvature, and a fit takes only the columns that want to be in it. liblinear, which
scikit-learn uses, cannot leave columns unpenalised or start from an earlier fit.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints
from calmatch._base.errors import CalmatchError

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

# A column at 0 joins a fit if its gradient is this near the penalty, and must join if above it.
_NEARLY, _ABOVE = 0.8, 1.01
_MOST_ROUNDS = 10


@dataclass(frozen=True, kw_only=True)
class Columns:
    """Dense columns with an intercept, then sparse ones. `costs` multiply each one's penalty."""

    dense: Floats
    sparse: "csr_matrix"
    costs: Floats
    # The mean of each sparse column, and of its square.
    moments: Floats

    def only(self, chosen: Ints) -> "Columns":
        """Keep some columns, among which are all the dense ones."""
        if len(chosen) == len(self.costs):
            return self
        codes = chosen[self.dense.shape[1] :] - self.dense.shape[1]
        return Columns(
            dense=self.dense,
            sparse=self.sparse[:, codes],
            costs=self.costs[chosen],
            moments=self.moments[:, codes],
        )

    def times(self, coefficients: Floats) -> Floats:
        """Return the predictor. The sparse columns count as centred, which speeds the fit."""
        of_dense, of_sparse = np.split(coefficients, [self.dense.shape[1]])
        return (
            np.einsum("ij,j->i", self.dense, of_dense)
            + self.sparse @ of_sparse
            - self.moments[0] @ of_sparse
        )

    def sums(self, values: Floats) -> Floats:
        """Sum values of the rows, times each column."""
        return np.r_[
            np.einsum("i,ij->j", values, self.dense),
            self.sparse.T @ values - self.moments[0] * values.sum(),
        ]

    def variances(self) -> Floats:
        """Return each column's mean square."""
        return np.r_[np.mean(self.dense**2, axis=0), self.moments[1] - self.moments[0] ** 2]


def losses(predictor: Floats, treated: Bools) -> Floats:
    """Return minus each row's log-likelihood."""
    return np.maximum(predictor, 0) + np.log1p(np.exp(-np.abs(predictor))) - treated * predictor


def gradient(columns: Columns, predictor: Floats, treated: Bools, weights: Floats) -> Floats:
    """Return the derivative of the weighted loss in each coefficient."""
    from scipy.special import expit

    return columns.sums(weights * (expit(predictor) - treated))


def _minimise(
    columns: Columns,
    treated: Bools,
    weights: Floats,
    penalty: float,
    start: Floats,
    tolerance: float,
) -> Floats:
    from scipy.optimize import Bounds, minimize

    share, width = np.average(treated, weights=weights), len(start)
    # On this scale a coefficient's standard error is about 1.
    scale = np.sqrt(np.maximum(columns.variances(), 1e-12) * weights.sum() * share * (1 - share))
    costs = np.tile(penalty * columns.costs / scale, 2)

    def objective(parts: Floats) -> tuple[float, Floats]:
        predictor = columns.times((parts[:width] - parts[width:]) / scale)
        slopes = gradient(columns, predictor, treated, weights) / scale
        return float(np.sum(weights * losses(predictor, treated)) + np.sum(costs * parts)), np.r_[
            slopes, -slopes
        ] + costs

    parts = np.maximum(np.r_[start * scale, -start * scale], 0)
    options = {"gtol": tolerance, "ftol": 0, "maxiter": 2000, "maxcor": 5}
    minimum = minimize(
        objective, parts, jac=True, method="L-BFGS-B", bounds=Bounds(0, np.inf), options=options
    )
    if minimum.status == 1:
        raise CalmatchError(
            "The lasso for the score did not converge. Look for a term that separates the arms."
        )
    return np.asarray((minimum.x[:width] - minimum.x[width:]) / scale)


def fit_lasso(
    columns: Columns,
    treated: Bools,
    weights: Floats,
    penalty: float,
    start: Floats,
    tolerance: float,
) -> Floats:
    """Minimise the weighted loss plus the penalty, to within `tolerance` standard errors."""
    coefficients, chosen = start.copy(), np.arange(len(start)) < columns.dense.shape[1]
    for fits in range(_MOST_ROUNDS):
        steepness = np.abs(gradient(columns, columns.times(coefficients), treated, weights))
        if fits and not np.any(~chosen & (steepness > _ABOVE * penalty * columns.costs)):
            break
        chosen |= (coefficients != 0) | (steepness > _NEARLY * penalty * columns.costs)
        places = np.flatnonzero(chosen)
        coefficients[places] = _minimise(
            columns.only(places), treated, weights, penalty, coefficients[places], tolerance
        )
    return coefficients
