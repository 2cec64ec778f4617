"""ImputedSample: one design in each completed data set, with its results pooled."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from inspect import signature
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd

from calmatch._base.errors import CalmatchError
from calmatch._base.frozen import Frozen, record_of
from calmatch._base.progress import track
from calmatch._base.types import ColumnLike, FilePath, Foreign, TableLike
from calmatch._inputs.imputations import imputations_in
from calmatch._pipeline.imputed.effects import pool_effects, pooled_balance
from calmatch._presentation import plots
from calmatch._presentation.html_writer import as_fragment
from calmatch._presentation.imputed import imputed_summary, mean_table
from calmatch._presentation.manuscript.contents import ReportContents, of_samples
from calmatch._presentation.save import Summary, saved_table
from calmatch._presentation.table_one import asked_table_one
from calmatch._results.pooled import PooledResult, PooledTable, pool
from calmatch._results.regression import RegressionResult
from calmatch._results.reportable import Reportable
from calmatch._results.sample import MatchedSample
from calmatch._results.significance import LogRankResult
from calmatch._variance.rubin import pooled_chi_squared

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Item = TypeVar("_Item")
_Made = TypeVar("_Made")


def in_each(make: Callable[[_Item], _Made], items: Sequence[_Item]) -> list[_Made]:
    """Do the same in each imputation, and say in which one an error arose."""
    made: list[_Made] = []
    for item in track(items, "imputations", len(items)):
        try:
            made.append(make(item))
        except CalmatchError as error:
            raise type(error)(f"Imputation {len(made) + 1}: {error}") from None
    return made


def at_door(door: Callable[..., _Made], given: Mapping[str, Foreign]) -> list[_Made] | None:
    """Call a door on each imputation; None if its data are a single table."""
    frames = imputations_in(given["data"], given.get("imputations"))
    if frames is None:
        return None
    options = {name: value for name, value in given.items() if name not in ("data", "imputations")}
    return in_each(lambda frame: door(data=frame, **options), frames)


class ImputedSample(Frozen, Reportable):
    """A design on multiply imputed data. Any design's function makes one from a list of frames.

    Its methods take the arguments of `MatchedSample`'s, work within each imputation, and pool by
    Rubin's rules. Their ``data`` is one table for all imputations, or a list with one for each.

    Examples
    --------
    >>> data = calmatch.datasets.load_nhefs()
    >>> completed = [data.fillna({"income": guess}) for guess in (16, 18, 20)]
    >>> calmatch.matchit("qsmk ~ age + income", completed).estimate("death").imputations
    3
    """

    def __init__(self, samples: Sequence[MatchedSample]) -> None:
        self._samples = tuple(samples)
        self._records = [record_of(sample) for sample in samples]

    def __repr__(self) -> str:
        return f"<ImputedSample for the {self.estimand}: {len(self._samples)} imputations>"

    def _repr_html_(self) -> str:
        return as_fragment(imputed_summary(self._records, self.warnings))

    def _each(
        self, call: Callable[[MatchedSample, TableLike], _Made], data: TableLike
    ) -> list[_Made]:
        tables: Sequence[TableLike] = [data] * len(self._samples)
        if isinstance(data, list | tuple):
            tables = imputations_in(data) or tables
        if len(tables) != len(self._samples):
            raise CalmatchError(
                f"data has {len(tables)} imputations, and the sample {len(self._samples)}. Pass "
                "the same."
            )
        return in_each(lambda pair: call(*pair), list(zip(self._samples, tables, strict=True)))

    def _stacked(self, frames: list[pd.DataFrame]) -> pd.DataFrame:
        name = "calmatch_imputation" if "imputation" in frames[0] else "imputation"
        return pd.concat([own.assign(**{name: k}) for k, own in enumerate(frames, 1)])

    def _side_by_side(self, columns: list[pd.Series]) -> pd.DataFrame:
        return pd.DataFrame({k: own.array for k, own in enumerate(columns, 1)}, columns[0].index)

    @property
    def samples(self) -> tuple[MatchedSample, ...]:
        """Each imputation's own sample."""
        return self._samples

    @property
    def estimand(self) -> str:
        """Whom the design targets."""
        return self._samples[0].estimand

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each warning that any imputation raised."""
        return tuple(dict.fromkeys(text for sample in self._samples for text in sample.warnings))

    @cached_property
    def crude(self) -> "ImputedSample":
        """Everyone, unadjusted, in each imputation."""
        return ImputedSample([sample.crude for sample in self._samples])

    @property
    def weights(self) -> pd.DataFrame:
        """Each row's weight, with a column for each imputation."""
        return self._side_by_side([sample.weights for sample in self._samples])

    @property
    def status(self) -> pd.DataFrame:
        """What became of each row, with a column for each imputation."""
        return self._side_by_side([sample.status for sample in self._samples])

    def matched_data(self, data: TableLike = None) -> pd.DataFrame:
        """Stack `MatchedSample.matched_data`, with ``imputation`` numbered from 1."""
        return self._stacked(self._each(MatchedSample.matched_data, data))

    def get_matches(self, data: TableLike = None) -> pd.DataFrame:
        """Stack `MatchedSample.get_matches`, with ``imputation`` numbered from 1."""
        return self._stacked(self._each(MatchedSample.get_matches, data))

    def balance(self, covariates: TableLike = None) -> pd.DataFrame:
        """Average `MatchedSample.balance`, and add ``smd_before_worst`` and ``smd_after_worst``."""
        return pooled_balance(self._each(MatchedSample.balance, covariates))

    def plot_balance(self, ax: "Axes | None" = None, covariates: TableLike = None) -> "Axes":
        """Draw a love plot of `balance`, with each covariate's worst imputation marked."""
        return plots.balance_plot(self.balance(covariates), ax, self._records[0].study.kind.noun)

    def table_one(
        self,
        variables: Sequence[str] | pd.DataFrame | None = None,
        *,
        path: FilePath | None = None,
        data: TableLike = None,
        **options: Foreign,
    ) -> pd.DataFrame:
        """Average `MatchedSample.table_one`, and add the worst standardised differences."""
        signature(MatchedSample.table_one).bind(self, **options)
        given = {"variables": variables, **options}
        table = mean_table(
            self._each(
                lambda own, more: asked_table_one(record_of(own), given | {"data": more}), data
            )
        )
        return saved_table(table, path)

    def __report_contents__(self) -> ReportContents:
        return of_samples(self._records)

    def summary(self) -> Summary:
        """Describe the design, its mean and worst balance, and any warnings."""
        return Summary.of(imputed_summary(self._records, self.warnings))

    def estimate(
        self, outcome: ColumnLike, *, data: TableLike = None, **options: Foreign
    ) -> PooledResult:
        """Pool `MatchedSample.estimate`."""
        return pool(self._each(lambda own, more: own.estimate(outcome, data=more, **options), data))

    def estimate_many(
        self, outcomes: Foreign, *, data: TableLike = None, **options: Foreign
    ) -> PooledTable:
        """Pool `MatchedSample.estimate_many`, and its tests of heterogeneity."""
        tables = self._each(
            lambda own, more: own.estimate_many(outcomes, data=more, **options), data
        )
        return PooledTable(pool_effects([record_of(table) for table in tables]))

    def regress(
        self, formula: str, family: str | None = None, *, data: TableLike = None, **options: Foreign
    ) -> RegressionResult:
        """Pool `MatchedSample.regress`."""
        return pool(
            self._each(lambda own, more: own.regress(formula, family, data=more, **options), data)
        )

    def logrank(self, outcome: str, *, data: TableLike = None, **options: Foreign) -> LogRankResult:
        """Combine the statistics of `MatchedSample.logrank` into an F test."""
        tests = self._each(lambda own, more: own.logrank(outcome, data=more, **options), data)
        statistic, p_value = pooled_chi_squared(np.array([own.statistic for own in tests]), 1)
        return LogRankResult(
            statistic, p_value, f"{tests[0].method}, over {len(tests)} imputations", _parts=tests
        )
