"""compare(): one outcome under several designs."""

from collections.abc import Mapping
from typing import cast

from calmatch._base.errors import CalmatchError
from calmatch._base.frozen import record_of
from calmatch._base.types import ColumnLike, Foreign, TableLike
from calmatch._pipeline.across_designs import across_designs
from calmatch._pipeline.sample import with_data
from calmatch._results.each_imputation import in_each, table_for_each
from calmatch._results.imputed import ImputedSample, pooled_table
from calmatch._results.pooled import PooledTable
from calmatch._results.sample import MatchedSample
from calmatch._results.table import EffectTable

_Design = MatchedSample | ImputedSample


def _unless_imputed(designs: Mapping[str, _Design]) -> dict[str, MatchedSample]:
    """Return the designs if they are of one table, and none if they are of the same imputations."""
    counts = {
        name: len(sample.samples) if isinstance(sample, ImputedSample) else 0
        for name, sample in designs.items()
    }
    if len(set(counts.values())) > 1:
        listed = ", ".join(f"{name!r} has {count or 'none'}" for name, count in counts.items())
        raise CalmatchError(
            f"The designs differ in their imputations: {listed}. Make every design from the same "
            "data."
        )
    return {name: sample for name, sample in designs.items() if isinstance(sample, MatchedSample)}


def _compared(
    designs: Mapping[str, MatchedSample], data: TableLike, options: Mapping[str, Foreign]
) -> EffectTable[MatchedSample]:
    samples = {str(name): with_data(record_of(sample), data) for name, sample in designs.items()}
    public = {record_of(sample): sample for sample in designs.values()}
    effects = across_designs(samples, options)
    return EffectTable(effects, lambda sample: public.get(sample) or MatchedSample(sample))


def compare(
    designs: Mapping[str, _Design],
    outcome: ColumnLike,
    *,
    data: TableLike = None,
    **options: Foreign,
) -> EffectTable[MatchedSample] | PooledTable:
    """Estimate one effect under each of several designs, and crudely.

    Parameters
    ----------
    designs : dict
        Samples of one data set, by their names. The crude comparison is added unless it is there.
    outcome, data, **options
        As in `MatchedSample.estimate`. The crude estimate takes no adjustment.

    Returns
    -------
    EffectTable
        With each design's population, effective sizes and worst imbalance. For imputed data, a
        `PooledTable`.

    Examples
    --------
    >>> data, formula = calmatch.datasets.load_nhefs(), "qsmk ~ sex + age + wt71"
    >>> designs = {"1:1": calmatch.matchit(formula, data), "IPW": calmatch.weight(formula, data)}
    >>> calmatch.compare(designs, "wt82_71").tidy().design.tolist()
    ['Crude', '1:1', 'IPW']
    """
    if not isinstance(designs, Mapping) or not designs:
        raise CalmatchError(
            'designs must be a dict of samples by name, such as {"1:1": matchit(...)}.'
        )
    for name, sample in designs.items():
        if not isinstance(sample, MatchedSample | ImputedSample):
            raise CalmatchError(
                f"{name!r} is a {type(sample).__name__}, not a sample. Of a result, pass its "
                "matched_sample."
            )
    options = {"outcome": outcome, **options}
    if single := _unless_imputed(designs):
        return _compared(single, data, options)
    imputed = {name: cast(ImputedSample, sample).samples for name, sample in designs.items()}
    by_imputation = [
        dict(zip(imputed, samples, strict=True)) for samples in zip(*imputed.values(), strict=True)
    ]
    tables = table_for_each("data", data, len(by_imputation))
    return pooled_table(
        in_each(lambda k: _compared(by_imputation[k], tables[k], options), range(len(tables)))
    )
