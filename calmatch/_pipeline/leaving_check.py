"""Whether the weights for deviating and for drop-out, or the lack of them, mislead.

Each check fits the weights again as it would advise, and warns only if that moves the estimate.
The shift is one step of the effect's estimating equation under the new weights.
"""

from dataclasses import dataclass, replace

import numpy as np

from calmatch._base.arrays import Floats, Ints
from calmatch._base.by_arm import ARMS, ByArm
from calmatch._base.errors import BiasWarning, ModelWarning, OverlapWarning, warn
from calmatch._designs.study import Study
from calmatch._effects.dropout import expected_in_periods
from calmatch._effects.followed import Followed, Martingale
from calmatch._effects.leaving import leaving_model
from calmatch._effects.reweighted import Reweighted, arm_by_exit
from calmatch._inputs.formula.terms import Terms
from calmatch._inputs.leaving_plan import Cause, Visits
from calmatch._inputs.model_matrix import ModelMatrix
from calmatch._inputs.outcome import TimeToEvent
from calmatch._matching.matching import Matching
from calmatch._pipeline.leaving_terms import Lacking, LeavingFit, history_features, step_times
from calmatch._pipeline.rows.adherence import visits_for
from calmatch._score.products import features_of

# In standard errors: the shift that calls for weights, and the one that calls for other weights.
_SHIFT_BY_WEIGHTS, _SHIFT_BY_TERMS = 0.4, 0.5
# A message spells out a whole model of up to so many terms.
_TERMS_SPELT_OUT = 10
# Staying was impossible for some kind of person if this share of the leavers were certain to leave.
_SHARE_CERTAIN, _FEWEST_CERTAIN = 0.05, 5

_LEAVING: dict[Cause, str] = {"adherence": "stopping or switching", "censoring": "drop-out"}


def _one_visit_each(design: ModelMatrix) -> Visits:
    rows = np.arange(len(design.matrix))
    start = np.full(len(rows), -np.inf)
    return Visits(design=design, start=start, records=None, begin=rows, end=rows + 1)


