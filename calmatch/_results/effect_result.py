"""The result of estimating an effect on any matched sample."""

from dataclasses import replace

import pandas as pd

from calmatch._analysis.analysis import Analysis, analyse
from calmatch._base.by_arm import ARM_NAMES, ARMS
from calmatch._results import analysis_words
from calmatch._results.citations import Citations
from calmatch._results.estimate import EValues, Row, e_values
from calmatch._results.result import Rerun, Result
from calmatch._results.sample import MatchedSample
from calmatch._results.text import CAUSAL_READING, Description, Facts, Summary, number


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
        """Each row's influence, on the caller's index; None under the kernel variance.

        For independent units, its squares sum to ``std_error**2``.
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
        # The risks are known, so an odds ratio needs no approximate conversion.
        ratio = self._analysis.risk_ratio if self.effect == "odds_ratio" else self._interval
        return e_values(ratio.estimate, *ratio.limits(level))

    def arm_means(self, level: float = 0.95) -> pd.DataFrame:
        """Return the mean outcome, or risk, that the target population would have in each arm.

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
        arms = self._analysis.arm_intervals
        rows = [
            (arm.estimate, arm.std_error, *arm.limits(level))
            for arm in (arms.treated, arms.control)
        ]
        names = pd.Index(["estimate", "std_error", "conf_low", "conf_high"])
        return pd.DataFrame(rows, pd.Index(["treated", "control"], name="arm"), names)

    def _at_width(self, width: float) -> Rerun:
        study = self._sample._matcher.at_width(self._study, width)
        analysis = analyse(study, self._analysis.outcome, self._analysis.request)
        return Rerun(analysis.interval, sum(study.matching.unmatched))

    def _matcher_columns(self) -> Row:
        return {}

    def _row(self, level: float) -> Row:
        analysis, cohort, matching = self._analysis, self._study.cohort, self._study.matching
        row: Row = {
            "treatment": cohort.treatment_name,
            "outcome": analysis.outcome.name,
            **super()._row(level),
            "mean_treated": analysis.means.values.treated,
            "mean_control": analysis.means.values.control,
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
        return row

    def _findings(self, level: float) -> Facts:
        facts = [*super()._findings(level), *analysis_words.arm_facts(self._analysis)]
        if found := self._e_values(level):
            point, limit = number(found.estimate, 3), number(found.limit, 3)
            facts.append(("E-value", f"{point} ({limit} for the interval)"))
        return [*facts, ("Leftover bias", number(self.leftover_bias, 2))]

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
