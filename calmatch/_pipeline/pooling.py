"""One effect, pooled over multiply imputed data."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from calmatch._base.by_arm import ByArm
from calmatch._base.errors import CalmatchError, recording
from calmatch._effects.e_values import EValues, e_values
from calmatch._effects.linearised import Tally
from calmatch._pipeline.analysis import Analysis, estimated
from calmatch._pipeline.findings import Answer, Effect, Finding
from calmatch._pipeline.poolable import check_findings
from calmatch._variance.few_events import ScoreInterval, linear_variance, pooled_interval
from calmatch._variance.intervals import Interval
from calmatch._variance.rubin import Variances, degrees_of_freedom


def _tallies(fit: Finding) -> ByArm[Tally]:
    tallies = fit.analysis.linear.tallies if isinstance(fit, Effect) else None
    if tallies is None:
        raise CalmatchError(
            "Some results have few events, and others no counts of events to pool with them. Run "
            "the same analysis on each imputation, and impute a 0/1 outcome as 0 or 1."
        )
    return tallies


def _complete_df(fits: list[Finding], rule: str | None) -> float:
    design_df = min(fit.interval.df for fit in fits)
    if rule != "barnard_rubin":
        return design_df
    # Without clusters, the complete data have as many as a comparison of the matched rows' means.
    rows = min(int(fit.sample.study.matching.has_weight().sum()) for fit in fits)
    return min(design_df, max(rows - 2, 1))


@dataclass(frozen=True, kw_only=True, eq=False)
class Pooled(Answer):
    """One analysis of each imputation, combined."""

    fits: list[Finding]
    variances: Variances

    def on_another_scale(self, interval_of: Callable[[Analysis], Interval]) -> Interval:
        """Pool another contrast of the same arms, such as the difference behind a ratio."""
        fits = [
            replace(fit, interval=interval_of(fit.analysis))
            for fit in self.fits
            if isinstance(fit, Effect)
        ]
        if len(fits) < len(self.fits):
            raise CalmatchError("This needs results of estimate(), not of Match().")
        return pool_findings([*fits], None, check=False).interval

    def e_values(self, level: float) -> EValues | None:
        """Return the E-values of a ratio and its interval; None for a difference."""
        if not self.interval.is_ratio:
            return None
        analyses = [fit.analysis for fit in self.fits if isinstance(fit, Effect)]
        if self.effect == "odds_ratio" and not analyses[0].request.conditional:
            # The risks are known, so a marginal odds ratio needs no approximate conversion.
            ratio = self.on_another_scale(_risk_ratio)
            return e_values("risk_ratio", ratio.estimate, ratio.limits(level), common=False)
        is_common = 2 * sum(analysis.is_common for analysis in analyses) > len(self.fits)
        return e_values(self.effect, self.interval.estimate, self.interval.limits(level), is_common)


def _risk_ratio(analysis: Analysis) -> Interval:
    measure = replace(analysis.measure, comparison="ratio")
    return estimated(analysis.variance, measure, analysis.linear).interval


def pool_findings(fits: list[Finding], rule: str | None, *, check: bool = True) -> Pooled:
    """Apply Rubin's rules, to ratios as logarithms. Subgroups may differ in their rows."""
    with recording() as notes:
        if check:
            check_findings(fits)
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
    freedom = degrees_of_freedom(variances, _complete_df(fits, rule), rule)
    return Pooled(
        interval=replace(pooled, std_error=math.sqrt(variances.total), df=freedom),
        estimand=fits[0].estimand,
        effect=fits[0].effect,
        title=fits[0].title,
        warnings=(*(text for fit in fits for text in fit.warnings), *notes),
        fits=fits,
        variances=variances,
    )
