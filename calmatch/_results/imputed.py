"""ImputedSample: one design in each completed data set, with its results pooled."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from inspect import signature
from typing import TypeVar

import numpy as np
import pandas as pd

from calmatch._base.frozen import record_of
from calmatch._base.types import ColumnLike, FilePath, Foreign, TableLike
from calmatch._inputs.imputations import imputations_in
from calmatch._inputs.imputed_values import refuse_values_of_one
from calmatch._pipeline.imputed import combining
from calmatch._pipeline.imputed.effects import pool_effects
from calmatch._pipeline.imputed.models import pool_coefficients
from calmatch._pipeline.pooling import pool_findings
from calmatch._pipeline.sample import Sample
from calmatch._presentation.html_writer import as_fragment
from calmatch._presentation.imputed import imputed_summary, mean_table
from calmatch._presentation.manuscript.contents import ReportContents, of_samples
from calmatch._presentation.save import Summary, saved_table
from calmatch._presentation.table_one import asked_table_one
from calmatch._results.each_design import OfEachDesign
from calmatch._results.each_imputation import Attribute, Method, NotPooled, in_each, table_for_each
from calmatch._results.pooled import PooledResult, PooledTable
from calmatch._results.regression import RegressionResult
from calmatch._results.reportable import Reportable
from calmatch._results.result import Result
from calmatch._results.sample import MatchedSample
from calmatch._results.significance import LogRankResult
from calmatch._results.table import EffectTable
from calmatch._variance.rubin import pooled_chi_squared

_Made = TypeVar("_Made")


def at_door(door: Callable[..., _Made], given: Mapping[str, Foreign]) -> list[_Made] | None:
    """Call a door on each imputation; None if its data are a single table."""
    frames = imputations_in(given["data"], given.get("imputations"))
    if frames is None:
        return None
    options = {name: value for name, value in given.items() if name not in ("data", "imputations")}
    refuse_values_of_one(options, frames)
    return in_each(lambda frame: door(data=frame, **options), frames)


def pooled_result(results: Sequence[Result[Foreign, Foreign]], rule: str | None) -> PooledResult:
    """Pool each imputation's effect."""
    pooled = pool_findings([record_of(result) for result in results], rule)
    return PooledResult(pooled, results, ImputedSample)


def pooled_table(tables: Sequence[EffectTable[Foreign]]) -> PooledTable:
    """Pool each imputation's table of effects."""
    return PooledTable(pool_effects([record_of(table) for table in tables]), tables, ImputedSample)


class ImputedSample(OfEachDesign[MatchedSample], Reportable):
    """A design on multiply imputed data, from a list of frames or a stack of them.

    It has the members of `MatchedSample`. They take the same arguments, work within each
    imputation, and pool by Rubin's rules. Their ``data`` is one table for all imputations, or a
    list or stack with one for each.

    Examples
    --------
    >>> data = calmatch.datasets.load_nhefs()
    >>> completed = [data.fillna({"income": guess}) for guess in (16, 18, 20)]
    >>> calmatch.matchit("qsmk ~ age + income", completed).estimate("death").imputations
    3
    """

    _SINGLES = "samples"

    def __init__(self, samples: Sequence[MatchedSample]) -> None:
        self._singles = tuple(samples)

    def __repr__(self) -> str:
        return f"<ImputedSample for the {self.estimand}: {len(self._singles)} imputations>"

    def _repr_html_(self) -> str:
        return as_fragment(imputed_summary(self._samples, self.warnings))

    def __report_contents__(self) -> ReportContents:
        return of_samples(self._samples)

    @property
    def _samples(self) -> list[Sample]:
        return [record_of(sample) for sample in self._singles]

    def _each(self, member: str, /, *args: Foreign, **options: Foreign) -> list[Foreign]:
        given = signature(getattr(self._singles[0], member)).bind(*args, **options).arguments
        frames = [sample.study.source_cohort.frame() for sample in self._samples]
        refuse_values_of_one(given, frames)
        if isinstance(given.get("data"), list | tuple | pd.DataFrame):
            tables = table_for_each("data", given["data"], len(frames))
            if tables[0] is not tables[1]:
                refuse_values_of_one(given, tables)
        return super()._each(member, *args, **options)

    weights = Attribute(combining.side_by_side, "Each row's weight in each imputation.")
    subclass = Attribute(combining.side_by_side_if_all, "Each row's set in each imputation.")
    rows = Method(combining.stacked, "Stack each imputation's rows of the analysis.")
    get_matches = Method(combining.stacked, "Stack each imputation's sets.")
    subset = Method(
        lambda samples: ImputedSample(samples), "Keep the rows that meet a condition in each."
    )
    mcnemar = NotPooled("exact tests have no rule for it. Use estimate(conditional=True).")
    rosenbaum_bounds = NotPooled("bounds on a p-value have no rule for it. Report the E-value.")

    @property
    def samples(self) -> tuple[MatchedSample, ...]:
        """Each imputation's own sample."""
        return self._singles

    @property
    def estimand(self) -> str:
        """Whom the design targets."""
        return self._singles[0].estimand

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each warning that any imputation raised."""
        return tuple(dict.fromkeys(text for sample in self._singles for text in sample.warnings))

    @cached_property
    def crude(self) -> "ImputedSample":
        """Everyone, unadjusted, in each imputation."""
        return ImputedSample([sample.crude for sample in self._singles])

    @cached_property
    def unweighted(self) -> "ImputedSample":
        """Each imputation's rows with weight, counted once each."""
        return ImputedSample([sample.unweighted for sample in self._singles])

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
        samples, given = self._samples, {"variables": variables, **options}
        frames = table_for_each("data", data, len(samples))
        tables = in_each(
            lambda k: asked_table_one(samples[k], given | {"data": frames[k]}), range(len(samples))
        )
        return saved_table(mean_table(tables), path)

    def summary(self) -> Summary:
        """Describe the design, its mean and worst balance, and any warnings."""
        return Summary.of(imputed_summary(self._samples, self.warnings))

    def estimate(
        self, outcome: ColumnLike, *, data: TableLike = None, **options: Foreign
    ) -> PooledResult:
        """Pool `MatchedSample.estimate`."""
        return pooled_result(self._each("estimate", outcome, data=data, **options), None)

    def estimate_many(
        self, outcomes: Foreign, *, data: TableLike = None, **options: Foreign
    ) -> PooledTable:
        """Pool `MatchedSample.estimate_many`, and its tests of heterogeneity."""
        return pooled_table(self._each("estimate_many", outcomes, data=data, **options))

    def regress(
        self, formula: str, family: str | None = None, *, data: TableLike = None, **options: Foreign
    ) -> RegressionResult:
        """Pool `MatchedSample.regress`."""
        fits = self._each("regress", formula, family, data=data, **options)
        return RegressionResult(pool_coefficients([record_of(fit) for fit in fits], None))

    def logrank(
        self,
        outcome: str,
        stratified: bool = False,
        weighted: bool = True,
        *,
        data: TableLike = None,
        **options: Foreign,
    ) -> LogRankResult:
        """Combine the statistics of `MatchedSample.logrank` into an F test."""
        tests = self._each("logrank", outcome, stratified, weighted, data=data, **options)
        statistic, p_value = pooled_chi_squared(np.array([test.statistic for test in tests]), 1)
        return LogRankResult(
            statistic=statistic,
            p_value=p_value,
            method=f"{tests[0].method}, over {len(tests)} imputations",
            warnings=tuple(dict.fromkeys(text for test in tests for text in test.warnings)),
            _parts=tests,
        )
