"""Cox's partial likelihood when the only term is the arm.

In a step with weight v, let the arms have weights n0 and n1 at risk. At a log ratio b, the event
is a treated one with chance p = n1 exp(b) / (n0 + n1 exp(b)). With d1 treated events in all,

    log L = d1 b - sum v log(n0 + n1 exp(b)),   U = d1 - sum v p,   I = sum v p (1 - p).

This is `cox.py`'s likelihood, with its steps and its solver. It is kept apart because n0 and n1 do
not depend on b, so that no iteration passes over the rows; `benchmarks/speed_models.py` measures
the gain. It also takes weights that change over time without cutting the rows into stretches.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from calmatch._base.arrays import Floats, Ints
from calmatch._base.by_arm import ByArm, for_each_arm
from calmatch._models.newton import newton_raphson
from calmatch._models.ties import efron_steps


@dataclass(frozen=True, kw_only=True)
class TwoArmSteps:
    """Each step's n0 and n1, and its weight v."""

    at_risk: ByArm[Floats]
    weights: Floats

    def treated_share(self, log_ratio: float) -> Floats:
        """Return p."""
        treated = self.at_risk.treated * np.exp(log_ratio)
        return np.asarray(treated / (treated + self.at_risk.control))

    def information(self, share: Floats) -> Floats:
        """Return each step's part of I."""
        return self.weights * share * (1 - share)

    def solve(self, treated_events: float) -> float:
        """Return the log ratio at which U is 0. Both arms must have events."""
        unit = min(self.weights.mean(), treated_events, self.weights.sum() - treated_events)
        likelihood_at = partial(_Likelihood, self, treated_events)
        log_ratio, _, _, step = newton_raphson(likelihood_at, np.zeros(1), unit, ("the treatment",))
        return float(log_ratio[0] + step[0])


class _Likelihood:
    def __init__(self, steps: TwoArmSteps, treated_events: float, log_ratio: Floats) -> None:
        treated = steps.at_risk.treated * np.exp(log_ratio[0])
        both = treated + steps.at_risk.control
        share = treated / both
        self.value = float(treated_events * log_ratio[0] - steps.weights @ np.log(both))
        self._gradient = treated_events - steps.weights @ share
        self._information = steps.information(share).sum()

    def gradient(self) -> Floats:
        return np.array([self._gradient])

    def information(self) -> Floats:
        return np.array([[self._information]])


@dataclass(frozen=True, kw_only=True)
class TimedSteps(TwoArmSteps):
    """Steps that also know their slot and their fraction g."""

    slots: Ints
    fractions: Floats


def timed_steps(
    at_risk: ByArm[Floats], events: ByArm[Floats], rows: Floats, units: Floats
) -> TimedSteps:
    """Take each slot's events in Efron's steps. It has them in `rows` rows, which count `units`."""
    slots, fractions, weights = efron_steps(events.control + events.treated, rows, units)
    return TimedSteps(
        at_risk=for_each_arm(lambda k: at_risk[k][slots] - fractions * events[k][slots]),
        weights=weights,
        slots=slots,
        fractions=fractions,
    )
