"""An orthonormal basis for a model matrix, so that the columns' scales never trouble a fit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from calmatch._base.arrays import Floats, Ints, blocks

# R's glm aliases a column when less than this share of its length is new.
_ALIAS_TOLERANCE = 1e-11
# Cross-products square the condition number; below this share, only QR can be trusted.
_CROSS_PRODUCT_TOLERANCE = 1e-4
# A column with under this share of the information that the events could give has none.
_UNINFORMED = 1e-10


@dataclass(frozen=True)
class Basis:
    """`matrix` is (X - centre) @ transform, after a column of ones if there is an intercept."""

    matrix: Floats
    centre: Floats
    transform: Floats
    intercept: bool
    redundant: tuple[int, ...]

    def slopes(self, coefficients: Floats) -> Floats:
        """Turn coefficients of the basis into slopes on the original columns."""
        return self.transform @ coefficients[int(self.intercept) :]


def orthonormal_basis(matrix: Floats, weights: Floats | None, intercept: bool = True) -> Basis:
    """Whiten the columns under `weights`, leaving out those that earlier ones span."""
    rows, width = matrix.shape
    share = np.full(rows, 1 / rows) if weights is None else weights / weights.sum()
    centre = share @ matrix if intercept else np.zeros(width)

    def pieces() -> Iterator[tuple[Floats, Floats]]:
        for part in blocks(rows, width):
            root = np.sqrt(share[part])[:, None]
            yield root, (matrix[part] - centre) * root

    products = sum((piece.T @ piece for _, piece in pieces()), np.zeros((width, width)))
    lengths = np.sqrt(np.diag(products) + centre**2)
    kept = list(range(width))
    triangle = _safe_cholesky(products, lengths)
    if triangle is None:
        so_far: Floats = np.empty((0, width + 1))
        for root, piece in pieces():
            so_far = _triangle_of(np.vstack([so_far, np.c_[root * intercept, piece]]))
        reduced = so_far[int(intercept) :, 1:]
        kept = _independent_columns(reduced, lengths)
        triangle = _triangle_of(reduced[:, kept])
    transform = np.zeros((width, len(kept)))
    transform[kept] = np.linalg.inv(triangle)
    whitened = np.empty((rows, len(kept) + intercept), order="F")
    whitened[:, : int(intercept)] = 1
    for part in blocks(rows, width):
        whitened[part, int(intercept) :] = (transform.T @ (matrix[part] - centre).T).T
    redundant = tuple(sorted(set(range(width)) - set(kept)))
    return Basis(whitened, centre, transform, intercept, redundant)


def _triangle_of(matrix: Floats) -> Floats:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _safe_cholesky(products: Floats, lengths: Floats) -> Floats | None:
    try:
        triangle = np.linalg.cholesky(products).T
    except np.linalg.LinAlgError:
        return None
    return triangle if np.all(np.diag(triangle) > _CROSS_PRODUCT_TOLERANCE * lengths) else None


def _independent_columns(columns: Floats, lengths: Floats) -> list[int]:
    kept: list[int] = []
    directions = np.zeros(columns.shape[::-1])
    for k, column in enumerate(columns.T):
        known = directions[: len(kept)]
        new = column - (known @ column) @ known
        new -= (known @ new) @ known
        if np.linalg.norm(new) > _ALIAS_TOLERANCE * lengths[k]:
            directions[len(kept)] = new / np.linalg.norm(new)
            kept.append(k)
    return kept


def _informed(information: Floats, most: float) -> list[int]:
    """List the columns that vary within the risk sets, beyond what earlier ones do."""
    remaining, kept = information.copy(), []
    for k in range(len(remaining)):
        if remaining[k, k] > _UNINFORMED * most:
            kept.append(k)
            remaining[k:, k:] -= np.outer(remaining[k:, k], remaining[k, k:] / remaining[k, k])
    return kept


def within_strata(matrix: Floats, strata: Ints | None) -> tuple[Basis, Floats | None]:
    """Whiten the columns, less each stratum's means, which no baseline hazard can see."""
    if strata is None:
        basis = orthonormal_basis(matrix, None)
        return replace(basis, matrix=basis.matrix[:, 1:], intercept=False), None
    sizes, first = np.bincount(strata), np.zeros(strata.max() + 1, dtype=np.intp)
    first[strata] = np.arange(len(strata))
    # Measured from one of its own rows, a column that is constant in a stratum is exactly 0 there.
    means = matrix[first]
    for j, x in enumerate(matrix.T):
        means[:, j] += np.bincount(strata, x - means[strata, j]) / np.maximum(sizes, 1)
    centred = np.empty(matrix.shape, order="F")
    for j, x in enumerate(matrix.T):
        centred[:, j] = x - means[strata, j]
    return orthonormal_basis(centred, None, intercept=False), means


def without_uninformed(basis: Basis, information: Floats, most: float) -> Basis:
    """Leave out the columns about which the events say nothing."""
    kept = _informed(information, most)
    if len(kept) == len(information):
        return basis
    columns = [k for k in range(len(basis.centre)) if k not in basis.redundant]
    # The whitening is triangular, so a fresh one of the kept columns needs only those.
    centred = basis.matrix @ np.linalg.inv(basis.transform[columns])[:, kept]
    again = orthonormal_basis(centred, None, intercept=False)
    transform = np.zeros((len(basis.centre), len(kept)))
    transform[[columns[k] for k in kept]] = again.transform
    redundant = tuple(sorted(set(range(len(basis.centre))) - {columns[k] for k in kept}))
    return replace(basis, matrix=again.matrix, transform=transform, redundant=redundant)
