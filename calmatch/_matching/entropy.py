"""Entropy balancing (Hainmueller 2012): the most even weights that give an arm some means.

With base shares q, which sum to 1, and the wanted means m, row i gets the share
q_i exp(l'x_i) / sum_j q_j exp(l'x_j). The multipliers l maximise the dual,
-log sum_j q_j exp(l'(x_j - m)), whose gradient is m less the weighted means.
"""

from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Floats, cross_product
from calmatch._models.basis import orthonormal_basis
from calmatch._models.newton import newton_iterates

_MOST_ITERATIONS = 100
# In standard deviations: the gap at which to stop, and the largest that passes for balance.
_CONVERGED, _BALANCED = 1e-11, 1e-7


class _Dual:
    """The dual at some multipliers, for `columns` from which the wanted means were subtracted."""

    def __init__(self, columns: Floats, base: Floats, multipliers: Floats) -> None:
        exponents = columns @ multipliers
        largest = exponents.max()
        shares = base * np.exp(exponents - largest)
        self.columns, self.shares = columns, shares / shares.sum()
        self.value = -float(largest + np.log(shares.sum()))

    @cached_property
    def _means(self) -> Floats:
        return self.shares @ self.columns

    @cached_property
    def _covariance(self) -> Floats:
        return cross_product(self.columns, self.shares) - np.outer(self._means, self._means)

    def gradient(self) -> Floats:
        """Return the wanted means, less the weighted ones."""
        return -self._means

    def information(self) -> Floats:
        """Return the columns' covariance under the weights."""
        return self._covariance


class Balanced(NamedTuple):
    """Each row's share of its arm. If no shares give the means, the columns most to blame."""

    shares: Floats
    unreachable: list[int]


def entropy_shares(matrix: Floats, base: Floats, wanted: Floats, scales: Floats) -> Balanced:
    """Solve for one arm's shares. `scales` are the columns' SDs, by which a gap is judged."""
    base = base / base.sum()
    basis = orthonormal_basis(matrix, base)
    columns = basis.matrix[:, 1:]
    columns -= (wanted - basis.centre) @ basis.transform
    # At a solution the dual is the shares' divergence from the base, which cannot exceed this.
    highest = -np.log(base.min())
    multipliers: Floats = np.zeros(columns.shape[1])
    shares = base
    iterates = newton_iterates(lambda at: _Dual(columns, base, at), multipliers)
    for iterate in islice(iterates, _MOST_ITERATIONS):
        dual, multipliers = iterate.likelihood, iterate.coefficients
        shares = dual.shares
        if np.abs(dual.gradient()).max(initial=0) < _CONVERGED or dual.value > highest + 1:
            break
    gaps = np.abs(shares @ matrix - wanted)
    unbalanced = gaps > _BALANCED * scales + 1e-12 * np.abs(wanted)
    if not unbalanced.any():
        return Balanced(shares, [])
    # A column that the arm's others span cannot be moved. Otherwise the multipliers run off to
    # infinity along the combination of columns in which the arms are apart.
    blame = np.abs(basis.transform @ multipliers) * scales
    stuck = [k for k in basis.redundant if unbalanced[k]]
    leading = [int(k) for k in np.argsort(-blame) if blame[k] >= blame.max() / 3]
    return Balanced(shares, stuck if stuck and unbalanced.sum() == len(stuck) else leading)
