"""Rubin's rules, as a public function and its result."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Literal, overload

import pandas as pd

from calmatch._base.by_arm import for_each_arm
from calmatch._base.errors import CalmatchError, check_choice
from calmatch._base.frozen import Frozen, Holder, record_of
from calmatch._base.types import Foreign
from calmatch._pipeline.curves import asked_times, medians_of
from calmatch._pipeline.findings import Effect
from calmatch._pipeline.imputed.arms import pooled_arm
from calmatch._pipeline.imputed.effects import (
    PooledEffects,
    analyses_of,
    pooled_curves,
)
from calmatch._pipeline.imputed.models import (
    from_statsmodels,
    is_statsmodels_fit,
    pool_coefficients,
)
from calmatch._pipeline.pooling import Pooled, pool_findings
from calmatch._presentation.descriptions import describe_effect, describe_sample, pooled_summary
from calmatch._presentation.html_writer import as_fragment
from calmatch._presentation.imputed import pooled_effects_summary
from calmatch._presentation.manuscript.contents import ReportContents, of_answer, of_pooled_effects
from calmatch._presentation.save import Summary
from calmatch._presentation.tidy import TidyRow, arms_frame, pooled_frame, pooled_row, with_holm
from calmatch._results.estimate import Estimate
from calmatch._results.exportable import Exportable
from calmatch._results.regression import RegressionResult
from calmatch._results.reportable import Curved, Forested
from calmatch._results.result import Result

if TYPE_CHECKING:
    pass

_Rule = Literal["rubin", "barnard_rubin"] | None


class PooledResult(Estimate[Pooled], Curved):
    """Estimates from several imputations, combined by `pool`. Intervals use Student's t."""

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


class PooledTable(Frozen, Holder[PooledEffects], Forested, Exportable):
    """The frozen result of `ImputedSample.estimate_many`."""

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return as_fragment(pooled_effects_summary(self._record.lines, self.warnings, 0.95))

    @property
    def results(self) -> tuple[PooledResult | None, ...]:
        """The result behind each row of `tidy`; None for a subgroup that gave none."""
        return tuple(
            PooledResult(line.pooled) if line.pooled else None for line in self._record.lines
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
        return Summary.of(pooled_effects_summary(self._record.lines, self.warnings, level))

    def __report_contents__(self) -> ReportContents:
        return of_pooled_effects(self._record)


@overload
def pool(results: Iterable[Result[Foreign, Foreign]], *, df: _Rule = None) -> PooledResult: ...
@overload
def pool(results: Iterable[RegressionResult], *, df: _Rule = None) -> RegressionResult: ...
@overload
def pool(results: Iterable[object], *, df: _Rule = None) -> PooledResult | RegressionResult: ...
def pool(results: Iterable[object], *, df: _Rule = None) -> PooledResult | RegressionResult:
    """Combine one analysis of each imputed data set by Rubin's rules.

    Parameters
    ----------
    results : iterable of results
        Two or more, with the same units, treatment, outcome, estimand and effect. Ratios are
        pooled as logarithms. For tables from ``estimate_many``, pool one position of their
        ``results`` at a time. Regressions, from `MatchedSample.regress` or from statsmodels, are
        pooled term by term.
    df : {"rubin", "barnard_rubin"}, optional
        Rubin's large-sample degrees of freedom, or Barnard and Rubin's, which allow for few
        clusters or rows. By default the latter are used with clusters or a survey, and for
        regressions, as in R's mice.

    Returns
    -------
    PooledResult or RegressionResult

    Examples
    --------
    >>> data = calmatch.datasets.load_nhefs()
    >>> completed = [data.fillna({"income": guess}) for guess in (16, 18, 20)]
    >>> results = [calmatch.estimate("qsmk ~ age + income", d, "death") for d in completed]
    >>> calmatch.pool(results).imputations
    3
    """
    fits = list(results) if isinstance(results, Iterable) else []
    if df is not None:
        check_choice("df", df, ("rubin", "barnard_rubin"))
    effects = [record_of(fit) for fit in fits if isinstance(fit, Result)]
    models = [record_of(fit) for fit in fits if isinstance(fit, RegressionResult)]
    models += [from_statsmodels(fit) for fit in fits if is_statsmodels_fit(fit)]
    if len(fits) < 2 or len(fits) not in (len(effects), len(models)):
        raise CalmatchError(
            "pool needs a list of two or more results, one for each imputation. From tables, take "
            "one position of their `results`."
        )
    if models:
        return RegressionResult(pool_coefficients(models, df))
    return PooledResult(pool_findings(effects, df))
