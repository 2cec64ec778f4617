"""The HTML report: one file, with no scripts and nothing to fetch."""

import base64
import io
import platform
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from html import escape
from importlib import metadata, resources
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from calmatch import __version__
from calmatch._base.errors import CalmatchError, import_extra
from calmatch._base.files import write_atomically
from calmatch._base.types import FilePath
from calmatch._base.wording import count, number
from calmatch._designs.study import Study
from calmatch._results.text import Description, FlowStep, html_table, html_warnings
from calmatch._results.words import flow

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Sharp on a dense screen and in print, at about 60 KB a figure.
_DOTS_PER_INCH = 160
_OTHER_FORMATS = "pdf doc docx rtf odt md tex txt csv xls xlsx json ppt pptx png jpg jpeg svg"
_TABLE_ONE_HEAD = (
    '<tr><td></td><th colspan="3">Before matching</th><th colspan="3">After matching</th></tr>'
    f"<tr><td></td>{'<th>Treated</th><th>Control</th><th>SMD</th>' * 2}</tr>"
)
_STAGE_HEAD = "<th>Treated</th><th>Control</th><th>SMD</th><th>VR</th><th>KS</th>"
_BALANCE_HEAD = (
    '<tr><td></td><th colspan="5">Before matching</th><th colspan="5">After matching</th></tr>'
    f"<tr><td></td>{_STAGE_HEAD * 2}</tr>"
)


class Figure(NamedTuple):
    """A drawing function, its size in inches, and its caption."""

    draw: Callable[["Axes"], object]
    size: tuple[float, float]
    caption: str


class Headline(NamedTuple):
    """The measure, its estimate and its interval, in words."""

    measure: str
    estimate: str
    interval: str


def _figure(number: int, figure: Figure) -> str:
    canvas = import_extra("matplotlib.figure", "plot").Figure(figure.size, layout="constrained")
    figure.draw(canvas.subplots())
    image = io.BytesIO()
    canvas.savefig(image, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    caption = escape(f"Figure {number}. {figure.caption}")
    return (
        f'<figure><img src="{source}" alt="{caption}"><figcaption>{caption}</figcaption></figure>'
    )


def note(text: str) -> str:
    """Write a note under a table."""
    return f'<p class="note">{escape(text)}</p>'


def _fixed(value: float, decimals: int) -> str:
    return f"{round(value, decimals) + 0:.{decimals}f}" if np.isfinite(value) else ""


def _balance_cells(row: pd.Series, is_share: bool) -> list[str]:
    cells = []
    for stage in ("before", "after"):
        for arm in ("treated", "control"):
            mean, sd = row[f"mean_{arm}_{stage}"], row[f"sd_{arm}_{stage}"]
            cells.append(f"{abs(mean):.1%}" if is_share else f"{number(mean, 3)} ({number(sd, 3)})")
        for name, decimals in (("smd", 3), ("variance_ratio", 2), ("ks", 3)):
            cells.append(_fixed(row[f"{name}_{stage}"], decimals))
    return cells


def _balance_section(table: pd.DataFrame) -> str:
    mean, sd = table["mean_treated_before"], table["sd_treated_before"]
    shares = table["variance_ratio_before"].isna() & np.isclose(sd**2, mean * (1 - mean))
    rows = [
        [str(label), *_balance_cells(row, share)]
        for (label, row), share in zip(table.iterrows(), shares, strict=True)
    ]
    return (
        f'<div class="scroll">{html_table(rows, _BALANCE_HEAD, "numbers balance")}</div>'
        '<p class="note">Cells are weighted means (SD) or percentages. SMD: standardised mean '
        f"difference, in units of the {escape(table.attrs['smd_denominator'])}. VR: variance "
        "ratio, treated over control. KS: Kolmogorov-Smirnov distance.</p>"
    )


def _versions(seed: int | None) -> str:
    libraries = ("numpy", "scipy", "pandas", "statsmodels", "matplotlib")
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in libraries)
    python = platform.python_version()
    seed_text = "none" if seed is None else seed
    return f"calmatch {__version__}, Python {python}, {versions}. Seed: {seed_text}."


def check_path(path: FilePath | None) -> None:
    """Refuse to write a page under the name of another format."""
    if path is not None and Path(path).suffix.lower().lstrip(".") in _OTHER_FORMATS.split():
        raise CalmatchError(
            f"The report is HTML, so {path} would be misnamed. End it in .html; a browser can "
            "print it as PDF."
        )


@dataclass(frozen=True, kw_only=True)
class MatchingTables:
    """One matching's tables. `scope` says which outcomes it serves, if not all."""

    study: Study
    table_one: pd.DataFrame
    balance: pd.DataFrame
    scope: str = ""

    def _flow(self) -> str:
        control, treated = (arm.effective_size for arm in self.study.concentrations)
        steps = [*flow(self.study), FlowStep("Effective sample size", treated, control)]
        rows = [
            (s.label, count(s.treated), count(s.control), count(s.treated + s.control))
            for s in steps
        ]
        head = "<tr><td></td><th>Treated</th><th>Control</th><th>Total</th></tr>"
        return html_table(rows, head, "numbers")

    def html(self) -> str:
        """Write who was included, Table 1 and the balance."""
        scope, table = escape(self.scope), self.table_one
        rows = [[label.replace("  ", "\u2003", 1), *cells] for label, *cells in table.itertuples()]
        return f"""<h2>Who was included{scope}</h2>{self._flow()}
<h2>Table 1. Characteristics before and after matching{scope}</h2>
<div class="scroll">{html_table(rows, _TABLE_ONE_HEAD, "numbers")}</div>{note(table.attrs["note"])}
<h2>Balance of the score's terms{scope}</h2>{_balance_section(self.balance)}"""


@dataclass(frozen=True, kw_only=True)
class Page:
    """The parts of a report. `tables` is markup that follows the warnings."""

    words: Description
    seed: int | None
    warnings: Sequence[str]
    matchings: list[MatchingTables]
    figures: list[Figure]
    headline: Headline | None = None
    tables: str = ""

    def _html(self) -> str:
        words, headline = self.words, ""
        if self.headline is not None:
            measure, estimate, interval = map(escape, self.headline)
            headline = f'<p class="headline">{measure}: <b>{estimate}</b>, {interval}</p>'
        figures = "".join(_figure(k, figure) for k, figure in enumerate(self.figures, 1))
        references = "".join(f"<li>{escape(work)}</li>" for work in words.citations.works)
        style = resources.files(__package__).joinpath("report.css").read_text(encoding="utf-8")
        return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(words.title)}</title><style>{style}</style></head><body>
<h1>{escape(words.title)}</h1>
{headline}
{html_warnings(self.warnings) or '<p class="note">The analysis raised no warnings.</p>'}
{self.tables}
<h2>{"Estimate" if headline else "Design"}</h2>{html_table(words.findings + words.settings)}
{"".join(tables.html() for tables in self.matchings)}
<h2>Figures</h2>{figures}
<h2>Methods</h2><p>{escape(" ".join(words.sentences))}</p><ol>{references}</ol>
<footer>{_versions(self.seed)}</footer>
</body></html>
"""

    def write(self, path: FilePath | None) -> str:
        """Return the page, and save it if there is a path."""
        page = self._html()
        if path is not None:
            write_atomically({path: page})
        return page
