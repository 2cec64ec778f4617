"""The safeguards of a comparison within matched sets.

A set's members hardly differ in the score, so they cannot show how the outcome depends on it. The
checks therefore compare the same rows across the sets, under the design's weights.
"""

import numpy as np

from calmatch._base.arrays import Floats
from calmatch._inputs.outcome import Outcome, TimeToEvent
from calmatch._models.cox import FollowUp, PartialLikelihood
from calmatch._models.risk_sets import build_risk_sets
from calmatch._pipeline.rows.analysis_rows import AnalysisRows
from calmatch._pipeline.safeguards.guarded import Verb
from calmatch._pipeline.safeguards.of_models import GuardedModel
from calmatch._pipeline.safeguards.table import guard


def across_sets(
    outcome: Outcome, weights: Floats, predictor: Floats
) -> tuple[Floats, PartialLikelihood | None]:
    """Return the weighted residuals of a model without the sets, and any Cox likelihood."""
    if not isinstance(outcome, TimeToEvent):
        return weights * (outcome.values - np.average(outcome.values, weights=weights)), None
    event = outcome.values > 0
    risk_sets = build_risk_sets(outcome.time, event, weights > 0, outcome.entry)
    follow_up = FollowUp(risk_sets=risk_sets, event=event, weights=weights)
    likelihood = PartialLikelihood(follow_up, (predictor - predictor.mean())[:, None], np.ones(1))
    return weights * event - likelihood.weighted_risk * likelihood.exposure(), likelihood


def guard_sets(analysed: AnalysisRows, verb: Verb) -> None:
    """Run the safeguards of a test of pairs, or of a conditional ratio."""
    study, sets = analysed.study, analysed.study.disjoint_sets
    assert sets is not None
    rows = np.flatnonzero(sets)
    outcome, weights = analysed.outcome.subset(rows), study.matching.row_weights()[rows]
    residuals, likelihood = across_sets(outcome, weights, np.zeros(len(rows)))
    answer = GuardedModel(
        verb=verb,
        study=study,
        clusters=analysed.clusters,
        rows=rows,
        weights=weights,
        outcome=outcome,
        fitted_residuals=residuals,
        matrix=study.cohort.treated[rows, None] * 1.0,
        of_treatment=np.ones(1, dtype=bool),
        strata=None,
        clusterings=(sets[rows],),
        likelihood=likelihood,
    )
    guard(answer, check_model=True)
