"""The safeguards of a comparison within disjoint sets: a test of pairs, or a conditional ratio."""

import numpy as np

from calmatch._base.arrays import sum_by
from calmatch._inputs.outcome import TimeToEvent
from calmatch._models.cox import FollowUp, PartialLikelihood
from calmatch._models.risk_sets import build_risk_sets, ratio_or_zero
from calmatch._pipeline.rows.analysis_rows import AnalysisRows
from calmatch._pipeline.safeguards.guarded import Verb
from calmatch._pipeline.safeguards.of_models import GuardedModel
from calmatch._pipeline.safeguards.table import guard


def guard_sets(analysed: AnalysisRows, verb: Verb) -> None:
    """Check the score test of no effect within the sets, on which all these answers agree."""
    study, numbers = analysed.study, analysed.study.disjoint_sets
    assert numbers is not None
    rows = np.flatnonzero(numbers)
    sets, outcome, ones = numbers[rows], analysed.outcome.subset(rows), np.ones(len(rows))
    treated, likelihood = study.cohort.treated[rows, None] * 1.0, None
    if isinstance(outcome, TimeToEvent):
        event = outcome.values > 0
        risk_sets = build_risk_sets(outcome.time, event, ones > 0, outcome.entry, sets)
        follow_up = FollowUp(risk_sets=risk_sets, event=event, weights=ones)
        likelihood = PartialLikelihood(follow_up, treated, np.zeros(1))
        expected = likelihood.exposure()
    else:
        expected = ratio_or_zero(sum_by(sets, outcome.values), sum_by(sets, ones))[sets]
    answer = GuardedModel(
        verb=verb,
        study=study,
        clusters=analysed.clusters,
        rows=rows,
        weights=ones,
        outcome=outcome,
        fitted_residuals=outcome.values - expected,
        matrix=treated,
        of_treatment=np.ones(1, dtype=bool),
        strata=sets,
        clusterings=(sets,),
        likelihood=likelihood,
    )
    guard(answer, check_model=True)
