"""The results of imputed data: one pooled effect, and a table of them."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import pandas as pd

from calmatch._base.by_arm import for_each_arm
from calmatch._base.errors import CalmatchError
from calmatch._base.frozen import Holder
from calmatch._base.types import Foreign
from calmatch._effects.needed_to_treat import NumberNeeded, number_needed
from calmatch._pipeline.curves import asked_times, medians_of
from calmatch._pipeline.findings import Effect
from calmatch._pipeline.imputed import combining
from calmatch._pipeline.imputed.effects import PooledEffects, analyses_of, pooled_curves
from calmatch._pipeline.imputed.pooled_arms import pooled_arm
from calmatch._pipeline.pooling import Pooled
from calmatch._pipeline.remaining import balance_over_time
from calmatch._pipeline.risk_difference import risk_difference
from calmatch._pipeline.sample import Sample
from calmatch._presentation.descriptions import describe_effect, describe_sample
from calmatch._presentation.documents import Document, Figure
from calmatch._presentation.html_writer import as_fragment
from calmatch._presentation.manuscript.contents import ReportContents, of_answer, of_pooled_effects
from calmatch._presentation.manuscript.drawings import designs_forest
from calmatch._presentation.manuscript.report_options import ReportOptions
from calmatch._presentation.pooled import pooled_effects_summary, pooled_summary
from calmatch._presentation.pooled_designs import (
    of_pooled_designs,
    pooled_designs_frame,
    pooled_designs_summary,
)
from calmatch._presentation.save import Summary
from calmatch._presentation.tidy import TidyRow, arms_frame, pooled_frame, pooled_row, with_holm
from calmatch._results.each_design import OfEachDesign
from calmatch._results.each_imputation import Attribute, EachImputation, Method, NotPooled
from calmatch._results.exportable import Exportable
from calmatch._results.reportable import Curved, Forested
from calmatch._results.result import Result
from calmatch._results.table import EffectTable
from calmatch._results.with_interval import Estimate

# Makes an ImputedSample of each imputation's sample. That class itself depends on these.
_AsSample = Callable[[list[Foreign]], Foreign]
_OWN_CALIPERS = "each has a caliper of its own. To pool at another, match again with caliper=."


class PooledResult(Estimate[Pooled], OfEachDesign[Result[Foreign, Foreign]], Curved):
    """Estimates from several imputations, combined by `pool`. Intervals use Student's t.

    It has the members of `EffectResult`. Estimates are pooled, counts and diagnostics are means
    over the imputations, and what belongs to rows is given for each imputation.
    """

    def __init__(
        self, pooled: Pooled, results: Sequence[Result[Foreign, Foreign]], as_sample: _AsSample
    ) -> None:
        super().__init__(pooled)
        self._singles, self._as_sample = tuple(results), as_sample

    @property
    def _samples(self) -> list[Sample]:
        return [fit.sample for fit in self._record.fits]

    n = Attribute(combining.mean, "The mean number of units that entered matching.")
    effective_sizes = Attribute(combining.mean_by_key, "Each arm's mean effective sample size.")
    missing_counts = Attribute(combining.mean_by_key, "The mean counts of missing values.")
    leftover_bias = Attribute(combining.mean, "The mean of the estimated biases.")
    score_coefficients = Attribute(combining.mean_series, "The mean coefficients of the score.")
    unit_weights = Attribute(combining.side_by_side, "Each row's weight in each imputation.")
    influence = Attribute(combining.side_by_side_if_all, "Each row's influence in each imputation.")
    follow_up = Method(combining.mean_frame, "Average the counts of why follow-up ended.")
    sensitivity = NotPooled(_OWN_CALIPERS)
    plot_sensitivity = NotPooled(_OWN_CALIPERS)

    @property
    def results(self) -> tuple[Result[Foreign, Foreign], ...]:
        """Each imputation's own result."""
        return self._singles

    @cached_property
    def matched_sample(self) -> Foreign:
        """The `ImputedSample`, on which other outcomes can be estimated."""
        return self._as_sample([result.matched_sample for result in self._singles])

    @property
    def e_value(self) -> float | None:
        """The E-value of the pooled ratio; None for a difference."""
        e_values = self._record.e_values(0.95)
        return None if e_values is None else e_values.estimate

    @property
    def variance_components(self) -> dict[str, float]:
        """The mean parts of the variance, and that of the "imputations"; sum / n is its total."""
        parts = combining.mean_by_key(
            [each.spread.components for each in analyses_of(self._record)]
        )
        parts["imputations"] = self._record.variances.added
        return {name: value * self.n for name, value in parts.items()}

    @property
    def df(self) -> float:
        """The degrees of freedom."""
        return self._interval.df

    @property
    def imputations(self) -> int:
        """The number of results that were pooled."""
        return self._record.variances.imputations

    @property
    def within_variance(self) -> float:
        """The mean of their squared standard errors."""
        return self._record.variances.within

    @property
    def between_variance(self) -> float:
        """The variance of their estimates."""
        return self._record.variances.between

    def arm_means(self, level: float = 0.95) -> pd.DataFrame:
        """Return each arm's pooled mean, risk, rate or restricted mean.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            As `EffectResult.arm_means`.
        """
        analyses = analyses_of(self._record)
        if not analyses[0].measure.quantity.of_each_arm:
            raise CalmatchError("A hazard ratio has no arm means. Use curves(), or pass at=.")
        return arms_frame(for_each_arm(lambda k: pooled_arm(analyses, k)), level)

    def curves(
        self, times: Sequence[float] | float | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Return each arm's pooled curve, with pointwise bands.

        Parameters
        ----------
        times, level
            As in `EffectResult.curves`.

        Returns
        -------
        pandas.DataFrame
            The numbers at risk are means over the imputations.
        """
        return pooled_curves(self._record, asked_times(analyses_of(self._record)[0], times), level)

    def medians(self, level: float = 0.95) -> pd.DataFrame:
        """Return the medians of the pooled curves.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            As `EffectResult.medians`.
        """
        return medians_of(self.curves(), level, self.df)

    def balance_over_time(self, times: Sequence[float] | float | None = None) -> pd.DataFrame:
        """Average `EffectResult.balance_over_time`; by default at the first imputation's times."""
        if times is None:
            first = balance_over_time(analyses_of(self._record)[0], None)
            times = first["time"].unique().tolist()
        keys, tables = ["time", "covariate"], self._each("balance_over_time", times)
        return combining.mean_frame([table.set_index(keys) for table in tables]).reset_index()

    def number_needed_to_treat(self, level: float = 0.95) -> NumberNeeded:
        """Return `EffectResult.number_needed_to_treat`, from the pooled risk difference."""
        interval = self._record.on_another_scale(risk_difference)
        return number_needed(interval.estimate, interval.limits(level))

    def __report_contents__(self) -> ReportContents:
        first = self._record.fits[0]
        if isinstance(first, Effect):
            return of_answer(self._record, self._record.fits, partial(describe_effect, first))
        return of_answer(
            self._record, self._record.fits, lambda level: describe_sample(first.sample)
        )

    def _row(self, level: float) -> TidyRow:
        return pooled_row(self._record, level)

    def summary(self, level: float = 0.95) -> Summary:
        """Describe the pooled estimate.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        str
        """
        return Summary.of(pooled_summary(self._record, level))

    def _repr_html_(self) -> str:
        return as_fragment(pooled_summary(self._record, 0.95))


class PooledTable(
    EachImputation[EffectTable[Foreign]], Holder[PooledEffects], Forested, Exportable
):
    """The frozen result of `ImputedSample.estimate_many`, or of `compare` on imputed data."""

    def __init__(
        self, pooled: PooledEffects, tables: Sequence[EffectTable[Foreign]], as_sample: _AsSample
    ) -> None:
        Holder.__init__(self, pooled)
        self._singles, self._as_sample = tuple(tables), as_sample

    def _summary(self, level: float) -> Document:
        if self._record.designs:
            return pooled_designs_summary(self._record, level)
        return pooled_effects_summary(self._record, level)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return as_fragment(self._summary(0.95))

    @cached_property
    def matched_sample(self) -> Foreign:
        """The `ImputedSample` of the overall effects."""
        return self._as_sample([table.matched_sample for table in self._singles])

    @cached_property
    def results(self) -> tuple[PooledResult | None, ...]:
        """The result behind each row of `tidy`; None for a subgroup that gave none."""
        by_line = zip(*(table.results for table in self._singles), strict=True)
        return tuple(
            PooledResult(line.pooled, results, self._as_sample) if line.pooled else None
            for line, results in zip(self._record.lines, by_line, strict=True)
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each warning that any imputation raised."""
        return tuple(dict.fromkeys(self._record.warnings))

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """Return the rows of `EffectTable.tidy`, pooled.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        pandas.DataFrame
        """
        if self._record.designs:
            return pooled_designs_frame(self._record, level)
        return with_holm(pooled_frame(self._record.lines, level), self._record.adjusted_p_values())

    def summary(self, level: float = 0.95) -> Summary:
        """Lay out the effects and any warnings.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        str
        """
        return Summary.of(self._summary(level))

    def _forest(self, contents: ReportContents, options: ReportOptions) -> Figure:
        if not self._record.designs:
            return super()._forest(contents, options)
        return designs_forest([(contents.outcomes[0], self._record.by_design())], options)

    def __report_contents__(self) -> ReportContents:
        return (of_pooled_designs if self._record.designs else of_pooled_effects)(self._record)
