"""An estimate that has a matched sample, and shows that sample's diagnostics beside its own."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Generic, TypeVar

import pandas as pd

from calmatch._base.options import as_amount
from calmatch._base.types import TableLike
from calmatch._inputs.outcome import Outcome
from calmatch._pipeline.findings import Finding, sensitivity
from calmatch._pipeline.sample import Sample
from calmatch._presentation.descriptions import Description
from calmatch._presentation.figures import draw_sensitivity
from calmatch._presentation.html_writer import as_fragment
from calmatch._presentation.manuscript.contents import ReportContents, of_answer
from calmatch._results.diagnosed import Diagnosed
from calmatch._results.reportable import ReportableEffects
from calmatch._results.with_interval import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Finding = TypeVar("_Finding", bound=Finding)
_Sample = TypeVar("_Sample", bound=Diagnosed)


class Result(Estimate[_Finding], Diagnosed, ReportableEffects, Generic[_Finding, _Sample]):
    """An estimate together with the matched sample behind it."""

    def __init__(self, finding: _Finding, sample: _Sample) -> None:
        super().__init__(finding)
        self._matched_sample = sample

    def _describe(self, level: float) -> Description:
        raise NotImplementedError

    @property
    def _sample(self) -> Sample:
        return self._record.sample

    @property
    def _outcome(self) -> Outcome | None:
        return self._record.outcome

    @property
    def matched_sample(self) -> _Sample:
        """The matching, on which other outcomes can be estimated."""
        return self._matched_sample

    def _matched_data(self, data: TableLike) -> pd.DataFrame:
        # A sample has no outcome to add, unless that came as a vector.
        if self._study.cohort.data is not None:
            return self._matched_sample.matched_data(data)
        return super()._matched_data(data)

    @property
    def unit_weights(self) -> pd.Series:
        """Each row's weight in its arm's mean, on the caller's index; 0 for unused rows."""
        return self._study.cohort.series(self._study.matching.row_weights(), "weights", 0.0)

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
        if widths is None:
            return sensitivity(self._record, None)
        several = widths if isinstance(widths, Iterable) else [widths]
        return sensitivity(
            self._record, [as_amount("width", width, zero=True) for width in several]
        )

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
        return draw_sensitivity(self._record, self.sensitivity(widths), ax)

    def __report_contents__(self) -> ReportContents:
        return of_answer(self._record, [self._record], self._describe)

    def _repr_html_(self) -> str:
        return as_fragment(self._describe(0.95).summary(self.warnings))
