"""The table of safeguards: each is declared once, with the answers that it guards."""

from collections.abc import Callable
from typing import NamedTuple

from calmatch._pipeline.safeguards.changed_rows import check_changed_rows
from calmatch._pipeline.safeguards.crossover import check_crossover
from calmatch._pipeline.safeguards.guarded import Guarded, Verb
from calmatch._pipeline.safeguards.late_entry import check_late_entry
from calmatch._pipeline.safeguards.outcome_codes import check_lasso_terms, check_outcome_codes
from calmatch._pipeline.safeguards.study_end import check_study_end
from calmatch._pipeline.safeguards.treatment_model import check_treatment_model


class Safeguard(NamedTuple):
    """A check, which warns. check_model=False turns it off, except for the verbs in `always`."""

    name: str
    check: Callable[[Guarded], None]
    guards: frozenset[Verb] = frozenset(Verb)
    always: frozenset[Verb] = frozenset()
    # A crude comparison claims no balance, but censoring can still bias it.
    guards_crude: bool = False


SAFEGUARDS = (
    # The variance of estimate() finds this bias at no further cost.
    Safeguard(
        "leftover bias",
        lambda answer: answer.check_leftover_bias(),
        always=frozenset({Verb.ESTIMATE}),
    ),
    Safeguard("rows that the design did not balance", check_changed_rows),
    Safeguard("drop-out and deviation", lambda answer: answer.check_dropout(), guards_crude=True),
    Safeguard("censoring when a control starts", check_crossover),
    Safeguard("entry that differs by arm", check_late_entry),
    Safeguard("the model of the treatment", check_treatment_model),
    Safeguard("codes that predict the outcome", check_outcome_codes),
    Safeguard("the terms of a lasso score", check_lasso_terms),
    Safeguard(
        "the end of the study", check_study_end, guards=frozenset({Verb.ESTIMATE, Verb.STANDARDISE})
    ),
)


def guard(answer: Guarded, check_model: bool) -> None:
    """Run the safeguards that guard an answer."""
    for safeguard in SAFEGUARDS:
        verbs = safeguard.guards if check_model else safeguard.always
        if answer.verb in verbs and (answer.claims_balance or safeguard.guards_crude):
            safeguard.check(answer)
