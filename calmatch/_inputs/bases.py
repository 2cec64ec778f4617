"""Polynomial and spline bases with the columns of R's poly(), ns() and bs()."""

import numpy as np

from calmatch._base.arrays import Floats


def orthogonal_polynomials(x: Floats, degree: int) -> Floats:
    """Return orthonormal polynomials of degree 1 and up, each with a positive leading term."""
    centred = x - x.mean()
    columns = [np.full(len(x), len(x) ** -0.5)]
    for _ in range(degree):
        # Elementwise, so that equal values of x get equal rows.
        column = centred * columns[-1]
        for earlier in columns * 2:
            column = column - (column @ earlier) * earlier
        columns.append(column / np.linalg.norm(column))
    return np.column_stack(columns[1:])


def b_splines(x: Floats, knots: Floats, bounds: Floats, degree: int) -> Floats:
    """Return all the B-splines on these knots, continued as polynomials past the bounds."""
    from scipy.interpolate import BSpline

    padded = np.r_[[bounds[0]] * (degree + 1), knots, [bounds[1]] * (degree + 1)]
    return BSpline(padded, np.eye(len(knots) + degree + 1), degree)(x)


def natural_splines(x: Floats, knots: Floats, bounds: Floats, intercept: bool) -> Floats:
    """Return cubic splines that are straight beyond the bounds."""
    from scipy.interpolate import BSpline

    padded = np.r_[[bounds[0]] * 4, knots, [bounds[1]] * 4]
    pieces = np.eye(len(knots) + 4)[:, 0 if intercept else 1 :]
    curvature = BSpline(padded, pieces, 3)(bounds, nu=2)
    straight_at_bounds = np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]
    spline = BSpline(padded, pieces @ straight_at_bounds, 3)
    inside = np.clip(x, *bounds)
    return spline(inside) + spline(inside, nu=1) * (x - inside)[:, None]
