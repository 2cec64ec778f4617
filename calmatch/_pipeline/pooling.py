"""Rubin's rules for multiply imputed data."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats
from calmatch._base.by_arm import ByArm
from calmatch._base.errors import CalmatchError, listing
from calmatch._effects.e_values import EValues, e_values
from calmatch._effects.linearised import Tally
from calmatch._pipeline.findings import Answer, Effect, Finding
from calmatch._variance.few_events import ScoreInterval, linear_variance, pooled_interval

# Imputations agree in most treatments, and unrelated rows in about none beyond chance.
_LEAST_CORRELATION = 0.5
# Outcomes are imputed more often than treatments.
_LEAST_OUTCOME_CORRELATION = 0.25


@dataclass(frozen=True, kw_only=True)
class Variances:
    """The parts of a pooled variance."""

    imputations: int
    within: float
    between: float

    @classmethod
    def of(cls, estimates: Floats, errors: Floats) -> "Variances":
        """Take one estimate and its standard error from each imputation."""
        between = float(np.var(estimates - estimates[0], ddof=1))
        return cls(imputations=len(estimates), within=float(np.mean(errors**2)), between=between)

    @property
    def added(self) -> float:
        """The variance that is due to the missing values."""
        return (1 + 1 / self.imputations) * self.between

    @property
    def total(self) -> float:
        """Rubin's total variance."""
        return self.within + self.added

    @property
    def rubin_df(self) -> float:
        """The degrees of freedom for large samples."""
        return (self.imputations - 1) * (self.total / self.added) ** 2 if self.added else math.inf

    def barnard_rubin_df(self, complete_df: float) -> float:
        """Return degrees of freedom that never exceed those of the complete data."""
        share = self.within / self.total if self.added else 1.0
        observed = (complete_df + 1) / (complete_df + 3) * complete_df * share
        return 1 / (1 / self.rubin_df + 1 / observed) if observed else self.rubin_df


def _units(fit: Finding) -> pd.DataFrame:
    """Return the treatment and outcome on the caller's index, with NaN for unused rows."""
    cohort = fit.sample.study.cohort
    assert fit.outcome is not None
    columns = {"treated": cohort.treated * 1.0, "outcome": fit.outcome.known_values()}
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


def require_same(name: str, values: set[str]) -> None:
    """Refuse to pool what differs in more than its data."""
    if len(values) > 1:
        raise CalmatchError(
            f"The results differ in their {name}: {listing(sorted(values))}. Run the same "
            "analysis on each imputation."
        )


def _check_alike(fits: list[Finding]) -> None:
    outcomes = [fit.outcome for fit in fits if fit.outcome is not None]
    if len(outcomes) < len(fits):
        raise CalmatchError("Some of the results have no outcome. Pass Y to Match.")
    for name, values in (
        ("estimand", {fit.estimand for fit in fits}),
        ("effect", {fit.title for fit in fits}),
        ("outcome", {outcome.name for outcome in outcomes}),
        ("event", {str(outcome.event_level) for outcome in outcomes}),
        ("person-time", {getattr(outcome, "time_name", "") for outcome in outcomes}),
        ("treatment", {fit.sample.study.cohort.treatment_name for fit in fits}),
    ):
        require_same(name, values)
    first = _units(fits[0])
    if unlike := sum(not _same_units(first, _units(fit)) for fit in fits[1:]):
        raise CalmatchError(
            f"{unlike} of the {len(fits)} results describe other units, treatments or outcomes "
            "than the first. Rubin's rules combine imputations of one data set, in one row "
            "order; for subgroups, use estimate_many(by=)."
        )


def _tallies(fit: Finding) -> ByArm[Tally]:
    tallies = fit.analysis.linear.tallies if isinstance(fit, Effect) else None
    if tallies is None:
        raise CalmatchError(
            "Some results have few events, and others no counts of events to pool with them. Run "
            "the same analysis on each imputation, and impute a 0/1 outcome as 0 or 1."
        )
    return tallies


def _degrees_of_freedom(fits: list[Finding], variances: Variances, rule: str | None) -> float:
    design_df = min(fit.interval.df for fit in fits)
    if rule is None and not variances.between:
        # The imputations agree, so nothing was lost to the missing values.
        return design_df
    if rule == "rubin" or (rule is None and design_df == math.inf):
        return variances.rubin_df
    # Without clusters, the complete data have as many as a comparison of the matched rows' means.
    rows = min(int(fit.sample.study.matching.has_weight().sum()) for fit in fits)
    return variances.barnard_rubin_df(min(design_df, max(rows - 2, 1)))


@dataclass(frozen=True, kw_only=True, eq=False)
class Pooled(Answer):
    """One analysis of each imputation, combined."""

    fits: list[Finding]
    variances: Variances

    def e_values(self, level: float) -> EValues | None:
        """Return the E-values of a ratio. An odds ratio's would need the pooled risks."""
        if not self.interval.is_ratio or self.effect == "odds_ratio":
            return None
        common = sum(isinstance(fit, Effect) and fit.analysis.is_common for fit in self.fits)
        limits = self.interval.limits(level)
        return e_values(self.effect, self.interval.estimate, limits, 2 * common > len(self.fits))


def pool_findings(fits: list[Finding], rule: str | None, *, check: bool = True) -> Pooled:
    """Apply Rubin's rules, to ratios as logarithms. Subgroups may differ in their rows."""
    if check:
        _check_alike(fits)
    intervals = [fit.interval for fit in fits]
    estimates = np.array([interval.linear for interval in intervals])
    errors = np.array([interval.std_error for interval in intervals])
    pooled = replace(
        intervals[0], linear=float(np.mean(np.nan_to_num(estimates, posinf=0, neginf=0)))
    )
    if any(isinstance(interval, ScoreInterval) for interval in intervals):
        pooled = pooled_interval(intervals, [_tallies(fit) for fit in fits])
    undefined = int(np.sum(~(np.isfinite(estimates) & np.isfinite(errors))))
    if not undefined:
        variances = Variances.of(estimates, errors)
    elif isinstance(pooled, ScoreInterval):
        # Some logarithms are infinite. The pooled sizes already hold the variance between them.
        variances = Variances(imputations=len(fits), within=linear_variance(pooled), between=0.0)
    else:
        raise CalmatchError(
            f"{undefined} of {len(fits)} results have no estimate or standard error. See their "
            "warnings."
        )
    freedom = _degrees_of_freedom(fits, variances, rule)
    return Pooled(
        interval=replace(pooled, std_error=math.sqrt(variances.total), df=freedom),
        estimand=fits[0].estimand,
        effect=fits[0].effect,
        title=fits[0].title,
        warnings=tuple(text for fit in fits for text in fit.warnings),
        fits=fits,
        variances=variances,
    )
