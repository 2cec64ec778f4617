"""Rubin's rules for multiply imputed data."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from calmatch._base.by_arm import ByArm
from calmatch._base.errors import CalmatchError, check_choice, listing
from calmatch._base.wording import number
from calmatch._effects.e_values import e_values
from calmatch._effects.linearised import Tally
from calmatch._results.effect_result import EffectResult
from calmatch._results.estimate import Estimate, Row
from calmatch._results.result import Result
from calmatch._results.text import Summary, as_text
from calmatch._results.words import estimand_in_words
from calmatch._variance.few_events import ScoreInterval, linear_variance, pooled_interval
from calmatch._variance.intervals import Interval

# Imputations agree in most treatments, and unrelated rows in about none beyond chance.
_LEAST_CORRELATION = 0.5
# Outcomes are imputed more often than treatments.
_LEAST_OUTCOME_CORRELATION = 0.25


@dataclass(frozen=True, kw_only=True)
class _Variances:
    imputations: int
    within: float
    between: float

    @property
    def added(self) -> float:
        """The variance that is due to the missing values."""
        return (1 + 1 / self.imputations) * self.between

    @property
    def total(self) -> float:
        return self.within + self.added

    @property
    def rubin_df(self) -> float:
        return (self.imputations - 1) * (self.total / self.added) ** 2 if self.added else math.inf

    def barnard_rubin_df(self, complete_df: float) -> float:
        """Return degrees of freedom that never exceed those of the complete data."""
        share = self.within / self.total if self.added else 1.0
        observed = (complete_df + 1) / (complete_df + 3) * complete_df * share
        return 1 / (1 / self.rubin_df + 1 / observed) if observed else self.rubin_df


class PooledResult(Estimate):
    """Estimates from several imputations, combined by `pool`. Intervals use Student's t."""

    def __init__(self, fits: list[Result], variances: _Variances, interval: Interval) -> None:
        first = fits[0]
        warnings = [text for fit in fits for text in fit.warnings]
        super().__init__(interval, first.estimand, first.effect, warnings)
        self._variances, self._measure_name = variances, first._measure()
        self._is_common = 2 * sum(fit._is_common for fit in fits) > len(fits)

    def _measure(self) -> str:
        return self._measure_name

    @property
    def df(self) -> float:
        """The degrees of freedom."""
        return self._interval.df

    @property
    def imputations(self) -> int:
        """The number of results that were pooled."""
        return self._variances.imputations

    @property
    def within_variance(self) -> float:
        """The mean of their squared standard errors."""
        return self._variances.within

    @property
    def between_variance(self) -> float:
        """The variance of their estimates."""
        return self._variances.between

    def _row(self, level: float) -> Row:
        row = super()._row(level) | {"df": self.df, "imputations": self.imputations}
        if self._interval.is_ratio and self.effect != "odds_ratio":
            found = e_values(self.effect, self.estimate, self.conf_int(level), self._is_common)
            row["e_value"], row["e_value_limit"] = found
        return row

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
        facts = [
            ("Estimand", estimand_in_words(self.estimand)),
            ("Degrees of freedom", number(self.df)),
        ]
        if isinstance(self._interval, ScoreInterval):
            facts.append(("Interval", "score type, for few events, on the arms' pooled risks"))
        title = f"{self.imputations} imputations, pooled by Rubin's rules"
        return as_text(title, [self._findings(level), facts], self.warnings)

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def _units(fit: Result) -> pd.DataFrame:
    """Return the treatment and outcome on the caller's index, with NaN for unused rows."""
    cohort = fit._study.cohort
    assert fit._outcome is not None
    columns = {"treated": cohort.treated * 1.0, "outcome": fit._outcome.known_values()}
    values = {name: cohort.series(v, name, np.nan).to_numpy() for name, v in columns.items()}
    return pd.DataFrame(values, cohort.labels)


def _agree(first: pd.Series, second: pd.Series, least: float) -> bool:
    """Tell whether two columns, row by row, are copies of one apart from some imputed values."""
    a, b = first.to_numpy(), second.to_numpy()
    both = ~np.isnan(a + b)
    if 2 * both.sum() < max(first.count(), second.count()):
        return False
    if np.array_equal(a[both], b[both]):
        return True
    with np.errstate(invalid="ignore", divide="ignore"):
        return bool(np.corrcoef(a[both], b[both])[0, 1] >= least)


