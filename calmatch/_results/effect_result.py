"""The result of estimating an effect on any matched sample."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from calmatch._base.by_arm import ARM_NAMES, ARMS
from calmatch._base.citations import Citations
from calmatch._base.errors import CalmatchError
from calmatch._base.wording import Facts, number
from calmatch._effects.e_values import RARE, EValues, e_values
from calmatch._effects.measures import HAZARD
from calmatch._effects.survival import incidences
from calmatch._inputs.outcome import TimeToEvent
from calmatch._inputs.survival import as_time
from calmatch._pipeline.analysis import Analysis, analyse
from calmatch._pipeline.curves import curve_table, rows_at_risk
from calmatch._results import analysis_words, curve_plot, report
from calmatch._results.estimate import Row
from calmatch._results.result import Rerun, Result
from calmatch._results.sample import MatchedSample
from calmatch._results.text import CAUSAL_READING, Description, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class EffectResult(Result):
    """The frozen result of `MatchedSample.estimate`."""

    def __init__(self, sample: MatchedSample, analysis: Analysis, warnings: list[str]) -> None:
        effect = analysis.measure.name
        super().__init__(sample, analysis.outcome, analysis.interval, effect, warnings)
        self._analysis = analysis

    def _measure(self) -> str:
        words = analysis_words.measure_in_words(self._analysis)
        return words[0].upper() + words[1:]

    @property
    def influence(self) -> pd.Series | None:
        """Each row's influence, on the caller's index; None for the kernel and conditional fits.

        For independent units, its squares sum to ``std_error**2``. With clusters or matched sets,
        it is summed within them first.
        """
        units, cohort = self._analysis.spread.units, self._study.cohort
        return None if units is None else cohort.series(units.by_row(cohort.size), "influence", 0.0)

    @property
    def leftover_bias(self) -> float:
        """The estimated bias from matching unequal scores, on the scale of `std_error`."""
        return self._analysis.spread.bias

    @property
    def status(self) -> pd.Series:
        """What became of each of the caller's rows."""
        return self._sample.status

    @property
    def n(self) -> int:
        """The number of units that entered matching, counting frequencies."""
        return round(sum(side.arm.size for side in self._study.matching.arms))

    @property
    def variance_components(self) -> dict[str, float]:
        """Parts of the variance, such as "tau", "sigma" and "score"; sum / n is std_error**2."""
        return {name: value * self.n for name, value in self._analysis.spread.components.items()}

    @property
    def effective_sizes(self) -> dict[str, float]:
        """Kish's effective sample size of the "control" and "treated" arms."""
        return {ARM_NAMES[k]: self._study.concentrations[k].effective_size for k in ARMS}

    @property
    def score_coefficients(self) -> pd.Series:
        """The coefficients of a score fitted here; NaN for redundant columns."""
        score = self._study.score
        return pd.Series(score.coefficients if score else {}, dtype=float, name="coefficient")

    @property
    def missing_counts(self) -> dict[str, int]:
        """For each column, how many of the dropped rows it was missing in."""
        return dict(self._study.cohort.missing_counts)

    @property
    def e_value(self) -> float | None:
        """The E-value of a ratio; None for a difference."""
        found = self._e_values(0.95)
        return None if found is None else found.estimate

    def _e_values(self, level: float) -> EValues | None:
        if not self._interval.is_ratio:
            return None
        if self.effect == "odds_ratio" and not self._analysis.request.conditional:
            # The risks are known, so a marginal odds ratio needs no approximate conversion.
            ratio = self._analysis.risk_ratio
            return e_values("risk_ratio", ratio.estimate, ratio.limits(level), common=False)
        return e_values(self.effect, self.estimate, self.conf_int(level), self._is_common)

    @cached_property
    def _is_common(self) -> bool:
        analysis = self._analysis
        if analysis.measure.quantity is not HAZARD:
            return max(analysis.linear.means.values) > RARE
        return (
            max(arm.risk[-1] for arm in incidences(self._study.matching, analysis.outcome)) > RARE
        )

    @property
    def df(self) -> float:
        """The degrees of freedom of the interval; infinite without clusters or a survey."""
        return self._interval.df

    def _survival_outcome(self) -> TimeToEvent:
        if not isinstance(self._outcome, TimeToEvent):
            raise CalmatchError("Curves need an outcome such as 'Surv(time, status)'.")
        return self._outcome

    def curves(
        self, times: Sequence[float] | float | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Return each arm's weighted Kaplan-Meier or Aalen-Johansen curve, with pointwise bands.

        Parameters
        ----------
        times : float or sequence of float, optional
            By default: 0, each time at which an arm's curve steps, and the end of its follow-up.
        level : float
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            ``arm``, ``time``, and ``risk`` with ``risk_low`` and ``risk_high``. Unless events
            compete, also ``survival``, ``survival_low`` and ``survival_high``. Then
            ``std_error``, the matched rows ``at_risk``, and their ``weight_at_risk``, on a
            scale on which both arms start equal.

        Examples
        --------
        >>> data = calmatch.datasets.load_nhefs()
        >>> data["year"] = (data.yrdth - 82).fillna(10)
        >>> result = calmatch.estimate("qsmk ~ sex + age", data, "Surv(year, death)")
        >>> result.curves(5)[["arm", "time"]].values.tolist()
        [['treated', 5.0], ['control', 5.0]]
        """
        outcome = self._survival_outcome()
        if times is None:
            return curve_table(self._analysis, None, level)
        asked = [
            as_time("times", t, outcome, zero=True)
            for t in (times if isinstance(times, Iterable) else [times])
        ]
        if not asked:
            raise CalmatchError("times is empty. Pass at least one, or leave it out.")
        return curve_table(self._analysis, np.array(asked), level)

    def plot_curves(self, ax: "Axes | None" = None, level: float = 0.95) -> "Axes":
        """Draw `curves`, with the numbers at risk.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, a new figure.
        level : float
            The confidence level.

        Returns
        -------
        matplotlib.axes.Axes
        """
        outcome = self._survival_outcome()
        arms = incidences(self._study.matching, outcome)
        return curve_plot.curve_plot(
            curve_table(self._analysis, None, level, to_draw=True),
            outcome.time_name + " (days)" * outcome.in_days,
            lambda k, times: rows_at_risk(arms[k], times),
            ax,
        )

    def _curve_figures(self, level: float) -> list[report.Figure]:
        if not isinstance(self._outcome, TimeToEvent):
            return []
        kind = "Kaplan-Meier" if self._outcome.competing is None else "Aalen-Johansen"
        name = analysis_words.outcome_in_words(self._analysis)
        caption = (
            f"Weighted {kind} curves of {name}, with pointwise {100 * level:g}% bands. The numbers "
            "at risk are unweighted."
        )
        return [report.Figure(lambda ax: self.plot_curves(ax, level), curve_plot.SIZE, caption)]

    def _figures(self, balance: pd.DataFrame, level: float) -> list[report.Figure]:
        return [*self._curve_figures(level), *super()._figures(balance, level)]

    def arm_means(self, level: float = 0.95) -> pd.DataFrame:
        """Return the mean, risk, rate or restricted mean of the target population in each arm.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            Rows "treated" and "control", with ``estimate``, ``std_error``, ``conf_low`` and
            ``conf_high``.
        """
        if self._analysis.measure.quantity is HAZARD:
            raise CalmatchError("A hazard ratio has no arm means. Use curves(), or pass at=.")
        arms = self._analysis.arm_intervals
        rows = [
            (arm.estimate, arm.std_error, *arm.limits(level))
            for arm in (arms.treated, arms.control)
        ]
        names = pd.Index(["estimate", "std_error", "conf_low", "conf_high"])
        return pd.DataFrame(rows, pd.Index(["treated", "control"], name="arm"), names)

    def _at_width(self, width: float) -> Rerun:
        study = self._sample._matcher.at_width(self._study, width)
        analysis = analyse(
            study, self._analysis.given, replace(self._analysis.request, check_model=False)
        )
        return Rerun(analysis.interval, sum(study.matching.unmatched))

    def _matcher_columns(self) -> Row:
        return {}

    def _row(self, level: float) -> Row:
        analysis, cohort, matching = self._analysis, self._study.cohort, self._study.matching
        has_means = analysis.measure.quantity is not HAZARD
        control, treated = analysis.linear.means.values if has_means else (math.nan, math.nan)
        row: Row = {
            "treatment": cohort.treatment_name,
            "outcome": analysis.outcome.name,
            **super()._row(level),
            "mean_treated": treated,
            "mean_control": control,
        }
        if found := self._e_values(level):
            row |= {"e_value": found.estimate, "e_value_limit": found.limit}
        row |= {
            "leftover_bias": self.leftover_bias,
            **self._matcher_columns(),
            "n": self.n,
            "n_treated": round(matching.arms.treated.arm.size),
            "n_control": round(matching.arms.control.arm.size),
            "n_unmatched": sum(matching.unmatched),
            "n_trimmed": 0 if matching.trimmed is None else int(matching.trimmed.sum()),
            "n_missing": cohort.incomplete_rows,
            "ess_treated": self.effective_sizes["treated"],
            "ess_control": self.effective_sizes["control"],
        }
        if self.seed is not None:
            row["seed"] = self.seed
        if analysis.request.at is not None:
            row["at"] = analysis.request.at
        if self.df < math.inf:
            row["df"] = self.df
        if analysis.outcome.event_level is not None:
            row["event"] = analysis.outcome.event_level
        return row

    def _findings(self, level: float) -> Facts:
        facts = [*super()._findings(level), *analysis_words.arm_facts(self._analysis)]
        if found := self._e_values(level):
            point, limit = number(found.estimate, 3), number(found.limit, 3)
            facts.append(("E-value", f"{point} ({limit} for the interval)"))
        if not math.isnan(self.leftover_bias):
            facts.append(("Leftover bias", number(self.leftover_bias, 2)))
        return facts

    def _describe(self, level: float) -> Description:
        analysis, cite = self._analysis, Citations()
        design = self._sample._design(cite, analysis_words.settings(analysis))
        effect = f"{self._study.cohort.treatment_name} on {analysis.outcome.name}"
        return replace(
            design,
            title=f"Effect of {effect}, by {design.title}",
            findings=self._findings(level),
            sentences=[
                analysis_words.opening(analysis),
                *design.sentences,
                *analysis_words.sentences(analysis, cite),
                CAUSAL_READING,
            ],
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
        return self._describe(level).as_text(self.warnings)
