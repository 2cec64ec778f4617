"""Curves, balance and tables of effects, over imputations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats
from calmatch._base.errors import CalmatchError, VarianceWarning, recording, warn
from calmatch._pipeline.analysis import Analysis
from calmatch._pipeline.curves import curve_table
from calmatch._pipeline.findings import Effect
from calmatch._pipeline.heterogeneity import Heterogeneity, gaps_between, is_testable
from calmatch._pipeline.imputed.combining import pooled_balance as pooled_balance
from calmatch._pipeline.many import Effects, Line, Subgroups
from calmatch._pipeline.pooling import Pooled, pool_findings
from calmatch._variance.few_events import wilson_limit
from calmatch._variance.intervals import quantile
from calmatch._variance.multiplicity import holm
from calmatch._variance.rubin import Variances, degrees_of_freedom, pooled_wald


def analyses_of(pooled: Pooled) -> list[Analysis]:
    """Return each imputation's analysis."""
    if not all(isinstance(fit, Effect) for fit in pooled.fits):
        raise CalmatchError("This needs results of estimate(), not of Match().")
    return [fit.analysis for fit in pooled.fits if isinstance(fit, Effect)]


def _shared_steps(analyses: list[Analysis]) -> Floats:
    """Return the times at which any imputation's curve steps, as far as all of them reach."""
    curves = [curve for analysis in analyses for curve in analysis.curves]
    end = min(float(curve.arm.time[curve.arm.weights > 0].max()) for curve in curves)
    end = min(end, (analyses[0].request.period or (0, end))[1])
    event_times = [curve.risk_sets.times[curve.hazard > 0] for curve in curves]
    steps = np.concatenate([[0, end], *event_times])
    return np.unique(steps[steps <= end])


def pooled_curves(pooled: Pooled, times: Floats | None, level: float) -> pd.DataFrame:
    """Pool each arm's risk at each time, with Wilson's band on the size that its error implies."""
    analyses = analyses_of(pooled)
    times = _shared_steps(analyses) if times is None else times
    tables = [curve_table(analysis, times, level) for analysis in analyses]
    table, m = tables[0].copy(), len(tables)
    for name in table.columns.drop(["arm", "time"]):
        table[name] = np.mean([each[name] for each in tables], axis=0)
    risk = table["risk"].to_numpy()
    within = np.mean([each["std_error"] ** 2 for each in tables], axis=0)
    between = np.var([each["risk"] - tables[0]["risk"] for each in tables], axis=0, ddof=1)
    parts = [
        Variances(imputations=m, within=w, between=b)
        for w, b in zip(within.tolist(), between.tolist(), strict=True)
    ]
    table["std_error"] = np.sqrt([part.total for part in parts])
    low, high = (table[name].to_numpy(copy=True) for name in ("risk_low", "risk_high"))
    complete_df = min(analysis.interval.df for analysis in analyses)
    # Where the imputations agree, or the risk is 0 or 1, the mean of their bands stands.
    for row in np.flatnonzero((between > 0) & (within > 0) & (risk > 0) & (risk < 1)):
        z = quantile(level, degrees_of_freedom(parts[row], complete_df))
        size = risk[row] * (1 - risk[row]) / parts[row].total
        low[row], high[row] = wilson_limit(risk[row], size, -z), wilson_limit(risk[row], size, z)
    table["risk_low"], table["risk_high"] = low, high
    if "survival" in table:
        table["survival_low"], table["survival_high"] = 1 - high, 1 - low
    return table


class PooledLine(NamedTuple):
    """A line of a table of effects. `first` is the first imputation's, for its names."""

    first: Line
    pooled: Pooled | None
    test: Heterogeneity | None


def _pooled_heterogeneity(parts: list[Subgroups]) -> Heterogeneity:
    def analysis(part: Subgroups, level: str) -> Analysis | None:
        effect = part.results[level]
        return effect.analysis if effect is not None and is_testable(effect.analysis) else None

    levels = [level for level in parts[0].results if all(analysis(part, level) for part in parts)]
    if len(levels) < 2:
        return Heterogeneity(math.nan, 0, math.nan)
    analyses = [[each for level in levels if (each := analysis(part, level))] for part in parts]
    gaps, covariances = map(np.array, zip(*map(gaps_between, analyses), strict=True))
    design_df = max(subgroup.interval.df for subgroup in analyses[0])
    statistic, p_value = pooled_wald(gaps, covariances, design_df)
    return Heterogeneity(statistic * (len(levels) - 1), len(levels) - 1, p_value)


def _pooled_lines(tables: Sequence[Effects]) -> list[PooledLine]:
    """Pool each line, and each test of heterogeneity."""
    if len({tuple(line.level for line in table.lines()) for table in tables}) > 1:
        raise CalmatchError("The imputations differ in their subgroups' levels. Merge rare levels.")
    pooled_lines = []
    for lines in zip(*(table.lines() for table in tables), strict=True):
        effects = [line.effect for line in lines if line.effect is not None]
        subgroups = [line.subgroups for line in lines if line.subgroups is not None]
        if 0 < len(effects) < len(lines):
            warn(
                VarianceWarning,
                f"The subgroup {lines[0].level!r} has an estimate in only {len(effects)} of the "
                f"{len(lines)} imputations, so none is pooled.",
                limit="A subgroup has no estimate, since some imputations gave none.",
            )
        pooled = (
            pool_findings([*effects], None, check=False) if len(effects) == len(lines) else None
        )
        pooled_lines.append(
            PooledLine(lines[0], pooled, _pooled_heterogeneity(subgroups) if subgroups else None)
        )
    return pooled_lines


@dataclass(frozen=True, kw_only=True, eq=False)
class PooledEffects:
    """Each imputation's table of effects, and their lines pooled."""

    tables: Sequence[Effects]
    lines: list[PooledLine]
    warnings: tuple[str, ...]

    def adjusted_p_values(self) -> list[float] | None:
        """Adjust the outcomes' pooled p-values, if that was asked for."""
        if self.tables[0].p_adjust is None:
            return None
        overall = [line.pooled for line in self.lines if line.first.subgroups is None]
        return holm(np.array([pooled.interval.p_value for pooled in overall if pooled])).tolist()

    @property
    def designs(self) -> tuple[str, ...]:
        """Where the lines are one outcome under several designs, their names."""
        return self.tables[0].designs

    def by_design(self) -> dict[str, Pooled]:
        """Return each of those designs' pooled effect."""
        lines = zip(self.designs, self.lines, strict=True)
        return {name: line.pooled for name, line in lines if line.pooled is not None}


def pool_effects(tables: Sequence[Effects]) -> PooledEffects:
    """Pool tables of the same outcomes and subgroups."""
    with recording() as notes:
        lines = _pooled_lines(tables)
    earlier = (text for table in tables for text in table.warnings)
    return PooledEffects(tables=tables, lines=lines, warnings=(*earlier, *notes))
