"""What is asked of one outcome, and the refusal of what cannot be honoured."""

from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from calmatch._base.errors import CalmatchError, check_choice, listing
from calmatch._base.options import as_amount, as_flag
from calmatch._designs.study import Study
from calmatch._effects.measures import MEAN, MEASURES, Measure
from calmatch._inputs.outcome import Counts, Outcome, TimeToEvent
from calmatch._inputs.survival import as_time
from calmatch._matching.windows import Windows
from calmatch._score.learners import Learners
from calmatch._variance.kernel import KernelVariance

_KINDS = {
    Outcome: "a number or a 0/1 event",
    Counts: "events with person_time=",
    TimeToEvent: "Surv(time, status)",
}


class _UsualEffect(str):
    """The released default, "difference", told apart from the same word passed on purpose."""

    __slots__ = ()


USUAL_EFFECT = _UsualEffect("difference")


@dataclass(frozen=True, kw_only=True)
class Request:
    """The options that concern the effect and its variance. None leaves a choice to calmatch."""

    effect: str | None = None
    at: float | None = None
    variance: str | KernelVariance | None = None
    conditional: bool = False
    check_model: bool = True
    learners: Learners | None = None

    def __post_init__(self) -> None:
        if self.effect is not None:
            check_choice("effect", self.effect, list(dict.fromkeys(m.name for m in MEASURES)))
        if self.variance is not None and not isinstance(self.variance, KernelVariance):
            check_choice("variance", self.variance, ("influence", "kernel", "robust"))
        if self.at is not None and not isinstance(self.at, timedelta | np.timedelta64):
            as_amount("at", self.at)
        as_flag("conditional", self.conditional)
        as_flag("check_model", self.check_model)

    def on(self, outcome: Outcome) -> "Request":
        """Put a time that is a duration on the outcome's scale."""
        if not isinstance(self.at, timedelta | np.timedelta64) or not isinstance(
            outcome, TimeToEvent
        ):
            return self
        return replace(self, at=as_time("at", self.at, outcome))

    @property
    def kernel(self) -> KernelVariance | None:
        """The kernel variance's settings, if it was chosen."""
        if isinstance(self.variance, KernelVariance):
            return self.variance
        return KernelVariance() if self.variance == "kernel" else None


def measure_for(outcome: Outcome, request: Request) -> Measure:
    """Return the measure that is asked for, if this outcome can give it."""
    timed, kind = request.at is not None, type(outcome)
    own = [measure for measure in MEASURES if measure.quantity.outcome is kind]
    if timed and kind is not TimeToEvent:
        raise CalmatchError(
            f"at= needs an outcome such as 'Surv(time, status)', not {outcome.name!r}."
        )
    if request.effect is not None and request.effect is not USUAL_EFFECT:
        names = dict.fromkeys(measure.name for measure in own)
        own = [measure for measure in own if measure.name == request.effect]
        if not own:
            needed = next(m.quantity.outcome for m in MEASURES if m.name == request.effect)
            raise CalmatchError(
                f"effect={request.effect!r} needs {_KINDS[needed]}. For {outcome.name!r}, choose "
                f"among {listing(names)}."
            )
    measure = next((measure for measure in own if measure.quantity.needs_time == timed), None)
    if measure is None:
        advice = "covers all the follow-up. Leave at= out" if timed else "needs a time. Pass at="
        raise CalmatchError(f"The {own[0].words} {advice}.")
    if measure.quantity is MEAN and measure.is_ratio and (others := outcome.non_binary_rows()):
        raise CalmatchError(
            f"A {measure.words} needs a 0/1 outcome, but {outcome.name!r} has other values in "
            f"{others:,} rows. Recode it or name the event with event=, or pass "
            'effect="difference".'
        )
    return measure


def _refuse(subject: str, uncovered: dict[str, bool], remedy: str) -> None:
    for name in (name for name, used in uncovered.items() if used):
        raise CalmatchError(f"{subject} does not cover {name}. {remedy}")


def _check_kernel(study: Study, kernel: KernelVariance) -> None:
    score = study.score
    if score is not None and score.fit is not None and score.fitting_rows is None:
        raise CalmatchError(
            "The kernel variance does not hold for a score fitted on the matched rows. Pass "
            'covariates with split=True, or variance="influence".'
        )
    if score is not None and score.fit is None and kernel.index_bandwidth is not None:
        raise CalmatchError("index_bandwidth has no use with a given score. Leave it out.")


def check_combination(study: Study, outcome: Outcome, request: Request, measure: Measure) -> None:
    """Refuse options that cannot be honoured together."""
    cohort, matching = study.cohort, study.matching
    adjusted = {
        "bias adjustment": outcome.adjusters is not None,
        "flexible=": request.learners is not None,
    }
    dependent = {
        "clusters or a survey": (outcome.clusters or cohort.clusters) is not None or cohort.sampled
    }
    zeros = {'unmatched="zero"': matching.keeps_unmatched}
    if (
        outcome.clusters is not None
        and cohort.clusters is not None
        and cohort.clusters.strata is not None
    ):
        raise CalmatchError(
            "A survey has its own clusters. Pass them as Survey(psu=), and leave cluster out."
        )
    if all(adjusted.values()):
        raise CalmatchError("flexible= already adjusts for the covariates. Leave bias_adjust out.")
    if measure.quantity is not MEAN:
        _refuse(
            f"The {measure.words}",
            adjusted | zeros,
            "Leave that out, and add terms to the score instead.",
        )
    if request.variance == "robust":
        _refuse("The robust variance", zeros, 'Pass variance="influence".')
    if request.kernel is not None:
        is_radius = isinstance(matching.source, Windows)
        if is_radius:
            _check_kernel(study, request.kernel)
        others = {
            "nearest-neighbour matching": not is_radius,
            "exact strata": cohort.strata is not None,
            "ratios": measure.is_ratio,
            "survival or rates": measure.quantity is not MEAN,
        }
        _refuse("The kernel variance", others | adjusted | dependent, 'Pass variance="influence".')
    if request.conditional:
        others = {
            f"the {measure.words}": measure.words not in ("odds ratio", "hazard ratio")
            or request.at is not None,
            "sets that share units": study.subclasses is None,
            "weights": cohort.weights is not None,
            "a choice of variance": request.variance is not None,
        }
        remedy = "It gives odds and hazard ratios within disjoint sets, such as those of matchit()."
        _refuse("conditional=True", others | adjusted | dependent, remedy)
