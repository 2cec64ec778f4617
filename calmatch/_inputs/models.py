"""Propensity models that the caller has already fitted, in statsmodels or in R."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats, Ints, row_products
from calmatch._base.errors import CalmatchError
from calmatch._base.types import Foreign
from calmatch._inputs.design import Design, frame_design
from calmatch._inputs.foreign import native, r_classes, r_fields

_AS_GIVEN = "To use its scores as given, pass its fitted probabilities as X."


@dataclass(frozen=True)
class FittedModel:
    """What matching needs from a fitted binomial model."""

    design: Design
    linear_predictor: Floats
    link: str
    response: Floats
    frequency: Floats
    labels: pd.Index | None
    origin: str

    def subset(self, rows: Ints) -> "FittedModel":
        """Keep some rows."""
        return replace(
            self,
            design=self.design.subset(rows),
            linear_predictor=self.linear_predictor[rows],
            response=self.response[rows],
            frequency=self.frequency[rows],
        )

    def check_rows(self, treated: Bools, frequency: Floats | None) -> None:
        """Refuse a model that was fitted to other rows, or to another response."""
        differ = np.count_nonzero(self.response != treated)
        if differ:
            raise CalmatchError(
                f"The response of the model in X differs from Tr in {differ:,} of "
                f"{len(treated):,} rows. Fit it to the same rows, in the same order, with the "
                "treated coded 1."
            )
        if np.any(self.frequency != (1 if frequency is None else frequency)):
            raise CalmatchError(
                f"The model in X was fitted with other weights than `weights`. {_AS_GIVEN}"
            )


def fitted_model(value: Foreign) -> FittedModel | None:
    """Return the model in `value`, or None if it is not one."""
    if "glm" in r_classes(value):
        return _from_r(value)
    if type(value).__module__.startswith("statsmodels."):
        return _from_statsmodels(value)
    return None


def _unsupported(what: str) -> CalmatchError:
    return CalmatchError(f"X must be a fitted logit or probit model, not {what}. {_AS_GIVEN}")


def _require_converged(converged: Foreign) -> None:
    if not converged:
        raise CalmatchError(
            "The model in X did not converge. Check it for separation, and fit it again."
        )


def _design_and_predictor(matrix: pd.DataFrame, coefficients: Floats) -> tuple[Design, Floats]:
    values = matrix.to_numpy(dtype=float)
    predictor = row_products(values, np.nan_to_num(coefficients), np.zeros(len(coefficients)))
    constant = (values == values[0]).all(axis=0) & (values[0] != 0)
    if constant.all():
        return Design(np.empty((len(values), 0)), ()), predictor
    return replace(
        frame_design(matrix.loc[:, ~constant]), intercept=bool(constant.any())
    ), predictor


def _from_statsmodels(result: Foreign) -> FittedModel:
    if not hasattr(result, "params") or not hasattr(result, "model"):
        raise CalmatchError("X is a model that has not been fitted. Pass the result of its .fit().")
    model = result.model
    kinds = {kind.__name__ for kind in type(model).__mro__}
    link = type(model).__name__
    if "GLM" in kinds and type(model.family).__name__ == "Binomial":
        link = type(model.family.link).__name__
    if link.lower() not in ("logit", "probit"):
        raise _unsupported(link)
    _require_converged(
        getattr(result, "mle_retvals", {}).get("converged", getattr(result, "converged", True))
    )
    matrix = pd.DataFrame(model.exog, columns=model.exog_names, copy=False)
    design, predictor = _design_and_predictor(matrix, np.asarray(result.params, dtype=float))
    if getattr(model, "offset", None) is not None:
        predictor = predictor + model.offset
    frequency = np.ones(len(predictor))
    for name in ("freq_weights", "var_weights"):
        frequency = frequency * getattr(model, name, 1)
    response = np.array(model.endog, dtype=float)
    labels = getattr(model.data, "row_labels", None)
    return FittedModel(design, predictor, link.lower(), response, frequency, labels, "statsmodels")


def _from_r(fit: Foreign) -> FittedModel:
    from rpy2.rinterface import baseenv

    fields = r_fields(fit)
    family = r_fields(fields["family"])
    name, link = family["family"][0], family["link"][0]
    if name not in ("binomial", "quasibinomial") or link not in ("logit", "probit"):
        raise _unsupported(f"a {name} glm with a {link} link")
    _require_converged(fields["converged"][0])
    if native(fields.get("y")) is None:
        raise CalmatchError("The glm in X holds no response. Fit it again with y = TRUE.")
    matrix = native(baseenv["getExportedValue"]("stats", "model.matrix")(fit))
    design, predictor = _design_and_predictor(matrix, native(fields["coefficients"]))
    if (offset := native(fields.get("offset"))) is not None:
        predictor = predictor + offset
    response, frequency = (native(fields[key]).astype(float) for key in ("y", "prior.weights"))
    return FittedModel(design, predictor, str(link), response, frequency, None, "R")
