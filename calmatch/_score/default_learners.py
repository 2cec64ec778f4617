"""The learners of flexible=True: chosen terms in a penalised regression, then boosted trees."""

from typing import Self

import numpy as np

from calmatch._base.arrays import Floats
from calmatch._base.errors import import_extra
from calmatch._score.shapes import Shapes
from calmatch._score.term_search import TermSearch

# Each round of the search can raise the order of a product by one.
_ROUNDS_FOR_NUMBERS, _ROUNDS_FOR_EVENTS = 5, 3
# Columns are cut at this many SDs in a logit, where one outlier would give a chance of 0 or 1.
_FARTHEST = 5
# Predictions may pass the range of the outcomes seen by this share of it.
_OVERSHOOT = 0.25
# No row of a fit has a leverage above 1. Far beyond that, products of several curves run wild.
_TRUSTED_LEVERAGE = 2.0
# Trees need this many rows to leave some for deciding when to stop.
_FEWEST_ROWS_FOR_TREES = 200


class EventLearner:
    """A ridge logit on the covariates and the chosen terms, for the score or a 0/1 outcome."""

    def __init__(self, shapes: Shapes, random_state: int) -> None:
        self._shapes = shapes
        logit = import_extra("sklearn.linear_model", "learn").LogisticRegression
        # scikit-learn 1.10 replaced C by its inverse.
        strength = {"alpha": 2.0} if "alpha" in logit().get_params() else {"C": 0.5}
        self._model = logit(solver="lbfgs", max_iter=500, **strength)

    def _columns(self, matrix: Floats) -> Floats:
        # Every covariate may matter a little, so all enter. The more there are, the more shrunk.
        plain = np.clip((matrix - self._means) / self._sds, -_FARTHEST, _FARTHEST)
        chosen = np.clip(self._search.transform(matrix), -_FARTHEST, _FARTHEST)
        return np.c_[plain * min(2 / matrix.shape[1], 1) ** 0.5, chosen]

    def fit(self, matrix: Floats, response: Floats, sample_weight: Floats | None = None) -> Self:
        """Choose the terms, and fit."""
        self._means, self._sds = (
            matrix.mean(axis=0),
            np.where(np.ptp(matrix, axis=0) > 0, matrix.std(axis=0), np.inf),
        )
        self._search = TermSearch(self._shapes, matrix, response, _ROUNDS_FOR_EVENTS)
        self._model.fit(self._columns(matrix), response, sample_weight)
        return self

    def predict_proba(self, matrix: Floats) -> Floats:
        """Return the chances of 0 and of 1."""
        return self._model.predict_proba(self._columns(matrix))


class NumberLearner:
    """Least squares on the chosen terms, and small boosted trees on what they leave."""

    def __init__(self, shapes: Shapes, random_state: int) -> None:
        self._shapes = shapes
        ridge = import_extra("sklearn.linear_model", "learn").Ridge
        self._linear, self._plain = ridge(alpha=1e-3), ridge(alpha=1e-3)
        self._trees = import_extra("sklearn.ensemble", "learn").HistGradientBoostingRegressor(
            max_leaf_nodes=6,
            max_bins=63,
            max_iter=200,
            early_stopping=True,
            random_state=random_state,
        )

    def _columns(self, matrix: Floats, plain: bool = False) -> Floats:
        return np.c_[np.zeros(len(matrix)), self._search.transform(matrix, plain=plain)]

    def _smooth(self, matrix: Floats) -> Floats:
        """Predict from the chosen terms, and lean on the plain ones for rows unlike any seen."""
        columns = self._columns(matrix)
        leverage = np.sum(columns @ self._inverse_gram * columns, axis=1)
        trust = _TRUSTED_LEVERAGE / np.maximum(leverage, _TRUSTED_LEVERAGE)
        plain = self._plain.predict(self._columns(matrix, plain=True))
        return np.clip(trust * self._linear.predict(columns) + (1 - trust) * plain, *self._range)

    def fit(self, matrix: Floats, response: Floats, sample_weight: Floats | None = None) -> Self:
        """Choose the terms, and fit both parts."""
        margin = _OVERSHOOT * np.ptp(response)
        self._range = response.min() - margin, response.max() + margin
        self._search = TermSearch(self._shapes, matrix, response, _ROUNDS_FOR_NUMBERS)
        columns = self._columns(matrix)
        self._inverse_gram = np.linalg.pinv(columns.T @ columns, hermitian=True)
        self._linear.fit(columns, response, sample_weight)
        self._plain.fit(self._columns(matrix, plain=True), response, sample_weight)
        residuals = response - self._smooth(matrix)
        self._scale = residuals.std() if len(response) >= _FEWEST_ROWS_FOR_TREES else 0.0
        if self._scale > 0:
            self._trees.fit(matrix, residuals / self._scale, sample_weight)
        return self

    def predict(self, matrix: Floats) -> Floats:
        """Return the expected outcome."""
        rest = self._scale * self._trees.predict(matrix) if self._scale > 0 else 0.0
        return self._smooth(matrix) + rest
