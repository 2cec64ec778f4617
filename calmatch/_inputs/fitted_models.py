"""Propensity models that the caller has already fitted, in statsmodels or in R."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats, Ints, row_products
from calmatch._base.errors import CalmatchError
from calmatch._base.types import Foreign
from calmatch._inputs.foreign import native, r_classes, r_fields, r_function
from calmatch._inputs.model_matrix import ModelMatrix, frame_design

_AS_GIVEN = "To use its scores as given, pass its fitted probabilities as X."


@dataclass(frozen=True)
class FittedModel:
    """What matching needs from a fitted binomial model."""

    design: ModelMatrix
    linear_predictor: Floats
    link: str
    response: Floats
    frequency: Floats
    labels: pd.Index | None
    origin: str
    converged: bool
    # Whether the response was two columns, of which statsmodels models the first.
    two_columns: bool = False
    has_offset: bool = False
    # Whether the rows are no longer those of the fit, which must then be repeated.
    stale: bool = False

    def for_treatment(self, treated: Bools, frequency: Floats | None) -> "FittedModel":
        """Return the model as one of the chance of treatment, if it was fitted to these rows."""
        model = self
        if self.two_columns and np.array_equal(self.response, ~treated):
            # A formula puts the first level of a factor or a boolean, the control, first.
            model = replace(
                self, linear_predictor=-self.linear_predictor, response=1 - self.response
            )
        model.check_rows(treated, frequency)
        return model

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
        """Refuse a model that was fitted to other rows or weights."""
        if mixed := np.count_nonzero(self.response % 1):
            raise CalmatchError(
                f"{mixed:,} rows of the model in X count both treated and controls. Give each arm "
                "a row of its own, and pass the counts as weights."
            )
        differ = np.count_nonzero(self.response != treated)
        if differ:
            raise CalmatchError(
                f"The response of the model in X differs from Tr in {differ:,} of "
                f"{len(treated):,} rows. Fit it to the same rows, in the same order, with the "
                "treated coded 1."
            )
        if np.any(self.frequency != (1 if frequency is None else frequency)):
            raise CalmatchError(
                f"The model in X was fitted with other weights or counts than `weights`. Pass "
                f"those as weights. {_AS_GIVEN}"
            )


def fitted_model(value: Foreign) -> FittedModel | None:
    """Return the model in `value`, or None if it is not one."""
    if isinstance(value, FittedModel):
        return value
    if "glm" in r_classes(value):
        return _from_r(value)
    if type(value).__module__.startswith("rpy2.rlike"):
        return _from_converted_r(value)
    if type(value).__module__.startswith("statsmodels."):
        return _from_statsmodels(value)
    return None


def _unsupported(what: str) -> CalmatchError:
    return CalmatchError(f"X must be a fitted logit or probit model, not {what}. {_AS_GIVEN}")


def _design_and_predictor(matrix: pd.DataFrame, coefficients: Floats) -> tuple[ModelMatrix, Floats]:
    values = matrix.to_numpy(dtype=float)
    predictor = row_products(values, np.nan_to_num(coefficients), np.zeros(len(coefficients)))
    constant = (values == values[0]).all(axis=0) & (values[0] != 0)
    if constant.all():
        return ModelMatrix(np.empty((len(values), 0)), ()), predictor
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
    converged = getattr(result, "mle_retvals", {}).get(
        "converged", getattr(result, "converged", True)
    )
    matrix = pd.DataFrame(model.exog, columns=model.exog_names, copy=False)
    design, predictor = _design_and_predictor(matrix, np.asarray(result.params, dtype=float))
    if getattr(model, "offset", None) is not None:
        predictor = predictor + model.offset
    frequency = np.ones(len(predictor))
    for name in ("freq_weights", "var_weights", "n_trials"):
        frequency = frequency * getattr(model, name, 1)
    response = np.array(model.endog, dtype=float)
    labels = getattr(model.data, "row_labels", None)
    return FittedModel(
        design,
        predictor,
        link.lower(),
        response,
        frequency,
        labels,
        "statsmodels",
        bool(converged),
        two_columns=np.shape(model.data.orig_endog)[1:] == (2,),
        has_offset=bool(np.any(getattr(model, "offset", None))),
    )


def from_glm_fields(
    fields: dict[str, Foreign], family: dict[str, Foreign], model_matrix: Callable[[], Foreign]
) -> FittedModel:
    """Read the fields of an R glm, and of its family."""
    name, link = family["family"][0], family["link"][0]
    if name not in ("binomial", "quasibinomial") or link not in ("logit", "probit"):
        raise _unsupported(f"a {name} glm with a {link} link")
    if native(fields.get("y")) is None:
        raise CalmatchError("The glm in X holds no response. Fit it again with y = TRUE.")
    design, predictor = _design_and_predictor(
        native(model_matrix()), native(fields["coefficients"])
    )
    if (offset := native(fields.get("offset"))) is not None:
        predictor = predictor + offset
    response, frequency = (native(fields[key]).astype(float) for key in ("y", "prior.weights"))
    converged = bool(fields["converged"][0])
    return FittedModel(
        design,
        predictor,
        str(link),
        response,
        frequency,
        None,
        "R",
        converged,
        has_offset=offset is not None,
    )


def _from_r(fit: Foreign) -> FittedModel:
    fields = r_fields(fit)
    model_matrix = r_function("stats", "model.matrix")
    return from_glm_fields(fields, r_fields(fields["family"]), lambda: model_matrix(fit))


def _by_name(converted: Foreign) -> dict[str, Foreign]:
    """Read the container that pandas2ri makes of an R list, which rpy2 3.6 renamed."""
    if hasattr(converted, "names"):
        return dict(zip(converted.names(), converted, strict=True))
    return dict(converted.items())


def _from_converted_r(fit: Foreign) -> FittedModel | None:
    """Read a glm that pandas2ri has taken apart, by handing its model frame back to R."""
    from rpy2 import robjects
    from rpy2.robjects import pandas2ri

    fields = _by_name(fit)
    if not {"family", "terms", "model"} <= fields.keys():
        return None

    def model_matrix() -> Foreign:
        with (robjects.default_converter + pandas2ri.converter).context():
            frame = robjects.conversion.get_conversion().py2rpy(fields["model"])
        frame.do_slot_assign("terms", fields["terms"])
        return r_function("stats", "model.matrix")(fields["terms"], frame)

    return from_glm_fields(fields, _by_name(fields["family"]), model_matrix)
