"""The result of estimate_many(): a table of effects, its forest plot and its report."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from html import escape
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from calmatch._base.citations import Citations
from calmatch._base.frozen import Warned
from calmatch._base.types import FilePath
from calmatch._base.wording import number, p_value_in_words
from calmatch._pipeline.heterogeneity import Heterogeneity
from calmatch._results import analysis_words, forest, report, words
from calmatch._results.effect_result import EffectResult
from calmatch._results.estimate import Row
from calmatch._results.sample import MatchedSample
from calmatch._results.text import (
    CAUSAL_READING,
    Description,
    Summary,
    as_text,
    html_table,
    html_warnings,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True)
class Subgroups:
    """One outcome's results in the levels of one column; None where a level gave none."""

    by: str
    results: dict[str, EffectResult | None]
    test: Heterogeneity


@dataclass(frozen=True, kw_only=True)
class Entry:
    """One outcome's results."""

    overall: EffectResult
    subgroups: list[Subgroups]


class _Line(NamedTuple):
    """One line of the table: an outcome overall, or in one subgroup."""

    overall: EffectResult
    result: EffectResult | None
    subgroups: Subgroups | None = None
    level: str | None = None

    @property
    def label(self) -> str:
        return "All" if self.subgroups is None else f"{self.subgroups.by} = {self.level}"


def _heading(result: EffectResult) -> str:
    return f"{analysis_words.outcome_in_words(result._analysis)}: {result._measure().lower()}"


