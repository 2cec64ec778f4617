"""The check of the score for a difference that comes with R's own standard error."""

from calmatch._base.by_arm import ByArm
from calmatch._designs.study import Study
from calmatch._effects.means import Means
from calmatch._matching.matching import Matching
from calmatch._pipeline.safeguards.of_effects import adjustment_shifts
from calmatch._pipeline.safeguards.treatment_model import warn_of_omissions


def check_model(
    study: Study,
    matching: Matching,
    means: Means,
    gradient: ByArm[float],
    *,
    std_error: float,
    known_bias: float,
) -> None:
    """Warn if the score model lacks terms, and adjusting for them would move the estimate.

    Adjustment also removes `known_bias`, which is due to loose matches and not to the model.
    """
    if std_error > 0 and (omissions := study.omissions(None)) is not None:
        shifts = adjustment_shifts(matching, means, gradient, omissions.columns())
        warn_of_omissions(omissions, shifts / std_error, known_bias / std_error)