@dataclass(frozen=True, kw_only=True, eq=False)
class LeavingCheck:
    """An effect on a time to event, with its derivative in each arm's weights."""

    study: Study
    matching: Matching
    outcome: TimeToEvent
    at: float | None
    arms: ByArm[Followed]
    martingales: ByArm[Martingale]
    gradient: ByArm[float]
    std_error: float
    clusters: Ints | None
    # What a warning calls the effect.
    subject: str = "the estimate"

    def _shift(self, k: int, outcome: TimeToEvent) -> float:
        """Return how far the effect moves if one arm is weighted as another outcome says."""
        arm, parts = self.arms[k], self.martingales[k]
        again = Reweighted(self.matching, k, outcome, arm.risk_sets, self.at)
        change: Floats = again.direct_derivative(parts) - arm.direct_derivative(parts)
        return self.gradient[k] * float(arm.weights @ change)

    def _lacking(self, k: int, cause: Cause, visits: Visits) -> Lacking | None:
        arm, outcome = self.arms[k], self.outcome
        by_exit = arm.by_exit if isinstance(arm, Reweighted) else arm_by_exit(arm)
        departures = outcome.departures(cause)
        last_event = float(arm.risk_sets.times[-1])
        left = departures.left & (departures.time < last_event)
        if not len(
            times := departures.time[by_exit.rows[left[by_exit.rows] & (by_exit.weights > 0)]]
        ):
            return None
        steps = step_times(times)
        if isinstance(arm, Reweighted) and cause == "censoring" and arm.periods:
            expected = expected_in_periods(arm.periods, steps)
        elif isinstance(arm, Reweighted) and cause in arm.leaving:
            expected = arm.leaving[cause].expected(steps)
        else:
            model = leaving_model(by_exit, outcome, cause, visits, None, [last_event])
            expected = model.expected(steps)
        fit = LeavingFit(
            arm=by_exit,
            departures=departures,
            visits=visits,
            expected=expected,
            steps=steps,
            clusters=self.clusters,
        )
        design, history = self.study.cohort.design, outcome.history
        return fit.lacking(
            [] if design is None else features_of(design),
            [] if history is None else history_features(history),
        )

    def _terms_and_shift(self, cause: Cause, visits: Visits) -> tuple[list[str], float]:
        """Name the terms that either arm lacks, and say by how many errors they move the effect."""
        terms, shift = [], 0.0
        for k in ARMS:
            if lacking := self._lacking(k, cause, visits):
                terms += lacking.terms
                shift += self._shift(k, self.outcome.with_model(cause, lacking.visits))
        return list(dict.fromkeys(terms)), abs(shift) / self.std_error

    def without_weights(self, cause: Cause) -> None:
        """Warn if recorded covariates predict leaving, and weights for that would matter."""
        visits = visits_for(self.outcome, cause, Terms((), {}, True), self.matching.has_weight())
        terms, shift = self._terms_and_shift(cause, visits)
        if shift > _SHIFT_BY_WEIGHTS:
            warn(
                ModelWarning,
                f"Recorded covariates predict {_LEAVING[cause]}, so censoring alone misleads: "
                f"weighting for it would move {self.subject} by about {shift:.1f} standard "
                f'errors. Pass {cause}="{_quotable(terms)}", with any other terms that predict it.',
                limit=f"The covariates predicted {_LEAVING[cause]}, which was not corrected for, "
                "so the estimate may be biased.",
            )

    def _advice(self, cause: Cause, design: ModelMatrix, added: list[str]) -> str:
        terms = [design.expressions.get(term, term) for term in dict.fromkeys(design.terms)]
        if len(design.terms) < len(design.names):
            terms += [f"factor({name})" for name in self.study.cohort.stratum_variables]
        if len(terms) > _TERMS_SPELT_OUT:
            return f"Write out its terms in {cause}=, and add {_quotable(added)}."
        return f'Pass {cause}="{_quotable([*terms, *added])}".'

    def model(self, cause: Cause, covariates: ModelMatrix | Visits) -> None:
        """Warn if a model for leaving lacks terms that would matter."""
        visits = covariates if isinstance(covariates, Visits) else _one_visit_each(covariates)
        terms, shift = self._terms_and_shift(cause, visits)
        if shift > _SHIFT_BY_TERMS:
            changes = any(":after(" in term for term in terms)
            warn(
                ModelWarning,
                f"The model for {_LEAVING[cause]} looks wrong: it lacks terms that predict it"
                f"{', or whose effect changes over time' * changes}, and adding them would move "
                f"{self.subject} by about {shift:.1f} standard errors. "
                + self._advice(cause, visits.design, terms),
                limit=f"The model for {_LEAVING[cause]} fitted poorly, so the estimate may be "
                "biased.",
            )

    def cap(self) -> None:
        """Warn if capping the weights gives up much of their correction."""
        uncapped = replace(self.outcome, cap=None)
        shift = abs(sum(self._shift(k, uncapped) for k in ARMS)) / self.std_error
        if shift > _SHIFT_BY_TERMS:
            warn(
                BiasWarning,
                f"cap= moves {self.subject} by about {shift:.1f} standard errors, so it gives up "
                "part of what the weights correct. Report the result without the cap too.",
                limit="Capping the weights changed the estimate materially, and may bias it.",
            )


def _quotable(terms: list[str]) -> str:
    """Join terms so that they can stand in double quotes."""
    return " + ".join(terms).replace('"', "'")


def check_positivity(arms: ByArm[Followed]) -> None:
    """Warn if some people had no chance of staying, so that nobody who stayed stands for them."""
    for arm in (arm for arm in arms if isinstance(arm, Reweighted)):
        for cause, model in arm.leaving.items():
            certain, leavers = model.certain_leavers()
            if certain >= max(_FEWEST_CERTAIN, _SHARE_CERTAIN * leavers):
                warn(
                    OverlapWarning,
                    f"In the {arm.name} arm, the model for {_LEAVING[cause]} predicts "
                    f"{certain / leavers:.0%} of the cases with certainty. Nobody like them "
                    "stayed, so no weight can stand for them. If a term only records the leaving, "
                    f"take it out of {cause}=. If they had to, as after a contraindication, count "
                    "that as part of the strategy and not as a deviation.",
                    limit=f"For some people {_LEAVING[cause]} was certain, so the weights could "
                    "not correct for it.",
                )
