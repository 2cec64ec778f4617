"""Follow a study file: read it, check it, estimate, and write its folder."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from calmatch._base.cautions import as_caution
from calmatch._base.errors import ArgumentWarning, CalmatchWarning, import_extra, recording, warn
from calmatch._base.progress import stages
from calmatch._base.types import FilePath
from calmatch._frontdoors.study.analyses import analyse, report_contents
from calmatch._frontdoors.study.blinding import blinded
from calmatch._frontdoors.study.calls import uses_history
from calmatch._frontdoors.study.folder import check_folder, digest, write_folder
from calmatch._frontdoors.study.mistakes import Mistakes
from calmatch._frontdoors.study.plan import (
    Options,
    Plan,
    PlannedHistory,
    PlannedModel,
    PlannedOutcome,
)
from calmatch._frontdoors.study.population import Population, eligible, with_history, with_variables
from calmatch._frontdoors.study.rehearsal import rehearse
from calmatch._frontdoors.study.report_files import report_files
from calmatch._frontdoors.study.study_file import VERSION_OF_FORMAT, read_plan, text_of
from calmatch._inputs.files.read import read_file, read_frames
from calmatch._presentation.documents import Document, once_over_imputations
from calmatch._presentation.export import as_csv
from calmatch._presentation.html_writer import as_page
from calmatch._presentation.manuscript.contents import ReportContents
from calmatch._presentation.manuscript.estimates import estimates_table
from calmatch._presentation.manuscript.report_options import ReportOptions
from calmatch._presentation.report import checks_document, report, shown_warnings, versions


class StudyRun(NamedTuple):
    """The folder that a run wrote, and its report."""

    folder: Path
    report: Document


class _Checked(NamedTuple):
    """A plan without mistakes, the eligible people, and those of each design."""

    plan: Plan
    everyone: Population
    populations: dict[str, Population]


def _with_history(
    plan: Plan, history: PlannedHistory, populations: dict[str, Population]
) -> tuple[Plan, dict[str, Population]]:
    """Give each design its people's visits, and set apart the labels of the visits' columns."""
    entries: list[PlannedOutcome | PlannedModel] = [*plan.outcomes, *plan.models]
    if not any(uses_history(entry.options) for entry in entries):
        warn(ArgumentWarning, "[history] is unused: no outcome has deviation or censoring.")
    visits, data = read_file(*history.file), populations[plan.designs[0].name].first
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


def _checked(path: Path, into: FilePath | None, design_only: bool) -> _Checked:
    """Read the study file and its data, and report all their mistakes at once."""
    mistakes, frames = Mistakes(), []
    plan = read_plan(path, mistakes)
    if into is not None:
        plan = replace(plan, output=Path(into).expanduser())
    with mistakes.at():
        check_folder(plan.output, path)
    if plan.data is not None:
        with mistakes.at():
            frames = read_frames(*plan.data, plan.imputations)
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
    rehearse(plan, everyone, populations, mistakes)
    mistakes.raise_all(path)
    return _Checked(plan, everyone, populations)


def _report_options(contents: ReportContents, plan: Plan) -> ReportOptions:
    min_count, level = plan.report.get("min_count"), plan.report.get("level", 0.95)
    options = ReportOptions.of(contents, plan.labels, min_count, level)
    texts = {**options.labels.variables, **plan.history_labels}
    return replace(
        options,
        labels=replace(options.labels, variables=texts),
        table_one=plan.table_one,
        unit_of_time=plan.report.get("time_unit"),
    )


def _record(plan: Plan, shown: list[str]) -> Options:
    """Say what the numbers came from. Two inputs of one name go by their paths."""
    inputs = plan.inputs()
    names = [path.name for path in inputs]
    return {
        "format": VERSION_OF_FORMAT,
        "versions": versions(),
        "seed": plan.seed,
        "min_count": min_count if (min_count := plan.report.get("min_count", 1)) > 1 else None,
        "sha256": {
            path.name if names.count(path.name) == 1 else path.as_posix(): digest(path)
            for path in inputs
        },
        "warnings": shown,
    }


def _warn_again(raised: Iterable[str]) -> None:
    """Raise each warning once, now that it starts with the analysis that it is about."""
    for caution in map(as_caution, raised):
        is_ours = issubclass(caution.category, CalmatchWarning)
        warnings.warn(str(caution), caution.category if is_ours else CalmatchWarning, stacklevel=3)


def run_study(
    path: FilePath, into: FilePath | None = None, *, design_only: bool = False
) -> StudyRun:
    """Run a study file, and write its folder, or another that it is to go `into`.

    With `design_only`, no outcome is read or shown.
    """
    import_extra("matplotlib", "word")
    import_extra("docx", "word")
    with stages(("reading", "estimating", "reporting", "writing")) as advance:
        with recording() as about_the_files:
            plan, everyone, populations = _checked(Path(path).expanduser(), into, design_only)
        advance()
        with warnings.catch_warnings(action="ignore", category=CalmatchWarning):
            contents = report_contents(analyse(plan, populations), plan, everyone)
        is_imputed = len(everyone.frames) > 1
        _warn_again(once_over_imputations(contents.warnings) if is_imputed else contents.warnings)
        contents = replace(
            contents, warnings=[*about_the_files, *contents.warnings], design_only=design_only
        )
        advance()
        options = _report_options(contents, plan)
        document = report(contents, options, checks_apart=True)
        advance()
        files = report_files(document)
        files["checks.html"] = as_page(checks_document(contents, options))
        if contents.outcomes:
            estimates = estimates_table(contents, options)
            files["tables/estimates.csv"] = as_csv(estimates, row_labels=False)
        record = _record(plan, shown_warnings(contents, options))
        withholds = design_only or bool(options.privacy)
        write_folder(plan.output, files, record, plan.inputs(), withholds=withholds)
    return StudyRun(plan.output, document)
