"""What a reader is told of a warning."""

from typing import NamedTuple

from calmatch._base import errors
from calmatch._base.cautions import Caution, as_caution
from calmatch._pipeline.findings import Answer
from calmatch._presentation.manuscript.contents import OutcomeReport


class WarningKind(NamedTuple):
    """A heading for the author, and what a reader is told unless the warning says otherwise."""

    heading: str
    limit: str = ""


OTHER = WarningKind("Other warnings")
KINDS: dict[type[Warning], WarningKind] = {
    errors.BiasWarning: WarningKind(
        "Bias that is left", "The arms still differed enough that the estimate may be biased."
    ),
    errors.ModelWarning: WarningKind(
        "Models", "A model behind the estimate fitted poorly, so the estimate may be biased."
    ),
    errors.OverlapWarning: WarningKind(
        "Overlap",
        "The arms overlapped poorly, so the estimate leans on few people and may be unstable.",
    ),
    errors.VarianceWarning: WarningKind(
        "Intervals", "The confidence interval and the p-value may be inaccurate."
    ),
    errors.UnmatchedWarning: WarningKind(
        "People left out",
        "Some people were left out, for want of a match or of overlap between the arms, so the "
        "estimate comes from the rest, and may not hold for people like them.",
    ),
    errors.DataWarning: WarningKind("The data"),
    errors.RedundantColumnWarning: WarningKind("Redundant terms"),
    errors.ArgumentWarning: WarningKind("Options"),
}


def kind_of_warning(caution: Caution) -> WarningKind:
    """Return what a warning's category is called."""
    return KINDS.get(caution.category, OTHER)


def limit_of(caution: Caution) -> str:
    """Say in plain words how a warning limits a result; "" if it does not."""
    return kind_of_warning(caution).limit if caution.limit is None else caution.limit


def added_limits(companion: Answer, entry: OutcomeReport) -> list[str]:
    """List the limits of an estimate that the report adds, unless the outcome has them anyway."""
    usual = {"", *(limit_of(as_caution(warning)) for warning in entry.answer.warnings)}
    limits = (limit_of(as_caution(warning)) for warning in companion.warnings)
    return [limit for limit in dict.fromkeys(limits) if limit not in usual]
