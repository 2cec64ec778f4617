"""The result of radius matching."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats, weighted
from calmatch._base.errors import recording
from calmatch._inference.analysis import Analysis, analyse
from calmatch._inference.checks import ARM_NAMES
from calmatch._inference.effects import RATIOS
from calmatch._matching.arms import FOCAL_ARMS
from calmatch._matching.rules import Radius, Rescaled, Rule
from calmatch._matching.sets import MatchSets
from calmatch._results import radius_words
from calmatch._results.effect import Effect
from calmatch._results.matched import MatchedEffect
from calmatch._results.text import Description, Facts, Summary, as_text, count, number
from calmatch._score.score import Score, obtain_score


def _effect_fields(analysis: Analysis) -> dict[str, Any]:
    plan = analysis.plan
    return {
        "_linear": analysis.estimate,
        "std_error": analysis.std_error,
        "estimand": plan.estimand,
        "effect": plan.effect,
    }


class RadiusEffect(MatchedEffect):
    """A radius analysis, without R's field names."""

    _analysis: Analysis
    radius: float
    radius_scale: str
    leftover_bias: float

    def __init__(self, analysis: Analysis, warnings: list[str]) -> None:
        super().__init__(
            **_effect_fields(analysis),
            _analysis=analysis,
            _sample=analysis.sample,
            warnings=tuple(warnings),
            seed=analysis.plan.seed,
            radius=analysis.matching.width.radius,
            radius_scale=analysis.matching.width.scale,
            leftover_bias=analysis.bias,
        )

    def _scatter(self, by_arm: Callable[[int], Any], fill: float) -> Floats:
        values = np.full(len(self._sample.treated), fill)
        for k, side in enumerate(self._analysis.matching.arms):
            values[side.arm.rows] = by_arm(k)
        return values

    def _series(self, by_arm: Callable[[int], Any], name: str, fill: float) -> pd.Series:
        return self._sample.series(self._scatter(by_arm, fill), name, fill)

    def _row_weights(self) -> Floats:
        arms = self._analysis.matching.arms
        return weighted(self._scatter(lambda k: arms[k].weights(), 0.0), self._sample.frequency)

    def _row_scores(self) -> Floats:
        return self._analysis.score.probability()

    def _match_sets(self) -> list[MatchSets]:
        return [self._analysis.matching.sets(k) for k in FOCAL_ARMS[self.estimand]]

    @property
    def weights(self) -> pd.Series:
        """Each row's weight in its arm's mean, on the caller's index; 0 for unused rows."""
        return self.unit_weights

    @property
    def match_counts(self) -> pd.Series:
        """The paper's M: how many units of the other arm lie within each row's radius."""
        return self._series(self._analysis.matching.counts, "match_counts", 0)

    @property
    def match_weights(self) -> pd.Series:
        """The paper's w: the sum of 1/M over the focal units that each row is matched to."""
        return self._series(lambda k: self._analysis.matching.arms[k].usage, "match_weights", 0.0)

    @property
    def radii(self) -> pd.Series:
        """Each row's own radius; above `radius` only under the adaptive rule."""
        return self._series(self._analysis.matching.radii, "radii", np.nan)

    @property
    def status(self) -> pd.Series:
        """What became of each of the caller's rows."""
        names = ["matched", "not needed", "unmatched", "trimmed", "fitted the score", "excluded"]
        analysis, arms = self._analysis, self._analysis.matching.arms

        def fate(k: int) -> Any:
            sought = k in FOCAL_ARMS[self.estimand]
            return np.where(arms[k].weights() > 0, 0, 2 if sought else 1)

        codes = self._scatter(fate, 3)
        if analysis.plan.fitting_rows is not None:
            codes[analysis.plan.fitting_rows] = 4
        status = pd.Categorical.from_codes(self._sample.series(codes, "", 5), pd.Index(names))
        return pd.Series(status, self._sample.index, name="status")

    @property
    def n(self) -> int:
        """The number of units that entered matching, counting frequencies."""
        return round(sum(side.arm.size for side in self._analysis.matching.arms))

    @property
    def variance_components(self) -> dict[str, float]:
        """The parts "tau", "sigma" and "score" of the variance; their sum / n is std_error**2."""
        return {name: value * self.n for name, value in self._analysis.components.items()}

    @property
    def effective_sizes(self) -> dict[str, float]:
        """Kish's effective sample size of the "control" and "treated" arms."""
        return {k: s.effective_size for k, s in zip(ARM_NAMES, self._analysis.spreads, strict=True)}

    @property
    def score_coefficients(self) -> pd.Series:
        """The coefficients of a score fitted here; NaN for redundant columns."""
        return pd.Series(self._analysis.score.coefficients, dtype=float, name="coefficient")

    @property
    def missing_counts(self) -> dict[str, int]:
        """For each column, how many of the dropped rows it was missing in."""
        return dict(self._sample.missing_counts)

    @property
    def strata_lacking_an_arm(self) -> list[str]:
        """The exact strata in which nobody could be matched."""
        return list(self._analysis.empty_strata)

    @property
    def e_value(self) -> float | None:
        """The E-value of a ratio, from the two risks; None for a difference."""
        return self._e_values(0.95)[0] if self.effect in RATIOS else None

    def _e_values(self, level: float) -> tuple[float, float]:
        # The risks are known, so an odds ratio needs no approximate conversion.
        source = self._risk_ratio if self.effect == "odds_ratio" else self
        return Effect._e_values(source, level)

    @cached_property
    def _risk_ratio(self) -> Effect:
        return Effect(**_effect_fields(self._again(effect="risk_ratio")))

    @cached_property
    def _full_score(self) -> Score:
        plan = self._analysis.plan
        return obtain_score(self._sample, plan.link, plan.fitting_rows)

    def _again(self, **changes: Any) -> Analysis:
        with recording(quiet=True):
            return analyse(self._sample, replace(self._analysis.plan, **changes), self._full_score)

    def arm_means(self, level: float = 0.95) -> pd.DataFrame:
        """Return the mean outcome, or risk, that the target population would have in each arm.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            Rows "treated" and "control", with ``estimate``, ``std_error`` (by influence
            function), ``conf_low`` and ``conf_high``.
        """
        arms = pd.Index(ARM_NAMES[::-1], name="arm")
        fits = [Effect(**_effect_fields(self._again(effect=a, variance="influence"))) for a in arms]
        rows = [(fit.estimate, fit.std_error, *fit.conf_int(level)) for fit in fits]
        return pd.DataFrame(
            rows, arms, pd.Index(["estimate", "std_error", "conf_low", "conf_high"])
        )

    def _caliper_grid(self) -> tuple[float, Floats, str]:
        grid = (self.radius or 0.01) * 2.0 ** np.arange(-3, 3.1, 0.5)
        return self.radius, grid, f"Radius ({self.radius_scale} scale)"

    def _at_width(self, width: float) -> tuple[Effect, float]:
        rule: Rule = Radius(width, "logit" if self.radius_scale == "logit" else "probability")
        if self._analysis.matching.width.widens:
            rule = Rescaled("adaptive", width / self.radius)
        analysis = self._analysis if width == self.radius else self._again(caliper=rule)
        return Effect(**_effect_fields(analysis)), sum(analysis.matching.unmatched)

    def _columns(self, level: float) -> dict[str, Any]:
        analysis, sample = self._analysis, self._sample
        e_values = self._e_values(level) if self.effect in RATIOS else None
        return {
            "treatment": sample.treatment_name,
            "outcome": sample.outcome_name,
            **super()._columns(level),
            "mean_treated": float(analysis.means[1]),
            "mean_control": float(analysis.means[0]),
            **({"e_value": e_values[0], "e_value_limit": e_values[1]} if e_values else {}),
            "leftover_bias": self.leftover_bias,
            "caliper": str(analysis.plan.caliper),
            "radius": self.radius,
            "radius_scale": self.radius_scale,
            "n": self.n,
            "n_treated": round(analysis.matching.arms[1].arm.size),
            "n_control": round(analysis.matching.arms[0].arm.size),
            "n_unmatched": sum(analysis.matching.unmatched),
            "n_trimmed": 0 if analysis.trimmed is None else int(analysis.trimmed.sum()),
            "n_missing": sample.incomplete_rows,
            "ess_treated": analysis.spreads[1].effective_size,
            "ess_control": analysis.spreads[0].effective_size,
            **({} if self.seed is None else {"seed": self.seed}),
        }

    def _findings(self, level: float) -> Facts:
        control, treated = map(number, self._analysis.means)
        facts = [*super()._findings(level), ("Arm means", f"{treated} treated, {control} control")]
        if self.effect in RATIOS:
            point, limit = (number(value, 3) for value in self._e_values(level))
            facts.append(("E-value", f"{point} ({limit} for the interval)"))
        return [*facts, ("Leftover bias", number(self.leftover_bias, 2))]

    def _flow(self) -> list[tuple[str, float, float]]:
        status = self.status.array[self._sample.positions(slice(None))]
        steps = {
            "fitted the score": "Set aside to fit the score",
            "trimmed": "Outside common support",
            "unmatched": "Without a match",
            "not needed": "Not used as a match",
            "matched": "Matched",
        }
        start = "Complete rows" if self._sample.incomplete_rows else "Rows"
        flow = [self._by_arm(start, None)]
        flow += [self._by_arm(step, status == k) for k, step in steps.items() if k in status]
        sizes = self.effective_sizes
        return [*flow, ("Effective sample size", sizes["treated"], sizes["control"])]

    def _describe(self, level: float) -> Description:
        analysis, flow = self._analysis, self._flow()
        dropped = any(analysis.matching.unmatched) and analysis.plan.unmatched == "drop"
        estimand = self._estimand_in_words(dropped)
        counts = np.concatenate([analysis.matching.counts(k) for k in FOCAL_ARMS[self.estimand]])
        least, middle, most = map(count, np.quantile(counts, [0, 0.5, 1]))
        settings = [
            ("Estimand", estimand),
            *radius_words.settings(analysis),
            ("Matches per unit", f"min {least}, median {middle}, max {most}"),
        ]
        title = f"Effect of {self._sample.treatment_name} on {self._sample.outcome_name}"
        methods = radius_words.methods(analysis, estimand)
        return Description(
            f"{title}, by radius matching", self._findings(level), settings, flow, *methods
        )

    def summary(self, level: float = 0.95) -> Summary:
        """Describe the estimate, how it was made, and any warnings.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        str
        """
        return self._summary(level, self.warnings)

    def _summary(self, level: float, warnings: tuple[str, ...]) -> Summary:
        words = self._describe(level)
        flow = [(step, f"{count(a)} treated, {count(b)} control") for step, a, b in words.flow[:-1]]
        return as_text(words.title, [words.findings, words.settings, flow], warnings)
