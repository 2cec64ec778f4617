"""Who was included, as a table and as a diagram."""

import itertools
import textwrap
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from calmatch._base.wording import naming
from calmatch._designs.study import Study
from calmatch._pipeline.exclusions import Counted, Flow, Ineligible, people_behind_rows, whole_flow
from calmatch._pipeline.flow import has_entries
from calmatch._pipeline.sample import Sample
from calmatch._presentation.documents import Figure
from calmatch._presentation.effect_words import capitalised
from calmatch._presentation.flow_diagram import CHARACTERS, Box, flow_diagram
from calmatch._presentation.manuscript.report_options import ReportOptions
from calmatch._presentation.privacy import Privacy
from calmatch._presentation.tables import Cell, Column, Row, Table, cell

_UNKNOWN = 2


class FlowLine(NamedTuple):
    """A count, its cells by arm, and the part that it plays."""

    counted: Counted
    cells: list[Cell]
    part: Literal["total", "exclusion", "further"]

    @property
    def total(self) -> float:
        """The count in all the arms."""
        return sum(arm.value for arm in self.counted.arms)

    @property
    def is_whole(self) -> bool:
        """Whether none of its cells is hidden."""
        return all(count.values for count in self.cells)


def _column(flow: Flow, j: int, shows_analysed: bool, privacy: Privacy) -> list[Cell]:
    """Write one arm's cells, in the order of the lines. The later totals have priority."""
    totals = [stage.total.arms[j] for stage in flow.stages]
    shown = [shows_analysed, *(privacy.allows(total) for total in totals[-2::-1])][::-1]
    stages = []
    for stage, total, shows_total in zip(flow.stages, totals, shown, strict=True):
        parts = [counted.arms[j] for counted in stage.exclusions]
        if stage is flow.stages[-1] and not shows_analysed:
            # They would give this arm's size, and with matched sets that gives the other's.
            allowed = [not part.value for part in parts]
        else:
            allowed = privacy.allows_each([[part] for part in parts])
        values = [count.value for count in (*parts, total)]
        stages.append(list(zip(values, [*allowed, shows_total], strict=True)))
    cells = privacy.steps(stages)
    further = [counted.arms[j] for counted in flow.further]
    return cells + [privacy.cells([part.value], [privacy.allows(part)])[0] for part in further]


def flow_lines(
    samples: Sequence[Sample],
    ineligible: Sequence[Ineligible],
    options: ReportOptions,
) -> list[FlowLine]:
    """Count each step, and hide what is small or would reveal a small count."""
    studies = [sample.study for sample in samples]
    with naming(options.labels.variables):
        flow = whole_flow(studies, ineligible)
    if studies[0].cohort.frequency is not None:
        # The other tables count people, and this line ties the flow's rows to them.
        flow.further.append(people_behind_rows(studies))
    shows_analysed = options.privacy.allows(*flow.stages[-1].total.arms)
    arms = range(3 if flow.stages[0].total.arms[_UNKNOWN].value else 2)
    columns = [_column(flow, j, shows_analysed, options.privacy) for j in arms]
    lines: list[FlowLine] = []
    for stage in flow.stages:
        lines += [FlowLine(counted, [], "exclusion") for counted in stage.exclusions]
        lines.append(FlowLine(stage.total, [], "total"))
    lines += [FlowLine(counted, [], "further") for counted in flow.further]
    return [line._replace(cells=cells) for line, *cells in zip(lines, *columns, strict=True)]


def arm_names(study: Study, options: ReportOptions) -> list[str]:
    """Name the flow's columns."""
    arms = ["Started", "Did not"] if has_entries(study) else options.arms[::-1]
    return [*arms, "Arm unknown"]


def _note(samples: Sequence[Sample], privacy: Privacy) -> str:
    study = samples[0].study
    note = "All are unweighted counts"
    note += " of rows, whatever their frequencies, unless a line says people" * (
        study.cohort.frequency is not None
    )
    note += f", and means over {len(samples)} imputations." if len(samples) > 1 else "."
    if has_entries(study):
        note += (
            " A person has an entry for each matched set that they are in. For entries, the "
            "columns are those of starters and of controls."
        )
        note += (
            " A starter without a match is among the people in the sets if they had first served "
            "as a control."
        ) * any(study.matching.unmatched)
    if privacy:
        return note + privacy.note
    if has_entries(study):
        # An effective size would take a person's several entries as independent.
        return note
    control, treated = np.mean(
        [[arm.effective_size for arm in sample.study.concentrations] for sample in samples], axis=0
    )
    return note + (
        f" Under their weights, the two arms tell as much as {treated:,.0f} and {control:,.0f} "
        f"equally weighted people (their effective sizes)."
    )


def flow_table(lines: list[FlowLine], samples: Sequence[Sample], options: ReportOptions) -> Table:
    """Tabulate the steps. A total would undo the hiding, so it is left out with `min_count`."""
    has_totals = not options.privacy
    names = arm_names(samples[0].study, options)[: len(lines[0].cells)] + ["Total"] * has_totals
    rows = [
        Row(
            capitalised(line.counted.label),
            line.cells + [cell("{:count}", line.total)] * has_totals,
            line.part == "exclusion",
        )
        for line in lines
    ]
    return Table(rows=rows, columns=[*map(Column, names)], note=_note(samples, options.privacy))


def _text(line: FlowLine, label: str, names: list[str]) -> list[str]:
    names = ["Starters", "Controls"] if line.counted.of_entries else names
    counts = [
        f"{name}: {count}"
        for j, (name, count) in enumerate(zip(names, line.cells, strict=False))
        if j != _UNKNOWN or line.counted.arms[j].value
    ]
    return [
        *textwrap.wrap(capitalised(label), CHARACTERS),
        *("    " + text for text in textwrap.wrap("; ".join(counts), CHARACTERS - 4)),
    ]


def flow_figure(
    lines: list[FlowLine], study: Study, options: ReportOptions, scope: str = ""
) -> Figure:
    """Return the diagram. Each total has a box, and the exclusions before it share one."""
    boxes, names = [], arm_names(study, options)
    are_people = study.cohort.frequency is None and not has_entries(study)
    everyone = "All people" if are_people else lines[0].counted.label
    for part, alike in itertools.groupby(lines, lambda line: line.part):
        texts = [
            "\n".join(_text(line, everyone if line is lines[0] else line.counted.label, names))
            for line in alike
        ]
        shared = texts if part == "total" else ["\n".join(texts)]
        boxes += [Box(text, is_main=part != "exclusion") for text in shared]
    caption = f"Flow from all who were considered to the analysed sample{scope}."
    return flow_diagram(boxes, f"{caption} Counts are unweighted.")
