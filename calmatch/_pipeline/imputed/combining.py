"""Ways to put together what each imputation has, where that is a description and no estimate."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from calmatch._base.errors import UnavailableError


def stacked(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Put tables below each other, with a column that numbers them from 1."""
    name = "calmatch_imputation" if "imputation" in frames[0] else "imputation"
    return pd.concat([frame.assign(**{name: k}) for k, frame in enumerate(frames, 1)])


def side_by_side(columns: Sequence[pd.Series]) -> pd.DataFrame:
    """Make a table with a column for each imputation, numbered from 1."""
    arrays = {k: column.array for k, column in enumerate(columns, 1)}
    return pd.DataFrame(arrays, columns[0].index)


def side_by_side_if_all(columns: Sequence[pd.Series | None]) -> pd.DataFrame | None:
    """Do that, unless some imputation has no such column."""
    present = [column for column in columns if column is not None]
    return side_by_side(present) if len(present) == len(columns) else None


def mean(values: Sequence[float]) -> float:
    """Average numbers."""
    return float(np.mean(values))


def mean_by_key(mappings: Sequence[Mapping[str, float]]) -> dict[str, float]:
    """Average counts or amounts. One that an imputation lacks is 0 there."""
    keys = dict.fromkeys(key for mapping in mappings for key in mapping)
    return {key: mean([mapping.get(key, 0) for mapping in mappings]) for key in keys}


def mean_series(columns: Sequence[pd.Series]) -> pd.Series:
    """Average each label's values. One that an imputation lacks has no mean."""
    return pd.Series(pd.concat(columns, axis=1).mean(axis=1, skipna=False), name=columns[0].name)


def mean_frame(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Average tables of numbers, by their row labels."""
    levels = list(range(frames[0].index.nlevels))
    table = pd.concat(frames).groupby(level=levels, sort=False, observed=True).mean()
    table.attrs = frames[0].attrs
    return table


def mean_weight_summary(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Average the summaries, but keep the extremes: a mean would hide a wild weight."""
    by_arm = pd.concat(frames).groupby(level=0, sort=False)
    extremes = by_arm.agg({"min": "min", "max": "max", "largest_share": "max"})
    return mean_frame(frames).assign(**{str(name): column for name, column in extremes.items()})


def pooled_balance(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Average each statistic, and add the standardised difference that is farthest from 0."""
    table = mean_frame(tables)
    levels = list(range(table.index.nlevels))
    by_covariate = pd.concat(tables).groupby(level=levels, sort=False, observed=True)
    for stage in ("before", "after"):
        low, high = by_covariate[f"smd_{stage}"].min(), by_covariate[f"smd_{stage}"].max()
        table[f"smd_{stage}_worst"] = high.where(high >= -low, low)
    return table


def shared_seed(seeds: Sequence[int | None]) -> int | None:
    """Return the seed that every imputation used."""
    if len(set(seeds)) > 1:
        raise UnavailableError(
            "Each imputation drew a seed of its own, so no one seed repeats them all. Pass a whole "
            "number as seed= when you match."
        )
    return seeds[0]
