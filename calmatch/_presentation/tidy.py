"""Results as rows of numbers."""

import math

import pandas as pd

from calmatch._base.by_arm import ByArm
from calmatch._designs.study import Study
from calmatch._effects.e_values import EValues
from calmatch._matching.windows import Windows
from calmatch._pipeline.findings import Answer, Effect
from calmatch._pipeline.imputed.effects import PooledLine
from calmatch._pipeline.many import Effects
from calmatch._pipeline.pooling import Pooled
from calmatch._presentation.words import estimand_of
from calmatch._variance.intervals import Interval

TidyRow = dict[str, str | float | None]
# What a subgroup without an estimate still shares with its outcome.
_NAMING = (
    "treatment",
    "outcome",
    "estimand",
    "effect",
    "at",
    "event",
    "period_start",
    "period_end",
    "deviation",
    "lag",
)


def answer_row(answer: Answer, level: float) -> TidyRow:
    """Return the columns that every estimate has."""
    interval = answer.interval
    low, high = interval.limits(level)
    return {
        "estimand": answer.estimand,
        "effect": answer.effect,
        "estimate": interval.estimate,
        "std_error": interval.std_error,
        "std_error_scale": "log" if interval.is_ratio else "outcome",
        "statistic": interval.statistic,
        "p_value": interval.p_value,
        "conf_low": low,
        "conf_high": high,
        "conf_level": level,
    }


def _e_value_columns(e_values: EValues | None) -> TidyRow:
    return {"e_value": e_values.estimate, "e_value_limit": e_values.limit} if e_values else {}


def _radius_columns(study: Study) -> TidyRow:
    windows = study.matching.source
    if not isinstance(windows, Windows):
        return {}
    width = windows.width
    return {"caliper": str(windows.rule), "radius": width.radius, "radius_scale": width.scale}


def effect_row(effect: Effect, level: float) -> TidyRow:
    """Return an effect, with its arms, its sizes and its settings."""
    analysis, study = effect.analysis, effect.sample.study
    matching, weights = study.matching, analysis.censoring_weights
    deviation = getattr(analysis.outcome, "deviation", None)
    optional: TidyRow = {
        "seed": study.seed,
        "at": analysis.request.at,
        "df": effect.interval.df if effect.interval.df < math.inf else None,
        "event": analysis.outcome.event_level,
        "population": estimand_of(study) if matching.kept else None,
        "penalty": study.score.penalty if study.score else None,
        **dict(zip(("period_start", "period_end"), analysis.request.period or (), strict=False)),
        "crossover": crossover.rule
        if (crossover := getattr(analysis.outcome, "crossover", None))
        else None,
        "deviation": deviation.name if deviation else None,
        "lag": deviation.lag if deviation else None,
        "censoring_weight_min": weights.smallest if weights else None,
        "censoring_weight_max": weights.largest if weights else None,
    }
    return {
        "treatment": study.cohort.treatment_name,
        "outcome": analysis.outcome.name,
        **answer_row(effect, level),
        "mean_treated": analysis.arm_values.treated,
        "mean_control": analysis.arm_values.control,
        **_e_value_columns(analysis.e_values(level)),
        "leftover_bias": analysis.spread.bias,
        **_radius_columns(study),
        "n": round(sum(side.arm.size for side in matching.arms)),
        "n_treated": round(matching.arms.treated.arm.size),
        "n_control": round(matching.arms.control.arm.size),
        "n_unmatched": sum(matching.unmatched),
        "n_trimmed": 0 if matching.trimmed is None else int(matching.trimmed.sum()),
        "n_missing": study.cohort.incomplete_rows,
        "ess_treated": study.concentrations.treated.effective_size,
        "ess_control": study.concentrations.control.effective_size,
        **{name: value for name, value in optional.items() if value is not None},
    }


def pooled_row(pooled: Pooled, level: float) -> TidyRow:
    """Return a pooled estimate."""
    counts: TidyRow = {"df": pooled.interval.df, "imputations": len(pooled.fits)}
    return answer_row(pooled, level) | counts | _e_value_columns(pooled.e_values(level))


def with_holm(table: pd.DataFrame, adjusted: list[float] | None) -> pd.DataFrame:
    """Add any adjusted p-values to the outcomes' overall rows."""
    if adjusted is None:
        return table
    overall = table.index[table["by"].isna()] if "by" in table else table.index
    return table.assign(p_value_holm=pd.Series(adjusted, overall))


def effects_frame(effects: Effects, level: float) -> pd.DataFrame:
    """Return a row for each outcome, followed by one for each of its subgroups."""
    rows = []
    for line in effects.lines():
        row = effect_row(line.effect or line.overall, level)
        if line.effect is None:
            row = {name: row[name] for name in _NAMING if name in row}
        if line.subgroups is not None:
            row |= {"by": line.subgroups.by, "subgroup": line.level}
            row |= {f"heterogeneity_{k}": v for k, v in line.subgroups.test._asdict().items()}
        rows.append(row)
    table = with_holm(pd.DataFrame(rows), effects.adjusted_p_values())
    return table[sorted(table.columns, key=lambda name: name == "event")]


def arms_frame(arms: ByArm[Interval], level: float) -> pd.DataFrame:
    """Return each arm's own quantity, the treated first."""
    rows = [
        (arm.estimate, arm.std_error, *arm.limits(level)) for arm in (arms.treated, arms.control)
    ]
    names = pd.Index(["estimate", "std_error", "conf_low", "conf_high"])
    return pd.DataFrame(rows, pd.Index(["treated", "control"], name="arm"), names)


def pooled_frame(lines: list[PooledLine], level: float) -> pd.DataFrame:
    """Return the pooled effects, in the order of `effects_frame`."""
    rows = []
    for first, pooled, test in lines:
        row = {k: v for k, v in effect_row(first.overall, level).items() if k in _NAMING}
        row |= pooled_row(pooled, level) if pooled else {}
        if first.subgroups is not None and test is not None:
            row |= {"by": first.subgroups.by, "subgroup": first.level}
            row |= {f"heterogeneity_{k}": v for k, v in test._asdict().items()}
        rows.append(row)
    return pd.DataFrame(rows)
