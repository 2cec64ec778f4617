"""compare(): one outcome under several designs."""

from collections.abc import Mapping

from calmatch._base.errors import CalmatchError
from calmatch._base.frozen import record_of
from calmatch._base.types import ColumnLike, Foreign, TableLike
from calmatch._pipeline.across_designs import across_designs
from calmatch._pipeline.sample import with_data
from calmatch._results.imputed import ImputedSample
from calmatch._results.sample import MatchedSample
from calmatch._results.table import EffectTable


def compare(
    designs: Mapping[str, MatchedSample],
    outcome: ColumnLike,
    *,
    data: TableLike = None,
    **options: Foreign,
) -> EffectTable[MatchedSample]:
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
        With each design's population, effective sizes and worst imbalance.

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
        if isinstance(sample, ImputedSample):
            raise CalmatchError(
                f"compare() does not cover imputed data, as in {name!r}. Call each design's "
                "estimate()."
            )
        if not isinstance(sample, MatchedSample):
            raise CalmatchError(
                f"{name!r} is a {type(sample).__name__}, not a sample. Of a result, pass its "
                "matched_sample."
            )
    samples = {str(name): with_data(record_of(own), data) for name, own in designs.items()}
    given = {record_of(own): own for own in designs.values()}
    effects = across_designs(samples, {"outcome": outcome, **options})
    return EffectTable(effects, lambda sample: given.get(sample) or MatchedSample(sample))
