"""The data of a nearest-neighbour call: a sample, and the matrix that R would match on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools
from calmatch._base.errors import CalmatchError, check_choice
from calmatch._inputs import binary
from calmatch._inputs.columns import finite_numbers, only_column, require_present, where
from calmatch._inputs.design import frame_design
from calmatch._inputs.models import FittedModel
from calmatch._inputs.sample import Sample
from calmatch._rcompat.search import Rows
from calmatch._score.links import LINK_NAMES
from calmatch._score.score import Score, accept_model, fit_score


@dataclass(frozen=True)
class Study:
    """`columns` are X's, and each became `widths` columns of the matrix."""

    sample: Sample
    rows: Rows
    score: Score | None
    columns: list[Any]
    widths: list[int]


def _weights(frame: pd.DataFrame, treated: Bools) -> Any:
    weights = finite_numbers(only_column(frame, "weights")).copy()
    if (weights < 0).any():
        raise CalmatchError(
            f"weights is negative {where(weights < 0, frame.index)}. Correct those rows."
        )
    binary.require_both_arms(
        treated[weights > 0], "the part with weights above 0", "Check the weights."
    )
    return weights


def read_study(
    frames: dict[str, pd.DataFrame],
    model: FittedModel | None,
    *,
    treated: Any = None,
    fit: bool = False,
    link: str = "logit",
) -> Study:
    """Validate aligned arguments. With a model, or with `fit`, matching is on the score."""
    check_choice("link", link, LINK_NAMES)
    if link != "logit" and not (fit or (model and model.link == link)):
        raise CalmatchError(
            f"link={link!r} has no score to fit. Pass covariates and fit_score=True."
        )
    treatment = only_column(frames["Tr"], "Tr")
    is_treated = binary.treatment(treatment, treated)
    outcome = (
        only_column(frames["Y"], "Y")
        if "Y" in frames
        else pd.Series(0.0, treatment.index, name="Y")
    )
    weights = _weights(frames["weights"], is_treated) if "weights" in frames else None
    for _, column in frames["V"].items() if "V" in frames else ():
        require_present(column)
    design, score = model.design if model else frame_design(frames["X"]), None
    if model is not None:
        # As with R's glm$fitted, the model need not share Match's weights.
        model.check_rows(is_treated, model.frequency)
        score = accept_model(model, model.frequency)
    elif fit:
        score = fit_score(design, is_treated, weights, link)
    if score is not None:
        matrix, columns, widths = score.probability()[:, None], ["score"], [1]
    else:
        matrix, columns = design.matrix, list(design.variables)
        widths = [max(len(getattr(v, "categories", "")) - 1, 1) for v in design.variables.values()]
    given = score is None and matrix.shape[1] == 1 and bool(np.all((matrix > 0) & (matrix < 1)))
    sample = Sample(
        index=treatment.index,
        outcome=binary.outcome(outcome).copy(),
        treated=is_treated,
        outcome_name=str(outcome.name),
        treatment_name=str(treatment.name),
        given_score=matrix[:, 0] if given else None,
        model=model,
        design=None if given else design,
        adjusters=frame_design(frames["Z"]) if "Z" in frames else None,
        frequency=weights,
    )
    return Study(sample, Rows(sample.outcome, is_treated, matrix, weights), score, columns, widths)
