"""Whether censoring controls when they start can be unrelated to prognosis, as two rules assume.

It cannot if the score for starting also predicts the outcome. The test sums w (s - mean s) r over
the entries, where s is that score and r what the answer leaves unexplained of the outcome. So a
model that adjusts for the covariates is not warned.
"""

import numpy as np

from calmatch._base.arrays import sum_by
from calmatch._base.errors import BiasWarning, warn
from calmatch._inputs.outcome import TimeToEvent
from calmatch._pipeline.safeguards.guarded import Guarded

# If fewer of the entries than this are cut short, they can do little harm.
_SHARE_CUT_SHORT = 0.05
# In standard errors of the sum.
_CLEAR = 3.0


def _prognosis_by_score(answer: Guarded) -> float:
    """Return the size of the test's sum, in its standard errors."""
    scores, (rows, residuals) = answer.study.scores(), answer.residuals()
    if scores is None:
        return 0.0
    weights, scores = answer.row_weights()[rows], scores[rows]
    terms = weights * (scores - np.average(scores, weights=weights)) * residuals
    totals = terms if answer.clusters is None else sum_by(answer.clusters.codes[rows], terms)
    noise = float(np.linalg.norm(totals))
    return abs(float(terms.sum())) / noise if noise > 0 else 0.0


def check_crossover(answer: Guarded) -> None:
    """Warn if those who are likelier to start, and so to be censored, differ in prognosis."""
    outcome = answer.outcome
    if not isinstance(outcome, TimeToEvent) or outcome.crossover is None:
        return
    if (rule := outcome.crossover.rule) not in ("censor", "censor_pair"):
        return
    cut_short = outcome.interrupted
    if cut_short is None:
        cut_short = ~outcome.any_event() & ~outcome.dropped_out()
    if cut_short.mean() >= _SHARE_CUT_SHORT and _prognosis_by_score(answer) > _CLEAR:
        warn(
            BiasWarning,
            f'crossover="{rule}" takes starting to be unrelated to prognosis, but the covariates '
            f"that predict starting also predict the outcome. The {answer.noun} may be biased. "
            'Compare it with that of the default, crossover="weight", which allows for them.',
            limit="Follow-up was censored when a control started the treatment. That was related "
            "to prognosis and was not corrected for, so the result may be biased.",
        )
