"""The data of a nearest-neighbour call: a cohort, and the columns that R would match on."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats
from calmatch._base.errors import CalmatchError, DataWarning, check_choice, listing, warn
from calmatch._base.types import Level
from calmatch._designs.neighbours import NeighbourPlan
from calmatch._inputs import binary
from calmatch._inputs.cohort import Cohort, Weighting
from calmatch._inputs.columns import (
    finite_numbers,
    require_present,
    warn_if_sampling_weights,
    where,
)
from calmatch._inputs.digit_dates import refuse_digit_dates
from calmatch._inputs.from_arrays import Vectors, outcome_from_vectors
from calmatch._inputs.model_matrix import frame_design
from calmatch._inputs.outcome import Outcome
from calmatch._score.links import LINK_NAMES


@dataclass(frozen=True, kw_only=True)
class NearestInputs:
    """`columns` are X's, and each became `widths` columns of the matrix."""

    cohort: Cohort
    outcome: Outcome | None
    columns: list[Hashable]
    widths: list[int]
    # The link of a score that is to be fitted on X.
    link: str | None


def _weights(vectors: Vectors, treated: Bools) -> Floats | None:
    if "weights" not in vectors.frames:
        return None
    column = vectors.column("weights")
    weights = finite_numbers(column).copy()
    if (weights < 0).any():
        raise CalmatchError(
            f"weights is negative {where(weights < 0, column.index)}. Correct those rows."
        )
    binary.require_both_arms(
        treated[weights > 0], "the part with weights above 0", "Check the weights."
    )
    warn_if_sampling_weights(weights)
    return weights


def read_inputs(
    vectors: Vectors,
    *,
    treated: Level | None = None,
    event: Level | None = None,
    fit: bool = False,
    link: str = "logit",
) -> NearestInputs:
    """Validate aligned arguments. With a model, or with `fit`, matching is on the score."""
    check_choice("link", link, LINK_NAMES)
    model, treatment = vectors.model, vectors.column("Tr")
    if link != "logit" and not (fit or (model and model.link == link)):
        raise CalmatchError(
            f"link={link!r} has no score to fit. Pass covariates and fit_score=True."
        )
    arms = binary.treatment(treatment, treated)
    weights = _weights(vectors, arms.flags)
    for _, column in vectors.frames["V"].items() if "V" in vectors.frames else ():
        require_present(column)
    if repeated := vectors.repeated_in("Y", ("X", "Z")):
        warn(
            DataWarning,
            f"{listing(repeated)} in X or Z is the outcome. R matches on it too, but that removes "
            "the effect. Take it out.",
        )
    design = model.design if model else frame_design(vectors.frames["X"])
    columns: list[Hashable] = ["score"]
    widths, given = [1], False
    if model is not None:
        # As with R's glm$fitted, the model need not share Match's weights.
        model = model.for_treatment(arms.flags, model.frequency)
    elif not fit:
        columns = list(design.variables)
        widths = [max(len(getattr(v, "categories", "")) - 1, 1) for v in design.variables.values()]
        matrix = design.matrix
        given = matrix.shape[1] == 1 and bool(np.all((matrix > 0) & (matrix < 1)))
    fractional = weights is not None and bool((weights % 1).any())
    cohort = Cohort(
        labels=treatment.index,
        treated=arms.flags,
        treatment_name=str(treatment.name),
        treated_level=arms.level,
        given_score=design.matrix[:, 0] if given else None,
        model=model,
        design=None if given else design,
        weights=weights,
        weighting=Weighting.FRACTIONAL if fractional else Weighting.FREQUENCY,
        roles={} if given else dict.fromkeys(design.variables, "covariate"),
    )
    outcome = None
    if "Y" in vectors.frames:
        outcome = outcome_from_vectors(vectors, cohort, False, event)
        outcome = replace(outcome, values=outcome.values.copy())
    return NearestInputs(
        cohort=cohort, outcome=outcome, columns=columns, widths=widths, link=link if fit else None
    )


def refuse_calipers_on_digits(inputs: NearestInputs, plan: NeighbourPlan) -> None:
    """Refuse a caliper on dates such as 20201130, by which the next day is 71 away."""
    design = inputs.cohort.design
    if plan.caliper is None or design is None or inputs.columns != list(design.variables):
        return
    is_bounded = (plan.caliper > 0) & np.isfinite(plan.caliper)
    if plan.exact is not None:
        is_bounded &= ~plan.exact
    for k in np.flatnonzero(is_bounded):
        refuse_digit_dates(pd.Series(design.matrix[:, k], name=design.names[k]))
