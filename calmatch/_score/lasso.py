"""The lasso score: its columns, its penalty by cross-validation, and its warnings."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints, in_threads, sum_by, weighted
from calmatch._base.by_arm import ARMS, CONTROL, TREATED
from calmatch._base.errors import CalmatchError, OverlapWarning, listing, warn
from calmatch._base.progress import track
from calmatch._base.wording import number
from calmatch._inputs.codes import CODE, Codes, Lasso
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.model_matrix import ModelMatrix
from calmatch._models.basis import orthonormal_basis
from calmatch._models.risk_sets import ratio_or_zero
from calmatch._score import counterparts
from calmatch._score.learners import FOLDS, deal_folds
from calmatch._score.likelihood import Separation, maximise_likelihood
from calmatch._score.penalised import Columns, fit_lasso, gradient, losses
from calmatch._score.score import Score

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

# The penalty that predicts best leaves weak confounders out; half of it takes in noise, which a
# matching then corrects for too much; and either leaves weights biased by a standard error or more.
# So the score is an unpenalised logit on two fits, at these multiples of the best penalty.
_STRONG, _WEAK = 2.0, 0.5
# The penalties that are tried fall by this factor, until two in turn predict worse.
_STEP, _MOST_PENALTIES, _PATIENCE = 2**-0.5, 30, 2
# In standard errors: cross-validation needs only a rough fit.
_ROUGH, _FINE = 0.1, 1e-3
# A code gives the treatment away if one arm has this share of the holders that chance would give
# it, of at least so many.
_GIVEAWAY_SHARE, _GIVEAWAY_COUNT, _GIVEAWAY_CORRELATION = 0.05, 15, 0.7


def column_sums(matrix: "csr_matrix", weights: Floats, power: int) -> Floats:
    """Sum weights of the rows times a power of each column, where 0 marks its cells."""
    if power == 1 or (matrix.data == 1).all():
        return np.asarray(matrix.T @ weights)
    return np.asarray(
        type(matrix)((matrix.data**power, matrix.indices, matrix.indptr), matrix.shape).T @ weights
    )


def _columns(cohort: Cohort, lasso: Lasso, weights: Floats) -> tuple[Columns, Floats]:
    """Return the columns, and the matrix that takes the dense ones' coefficients to the terms'."""
    from scipy.sparse import csr_matrix

    assert cohort.design is not None
    matrix, shares = cohort.design.matrix, weights / weights.sum()
    if lasso.penalises_terms:
        centred = matrix - shares @ matrix
        spread = np.sqrt(shares @ centred**2)
        # A number costs as much as a 0/1 column that half the people have.
        units = np.where(((matrix == 0) | (matrix == 1)).all(axis=0) | (spread == 0), 1, 2 * spread)
        dense: Floats = centred / units
        to_terms: Floats = np.diag(1 / units)
        costs = np.ones(len(units))
    else:
        basis = orthonormal_basis(matrix, weights)
        dense, to_terms, costs = (
            basis.matrix[:, 1:],
            basis.transform,
            np.zeros(basis.transform.shape[1]),
        )
    codes = (
        csr_matrix((cohort.size, 0)) if lasso.codes is None else lasso.codes.of_rows(cohort.kept)
    )
    held, first, second = (column_sums(codes, shares, power) for power in (0, 1, 2))
    # A count costs by its typical size among those who have it, so that 0/1 codes stay unscaled.
    sizes = np.sqrt(np.divide(second, held, out=np.ones(len(held)), where=held > 0))
    columns = Columns(
        dense=np.asfortranarray(np.c_[np.ones(cohort.size), dense]),
        sparse=codes,
        costs=np.r_[0, costs, sizes],
        moments=np.array([first, second]),
    )
    return columns, to_terms


def cross_validate(
    columns: Columns, treated: Bools, weights: Floats, folds: Ints
) -> tuple[float, Floats]:
    """Return the penalty for each unit of weight that predicts best, and a start for its fit."""
    start = fit_lasso(
        columns, treated, weights, 2 * weights.sum(), np.zeros(len(columns.costs)), _ROUGH
    )
    scores = np.abs(gradient(columns, columns.times(start), treated, weights))
    largest = float(ratio_or_zero(scores, columns.costs).max()) / weights.sum()
    fits, best = [start] * FOLDS, (np.inf, 0, start)

    def run(fold: int, penalty: float) -> float:
        training = weights * (folds != fold)
        fits[fold] = fit_lasso(
            columns, treated, training, penalty * training.sum(), fits[fold], _ROUGH
        )
        return float(np.sum((weights - training) * losses(columns.times(fits[fold]), treated)))

    for step in track(range(_MOST_PENALTIES), "choosing the penalty"):
        loss = sum(
            in_threads(
                partial(run, penalty=largest * _STEP**step), range(FOLDS), columns.sparse.nnz
            )
        )
        if loss < best[0]:
            best = (loss, step, np.mean(fits, axis=0))
        elif step >= best[1] + _PATIENCE:
            break
    return largest * _STEP ** best[1], best[2]


def _recalibrated(
    columns: Columns, treated: Bools, weights: Floats, weak: Floats, strong: Floats
) -> Floats | None:
    """Fit the unpenalised columns again, beside the penalised part of each of two fits."""
    if not strong[columns.costs > 0].any():
        # No column clearly predicts, so undoing the shrinkage would only amplify noise.
        return None
    free = np.flatnonzero(columns.costs == 0)
    directions = np.array([fit * (columns.costs > 0) for fit in (weak, strong)])
    matrix = np.column_stack([*map(columns.times, directions), columns.dense[:, free[1:]]])
    design = ModelMatrix(matrix, tuple(map(str, range(matrix.shape[1]))))
    try:
        fit = maximise_likelihood("logit", design, treated, weights)
    except (Separation, CalmatchError):
        # The weak fit tells the arms apart, so only its penalty keeps the score finite.
        return None
    coefficients = fit.slopes[:2] @ directions
    coefficients[free] = fit.constant - fit.centre @ fit.slopes, *fit.slopes[2:]
    return np.asarray(coefficients)


def _warn_of_giveaways(cohort: Cohort, codes: Codes, matrix: "csr_matrix") -> None:
    units = weighted(np.ones(cohort.size), cohort.frequency)
    holders = np.array([column_sums(matrix, units * (cohort.treated == k), 0) for k in ARMS])
    sizes, held = sum_by(cohort.treated * 1, units), holders.sum(axis=0)
    expected = np.outer(sizes / sizes.sum(), held)
    spread = np.sqrt(held * (sizes.sum() - held) * sizes.prod()) / sizes.sum()
    correlation = np.abs(ratio_or_zero(holders[TREATED] - expected[TREATED], spread))
    lopsided = ((holders <= _GIVEAWAY_SHARE * expected) & (expected >= _GIVEAWAY_COUNT)).any(axis=0)
    if len(giveaways := np.flatnonzero(lopsided | (correlation > _GIVEAWAY_CORRELATION))):
        worst = giveaways[np.argsort(-correlation[giveaways])][:5]
        named = "; ".join(
            (
                f"{listing([codes.names[j]])}, in {holders[TREATED, j]:,.0f} treated and "
                f"{holders[CONTROL, j]:,.0f} controls"
            )
            for j in worst
        )
        warn(
            OverlapWarning,
            f"{len(giveaways):,} of the codes all but give the treatment away: {named}. Leave out "
            "a code that records the treatment itself; otherwise exclude the people who have it.",
            limit="Some codes occurred almost only in one arm, so the people who had them had few "
            "counterparts in the other.",
        )


def lasso_score(cohort: Cohort, link: str, estimand: str) -> tuple[Cohort, Score]:
    """Fit the score on all rows. The variance treats it as known."""
    lasso = cohort.lasso
    assert lasso is not None
    assert cohort.design is not None
    names = cohort.design.names
    if link != "logit":
        raise CalmatchError("A lasso score is a logit. Leave link out.")
    while not lasso.penalises_terms and (
        separated := counterparts.one_armed_levels(cohort.design, cohort.treated, None)
    ):
        cohort = counterparts.set_aside(cohort, separated, estimand)
        assert cohort.design is not None
    weights = weighted(np.ones(cohort.size), cohort.weights)
    weights = weights / weights.mean() if cohort.sampled else weights
    columns, to_terms = _columns(cohort, lasso, weights)
    if lasso.codes is not None:
        _warn_of_giveaways(cohort, lasso.codes, columns.sparse)
    folds = deal_folds(cohort, cohort.clusters, np.random.default_rng(abs(lasso.seed)))
    if min(len(np.unique(folds[cohort.treated == k])) for k in ARMS) < 2:
        raise CalmatchError(
            "An arm has too few rows or clusters to choose a penalty. Leave codes and penalty out."
        )
    best, start = cross_validate(columns, cohort.treated, weights, folds)
    penalty, width = _WEAK * best, columns.dense.shape[1]
    weak, strong = in_threads(
        lambda share: fit_lasso(
            columns, cohort.treated, weights, share * best * weights.sum(), start, _FINE
        ),
        (_WEAK, _STRONG),
        columns.sparse.nnz,
    )
    recalibrated = _recalibrated(columns, cohort.treated, weights, weak, strong)
    fitted = weak if recalibrated is None else recalibrated
    step = "" if recalibrated is None else ", and was recalibrated with the fit at four times that"
    slopes = to_terms @ fitted[1:width]
    coefficients = dict(zip(names, slopes.tolist(), strict=True))
    if lasso.codes is not None:
        coefficients |= {
            f"{CODE}{lasso.codes.names[j]}": float(fitted[width + j])
            for j in np.flatnonzero(fitted[width:]).tolist()
        }
    penalised = columns.costs > 0
    description = (
        f"lasso logit, which kept {np.count_nonzero(fitted[penalised]):,} of {penalised.sum():,} "
        f"penalised columns at a penalty of {number(penalty, 3)} (half the best in {FOLDS}-fold "
        f"cross-validation){step}; it is treated as known"
    )
    return cohort, Score(
        linear_predictor=columns.times(fitted),
        link="logit",
        description=description,
        coefficients=coefficients,
        penalty=penalty,
    )
