"""The table of safeguards: each is declared once, with the answers that it guards."""

from collections.abc import Callable
from typing import NamedTuple

from calmatch._pipeline.safeguards.guarded import Guarded, Verb
from calmatch._pipeline.safeguards.outcome_codes import check_outcome_codes
from calmatch._pipeline.safeguards.study_end import check_study_end
from calmatch._pipeline.safeguards.treatment_model import check_treatment_model


class Safeguard(NamedTuple):
    """A check, which warns. check_model=False turns it off, except for the verbs in `always`."""

    name: str
    check: Callable[[Guarded], None]
    guards: frozenset[Verb]
    always: frozenset[Verb] = frozenset()


_EVERY_VERB = frozenset(Verb)

SAFEGUARDS = (
    # The variance of estimate() finds this bias at no further cost.
    Safeguard(
        "leftover bias",
        lambda answer: answer.check_leftover_bias(),
        _EVERY_VERB,
        always=frozenset({Verb.ESTIMATE}),
    ),
    Safeguard("drop-out", lambda answer: answer.check_dropout(), _EVERY_VERB),
    Safeguard("the model of the treatment", check_treatment_model, _EVERY_VERB),
    Safeguard("codes that predict the outcome", check_outcome_codes, _EVERY_VERB),
    Safeguard(
        "the end of the study", check_study_end, frozenset({Verb.ESTIMATE, Verb.STANDARDISE})
    ),
)


def guard(answer: Guarded, check_model: bool) -> None:
    """Run an answer's safeguards. A crude comparison claims nothing that they could doubt."""
    if not answer.study.kind.balances:
        return
    for safeguard in SAFEGUARDS:
        if answer.verb in (safeguard.guards if check_model else safeguard.always):
            safeguard.check(answer)
