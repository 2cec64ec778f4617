"""The HTML report: one file, with no scripts and nothing to fetch."""

import base64
import io
import platform
from collections.abc import Callable
from html import escape
from importlib import metadata, resources
from typing import Any

import numpy as np
import pandas as pd

from calmatch import __version__
from calmatch._base.errors import import_extra
from calmatch._results import plots
from calmatch._results.text import Description, count, html_table, html_warnings, number

_STAGE_HEAD = "<th>Treated</th><th>Control</th><th>SMD</th><th>VR</th><th>KS</th>"
_BALANCE_HEAD = (
    '<tr><td></td><th colspan="5">Before matching</th><th colspan="5">After matching</th></tr>'
    f"<tr><td></td>{_STAGE_HEAD * 2}</tr>"
)


def _figure(draw: Callable[[Any], Any], size: tuple[float, float], caption: str) -> str:
    figure = import_extra("matplotlib.figure", "plot").Figure(figsize=size, layout="constrained")
    draw(figure.subplots())
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=160, metadata={"Software": None})
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    caption = escape(caption)
    return (
        f'<figure><img src="{source}" alt="{caption}"><figcaption>{caption}</figcaption></figure>'
    )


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
    libraries = ("numpy", "scipy", "pandas", "statsmodels", "formulaic", "matplotlib")
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in libraries)
    python = platform.python_version()
    seed_text = "none" if seed is None else seed
    return f"calmatch {__version__}, Python {python}, {versions}. Seed: {seed_text}."


def render(result: Any, words: Description) -> str:
    """Write the page for a matching result."""
    table = result.balance()
    figures = [
        _figure(
            lambda ax: plots.love_plot(table, ax),
            plots.love_size(len(table)),
            "Figure 1. Covariate balance. After good matching the filled points lie near zero.",
        ),
        _figure(
            result.plot_overlap,
            plots.WIDE_SIZE,
            "Figure 2. Overlap. After good matching the two outlines mirror each other.",
        ),
        _figure(
            result.plot_sensitivity,
            plots.WIDE_SIZE,
            "Figure 3. The estimate at other calipers. Wider ones admit poorer matches.",
        ),
    ]
    (measure, estimate), (level, interval) = words.findings[:2]
    flow = [(step, count(a), count(b), count(a + b)) for step, a, b in words.flow]
    flow_head = "<tr><td></td><th>Treated</th><th>Control</th><th>Total</th></tr>"
    references = "".join(f"<li>{escape(reference)}</li>" for reference in words.references)
    style = resources.files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(words.title)}</title><style>{style}</style></head><body>
<h1>{escape(words.title)}</h1>
<p class="headline">{measure} ({result.estimand}): <b>{estimate}</b>, {level} {interval}</p>
{html_warnings(result.warnings) or '<p class="note">The analysis raised no warnings.</p>'}
<h2>Estimate</h2>{html_table(words.findings + words.settings)}
<h2>Who was included</h2>{html_table(flow, flow_head, "numbers")}
<h2>Table 1. Covariate balance</h2>{_balance_section(table)}
<h2>Figures</h2>{"".join(figures)}
<h2>Methods</h2><p>{escape(words.methods)}</p><ol>{references}</ol>
<footer>{_versions(result.seed)}</footer>
</body></html>
"""
