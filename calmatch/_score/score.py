"""The propensity score: given, taken from a fitted model, or fitted here."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from calmatch._base.arrays import Bools, Floats, cross_product, row_products, weighted
from calmatch._base.errors import CalmatchError, RedundantColumnWarning, listing, plural, warn
from calmatch._inputs.binary import require_both_arms
from calmatch._inputs.design import Design
from calmatch._inputs.models import FittedModel
from calmatch._inputs.sample import Sample
from calmatch._score import links
from calmatch._score.basis import orthonormal_basis
from calmatch._score.likelihood import maximise_likelihood, refuse_separating_levels

# In standard errors: a maximum-likelihood fit is far closer to the maximum than this.
_LARGEST_REMAINING_STEP = 0.05


@dataclass(frozen=True)
class Score:
    """The score of every row. With no `link` it was given, and `index` is the score itself."""

    index: Floats
    description: str
    link: str | None = None
    basis: Floats | None = None
    # The rows set aside to fit the score; None if it was fitted on the matched rows.
    fitting_rows: Bools | None = None
    coefficients: dict[str, float] = field(default_factory=dict)

    def probability(self) -> Floats:
        """Return the score as a probability."""
        return links.probability(self.link, self.index)

    def information(self, counts: Floats | None) -> Floats:
        """Return the Fisher information, summed over rows that count this often."""
        assert self.basis is not None
        factors = weighted(links.information_weight(self.link, self.index), counts)
        return cross_product(self.basis, factors)


def obtain_score(sample: Sample, link: str, fitting_rows: Bools | None) -> Score:
    """Return the sample's score, fitting it if need be."""
    if sample.given_score is not None:
        return Score(sample.given_score, "given, and treated as known")
    if sample.model is not None:
        return accept_model(sample.model, sample.frequency)
    assert sample.design is not None
    return fit_score(sample.design, sample.treated, sample.frequency, link, fitting_rows)


def accept_model(model: FittedModel, frequency: Floats | None) -> Score:
    """Use the caller's fit, which the variance assumes to be by maximum likelihood."""
    basis = orthonormal_basis(model.design.matrix, frequency, model.design.intercept).matrix
    description = f"{model.link} model fitted in {model.origin} on the same rows"
    score = Score(model.index, description, model.link, basis)
    residual = (model.response - score.probability()) * links.logit_slope(model.link, model.index)
    gradient = weighted(residual, frequency) @ basis
    step = gradient @ np.linalg.pinv(score.information(frequency), hermitian=True) @ gradient
    if step > _LARGEST_REMAINING_STEP**2:
        raise CalmatchError(
            "The model in X is not at its maximum likelihood; it may be penalised or stopped "
            "early. Fit it again, or pass its fitted probabilities as X."
        )
    return score


def fit_score(
    design: Design,
    treated: Bools,
    frequency: Floats | None,
    link: str,
    fitting_rows: Bools | None = None,
) -> Score:
    """Fit a logit or probit model on all rows, or on `fitting_rows`."""
    rows, counts, where = None, frequency, f"all {len(treated):,} rows"
    if fitting_rows is not None:
        for part, name in ((fitting_rows, "fits the score"), (~fitting_rows, "is matched")):
            require_both_arms(treated[part], f"the part that {name}", "Change or drop the split.")
        rows, counts = np.flatnonzero(fitting_rows), weighted(fitting_rows * 1.0, frequency)
        where = f"a separate {len(rows):,} rows"
    refuse_separating_levels(design, treated, rows)
    basis = orthonormal_basis(design.matrix, counts, design.intercept)
    if basis.matrix.shape[1] == 0:
        raise CalmatchError("The score model has no terms. Add covariates or an intercept.")
    if basis.redundant:
        warn(
            RedundantColumnWarning,
            f"Left {plural(len(basis.redundant), 'redundant column')} out of the score model: "
            f"{listing(design.names[k] for k in basis.redundant)}. Each is constant or a "
            f"combination of earlier columns on {where}.",
        )
    fitted = maximise_likelihood(link, design, basis, treated, frequency, rows)
    slopes, constant = basis.slopes(fitted), fitted[0] if design.intercept else 0.0
    index = row_products(design.matrix, slopes, basis.centre)
    index += constant
    coefficients: dict[str, Any] = (
        {"(Intercept)": constant - basis.centre @ slopes} if design.intercept else {}
    )
    for k, name in enumerate(design.names):
        coefficients[name] = np.nan if k in basis.redundant else slopes[k]
    size = len(design.names) - len(basis.redundant)
    description = f"{link} model with {plural(size, 'covariate column')}, fitted on {where}"
    return Score(index, description, link, basis.matrix, fitting_rows, coefficients)
