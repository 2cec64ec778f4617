"""Who was included, as a table and as a diagram."""

import itertools
import textwrap
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from calmatch._base.errors import import_extra
from calmatch._base.wording import naming
from calmatch._designs.study import Study
from calmatch._pipeline.exclusions import Counted, Ineligible, Stage, mean_of_flows, whole_flow
from calmatch._pipeline.sample import Sample
from calmatch._presentation.documents import Figure
from calmatch._presentation.fonts import plain_text
from calmatch._presentation.manuscript.report_options import ReportOptions
from calmatch._presentation.plots import axes_for
from calmatch._presentation.privacy import Privacy
from calmatch._presentation.tables import Cell, Column, Row, Table, cell

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In inches and characters: a line of text, the room around a box's lines, and the boxes' widths.
_LINE, _PADDING, _WIDTH, _CHARACTERS = 0.165, 0.2, 7.0, 52


class Shown(NamedTuple):
    """A count's label, its cells by arm, and its part: "total", "exclusion" or "further"."""

    label: str
    cells: list[Cell]
    part: str


def _to_hide(stages: list[Stage], column: int, privacy: Privacy) -> set[tuple[int, int]]:
    """Return the stages and places to hide in one column, where a stage's total has place -1."""
    hidden, unseen = set(), 0.0
    for k, stage in reversed(list(enumerate(stages))):
        if privacy.is_small(float(stage.total[column])) or unseen:
            hidden.add((k, -1))
        parts = np.array([own[column] for own in stage.exclusions], dtype=float)
        # Below a hidden total, exclusions that were all shown would give it away.
        chosen = parts > 0 if (k, -1) in hidden else privacy.parts_to_hide(parts[None])
        hidden |= {(k, place) for place in np.flatnonzero(chosen & (parts > 0)).tolist()}
        unseen += parts[chosen].sum()
        unseen = unseen if privacy.is_small(unseen) else 0.0
    return hidden


def shown_counts(
    samples: Sequence[Sample], ineligible: Sequence[Ineligible], manner: ReportOptions
) -> list[Shown]:
    """Count each step, and hide what is small or would reveal a small count."""
    with naming(manner.labels.variables):
        stages, further = mean_of_flows([whole_flow(own.study, ineligible) for own in samples])
    privacy, columns = manner.privacy, (1, 2, 3) if stages[0].total.unknown else (1, 2)
    hidden = {j: _to_hide(stages, j, privacy) if privacy else set() for j in columns}

    def line(own: Counted, part: str, is_hidden: Callable[[int], bool]) -> Shown:
        counts = {j: float(own[j]) for j in columns}
        cells = [
            privacy.instead_of(n) if is_hidden(j) else cell("{:count}", n)
            for j, n in counts.items()
        ]
        return Shown(own.label, cells, part)

    def in_chain(k: int, place: int) -> Callable[[int], bool]:
        return lambda j: (k, place) in hidden[j]

    def near_the_ends(own: Counted) -> Callable[[int], bool]:
        others = [stages[-1].total, stages[-2].total, Counted("", 0, 0)]
        return lambda j: privacy.is_small(
            *(abs(float(own[j]) - float(other[j])) for other in others)
        )

    lines = []
    for k, stage in enumerate(stages):
        lines += [
            line(own, "exclusion", in_chain(k, place)) for place, own in enumerate(stage.exclusions)
        ]
        lines.append(line(stage.total, "total", in_chain(k, -1)))
    return [*lines, *(line(own, "further", near_the_ends(own)) for own in further)]


def _arm_names(manner: ReportOptions, study: Study) -> list[str]:
    arms = (
        [manner.arms.treated, manner.arms.control]
        if study.timeline is None
        else ["Started", "Did not"]
    )
    return [*arms, "Arm unknown"]


