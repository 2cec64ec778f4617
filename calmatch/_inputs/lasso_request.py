"""A door's `codes` and `penalty` become part of its cohort."""

from collections.abc import Mapping
from dataclasses import replace

from calmatch._base.errors import CalmatchError, check_choice
from calmatch._base.generator import as_generator
from calmatch._base.types import Foreign
from calmatch._inputs.codes import Lasso, read_codes
from calmatch._inputs.cohort import Cohort
from calmatch._options.validation import refuse_together


def _is_asked(given: Mapping[str, Foreign]) -> bool:
    return given.get("codes") is not None or given.get("penalty") is not None


def with_lasso_seed(given: Mapping[str, Foreign]) -> dict[str, Foreign]:
    """Settle the seed of a lasso's folds, so that the design records it."""
    return (
        {**given, "seed": as_generator(given["seed"]).whole_seed()}
        if _is_asked(given)
        else dict(given)
    )


def with_lasso(cohort: Cohort, given: Mapping[str, Foreign], fits_a_score: bool = True) -> Cohort:
    """Return the cohort with any codes, which must have the caller's rows."""
    if not _is_asked(given):
        return cohort
    name = "penalty" if given["codes"] is None else "codes"
    if given["penalty"] is not None:
        check_choice("penalty", given["penalty"], ("lasso",))
    if not fits_a_score or cohort.given_score is not None or cohort.model is not None:
        raise CalmatchError(f"{name}= needs a score that is fitted here. Leave it out.")
    refuse_together(
        [
            name,
            *(
                option
                for option in ("flexible", "split", "reestimate")
                if given.get(option, False) is not False
            ),
        ]
    )
    if given["codes"] is None and not (cohort.design and cohort.design.names):
        raise CalmatchError("penalty= needs covariates. Name some in the formula.")
    codes = None if given["codes"] is None else read_codes(given["codes"], cohort.frame())
    return replace(
        cohort,
        lasso=Lasso(codes=codes, penalises_terms=given["penalty"] is not None, seed=given["seed"]),
    )
