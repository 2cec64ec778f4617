"""The coefficient of a model that compares the arms."""

import numpy as np

from calmatch._base.by_arm import ARMS
from calmatch._base.errors import DataWarning, warn
from calmatch._pipeline.models.prepare import Prepared
from calmatch._pipeline.rows.named_columns import arm_columns


def treatment_coefficient(model: Prepared) -> tuple[str, float] | None:
    """Return the one coefficient that compares the arms, and the multiple of it that does so.

    There is none if the treatment is crossed with another term, or is not in the model.
    """
    formula, design, arm = model.formula, model.data.design, arm_columns(model.sample.study)
    labels = {k for k, node in formula.terms.expressions.items() if arm & set(node.names())}
    terms = {":".join(term) for term in formula.terms.terms if labels & set(term)}
    places = [k for k, term in enumerate(design.terms) if term in terms]
    if len(places) != 1 or any(arm & set(node.names()) for node in formula.offsets):
        return None
    column, treated = design.matrix[:, places[0]], model.treated
    control, exposed = (column[treated == k] for k in ARMS)
    if not (len(control) and len(exposed)) or np.ptp(control) or np.ptp(exposed):
        return None
    return design.names[places[0]], float(exposed[0] - control[0])


def _reversed_main_effect(model: Prepared) -> str | None:
    """Name the treatment's own column in a model that crosses it, if the controls are higher."""
    design, arm = model.data.design, arm_columns(model.sample.study)
    labels = {k for k, node in model.formula.terms.expressions.items() if arm & set(node.names())}
    places = [k for k, term in enumerate(design.terms) if term in labels]
    if len(places) != 1:
        return None
    control, exposed = (np.unique(design.matrix[model.treated == k, places[0]]) for k in ARMS)
    is_reversed = len(control) == len(exposed) == 1 and exposed[0] < control[0]
    return design.names[places[0]] if is_reversed else None


def warn_of_reversed_arms(model: Prepared) -> None:
    """Warn if the treatment's coefficient runs the other way than estimate()'s effect."""
    if (name := _reversed_main_effect(model)) is not None:
        warn(
            DataWarning,
            f"As in R, the coefficient of {name!r} follows the column's own order, so it "
            "compares the controls with the treated. estimate() and standardise() compare the "
            "treated with the controls. Put a 0/1 column in the model to make them agree. A "
            "report's table has turned it round already.",
        )