def flow_table(lines: list[Shown], samples: Sequence[Sample], manner: ReportOptions) -> Table:
    """Tabulate the steps. A total would undo the hiding, so it is left out with `min_count`."""
    study = samples[0].study
    names = _arm_names(manner, study)[: len(lines[0].cells)]
    rows = [Row(own.label, own.cells, own.part == "exclusion") for own in lines]
    note = "All are unweighted counts" + " of rows, whatever their frequencies" * (
        study.cohort.frequency is not None
    )
    note += f", and means over {len(samples)} imputations." if len(samples) > 1 else "."
    if study.timeline is not None:
        note += " In the last line, the columns are starters' and controls' entries."
    if not manner.privacy:
        names.append("Total")
        rows = [
            row._replace(
                cells=[*row.cells, cell("{:count}", sum(float(own.values[0]) for own in row.cells))]
            )
            for row in rows
        ]
        control, treated = np.mean(
            [[arm.effective_size for arm in own.study.concentrations] for own in samples], axis=0
        )
        note += (
            f" Under their weights, the two arms tell as much as {treated:,.0f} and "
            f"{control:,.0f} equally weighted people (their effective sizes). Table 1 gives the "
            "sums of those weights."
        )
    return Table(
        rows=rows, columns=[Column(name) for name in names], note=note + manner.privacy.note
    )


def _boxes(lines: list[Shown], names: list[str]) -> list[tuple[bool, str]]:
    """Return each box's text, and whether it stands in the main line."""
    boxes = []
    for part, alike in itertools.groupby(
        lines, lambda own: (own.part, own.label * (own.part == "total"))
    ):
        texts = []
        for own in alike:
            counts = [
                f"{name}: {count}"
                for name, count in zip(names, map(str, own.cells), strict=False)
                if name != names[-1] or count != "0"
            ]
            is_entries = own.label.startswith("Entries")
            counts = (
                [
                    f"{name}: {count}"
                    for name, count in zip(("Starters", "Controls"), own.cells, strict=False)
                ]
                if is_entries
                else counts
            )
            texts += [
                *textwrap.wrap(own.label, _CHARACTERS),
                *("    " + text for text in textwrap.wrap("; ".join(counts), _CHARACTERS - 4)),
            ]
        boxes.append((part[0] != "exclusion", "\n".join(texts)))
    return boxes


def _height(text: str) -> float:
    return _LINE * (text.count("\n") + 1) + _PADDING


def _draw(boxes: list[tuple[bool, str]], size: tuple[float, float], ax: "Axes | None") -> "Axes":
    ax = axes_for(ax, size)
    patches, top, last_bottom = import_extra("matplotlib.patches", "plot"), 0.05, None
    arrow = {"arrowstyle": "-|>", "color": "black", "shrinkA": 0, "shrinkB": 0, "linewidth": 0.8}
    for is_main, text in boxes:
        left, height = 0.05 if is_main else 3.05, _height(text)
        ax.add_patch(patches.Rectangle((left, top), 3.9, height, fill=False, linewidth=0.8))
        ax.text(
            left + 0.12,
            top + height / 2,
            text,
            va="center",
            fontsize=9,
            linespacing=1.3,
            **plain_text(text),
        )
        if not is_main:
            ax.annotate("", (left, top + height / 2), (2, top + height / 2), arrowprops=arrow)
        elif last_bottom is not None:
            ax.annotate("", (2, top), (2, last_bottom), arrowprops=arrow)
        last_bottom, top = top + height if is_main else last_bottom, top + height + _PADDING
    ax.set(xlim=(0, _WIDTH), ylim=(size[1], 0))
    ax.set_axis_off()
    return ax


def flow_figure(lines: list[Shown], study: Study, manner: ReportOptions, scope: str = "") -> Figure:
    """Return the diagram, with the exclusions to the right of the main line."""
    boxes = _boxes(lines, _arm_names(manner, study))
    size = _WIDTH, sum(_height(text) + _PADDING for _, text in boxes)
    caption = f"Flow from all rows to the analysed sample{scope}. Counts are unweighted."
    return Figure(partial(_draw, boxes, size), size, caption, "flow")
