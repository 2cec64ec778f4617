"""The propensity score, and its own term of the variance."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from calmatch._base.arrays import Bools, Floats, blocks, cross_product, weighted
from calmatch._score import links


@dataclass(frozen=True, kw_only=True)
class ScoreFit:
    """A maximum-likelihood fit, as the variance sees it. Its X is `basis`."""

    basis: Floats
    linear_predictor: Floats
    link: str
    # The weight that each row had in the fit; None for 1.
    weights: Floats | None

    def information(self, weights: Floats | None) -> Floats:
        """Return the Fisher information, summed over rows with these weights."""
        factors = links.information_weight(self.link, self.linear_predictor)
        return cross_product(self.basis, weighted(factors, weights))

    @cached_property
    def inverse_information(self) -> Floats:
        """I^-1, for I summed over the rows that fitted the score."""
        return np.linalg.pinv(self.information(self.weights), hermitian=True)

    def leverage(self) -> Floats:
        """Return x'I^-1 x for each row."""
        values = np.empty(len(self.basis))
        for part in blocks(*self.basis.shape):
            columns = self.basis[part].T
            values[part] = np.einsum("ij,ij->j", self.inverse_information @ columns, columns)
        return values

    def residuals(self, treated: Bools) -> Floats:
        """Return kappa (D - p): times x, it is a row's gradient of the log-likelihood."""
        response_residuals = treated - links.probability(self.link, self.linear_predictor)
        return response_residuals * links.logit_slope(self.link, self.linear_predictor)


@dataclass(frozen=True, kw_only=True)
class Score:
    """The score of every row. A given probability is its own predictor, by the identity link."""

    linear_predictor: Floats
    link: str
    description: str
    # None if the variance treats the score as known.
    fit: ScoreFit | None = None
    # The description without its counts of rows, where it has any.
    uncounted: str | None = None
    # The rows set aside to fit the score; None if it was fitted on the matched rows.
    fitting_rows: Bools | None = None
    coefficients: dict[str, float] = field(default_factory=dict)
    # A lasso's, for each unit of the mean log-likelihood.
    penalty: float | None = None
    # Whether the user matches on, and sees, the predictor and not the probability.
    shown_as_is: bool = False

    def shown(self) -> Floats:
        """Return the score as the user sees it."""
        return self.linear_predictor if self.shown_as_is else self.probability()

    def probability(self) -> Floats:
        """Return the score as a probability."""
        return links.probability(self.link, self.linear_predictor)
