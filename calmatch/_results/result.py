"""An estimate that has a matched sample, and shows that sample's diagnostics beside its own."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from calmatch._base.errors import CalmatchError, DataWarning, MissingOutcomeError, recording, warn
from calmatch._base.frozen import Warned
from calmatch._base.options import as_amount
from calmatch._base.types import FilePath, TableLike
from calmatch._designs.study import Study
from calmatch._inputs import limits
from calmatch._inputs.outcome import Outcome
from calmatch._results import plots, report
from calmatch._results.estimate import Estimate
from calmatch._results.sample import MatchedSample
from calmatch._results.text import Description
from calmatch._variance.intervals import Interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Each width costs a matching and a variance, so a large study's report shows only so many.
_ROWS_FOR_FEWER_WIDTHS, _FEWER_WIDTHS = 100_000, 4
_Method = TypeVar("_Method", bound=Callable[..., object])


def _documented_as(source: Callable[..., object]) -> Callable[[_Method], _Method]:
    def copy_docstring(method: _Method) -> _Method:
        method.__doc__ = source.__doc__
        return method

    return copy_docstring


class Rerun(NamedTuple):
    """The estimate at another caliper, and how many rows then have no match."""

    interval: Interval
    unmatched: int


class Result(Estimate, Warned, ABC):
    """An estimate together with the matched sample behind it."""

    def __init__(
        self,
        sample: MatchedSample,
        outcome: Outcome | None,
        interval: Interval,
        effect: str,
        warnings: list[str],
    ) -> None:
        super().__init__(interval, sample.estimand, effect, warnings)
        self._sample, self._outcome = sample, outcome

    @abstractmethod
    def _describe(self, level: float) -> Description:
        """Put the result in words."""

    @abstractmethod
    def _at_width(self, width: float) -> Rerun:
        """Match again at another caliper."""

    @property
    def _is_common(self) -> bool:
        """Whether the event is too common for a hazard or odds ratio to pass for a risk ratio."""
        return False

    @property
    def _study(self) -> Study:
        return self._sample._study

    @property
    def matched_sample(self) -> MatchedSample:
        """The matching, on which other outcomes can be estimated."""
        return self._sample

    @property
    def seed(self) -> int | None:
        """Passing it as ``seed=`` repeats the analysis."""
        return self._sample.seed

    @property
    def n_pairs(self) -> int:
        """The number of matched pairs, counted without listing them."""
        return self._sample.n_pairs

    @property
    def unit_weights(self) -> pd.Series:
        """Each row's weight in its arm's mean, on the caller's index; 0 for unused rows."""
        return self._study.cohort.series(self._study.matching.row_weights(), "weights", 0.0)

    @property
    def score(self) -> pd.Series | None:
        """The propensity score on the caller's index; None if the matching used none."""
        return self._sample.score

    @_documented_as(MatchedSample.pairs)
    def pairs(self, max_pairs: int = limits.PAIRS) -> pd.DataFrame:
        return self._sample.pairs(max_pairs)

    @_documented_as(MatchedSample.matched_data)
    def matched_data(self, data: TableLike = None) -> pd.DataFrame:
        return self._sample._matched_data(self._outcome, data)

    @_documented_as(MatchedSample.balance)
    def balance(self, covariates: TableLike = None) -> pd.DataFrame:
        return self._sample._balance(self._outcome, covariates)

    @_documented_as(MatchedSample.plot_balance)
    def plot_balance(self, ax: "Axes | None" = None, covariates: TableLike = None) -> "Axes":
        return plots.love_plot(self.balance(covariates), ax)

    @_documented_as(MatchedSample.plot_overlap)
    def plot_overlap(self, ax: "Axes | None" = None) -> "Axes":
        return self._sample.plot_overlap(ax)

    def sensitivity(self, widths: Sequence[float] | float | None = None) -> pd.DataFrame:
        """Estimate the effect again at other caliper widths.

        Parameters
        ----------
        widths : float or sequence of float, optional
            In the unit of the chosen caliper. By default, from an eighth to eight times it.

        Returns
        -------
        pandas.DataFrame
            ``width``, ``estimate``, 95% ``conf_low`` and ``conf_high``, the number
            ``unmatched``, and ``chosen``. A width that gives no estimate has NaN. So has one
            that would match rows whose outcome is missing, with a warning.
        """
        grid = self._sample._matcher.calipers_around(self._study)
        asked = list(grid.widths)
        if widths is not None:
            several = widths if isinstance(widths, Iterable) else [widths]
            asked = [as_amount("width", width, zero=True) for width in several]
        own = (self.estimate, *self.conf_int(), sum(self._study.matching.unmatched))
        rows: list[tuple[float, ...]] = [(grid.chosen, *own, True)]
        lacking = []
        for width in sorted(set(asked) - {grid.chosen}):
            try:
                with recording(quiet=True):
                    interval, unmatched = self._at_width(width)
                rows.append((width, interval.estimate, *interval.limits(0.95), unmatched, False))
            except CalmatchError as error:
                lacking += [width] * isinstance(error, MissingOutcomeError)
                rows.append((width, np.nan, np.nan, np.nan, np.nan, False))
        names = ["width", "estimate", "conf_low", "conf_high", "unmatched", "chosen"]
        table = pd.DataFrame(sorted(rows), columns=pd.Index(names))
        if lacking:
            table.attrs["note"] = (
                f"Calipers of {', '.join(f'{width:g}' for width in lacking)} are left out, since "
                "they would match rows whose outcome is missing."
            )
            warn(DataWarning, table.attrs["note"])
        return table

    def plot_sensitivity(
        self, ax: "Axes | None" = None, widths: Sequence[float] | float | None = None
    ) -> "Axes":
        """Draw `sensitivity`, with the chosen caliper marked.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, a new figure.
        widths : float or sequence of float, optional
            As in `sensitivity`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return self._draw_sensitivity(self.sensitivity(widths), ax)

    def _draw_sensitivity(self, table: pd.DataFrame, ax: "Axes | None") -> "Axes":
        unit = self._sample._matcher.calipers_around(self._study).unit
        measure = f"{self._measure()} ({self.estimand})"
        return plots.sensitivity_plot(table, unit, measure, self._interval.is_ratio, ax)

    def _figures(self, balance: pd.DataFrame, level: float) -> list[report.Figure]:
        widths = self._sample._matcher.calipers_around(self._study).widths
        if self._study.cohort.size > _ROWS_FOR_FEWER_WIDTHS and len(widths):
            widths = widths[np.linspace(0, len(widths) - 1, _FEWER_WIDTHS).round().astype(int)]
        with recording(quiet=True):
            table = self.sensitivity(list(widths))
        if len(table) == 1:
            return self._sample._figures(balance)
        caption = "The estimate at other calipers. Wider ones admit poorer matches. "
        caption = (caption + table.attrs.get("note", "")).strip()
        sensitivity = report.Figure(
            partial(self._draw_sensitivity, table), plots.WIDE_SIZE, caption
        )
        return [*self._sample._figures(balance), sensitivity]

    def report(self, path: FilePath | None = None, level: float = 0.95) -> str:
        """Build a self-contained HTML report.

        Parameters
        ----------
        path : path, optional
            Where to write it.
        level : float
            The confidence level of the estimate's interval.

        Returns
        -------
        str
            The page.
        """
        report.check_path(path)
        words, table = self._describe(level), self.balance()
        (measure, estimate), (level_name, interval) = words.findings[:2]
        page = report.Page(
            words=words,
            headline=report.Headline(
                f"{measure} ({self.estimand})", estimate, f"{level_name} {interval}"
            ),
            seed=self.seed,
            warnings=self.warnings,
            matchings=[self._sample._tables(table)],
            figures=self._figures(table, level),
        )
        return page.write(path)

    def _repr_html_(self) -> str:
        return self._describe(0.95).as_html(self.warnings)
