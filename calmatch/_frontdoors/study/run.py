"""Follow a study file: read it, check it, estimate, and write its folder."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from calmatch._base.cautions import as_caution
from calmatch._base.errors import (
    CalmatchWarning,
    DataWarning,
    import_extra,
    recording,
    warn,
)
from calmatch._base.progress import stages
from calmatch._base.types import FilePath
from calmatch._frontdoors.study.analyses import analyse, report_contents
from calmatch._frontdoors.study.folder import CHECK, digest, write_folder
from calmatch._frontdoors.study.plan import (
    Options,
    Plan,
)
from calmatch._frontdoors.study.preparation import prepared
from calmatch._frontdoors.study.report_files import report_files
from calmatch._frontdoors.study.study_file import VERSION_OF_FORMAT
from calmatch._presentation.documents import Document, once_over_imputations
from calmatch._presentation.export import as_csv
from calmatch._presentation.html_writer import as_page
from calmatch._presentation.manuscript.contents import ReportContents
from calmatch._presentation.manuscript.estimates_file import estimates_table
from calmatch._presentation.manuscript.report_options import ReportOptions
from calmatch._presentation.report import checks_document, report, shown_warnings, versions
from calmatch._results.exportable import r_files


class StudyRun(NamedTuple):
    """The folder that a run wrote, and its report."""

    folder: Path
    report: Document


def _report_options(contents: ReportContents, plan: Plan) -> ReportOptions:
    min_count, level = plan.report.get("min_count"), plan.report.get("level", 0.95)
    options = ReportOptions.of(contents, plan.labels, min_count, level)
    texts = {**options.labels.variables, **plan.history_labels}
    return replace(
        options,
        labels=replace(options.labels, variables=texts),
        table_one=plan.table_one,
        unit_of_time=plan.report.get("time_unit"),
        definitions={name: node.label() for name, node in plan.variables.items()},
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
    path: FilePath,
    into: FilePath | None = None,
    *,
    design_only: bool = False,
    export_r: bool = False,
) -> StudyRun:
    """Run a study file, and write its folder, or another that it is to go `into`.

    With `design_only`, no outcome is read or shown. With `export_r`, the folder gets the
    analysed rows and an R script that works the results out again.
    """
    import_extra("matplotlib", "word")
    import_extra("docx", "word")
    with stages(("reading", "estimating", "reporting", "writing")) as advance:
        with recording() as about_the_files:
            plan, everyone, populations = prepared(
                Path(path).expanduser(), into, design_only, export_r
            )
        advance()
        with warnings.catch_warnings(action="ignore", category=CalmatchWarning):
            analyses = analyse(plan, populations)
            contents = report_contents(analyses, plan, everyone)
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
        if contents.outcomes or any(model.standardised for model in contents.models):
            estimates = estimates_table(contents, options)
            files["tables/estimates.csv"] = as_csv(estimates, row_labels=False)
        if export_r:
            files |= {
                f"{CHECK}/{name}": text for name, text in r_files(*analyses.results()).items()
            }
        record = _record(plan, shown_warnings(contents, options))
        withholds = design_only or bool(options.privacy)
        write_folder(plan.output, files, record, plan.inputs(), withholds=withholds)
    if export_r:
        warn(
            DataWarning,
            f"{plan.output / CHECK / 'rows.csv'} has a row for each person. It is personal data: "
            "keep it where you keep the data, and do not share it with the report.",
        )
    return StudyRun(plan.output, document)
