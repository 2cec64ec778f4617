"""The safeguards of a comparison within matched sets.

A set's members hardly differ in the score, so they cannot show how the outcome depends on it. The
checks therefore compare the same rows across the sets, under the design's weights.
"""

import numpy as np

from calmatch._base.arrays import Floats
from calmatch._inputs.outcome import Outcome, TimeToEvent
from calmatch._models.cox import FollowUp, PartialLikelihood
from calmatch._models.risk_sets import RiskSets
from calmatch._pipeline.rows.analysis_rows import AnalysisRows
from calmatch._pipeline.safeguards.declared import guard
from calmatch._pipeline.safeguards.guarded import Verb
from calmatch._pipeline.safeguards.of_models import GuardedModel

_INTERVALS = 256


def _life_table(outcome: TimeToEvent) -> RiskSets:
    """Return risk sets for short, equal intervals up to the last event. They need no sort."""
    first = 0.0 if outcome.entry is None else outcome.entry.min()
    last = outcome.time.max(where=outcome.values > 0, initial=outcome.time.min())
    width = (last - first) / _INTERVALS or 1.0

    def intervals(times: Floats) -> Floats:
        return np.minimum((times - first) / width, _INTERVALS)

    slots = np.maximum(np.ceil(intervals(outcome.time)), 1).astype(np.intp)
    entries = None
    if outcome.entry is not None:
        entries = np.minimum(intervals(outcome.entry).astype(np.intp), slots - 1)
    return RiskSets(times=first + width * np.arange(_INTERVALS + 1), slots=slots, entries=entries)


def across_sets(
    outcome: Outcome, weights: Floats, predictor: Floats
) -> tuple[Floats, PartialLikelihood | None]:
    """Return the weighted residuals of a model without the sets, and any Cox likelihood."""
    if not isinstance(outcome, TimeToEvent):
        return weights * (outcome.values - np.average(outcome.values, weights=weights)), None
    event = outcome.values > 0
    follow_up = FollowUp(risk_sets=_life_table(outcome), event=event, weights=weights, efron=False)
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
        followed=analysed,
    )
    guard(answer, check_model=True)
