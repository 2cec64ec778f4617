"""Rubin's rules, as a public function and its result."""

from collections.abc import Iterable
from typing import Literal

from calmatch._base.errors import CalmatchError, check_choice
from calmatch._base.frozen import record_of
from calmatch._base.types import Foreign
from calmatch._pipeline.pooling import Pooled, pool_findings
from calmatch._presentation.descriptions import pooled_summary
from calmatch._presentation.formats import Summary
from calmatch._presentation.html_writer import as_fragment
from calmatch._presentation.tidy import TidyRow, pooled_row
from calmatch._results.estimate import Estimate
from calmatch._results.result import Result


class PooledResult(Estimate[Pooled]):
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


def pool(
    results: Iterable[Result[Foreign, Foreign]],
    *,
    df: Literal["rubin", "barnard_rubin"] | None = None,
) -> PooledResult:
    """Combine one analysis of each imputed data set by Rubin's rules.

    Parameters
    ----------
    results : iterable of results
        Two or more, with the same units, treatment, outcome, estimand and effect. Ratios are
        pooled as logarithms. For tables from ``estimate_many``, pool one position of their
        ``results`` at a time.
    df : {"rubin", "barnard_rubin"}, optional
        Rubin's large-sample degrees of freedom, or Barnard and Rubin's, which allow for few
        clusters or rows. By default the latter are used with clusters or a survey.

    Returns
    -------
    PooledResult

    Examples
    --------
    >>> data = calmatch.datasets.load_nhefs()
    >>> completed = [data.fillna({"income": guess}) for guess in (16, 18, 20)]
    >>> results = [calmatch.estimate("qsmk ~ age + income", d, "death") for d in completed]
    >>> calmatch.pool(results).imputations
    3
    """
    fits = list(results) if isinstance(results, Iterable) else []
    if len(fits) < 2 or not all(isinstance(fit, Result) for fit in fits):
        raise CalmatchError(
            "pool needs a list of two or more results, one for each imputation. From tables, take "
            "one position of their `results`."
        )
    if df is not None:
        check_choice("df", df, ("rubin", "barnard_rubin"))
    return PooledResult(pool_findings([record_of(fit) for fit in fits], df))
