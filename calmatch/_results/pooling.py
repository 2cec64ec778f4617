"""Rubin's rules for multiply imputed data."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from calmatch._base.errors import CalmatchError, listing
from calmatch._inputs.options import as_level
from calmatch._results.effect import Effect
from calmatch._results.matched import MatchedEffect
from calmatch._results.text import Summary, as_text, number


class PooledResult(Effect):
    """Estimates from several imputations, combined. Made by `pool`.

    Attributes
    ----------
    estimate, std_error, p_value
        As on the results that were pooled, with Student's t in place of the normal.
    df : float
        Rubin's degrees of freedom.
    imputations : int
    within_variance, between_variance : float
    warnings : tuple of str
        The distinct warnings of the results that were pooled.
    """

    df: float
    imputations: int
    within_variance: float
    between_variance: float
    warnings: tuple[str, ...]

    def _quantile(self, level: float) -> float:
        from scipy.special import stdtrit

        return float(stdtrit(min(self.df, 1e12), (1 + as_level(level)) / 2))

    @property
    def p_value(self) -> float:
        """The two-sided p-value for no effect."""
        from scipy.special import stdtr

        return float(2 * stdtr(min(self.df, 1e12), -abs(self.statistic)))

    def _columns(self, level: float) -> dict[str, Any]:
        columns = super()._columns(level) | {"df": self.df, "imputations": self.imputations}
        if self.effect == "risk_ratio":
            columns["e_value"], columns["e_value_limit"] = self._e_values(level)
        return columns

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
        facts = [("Estimand", self._estimand_in_words()), ("Degrees of freedom", number(self.df))]
        title = f"{self.imputations} imputations, pooled by Rubin's rules"
        return as_text(title, [self._findings(level), facts], self.warnings)

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def pool(results: Iterable[MatchedEffect]) -> PooledResult:
    """Combine one analysis of each imputed data set by Rubin's rules.

    Parameters
    ----------
    results : iterable of results
        Two or more, with the same estimand, effect and outcome. Ratios are pooled as logarithms.

    Returns
    -------
    PooledResult
    """
    fits = list(results) if isinstance(results, Iterable) else []
    if len(fits) < 2 or not all(isinstance(fit, MatchedEffect) for fit in fits):
        raise CalmatchError("pool needs a list of two or more results, one for each imputation.")
    for name, values in (
        ("estimand", {fit.estimand for fit in fits}),
        ("effect", {fit.effect for fit in fits}),
        ("outcome", {fit._sample.outcome_name for fit in fits}),
    ):
        if len(values) > 1:
            raise CalmatchError(
                f"The results differ in their {name}: {listing(sorted(values))}. Run the same "
                "analysis on each imputation."
            )
    estimates, errors = np.array([(fit._linear, fit.std_error) for fit in fits]).T
    if undefined := int(np.sum(~np.isfinite(estimates + errors))):
        raise CalmatchError(
            f"{undefined} of {len(fits)} results have no estimate or standard error. See their "
            "warnings."
        )
    within, between = float(np.mean(errors**2)), float(np.var(estimates, ddof=1))
    added = (1 + 1 / len(fits)) * between
    return PooledResult(
        _linear=float(estimates.mean()),
        std_error=math.sqrt(within + added),
        estimand=fits[0].estimand,
        effect=fits[0].effect,
        df=(len(fits) - 1) * (1 + within / added) ** 2 if added else math.inf,
        imputations=len(fits),
        within_variance=within,
        between_variance=between,
        warnings=tuple(dict.fromkeys(text for fit in fits for text in fit.warnings)),
    )
