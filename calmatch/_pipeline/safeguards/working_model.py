"""How far a model or test would move if it also adjusted for some columns.

A row has the design's weight w, and a residual e, which is the derivative of the log-likelihood
in its linear predictor. Let d be the treatment's columns, less their regression on the model's
other columns and strata. The score for the treatment is then U = sum(d e), with the variance V.
If e / w has the slopes g on further columns z, then U has the bias

    B = sum(w d z') g,

which is the formula for an omitted variable, and sqrt(B' V^-1 B) is the largest bias of any
contrast of the treatment's terms, in standard errors. The design's weights are used, and not the
fit's working weights, so that B is 0 wherever z is balanced, even for a ratio that does not
collapse. A column that the model has already gets no slope.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints, blocks, sum_by
from calmatch._models.risk_sets import ratio_or_zero
from calmatch._models.sequential_least_squares import slopes_in_turn
from calmatch._score.omissions import Columns

# What is left of a column within strata is rounding if it is under this share of the column.
_ROUNDING = 1e-10


class Shift(NamedTuple):
    """A shift in standard errors."""

    # Each column's part in its size, and the shift of each independent contrast of the treatment.
    by_column: Floats
    by_contrast: Floats
    # The size that chance alone would give it.
    noise: float


def _unexplained(squares: Floats, predictors: Ints, responses: slice) -> Floats:
    """Return the squares of some columns that a regression on others leaves."""
    crossed = squares[predictors, responses]
    slopes = slopes_in_turn(squares[np.ix_(predictors, predictors)], crossed)
    return np.diag(squares[responses, responses] - crossed.T @ slopes)


@dataclass(frozen=True, kw_only=True)
class WorkingModel:
    """A fit, with one row for each entry."""

    # Each entry's row of the study.
    rows: Ints
    weights: Floats
    residuals: Floats
    matrix: Floats
    # Which of the matrix's columns involve the treatment.
    of_treatment: Bools
    strata: Ints | None
    # The groups of entries that depend on each other, in each way that they do.
    clusterings: tuple[Ints, ...]

    @cached_property
    def _order(self) -> Ints:
        """The matrix's columns, with those of the treatment last."""
        return np.argsort(self.of_treatment, kind="stable")

    def _within_strata(self, values: Floats) -> Floats:
        assert self.strata is not None
        sizes = sum_by(self.strata, self.weights)
        for column in values[1:]:
            largest = np.abs(column).max()
            column -= ratio_or_zero(sum_by(self.strata, self.weights * column), sizes)[self.strata]
            column *= np.abs(column).max() > _ROUNDING * largest
        return values

    def _blocks(self, columns: Columns) -> Iterator[tuple[slice, Floats]]:
        """Yield blocks of a constant, the model's columns and further ones, a column to a row."""
        count, width = len(self.rows), 1 + len(self._order)
        # Measured from one row, a date or a large number costs no digits.
        origin = np.r_[0, self.matrix[0, self._order], columns.of(self.rows[:1])[:, 0]]
        is_whole = self.strata is not None
        for part in [slice(None)] if is_whole else blocks(count, width + columns.width):
            rows = self.rows[part]
            values = np.empty((width + columns.width, len(rows)))
            values[0], values[width:] = 1, columns.of(rows)
            for place, k in enumerate(self._order, 1):
                values[place] = self.matrix[part, k]
            values -= origin[:, None]
            yield part, self._within_strata(values) if is_whole else values

    def _score_variance(self, on_others: Floats) -> Floats:
        """Return V, by the clustering that makes it largest."""
        contrast = np.r_[-on_others, np.eye(on_others.shape[1])].T
        scores = np.empty((len(contrast), len(self.rows)))
        for part, values in self._blocks(Columns.of_matrix(np.empty((self.rows.max() + 1, 0)))):
            scores[:, part] = contrast @ values * self.residuals[part]
        scores -= np.outer(scores.sum(axis=1), self.weights / self.weights.sum())
        sums = [np.array([sum_by(codes, row) for row in scores]) for codes in self.clusterings]
        return max((each @ each.T for each in sums or [scores]), key=np.trace)

    def shift(self, columns: Columns) -> Shift:
        """Return how far adjusting for some columns would move the treatment's terms."""
        width = 1 + len(self._order)
        others = slice(width - int(self.of_treatment.sum()))
        treatment, further = slice(others.stop, width), slice(width, width + columns.width)
        squares = np.zeros((width + columns.width,) * 2)
        moments = np.zeros(width + columns.width)
        for part, values in self._blocks(columns):
            moments += values @ self.residuals[part]
            values *= np.sqrt(self.weights[part])
            squares += values @ values.T
        on_others = slopes_in_turn(squares[others, others], squares[others, treatment])
        imbalance = squares[treatment, further] - on_others.T @ squares[others, further]
        biases = imbalance * slopes_in_turn(squares, moments)[further]

        # The slopes' own error adds R^2 / (1 - R^2) to the variance, for the treatment's partial R.
        before, after = (
            _unexplained(squares, np.r_[places], treatment)
            for places in (others, (others, further))
        )
        noise = float(np.sqrt(np.sum(ratio_or_zero(np.maximum(before - after, 0), after))))

        variance = self._score_variance(on_others)
        scale = np.sqrt(np.where(np.diag(variance) > 0, np.diag(variance), np.inf))
        sizes, directions = np.linalg.eigh(variance / np.outer(scale, scale))
        informed = sizes > _ROUNDING
        shifts = -(directions[:, informed] / np.sqrt(sizes[informed])).T @ (biases / scale[:, None])
        total = shifts.sum(axis=1)
        return Shift(total @ shifts / (np.linalg.norm(total) or 1), total, noise)
