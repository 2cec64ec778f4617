"""The functions of one covariate that the term search may use: curves, steps and bends."""

from typing import Literal, NamedTuple

import numpy as np

from calmatch._base.arrays import Floats

# Steps and bends are tried at these quantiles of each covariate.
_CUTS = (0.05, 0.15, 0.25, 0.375, 0.5, 0.625, 0.75, 0.85, 0.95)
# Squares and cubes are held flat beyond this share of rows at each end, so that none runs away.
_TAIL = 0.002
# Normal scores, which straighten a skewed covariate, are interpolated between this many quantiles.
_NORMAL_POINTS = 201
# The search looks at this many rows at most, and at fewer if it would hold more than these cells.
_MOST_ROWS, _MOST_CELLS = 30_000, 40_000_000


class _Atom(NamedTuple):
    """One function of one covariate."""

    column: int
    kind: Literal["power", "normal", "log", "step", "above", "below"]
    at: float


class _Covariate:
    def __init__(self, values: Floats, is_positive: bool) -> None:
        from scipy.special import ndtri

        self.is_positive = is_positive
        self.mean, self.sd = values.mean(), values.std()
        standard = (values - self.mean) / self.sd
        self.low, self.high, *self.cuts = np.quantile(standard, [_TAIL, 1 - _TAIL, *_CUTS])
        shares = (np.arange(_NORMAL_POINTS) + 0.5) / _NORMAL_POINTS
        self.points, tied = np.unique(np.quantile(standard, shares), return_inverse=True)
        self.scores = np.bincount(tied, ndtri(shares)) / np.bincount(tied)
        self.is_binary, self.top = len(np.unique(standard)) == 2, standard.max()

    def atoms(self, column: int) -> list[_Atom]:
        atoms = [_Atom(column, "power", 1)]
        if self.is_binary:
            return atoms
        atoms += [_Atom(column, "power", 2), _Atom(column, "power", 3)]
        atoms += [_Atom(column, "normal", 1), _Atom(column, "normal", 2)]
        if self.is_positive:
            atoms.append(_Atom(column, "log", 0))
        middle = self.cuts[len(_CUTS) // 2]
        for cut in sorted(set(self.cuts) - {self.top}):
            atoms += [
                _Atom(column, "step", cut),
                _Atom(column, "above" if cut > middle else "below", cut),
            ]
        return atoms

    def values(self, atom: _Atom, raw: Floats) -> Floats:
        if atom.kind == "log":
            return np.log(raw)
        standard = (raw - self.mean) / self.sd
        if atom.kind == "power":
            return (
                standard if atom.at == 1 else np.clip(standard, self.low, self.high) ** int(atom.at)
            )
        if atom.kind == "normal":
            return np.interp(standard, self.points, self.scores) ** int(atom.at)
        if atom.kind == "step":
            return (standard > atom.at) * 1.0
        return np.maximum(standard - atom.at if atom.kind == "above" else atom.at - standard, 0)


def thinning(matrix: Floats) -> int:
    """Return the step between the rows that the search looks at."""
    budget = _MOST_CELLS // (matrix.shape[1] * 2 * len(_CUTS) + 1)
    return -(-len(matrix) // min(_MOST_ROWS, budget))


class Shapes:
    """The curves and steps of each covariate. They use no response, so all rows may set them.

    Set on one arm alone, they would go flat just where the other arm needs predictions.
    """

    def __init__(self, matrix: Floats) -> None:
        self.covariates = {
            k: _Covariate(column, is_positive=matrix[:, k].min() > 0)
            for k, column in enumerate(matrix[:: thinning(matrix)].T)
            if np.ptp(column) > 0
        }
