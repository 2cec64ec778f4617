"""A study file and its data, read and checked. Nothing is estimated until all is well."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from calmatch._base.errors import (
    ArgumentWarning,
    DataWarning,
    listing,
    recording,
    warn,
)
from calmatch._base.types import FilePath
from calmatch._frontdoors.study.blinding import blinded
from calmatch._frontdoors.study.calls import uses_history
from calmatch._frontdoors.study.eligibility import (
    Population,
    eligible,
    with_history,
    with_variables,
)
from calmatch._frontdoors.study.folder import check_folder
from calmatch._frontdoors.study.mistakes import Mistakes
from calmatch._frontdoors.study.plan import (
    Plan,
    PlannedHistory,
    PlannedModel,
    PlannedOutcome,
)
from calmatch._frontdoors.study.rehearsal import rehearse
from calmatch._frontdoors.study.study_file import read_plan, text_of
from calmatch._inputs.files.read import read_file, read_frames
from calmatch._inputs.unnumbered_stacks import warn_if_stacked
from calmatch._presentation.r_check.folder import refuse_shared_folder


class PreparedStudy(NamedTuple):
    """A plan without mistakes, the eligible people, and those of each design."""

    plan: Plan
    everyone: Population
    populations: dict[str, Population]


def _warn_of_the_datas_codes(plan: Plan, history: PlannedHistory, visits: pd.DataFrame) -> None:
    """Each file has its own codes for missing values, which is easily overlooked."""
    codes = plan.data.settings.na_values if plan.data else ()
    if isinstance(codes, Mapping):
        codes = {name: codes[name] for name in codes if name in visits.columns}
    if history.has_own_codes or not codes:
        return
    with recording(quiet=True):
        coded = read_file(history.file.path, replace(history.file.settings, na_values=codes))
    lost = coded.isna().sum() - visits.isna().sum()
    if lost.sum() > 0:
        warn(
            DataWarning,
            f"The na_values of [data] do not hold for [history], so {lost.sum():,} such values in "
            f"its {listing(lost.index[lost > 0])} count as real. If they mean missing, write "
            "na_values under [history] too. If not, write na_values = [] there.",
        )


def _with_history(
    plan: Plan, history: PlannedHistory, populations: dict[str, Population]
) -> tuple[Plan, dict[str, Population]]:
    """Give each design its people's visits, and set apart the labels of the visits' columns."""
    entries: list[PlannedOutcome | PlannedModel] = [*plan.outcomes, *plan.models]
    if not any(uses_history(entry.options) for entry in entries):
        warn(ArgumentWarning, "[history] is unused: no outcome has deviation or censoring.")
    visits, data = read_file(*history.file), populations[plan.designs[0].name].first
    _warn_of_the_datas_codes(plan, history, visits)
    only_in_visits = plan.labels.keys() & set(visits.columns) - set(data.columns)
    plan = replace(
        plan,
        labels={name: text for name, text in plan.labels.items() if name not in only_in_visits},
        history_labels={name: text_of(name, plan.labels[name]) for name in only_in_visits},
    )
    return plan, {
        name: with_history(people, visits, **history.columns)
        for name, people in populations.items()
    }


def prepared(path: Path, into: FilePath | None, design_only: bool, export_r: bool) -> PreparedStudy:
    """Read the study file and its data, and report all their mistakes at once."""
    mistakes, frames = Mistakes(), []
    plan = read_plan(path, mistakes)
    if into is not None:
        plan = replace(plan, output=Path(into).expanduser())
    with mistakes.at():
        check_folder(plan.output, path)
    if export_r and (design_only or not (plan.outcomes or plan.models)):
        mistakes.add("--export-r checks effects and models, and this run has none. Leave it out.")
    if export_r and plan.report.get("min_count", 1) > 1:
        mistakes.add(
            "--export-r writes each person's row, which has no place in a folder made with "
            "min_count. Export from a copy of the study file without it, into another folder."
        )
    if export_r:
        with mistakes.at():
            refuse_shared_folder(plan.output)
    if plan.data is not None:
        with mistakes.at():
            frames = read_frames(*plan.data, plan.imputations)
    if len(frames) == 1 and plan.designs:
        main = plan.designs[0]
        warn_if_stacked(
            frames[0], main.options | main.for_estimates | {"imputations": plan.imputations}
        )
    if not (frames and plan.designs):
        mistakes.raise_all(path)
    if design_only:
        plan = blinded(plan, frames[0].columns)
    everyone = Population(frames=with_variables(frames, plan.variables, mistakes))
    everyone = eligible(everyone, plan.eligibility, plan.designs[0], mistakes)
    populations = {
        design.name: eligible(everyone, design.restriction, design, mistakes)
        for design in plan.designs
    }
    if plan.history is not None:
        with mistakes.at("[history]"):
            plan, populations = _with_history(plan, plan.history, populations)
    rehearse(plan, populations, mistakes)
    mistakes.raise_all(path)
    return PreparedStudy(plan, everyone, populations)
