"""What is asked of one outcome, and the refusal of what cannot be honoured."""

from dataclasses import dataclass

from calmatch._analysis.study import Study
from calmatch._base.errors import CalmatchError, check_choice
from calmatch._effects.measures import MEASURES, Measure
from calmatch._inputs.outcome import Outcome
from calmatch._matching.windows import Windows
from calmatch._variance.kernel import KernelVariance


@dataclass(frozen=True, kw_only=True)
class Request:
    """The options that concern the effect and its variance."""

    effect: str = "difference"
    variance: str | KernelVariance = "influence"

    @property
    def kernel(self) -> KernelVariance | None:
        """The kernel variance's settings, if it was chosen."""
        if isinstance(self.variance, KernelVariance):
            return self.variance
        return KernelVariance() if self.variance == "kernel" else None


def _check_kernel(study: Study, outcome: Outcome, measure: Measure, kernel: KernelVariance) -> None:
    score = study.score
    uncovered = {
        "nearest-neighbour matching": not isinstance(study.matching.source, Windows),
        "exact strata": study.cohort.strata is not None,
        "bias adjustment": outcome.adjusters is not None,
        "ratios": measure.is_ratio,
    }
    if score is not None and score.fit is not None and score.fitting_rows is None:
        raise CalmatchError(
            "The kernel variance does not hold for a score fitted on the matched rows. Pass "
            'covariates with split=True, or variance="influence".'
        )
    if score is not None and score.fit is None and kernel.index_bandwidth is not None:
        raise CalmatchError("index_bandwidth has no use with a given score. Leave it out.")
    for name in (name for name, used in uncovered.items() if used):
        raise CalmatchError(
            f'The kernel variance does not cover {name}. Pass variance="influence".'
        )


def check_request(study: Study, outcome: Outcome, request: Request) -> Measure:
    """Return the measure that is asked for, if this outcome and matching can give it."""
    check_choice("effect", request.effect, list(MEASURES))
    measure = MEASURES[request.effect]
    if not isinstance(request.variance, KernelVariance):
        check_choice("variance", request.variance, ("influence", "kernel"))
    if measure.is_ratio and (others := outcome.non_binary_rows()):
        raise CalmatchError(
            f"A {measure.words} needs a 0/1 outcome, but {outcome.name!r} has other values in "
            f'{others:,} rows. Recode it, or pass effect="difference".'
        )
    if request.kernel is not None:
        _check_kernel(study, outcome, measure, request.kernel)
    return measure
