"""The result of estimating an effect on any matched sample."""

from collections.abc import Sequence
from typing import TypeVar

import pandas as pd

from calmatch._base.by_arm import ARM_NAMES, ARMS
from calmatch._base.errors import CalmatchError
from calmatch._effects.needed_to_treat import NumberNeeded, number_needed
from calmatch._pipeline.analysis import Analysis
from calmatch._pipeline.curves import asked_times, curve_table, medians_of
from calmatch._pipeline.findings import Effect
from calmatch._pipeline.flow import status
from calmatch._pipeline.remaining import balance_over_time, why_follow_up_ended
from calmatch._pipeline.risk_difference import risk_difference
from calmatch._presentation.descriptions import Description, describe_effect
from calmatch._presentation.save import Summary
from calmatch._presentation.tidy import TidyRow, arms_frame, effect_row
from calmatch._results.diagnosed import Diagnosed
from calmatch._results.reportable import Curved
from calmatch._results.result import Result

_Sample = TypeVar("_Sample", bound=Diagnosed)


class EffectResult(Result[Effect, _Sample], Curved):
    """The frozen result of `MatchedSample.estimate`."""

    @property
    def _analysis(self) -> Analysis:
        return self._record.analysis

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
        return status(self._study)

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
        e_values = self._analysis.e_values(0.95)
        return None if e_values is None else e_values.estimate

    @property
    def df(self) -> float:
        """The degrees of freedom of the interval; infinite without clusters or a survey."""
        return self._interval.df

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
        return curve_table(self._analysis, asked_times(self._analysis, times), level)

    def medians(self, level: float = 0.95) -> pd.DataFrame:
        """Return the time by which half of each arm has had the event.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            Rows "treated" and "control", with ``median``, ``conf_low`` and ``conf_high``, as R's
            ``survfit`` finds them. What the follow-up does not reach is NaN.
        """
        return medians_of(self.curves(), level, self.df)

    def follow_up(self) -> pd.DataFrame:
        """Count why follow-up ended in each arm, up to ``at`` or the end of the period.

        Returns
        -------
        pandas.DataFrame
            A row for each reason, such as "Event" and "Stopped or switched", and the columns
            ``treated`` and ``control``. The counts are of the rows that are used, unweighted.
        """
        return why_follow_up_ended(self._analysis)

    def balance_over_time(self, times: Sequence[float] | float | None = None) -> pd.DataFrame:
        """Compare the arms among those who are still at risk.

        Stopping and drop-out can undo the balance of time zero, and their weights should restore
        it. Two things remain even then: a covariate that the treatment moves differs between the
        arms, and so do the survivors of a treatment that works.

        Parameters
        ----------
        times : float or sequence of float, optional
            By default, five times from 0 to ``at``, or to near the end of follow-up.

        Returns
        -------
        pandas.DataFrame
            ``time``, ``covariate``, and ``mean_treated`` and ``mean_control`` under all weights.
            ``smd_before`` is the standardised difference under the design's weights alone, and
            ``smd_after`` with those for deviating, drop-out and crossover too. A history's columns
            are shown as last recorded before the time.
        """
        return balance_over_time(self._analysis, asked_times(self._analysis, times))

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
        if not self._analysis.measure.quantity.of_each_arm:
            raise CalmatchError("A hazard ratio has no arm means. Use curves(), or pass at=.")
        return arms_frame(self._analysis.arm_intervals, level)

    def number_needed_to_treat(self, level: float = 0.95) -> NumberNeeded:
        """Return how many people must be treated for one event fewer, or for one more.

        It is one over the risk difference, so it holds for the same people, and up to any ``at``.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        named tuple
            ``estimate``, its ``direction`` ("fewer" or "more" events), ``conf_low`` and
            ``conf_high``. If there may be no effect, ``conf_high`` is infinite, and the interval
            also holds all numbers from ``opposite`` on in the other direction (Altman 1998).
        """
        interval = risk_difference(self._analysis)
        return number_needed(interval.estimate, interval.limits(level))

    def _row(self, level: float) -> TidyRow:
        return effect_row(self._record, level)

    def _describe(self, level: float) -> Description:
        return describe_effect(self._record, level)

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
        return Summary.of(self._describe(level).summary(self.warnings))
