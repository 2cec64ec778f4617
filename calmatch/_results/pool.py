"""pool(): Rubin's rules for results that the user made one by one."""

from collections.abc import Iterable
from typing import Literal, overload

from calmatch._base.errors import CalmatchError, check_choice, listing
from calmatch._base.frozen import record_of
from calmatch._base.types import Foreign
from calmatch._pipeline.imputed.models import (
    from_statsmodels,
    is_statsmodels_fit,
    pool_coefficients,
)
from calmatch._results.imputed import pooled_result
from calmatch._results.pooled import PooledResult
from calmatch._results.regression import ContrastResult, RegressionResult, StandardisedResult
from calmatch._results.result import Result

_Rule = Literal["rubin", "barnard_rubin"] | None


def _why_not(fits: list[object]) -> str:
    """Name what cannot be pooled, and the way to its pooled form."""
    kinds = sorted({type(fit).__name__ for fit in fits})
    if len(kinds) > 1:
        return f"pool needs two or more results of one kind, but was given {listing(kinds)}."
    if isinstance(fits[0], StandardisedResult | ContrastResult):
        verb = "contrast" if isinstance(fits[0], ContrastResult) else "standardise"
        remedy = f"Pool the models from regress(), and then call {verb}() on the pooled model."
    else:
        remedy = (
            "From tables, take one position of their `results`. For a test such as logrank(), "
            "pass the list of imputed data to the design, and run the test on that sample."
        )
    return f"pool takes two or more effects or regressions, and not {kinds[0]}. {remedy}"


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
        Two or more, with the same people, design, outcome and options. Ratios are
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
    effects = [fit for fit in fits if isinstance(fit, Result)]
    models = [record_of(fit) for fit in fits if isinstance(fit, RegressionResult)]
    models += [from_statsmodels(fit) for fit in fits if is_statsmodels_fit(fit)]
    if len(fits) < 2:
        raise CalmatchError(
            "pool needs a list of two or more results, one for each imputation. From tables, take "
            "one position of their `results`."
        )
    if len(fits) not in (len(effects), len(models)):
        raise CalmatchError(_why_not(fits))
    if models:
        return RegressionResult(pool_coefficients(models, df))
    return pooled_result(effects, df)
