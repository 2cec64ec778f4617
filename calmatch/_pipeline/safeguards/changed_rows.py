"""Whether an answer's rows are still balanced, if they are not those that the design balanced."""

from calmatch._base.errors import BiasWarning, warn
from calmatch._pipeline.interval_checks import LARGEST_BIAS
from calmatch._pipeline.safeguards.guarded import Change, Guarded
from calmatch._pipeline.safeguards.imbalance import CLEAR_IMBALANCE, imbalance_in_terms
from calmatch._score.omissions import Columns

_CAUSES_AND_REMEDIES = {
    Change.SUBSET: ("The arms differ within this subset", "Make a design on the subset's own rows"),
    Change.GAPS: (
        "The arms differ among the rows that are complete",
        "Impute the missing values, or make the design on the complete rows",
    ),
    Change.SURVEY: (
        "The design was made without the survey, and the arms differ under the survey's weights",
        "Pass survey= when you match or weight",
    ),
}


def check_changed_rows(answer: Guarded) -> None:
    """Warn if adjusting for the covariates would move the answer by more than chance explains."""
    study, design = answer.study, answer.study.cohort.design
    if answer.change is None or (design is None and study.score is None):
        return
    terms = design.matrix if design is not None and design.names else study.matched_on()
    if not terms.shape[1]:
        return
    size = abs(answer.shifts(Columns.of_matrix(terms)).sum())
    if size > LARGEST_BIAS and imbalance_in_terms(answer, terms) > CLEAR_IMBALANCE:
        cause, remedy = _CAUSES_AND_REMEDIES[answer.change]
        warn(
            BiasWarning,
            f"{cause}, which leaves an estimated bias of {size:.1f} standard errors in this "
            f"{answer.noun}. {remedy}, or adjust for the covariates in regress().",
        )
