"""What is asked of one outcome, and which measure answers it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from datetime import timedelta

import numpy as np

from calmatch._base.errors import CalmatchError, listing
from calmatch._base.options import as_amount
from calmatch._base.types import Foreign
from calmatch._designs.study import Study
from calmatch._effects.measures import MEASURES, Measure
from calmatch._inputs.outcome import Outcome, TimeToEvent
from calmatch._inputs.outcome_columns import OutcomeArguments
from calmatch._inputs.surv import as_time
from calmatch._options.declared import USUAL_EFFECT
from calmatch._options.validation import check_options
from calmatch._score.learners import Learners, as_learners
from calmatch._variance.kernel import KernelVariance


def _period(given: Foreign, outcome: TimeToEvent) -> tuple[float, float]:
    if np.ndim(given) == 1 and len(given) == 2:
        start = as_time("period", given[0], outcome, zero=True)
        is_open = given[1] is None or given[1] == math.inf
        end = math.inf if is_open else as_time("period", given[1], outcome)
        if start < end:
            return start, end
    raise CalmatchError(f"period must be two rising times, such as (14, 28), not {given!r}.")


@dataclass(frozen=True, kw_only=True)
class Request:
    """The options that concern the effect and its variance. None leaves a choice to calmatch."""

    effect: str | None = None
    at: float | None = None
    period: tuple[float, float] | None = None
    crossover: str | None = None
    variance: str | KernelVariance | None = None
    conditional: bool = False
    check_model: bool = True
    learners: Learners | None = None

    def __post_init__(self) -> None:
        check_options(vars(self))
        if self.at is not None and not isinstance(self.at, timedelta | np.timedelta64):
            as_amount("at", self.at)

    def on(self, outcome: Outcome) -> "Request":
        """Put times that are durations on the outcome's scale. A period's end can serve as `at`."""
        if not isinstance(outcome, TimeToEvent):
            return self
        at = None if self.at is None else as_time("at", self.at, outcome)
        if self.period is None:
            return replace(self, at=at)
        start, end = _period(self.period, outcome)
        if (
            at is None
            and self.effect not in (None, "hazard_ratio", "rate_ratio", "rate_difference")
            and self.effect is not USUAL_EFFECT
        ):
            at = end
        if at is not None and not (start < at <= end and at < math.inf):
            raise CalmatchError(
                f"at={at:g} is no time in the period from {start:g} to {end:g}. Pass one."
            )
        return replace(self, at=at, period=(start, end))

    @property
    def kernel(self) -> KernelVariance | None:
        """The kernel variance's settings, if it was chosen."""
        if isinstance(self.variance, KernelVariance):
            return self.variance
        return KernelVariance() if self.variance == "kernel" else None


@dataclass(frozen=True, kw_only=True)
class Question:
    """All that the caller asks about one outcome."""

    arguments: OutcomeArguments
    request: Request
    missing: str

    @classmethod
    def of(
        cls, given: Mapping[str, Foreign], learners: Learners | None, missing: str
    ) -> "Question":
        """Sort a door's arguments. The other two apply where the caller left them open."""

        def for_record(record: type) -> dict[str, Foreign]:
            return {
                field.name: given[field.name] for field in fields(record) if field.name in given
            }

        flexible = given.get("flexible")
        learners = learners if flexible is None else as_learners(flexible)
        return cls(
            arguments=OutcomeArguments(**for_record(OutcomeArguments)),
            request=Request(**for_record(Request), learners=learners),
            missing=given.get("missing") or missing,
        )

    def of_starting(self) -> "Question":
        """Ask for the effect of starting, whatever people did afterwards."""
        return replace(self, arguments=self.arguments.of_starting())


def measure_for(outcome: Outcome, request: Request) -> Measure:
    """Return the measure that is asked for, if this outcome can give it."""
    timed = request.at is not None
    if request.period is not None and not isinstance(outcome, TimeToEvent):
        raise CalmatchError(
            f"period= needs an outcome such as 'Surv(time, status)', not {outcome.name!r}."
        )
    suitable = [measure for measure in MEASURES if measure.quantity.outcome is type(outcome)]
    if timed and not any(measure.quantity.until for measure in suitable):
        raise CalmatchError(
            f"at= needs an outcome such as 'Surv(time, status)', not {outcome.name!r}."
        )
    if request.effect is not None and request.effect is not USUAL_EFFECT:
        names = dict.fromkeys(measure.name for measure in suitable)
        suitable = [measure for measure in suitable if measure.name == request.effect]
        if not suitable:
            needed = next(m.quantity.outcome for m in MEASURES if m.name == request.effect)
            raise CalmatchError(
                f"effect={request.effect!r} needs {needed.KIND}. For {outcome.name!r}, choose "
                f"among {listing(names)}."
            )
    measure = next((measure for measure in suitable if bool(measure.quantity.until) == timed), None)
    if measure is None:
        advice = "needs a time. Pass at="
        if timed:
            advice = "covers all the follow-up. Leave at= out, or limit it with period="
        raise CalmatchError(f"The {suitable[0].words} {advice}.")
    if type(outcome) is Outcome and measure.is_ratio and (others := outcome.non_binary_rows()):
        raise CalmatchError(
            f"A {measure.words} needs a 0/1 outcome, but {outcome.name!r} has other values in "
            f"{others:,} rows. Recode it or name the event with event=, or pass "
            'effect="difference".'
        )
    return measure


def features_in_use(study: Study, outcome: Outcome, request: Request, measure: Measure) -> set[str]:
    """Name all about an analysis that something else may be unable to honour."""
    cohort = study.cohort
    has_psus = cohort.clusters is not None and cohort.clusters.strata is not None
    features = {
        "bias_adjust": outcome.adjusters is not None,
        "flexible": request.learners is not None,
        "censoring": getattr(outcome, "censoring", None) is not None,
        "adherence": getattr(outcome, "adherence", None) is not None,
        "censor_pair": request.crossover == "censor_pair",
        "zeros": study.matching.keeps_unmatched,
        "survey": has_psus,
        "sampling": cohort.sampled,
        "weights": cohort.frequency is not None,
        "cluster": outcome.clusters is not None or (cohort.clusters is not None and not has_psus),
        "exact": cohort.strata is not None,
        "ratio": measure.is_ratio,
        "time": type(outcome) is not Outcome,
        "conditional": request.conditional,
        "shared units": request.conditional and study.disjoint_sets is None,
        "variance": request.variance is not None,
        "influence": request.variance == "influence",
        "kernel": request.kernel is not None,
    }
    return {name for name, used in features.items() if used}


def unadjusted(options: Mapping[str, Foreign]) -> dict[str, Foreign]:
    """Keep those of an effect's options that say what is estimated, and not how."""
    kept = (
        "outcome",
        "effect",
        "at",
        "event",
        "censored",
        "person_time",
        "cluster",
        "missing",
        "period",
        "crossover",
        "deviation",
        "lag",
    )
    # A crude estimate that stands beside an adjusted one claims nothing that needs a check.
    return {name: value for name, value in options.items() if name in kept} | {"check_model": False}
