"""Trimming: leaving out the rows with extreme scores, and fitting the score again without them."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints, take, weighted, weighted_quantiles
from calmatch._base.errors import UnmatchedWarning, warn
from calmatch._base.wording import number
from calmatch._inputs.binary import require_both_arms
from calmatch._inputs.cohort import Cohort
from calmatch._matching.arms import outside_common_support
from calmatch._score.score import Score, ScoreFit


def percentile(share: float) -> str:
    """Write 0.01 as "1st" and 0.975 as "97.5th"."""
    digits = f"{100 * share:g}"
    is_teen = digits[-2:-1] == "1"
    endings = {} if is_teen or "." in digits else {"1": "st", "2": "nd", "3": "rd"}
    return digits + endings.get(digits[-1], "th")


@dataclass(frozen=True, kw_only=True)
class Trim:
    """Which scores to keep.

    The `limits` are scores (Crump and others 2009), or quantiles of everyone's scores. Asymmetric
    ones are a low quantile of the treated and a high one of the controls (Stürmer and others 2010).
    """

    rule: Literal["scores", "quantiles", "asymmetric", "common_support"]
    limits: tuple[float, float] = (0, 1)
    refit: bool = False

    def _ends(self, cohort: Cohort, chance: Floats) -> tuple[float, float]:
        if self.rule == "scores":
            return self.limits
        among = (cohort.treated, ~cohort.treated) if self.rule == "asymmetric" else (None, None)
        low, high = (
            float(weighted_quantiles(take(chance, rows), take(cohort.frequency, rows), [share])[0])
            for rows, share in zip(among, self.limits, strict=True)
        )
        return low, high

    def _in_words(self, low: float, high: float) -> str:
        if self.rule == "scores":
            return f"with a score of {low:g} to {high:g}"
        first, second = map(percentile, self.limits)
        if self.rule == "asymmetric":
            ends = f"the {first} percentile of the treated to the {second} of the controls"
        else:
            ends = f"the {first} to the {second} percentile"
        return f"with a score from {ends} ({number(low, 3)} to {number(high, 3)})"

    def apply(self, cohort: Cohort, score: Score) -> tuple[Bools, str]:
        """Flag the rows to leave out, and say in words who is kept."""
        if self.rule == "common_support":
            everyone = np.ones(cohort.size, dtype=bool)
            trimmed = outside_common_support(score.linear_predictor, cohort.treated, everyone, 0.0)
            kept = "with a score that both arms cover"
        else:
            chance = score.probability()
            low, high = self._ends(cohort, chance)
            trimmed, kept = (chance < low) | (chance > high), self._in_words(low, high)
        require_both_arms(cohort.treated[~trimmed], "what trim leaves", "Trim less.")
        return trimmed, kept


def warn_of_trimmed(treated: Bools, trimmed: Bools) -> None:
    """Count the rows that were left out."""
    if trimmed.any():
        warn(
            UnmatchedWarning,
            f"Trimming removed {np.sum(trimmed & treated):,} treated and "
            f"{np.sum(trimmed & ~treated):,} control rows. The estimate describes the rest.",
        )


def on_all_rows(refitted: Score, rows: Ints, first: Score) -> Score:
    """Put a score that was fitted on some `rows` among all. The others keep their first score."""
    predictor = first.linear_predictor.copy()
    predictor[rows] = refitted.linear_predictor
    fit = None
    if refitted.fit is not None:
        basis = np.zeros((len(predictor), refitted.fit.basis.shape[1]), order="F")
        weights = np.zeros(len(predictor))
        basis[rows], weights[rows] = (
            refitted.fit.basis,
            weighted(np.ones(len(rows)), refitted.fit.weights),
        )
        fit = ScoreFit(basis=basis, linear_predictor=predictor, link=refitted.link, weights=weights)
    description = refitted.description.replace("all ", "the remaining ")
    return replace(refitted, linear_predictor=predictor, fit=fit, description=description)
