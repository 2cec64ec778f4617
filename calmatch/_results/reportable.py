"""The report and its parts, as members of every sample and result."""

from typing import TYPE_CHECKING, Literal

import pandas as pd

from calmatch._base.errors import CalmatchError
from calmatch._base.files import write_atomically
from calmatch._base.types import FilePath
from calmatch._presentation.documents import Figure
from calmatch._presentation.labels import LabelsLike
from calmatch._presentation.manuscript.comparisons import described
from calmatch._presentation.manuscript.contents import ReportContents
from calmatch._presentation.manuscript.drawings import curve_figure, subgroup_forest
from calmatch._presentation.manuscript.flow import flow_figure, flow_lines, flow_table
from calmatch._presentation.manuscript.outcomes import table_two
from calmatch._presentation.manuscript.report_options import ReportOptions
from calmatch._presentation.report import methods_of, report
from calmatch._presentation.save import Summary, check_report_path, report_file, saved_table
from calmatch._presentation.text_writer import as_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Reportable:
    """The parts that need no outcome."""

    def __report_contents__(self) -> ReportContents:
        raise NotImplementedError

    def report(
        self,
        path: FilePath | None = None,
        level: float = 0.95,
        *,
        labels: LabelsLike = None,
        min_count: int | None = None,
    ) -> str:
        """Build a report for a manuscript: the flow, the tables, the figures and the methods.

        Parameters
        ----------
        path : path, optional
            Where to write it: as Word if it ends in ``.docx``, and otherwise as one HTML file.
        level : float
            The confidence level.
        labels : dict or False, optional
            For a variable or an outcome, its text, a dict of its levels' texts, or a pair of the
            two. Any that the data's file had fill in the rest, unless this is False.
        min_count : int, optional
            Hide the counts from 1 to just under this, and what would reveal them. The manual says
            what that does not guarantee.

        Returns
        -------
        str
            The page; for Word, its plain text.
        """
        check_report_path(path)
        contents = self.__report_contents__()
        document = report(contents, ReportOptions.of(contents, labels, min_count, level))
        content = report_file(document, path)
        if path is not None:
            write_atomically({path: content})
        return content if isinstance(content, str) else as_text(document)

    def flow(
        self,
        path: FilePath | None = None,
        *,
        labels: LabelsLike = None,
        min_count: int | None = None,
    ) -> pd.DataFrame:
        """Count each arm from all rows, through each exclusion, to the analysed sample.

        Parameters
        ----------
        path : path, optional
            Where to save it, as ``.csv``, ``.html`` or ``.docx``.
        labels, min_count
            As in `report`.

        Returns
        -------
        pandas.DataFrame
            Text cells. The exclusions are indented.
        """
        contents = self.__report_contents__()
        options = ReportOptions.of(contents, labels, min_count)
        lines = flow_lines(contents.samples, (), options)
        return saved_table(flow_table(lines, contents.samples, options), path)

    def plot_flow(
        self, ax: "Axes | None" = None, *, labels: LabelsLike = None, min_count: int | None = None
    ) -> "Axes":
        """Draw `flow` as a diagram.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, a new figure.
        labels, min_count
            As in `report`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        contents = self.__report_contents__()
        options = ReportOptions.of(contents, labels, min_count)
        lines = flow_lines(contents.samples, (), options)
        return flow_figure(lines, contents.samples[0].study, options).draw(ax)

    def methods(
        self, level: float = 0.95, *, labels: LabelsLike = None, min_count: int | None = None
    ) -> str:
        """Write the methods of the report, with their references.

        Parameters
        ----------
        level, labels, min_count
            As in `report`.

        Returns
        -------
        str
        """
        contents = self.__report_contents__()
        options = ReportOptions.of(contents, labels, min_count, level)
        return Summary.of_prose(methods_of(contents, options))


class ReportableEffects(Reportable):
    """The parts of a result."""

    def table_two(
        self,
        path: FilePath | None = None,
        level: float = 0.95,
        *,
        labels: LabelsLike = None,
        min_count: int | None = None,
    ) -> pd.DataFrame:
        """Tabulate each outcome and arm, with the crude and the adjusted effect.

        Parameters
        ----------
        path : path, optional
            Where to save it, as ``.csv``, ``.html`` or ``.docx``.
        level, labels, min_count
            As in `report`.

        Returns
        -------
        pandas.DataFrame
            Text cells: people, events and person-time, unweighted; the rate and the risk or mean,
            weighted; the effect and its p-value.
        """
        contents = self.__report_contents__()
        if not contents.outcomes:
            raise CalmatchError("Table 2 needs an outcome. Pass Y to Match.")
        options = ReportOptions.of(contents, labels, min_count, level)
        return saved_table(
            table_two([described(entry, options.privacy) for entry in contents.outcomes], options),
            path,
        )


class Curved(ReportableEffects):
    """The figure of a result that can have curves."""

    def plot_curves(
        self,
        ax: "Axes | None" = None,
        level: float = 0.95,
        *,
        kind: Literal["survival", "incidence"] | None = None,
        labels: LabelsLike = None,
        min_count: int | None = None,
    ) -> "Axes":
        """Draw `curves`, with the effect and the numbers at risk.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, a new figure.
        level, labels, min_count
            As in `report`.
        kind : {"survival", "incidence"}, optional
            By default survival, unless events compete.

        Returns
        -------
        matplotlib.axes.Axes
        """
        contents = self.__report_contents__()
        return curve_figure(
            contents.outcomes[0], ReportOptions.of(contents, labels, min_count, level), kind
        ).draw(ax)


class Forested(ReportableEffects):
    """The figure of a table of effects."""

    def _forest(self, contents: ReportContents, options: ReportOptions) -> Figure:
        return subgroup_forest(contents.outcomes, options)

    def plot(
        self,
        ax: "Axes | None" = None,
        level: float = 0.95,
        *,
        labels: LabelsLike = None,
        min_count: int | None = None,
    ) -> "Axes":
        """Draw a forest plot with counts and tests of interaction, and a panel for each outcome.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, a new figure. Several outcomes divide its place.
        level, labels, min_count
            As in `report`.

        Returns
        -------
        matplotlib.axes.Axes
            The first panel; its ``figure`` holds them all.
        """
        contents = self.__report_contents__()
        return self._forest(contents, ReportOptions.of(contents, labels, min_count, level)).draw(ax)