class EffectTable(Warned):
    """The frozen result of `MatchedSample.estimate_many`."""

    def __init__(self, sample: MatchedSample, entries: list[Entry], warnings: list[str]) -> None:
        self._sample, self._entries = sample, entries
        self._warnings = tuple(dict.fromkeys(warnings))

    def __repr__(self) -> str:
        return f"<EffectTable: {len(self.results)} effects; see summary() and tidy()>"

    def _lines(self, entry: Entry) -> Iterator[_Line]:
        yield _Line(entry.overall, entry.overall)
        for subgroups in entry.subgroups:
            for level, result in subgroups.results.items():
                yield _Line(entry.overall, result, subgroups, level)

    @property
    def matched_sample(self) -> MatchedSample:
        """The matching of the overall effects; if gaps gave them several, that of all rows."""
        return self._sample

    @property
    def results(self) -> tuple[EffectResult | None, ...]:
        """The result behind each row of `tidy`; None for a subgroup that gave none."""
        return tuple(line.result for entry in self._entries for line in self._lines(entry))

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each warning, after the outcome and subgroup that raised it."""
        return self._warnings

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """Return one row for each outcome overall, followed by one for each of its subgroups.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            The columns of a result's ``tidy()``. With subgroups, also ``by``, ``subgroup``,
            ``heterogeneity_statistic``, ``heterogeneity_df`` and ``heterogeneity_p_value``,
            which are missing in the overall rows.
        """
        rows: list[Row] = []
        for line in (line for entry in self._entries for line in self._lines(entry)):
            own = line.overall._row(level)
            naming = ("treatment", "outcome", "estimand", "effect", "at", "event")
            named = {name: own[name] for name in naming if name in own}
            row = named if line.result is None else line.result._row(level)
            if line.subgroups is not None:
                row |= {"by": line.subgroups.by, "subgroup": line.level}
                row |= {f"heterogeneity_{k}": v for k, v in line.subgroups.test._asdict().items()}
            rows.append(row)
        table = pd.DataFrame(rows)
        return table[sorted(table.columns, key=lambda name: name == "event")]

    def _cells(self, line: _Line, level: float) -> list[str]:
        is_first = line.subgroups is not None and line.level == next(iter(line.subgroups.results))
        tested = (
            p_value_in_words(line.subgroups.test.p_value) if line.subgroups and is_first else ""
        )
        if line.result is None:
            return [line.label, "", "", "none", "", "", tested]
        matched, (low, high) = words.flow(line.result._study)[-1], line.result.conf_int(level)
        sizes = [f"{matched.treated:,}", f"{matched.control:,}"]
        interval = f"{number(low, 3)} to {number(high, 3)}"
        p_value = p_value_in_words(line.result.p_value)
        return [line.label, *sizes, number(line.result.estimate, 3), interval, p_value, tested]

    def _samples(self) -> dict[MatchedSample, str]:
        """Return each overall matching, with the outcomes that it serves if there are several."""
        served: dict[MatchedSample, dict[str, None]] = {}
        for result in (entry.overall for entry in self._entries):
            served.setdefault(result.matched_sample, {})[result._analysis.outcome.name] = None
        several = len(served) > 1
        return {sample: f", for {', '.join(names)}" * several for sample, names in served.items()}

    def _head(self, level: float) -> list[str]:
        tested = "Heterogeneity p" if self._entries[0].subgroups else ""
        return [
            "",
            "Treated",
            "Control",
            "Estimate",
            f"{100 * level:g}% interval",
            "p-value",
            tested,
        ]

    def _describe(self) -> Description:
        analyses, cite = [entry.overall._analysis for entry in self._entries], Citations()
        settings: dict[str, dict[str, None]] = {}
        for label, text in (
            fact for analysis in analyses for fact in analysis_words.settings(analysis)
        ):
            settings.setdefault(label, {})[text] = None
        facts = [(label, "; ".join(texts)) for label, texts in settings.items()]
        for sample, scope in self._samples().items():
            if sample is not self._sample:
                facts.append(("Matched afresh", f"{sample._study.afresh[-1]}{scope}"))
        if by := [subgroups.by for subgroups in self._entries[0].subgroups]:
            facts.append(("Subgroups", f"each level of {' and of '.join(by)} was matched afresh"))
        design = self._sample._design(cite, facts)
        study = self._sample._study
        measures = [
            f"{analysis_words.outcome_in_words(a)} ({analysis_words.measure_in_words(a)})"
            for a in analyses
        ]
        sentences = [
            f"We estimated the effects of {words.treatment_in_words(study.cohort)} "
            f"({words.estimand_of(study)}) with {words.software()}, on {'; '.join(measures)}.",
            *design.sentences,
        ]
        for analysis in analyses:
            if analysis.study.afresh != study.afresh:
                sentences.append(
                    f"For {analysis.outcome.name}, the {analysis.study.cohort.size:,} rows that "
                    "have it were matched afresh."
                )
            own = analysis_words.sentences(analysis, cite)
            few = analysis.has_few_events and len(analyses) > 1
            sentences += [
                f"For {analysis.outcome.name}: {text}"
                if few and text.startswith("Events")
                else text
                for text in own
            ]
        if by:
            is_fitted = study.score is not None and study.cohort.given_score is None
            sentences.append(
                f"In each subgroup of {' and of '.join(by)}, "
                f"{'the score was fitted and ' * is_fitted}the units were matched afresh. "
                "Heterogeneity was tested by Wald's test, for ratios on the log scale."
            )
        sentences += ["No allowance was made for multiple comparisons.", CAUSAL_READING]
        title = f"Effects of {study.cohort.treatment_name}, by {design.title}"
        return replace(design, title=title, sentences=list(dict.fromkeys(sentences)))

    def _summary(self, level: float, warnings: tuple[str, ...]) -> Summary:
        tables = [
            [self._head(level), *(self._cells(line, level) for line in self._lines(entry))]
            for entry in self._entries
        ]
        widths = np.max([[len(cell) for cell in row] for table in tables for row in table], axis=0)
        description, blocks = self._describe(), []
        for entry, table in zip(self._entries, tables, strict=True):
            lines = [
                "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
                for row in table
            ]
            blocks.append("\n".join([_heading(entry.overall), *lines]))
        return as_text("\n\n".join([description.title, *blocks]), [description.settings], warnings)

    def summary(self, level: float = 0.95) -> Summary:
        """Lay out the effects, how they were made, and any warnings.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        str
        """
        return self._summary(level, self.warnings)

    def _forests(self, level: float) -> list[forest.Forest]:
        return [
            forest.Forest(
                title=_heading(entry.overall),
                is_ratio=entry.overall._interval.is_ratio,
                level=level,
                lines=[
                    forest.Line(line.label, line.result.estimate, *line.result.conf_int(level))
                    if line.result
                    else forest.Line(line.label, np.nan, np.nan, np.nan)
                    for line in self._lines(entry)
                ],
            )
            for entry in self._entries
        ]

    def plot(self, ax: "Axes | None" = None, level: float = 0.95) -> "Axes":
        """Draw a forest plot, with one panel and scale for each outcome.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, a new figure. Several outcomes divide its place.
        level : float
            The confidence level.

        Returns
        -------
        matplotlib.axes.Axes
            The first panel; its ``figure`` holds them all.
        """
        return forest.forest_plot(self._forests(level), ax)

    def _tables(self, level: float) -> str:
        head = "<tr>" + "".join(f"<th>{escape(cell)}</th>" for cell in self._head(level)) + "</tr>"
        tables = [
            f"<h3>{escape(_heading(entry.overall))}</h3>"
            + html_table(
                (self._cells(line, level) for line in self._lines(entry)), head, "numbers effects"
            )
            + report.note(
                "; ".join(f"{k}: {v}" for k, v in entry.overall._findings(level)[4:]) + "."
            )
            for entry in self._entries
        ]
        return f"<h2>Effects ({self._sample.estimand})</h2>{''.join(tables)}" + report.note(
            "Treated and Control count the matched rows."
        )

    def report(self, path: FilePath | None = None, level: float = 0.95) -> str:
        """Build one self-contained HTML report of all the effects.

        Parameters
        ----------
        path : path, optional
            Where to write it.
        level : float
            The confidence level.

        Returns
        -------
        str
            The page.
        """
        report.check_path(path)
        samples, forests = self._samples(), self._forests(level)
        matchings = [
            replace(sample._tables(sample.balance()), scope=scope)
            for sample, scope in samples.items()
        ]
        caption = f"The effects, with {100 * level:g}% intervals."
        figures = [
            report.Figure(partial(forest.forest_plot, forests), forest.size_of(forests), caption)
        ]
        # Several measures of one outcome share its curves.
        curves = {
            analysis_words.outcome_in_words(e.overall._analysis): e.overall for e in self._entries
        }
        figures += [figure for result in curves.values() for figure in result._curve_figures(level)]
        for sample, tables in zip(samples, matchings, strict=True):
            figures += sample._figures(tables.balance, tables.scope)
        page = report.Page(
            words=self._describe(),
            seed=self._sample.seed,
            warnings=self.warnings,
            matchings=matchings,
            figures=figures,
            tables=self._tables(level),
        )
        return page.write(path)

    def _repr_html_(self) -> str:
        return f"<div>{self._tables(0.95)}{html_warnings(self.warnings)}</div>"