def _same_units(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    """Line the rows up by position, by label, or by value: imputations may differ in any two."""
    ways = []
    if len(first) == len(second):
        ways.append((first, second))
        by_value = [frame.sort_values(["outcome", "treated"]) for frame in (first, second)]
        if np.array_equal(by_value[0], by_value[1], equal_nan=True):
            return True
    if first.index.is_unique and second.index.is_unique:
        ways.append(first.align(second, axis=0))
    return any(
        _agree(a["treated"], b["treated"], _LEAST_CORRELATION)
        and _agree(a["outcome"], b["outcome"], _LEAST_OUTCOME_CORRELATION)
        for a, b in ways
    )


def _check_alike(fits: list[Result]) -> None:
    outcomes = [fit._outcome for fit in fits if fit._outcome is not None]
    if len(outcomes) < len(fits):
        raise CalmatchError("Some of the results have no outcome. Pass Y to Match.")
    for name, values in (
        ("estimand", {fit.estimand for fit in fits}),
        ("effect", {fit._measure().lower() for fit in fits}),
        ("outcome", {outcome.name for outcome in outcomes}),
        ("event", {str(outcome.event_level) for outcome in outcomes}),
        ("person-time", {getattr(outcome, "time_name", "") for outcome in outcomes}),
        ("treatment", {fit._study.cohort.treatment_name for fit in fits}),
    ):
        if len(values) > 1:
            raise CalmatchError(
                f"The results differ in their {name}: {listing(sorted(values))}. Run the same "
                "analysis on each imputation."
            )
    first = _units(fits[0])
    if unlike := sum(not _same_units(first, _units(fit)) for fit in fits[1:]):
        raise CalmatchError(
            f"{unlike} of the {len(fits)} results describe other units, treatments or outcomes "
            "than the first. Rubin's rules combine imputations of one data set, in one row "
            "order; for subgroups, use estimate_many(by=)."
        )


def _tallies(fit: Result) -> ByArm[Tally]:
    tallies = fit._analysis.linear.tallies if isinstance(fit, EffectResult) else None
    if tallies is None:
        raise CalmatchError(
            "Some results have few events, and others no counts of events to pool with them. Run "
            "the same analysis on each imputation, and impute a 0/1 outcome as 0 or 1."
        )
    return tallies


def _degrees_of_freedom(fits: list[Result], variances: _Variances, rule: str | None) -> float:
    design_df = min(fit._interval.df for fit in fits)
    if rule is None and not variances.between:
        # The imputations agree, so nothing was lost to the missing values.
        return design_df
    if rule == "rubin" or (rule is None and design_df == math.inf):
        return variances.rubin_df
    # Without clusters, the complete data have as many as a comparison of the matched rows' means.
    rows = min(int(np.count_nonzero(fit.unit_weights)) for fit in fits)
    return variances.barnard_rubin_df(min(design_df, max(rows - 2, 1)))


def pool(
    results: Iterable[Result], *, df: Literal["rubin", "barnard_rubin"] | None = None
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
    _check_alike(fits)
    intervals = [fit._interval for fit in fits]
    estimates = np.array([interval.linear for interval in intervals])
    errors = np.array([interval.std_error for interval in intervals])
    pooled = replace(
        intervals[0], linear=float(np.mean(np.nan_to_num(estimates, posinf=0, neginf=0)))
    )
    if any(isinstance(interval, ScoreInterval) for interval in intervals):
        pooled = pooled_interval(intervals, [_tallies(fit) for fit in fits])
    undefined = int(np.sum(~(np.isfinite(estimates) & np.isfinite(errors))))
    if not undefined:
        between = float(np.var(estimates - estimates[0], ddof=1))
        variances = _Variances(
            imputations=len(fits), within=float(np.mean(errors**2)), between=between
        )
    elif isinstance(pooled, ScoreInterval):
        # Some logarithms are infinite. The pooled sizes already hold the variance between them.
        variances = _Variances(imputations=len(fits), within=linear_variance(pooled), between=0.0)
    else:
        raise CalmatchError(
            f"{undefined} of {len(fits)} results have no estimate or standard error. See their "
            "warnings."
        )
    freedom = _degrees_of_freedom(fits, variances, df)
    return PooledResult(
        fits, variances, replace(pooled, std_error=math.sqrt(variances.total), df=freedom)
    )
