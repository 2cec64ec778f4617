"""Whether what the model of the treatment lacks would move an answer."""

import numpy as np

from calmatch._base.arrays import Floats
from calmatch._base.errors import ModelWarning, warn
from calmatch._inputs.outcome import TimeToEvent
from calmatch._pipeline.rows.analysis_rows import kinds_of
from calmatch._pipeline.rows.verbs import RowKind
from calmatch._pipeline.safeguards.guarded import Guarded
from calmatch._score.omissions import Omission, Omissions, StartingOmissions

# Any large cohort has terms that its model lacks. They matter from this many standard errors on.
_LARGEST_SHIFT = 0.75
# Over time the shift is rougher, since periods and one moment stand for all the follow-up.
_LARGEST_SHIFT_OVER_TIME = 0.4
_TERMS_NAMED, _EXACT_COLUMNS_NAMED = 4, 2
# A missing term can pass for an effect that changes, and the reverse, and each exact column thins
# the pools. So beside or after one, an omission needs these shares to be named.
_SHARE_OF_SHIFT, _SHARE_OF_EVIDENCE = 0.15, 0.4


def _worth_naming(omissions: Omissions, shifts: Floats, total: float) -> list[Omission]:
    """Rank the omissions by their evidence times their part in the shift, and keep the helpful."""
    listed, parts = omissions.listed(), omissions.by_omission(shifts) / total
    evidence = np.abs([omission.statistic for omission in listed])
    first, *others = np.argsort(-parts * evidence)[:_TERMS_NAMED]

    def is_helpful(k: int) -> bool:
        if not (listed[k].is_exact or listed[first].is_exact):
            return bool(parts[k] > 0)
        return bool(
            parts[k] > _SHARE_OF_SHIFT and evidence[k] > _SHARE_OF_EVIDENCE * evidence[first]
        )

    return [listed[k] for k in (first, *filter(is_helpful, others))]


def warn_of_omissions(
    omissions: Omissions,
    shifts: Floats,
    leftover_bias: float,
    *,
    noun: str = "estimate",
    other_remedy: str = "",
) -> None:
    """Warn if the shifts are large, in standard errors.

    Adjustment also removes `leftover_bias`, which is due to loose matches and not to the model.
    """
    total = float(shifts.sum()) + leftover_bias
    over_time = isinstance(omissions, StartingOmissions)
    if not abs(total) > (_LARGEST_SHIFT_OVER_TIME if over_time else _LARGEST_SHIFT):
        return
    named = _worth_naming(omissions, shifts, total)
    terms = [omission.text for omission in named if not omission.is_exact]
    exact = list(dict.fromkeys(omission.text for omission in named if omission.is_exact))
    exact = exact[:_EXACT_COLUMNS_NAMED]
    causes, remedies = [], []
    if terms:
        causes.append(f"it lacks terms that predict {omissions.PREDICTS}")
        remedies.append(f"Add {' + '.join(terms)} to the formula{other_remedy}.")
    if exact:
        causes.append("a covariate's effect on starting changes over time, as in a phased roll-out")
        remedies.append(
            f"Pass exact={exact[0] if len(exact) == 1 else exact!r} to risk_set_match(), along "
            "with any exact columns that it has. If you know the groups in which the treatment was "
            "offered, match exactly on those instead. balance(periods=4) shows the imbalance, "
            "which the overall table can hide."
        )
    warn(
        ModelWarning,
        f"The {omissions.MODEL} looks wrong: {', and '.join(causes)}, and adjusting for "
        f"{'that' if exact else 'them'} moves the {noun} by {abs(total):.1f} standard errors. "
        + " ".join(remedies),
        limit=f"The model of {omissions.PREDICTS} did not fit the data well, which left "
        "differences between the arms that may bias the result.",
    )


def _crossover_factors(answer: Guarded) -> Floats | None:
    """Return any weights for crossover, as they stand when the average event happens.

    A wrong model for starting unbalances the controls who remain, even if the sets were perfect.
    """
    outcome = answer.outcome
    if not isinstance(outcome, TimeToEvent) or not (outcome.crossover and outcome.crossover.hazard):
        return None
    times = outcome.time[(outcome.values > 0) & (outcome.time <= (answer.at or np.inf))]
    return answer.study.crossover_factors(float(times.mean())) if len(times) else None


def check_treatment_model(answer: Guarded) -> None:
    """Warn if the model clearly lacks terms, and adjusting for them would move the answer."""
    # A learned outcome makes up for a wrong score, but not for wrong weights for crossover.
    learners_help = RowKind.OWN_TIME_ZERO not in kinds_of(answer.study, None)
    if answer.has_learners and learners_help:
        return
    if (omissions := answer.study.omissions(answer.clusters)) is None:
        return
    offers_learners = answer.takes_learners and learners_help
    warn_of_omissions(
        omissions,
        answer.shifts(omissions.columns(), _crossover_factors(answer)),
        answer.leftover_bias(),
        noun=answer.noun,
        other_remedy=", or pass flexible=True to estimate()" * offers_learners,
    )
