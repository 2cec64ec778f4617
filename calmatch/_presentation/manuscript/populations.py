"""Whom an effect describes, in a reader's words."""

from calmatch._designs.study import KNOWN_OUTCOME, Study
from calmatch._presentation.manuscript.report_options import ReportOptions
from calmatch._presentation.words import estimand_of


def subset_in_words(study: Study, options: ReportOptions, restriction: str | None = None) -> str:
    """Put a subset's conditions in words, which are the author's if there are any."""
    conditions = study.view.conditions if study.view else ()
    if restriction and conditions:
        known = f" and had {KNOWN_OUTCOME}" * (KNOWN_OUTCOME in conditions)
        return f"those who met the criterion \u201c{restriction}\u201d{known}"
    return f"those with {' and '.join(map(options.labels.of_term, conditions))}"


def population_of(study: Study, options: ReportOptions, restriction: str | None = None) -> str:
    """Name the estimand and its population."""
    return estimand_of(study, subset_in_words(study, options, restriction))
