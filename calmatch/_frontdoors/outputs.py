"""What a command writes and prints."""

import os
from dataclasses import replace
from pathlib import Path

import click
import pandas as pd

from calmatch._base.errors import ArgumentWarning, CalmatchError, DataWarning, import_extra, warn
from calmatch._base.files import write_atomically
from calmatch._base.frozen import record_of, with_record
from calmatch._base.types import FilePath, Foreign
from calmatch._frontdoors.flag_values import Flags, files_read, table_options
from calmatch._pipeline.sample import Sample
from calmatch._presentation.export import as_csv, as_json
from calmatch._presentation.imputed import mean_table
from calmatch._presentation.manuscript.report_options import ReportOptions
from calmatch._presentation.r_check.file_texts import ROWS, SCRIPT
from calmatch._presentation.r_check.folder import shared_folder_around, write_check
from calmatch._presentation.report import report
from calmatch._presentation.save import check_report_path, report_file, table_file
from calmatch._presentation.table_one import asked_table_one
from calmatch._presentation.tables import frame_table
from calmatch._presentation.text_writer import table_as_text
from calmatch._results.effect_result import EffectResult
from calmatch._results.exportable import r_files
from calmatch._results.imputed import ImputedSample
from calmatch._results.pooled import PooledResult, PooledTable
from calmatch._results.regression import StandardisedResult
from calmatch._results.sample import MatchedSample
from calmatch._results.table import EffectTable

Shown = EffectResult[MatchedSample] | EffectTable[MatchedSample] | PooledResult | PooledTable
AnySample = MatchedSample | ImputedSample
_OUTPUTS = ("report", "matched", "table_one")


def _is_same(path: Path, other: Path) -> bool:
    if path.exists() and other.exists():
        return os.path.samefile(path, other)
    return path == other


def _check_paths(sources: list[str], outputs: list[str]) -> None:
    """Refuse an output in the place of an input, or of another output."""
    taken = [Path(source).expanduser().resolve() for source in sources]
    for output in outputs:
        path = Path(output).expanduser().resolve()
        for other in taken:
            if _is_same(path, other):
                what = "the input file" if other in taken[: len(sources)] else "another output"
                raise CalmatchError(f"{output} is {what}. Choose another path.")
        taken.append(path)


def _exported(flags: Flags) -> list[str]:
    """List the paths that --export-r takes."""
    if "export_r" not in flags:
        return []
    if not flags["export_r"]:
        raise CalmatchError("--export-r is empty. Name a folder, or write . for this one.")
    folder = Path(flags["export_r"])
    return [str(path) for path in (folder, folder / ROWS, folder / SCRIPT)]


def check_outputs(flags: Flags) -> None:
    """Refuse, before any work, an output that could not or must not be written."""
    outputs = [flags[name] for name in _OUTPUTS if name in flags]
    _check_paths(files_read(flags), [*_exported(flags), *outputs])
    for output in outputs:
        path = Path(output).expanduser().resolve()
        if path.is_dir() or not path.parent.is_dir():
            raise CalmatchError(f"Cannot write {output}. Name a file in a folder that exists.")
    if Path(flags.get("matched", "")).suffix.lower() not in ("", ".csv", ".txt"):
        raise CalmatchError(
            f"--matched writes CSV, so {flags['matched']} would be misnamed. End it in .csv."
        )
    table_options(flags)
    if {"labels", "min_count"} & set(flags) and not {"report", "table_one"} & set(flags):
        raise CalmatchError("--label and --min-count need --report or --table-one.")
    if {"export_r", "min_count"} <= set(flags):
        raise CalmatchError("--export-r writes each person's row. Run it without --min-count.")
    if "report" in flags:
        check_report_path(flags["report"])
        import_extra("matplotlib", "plot")


def records_of(sample: AnySample) -> list[Sample]:
    """Return the one sample, or each imputation's."""
    samples = sample.samples if isinstance(sample, ImputedSample) else [sample]
    return [record_of(each) for each in samples]


def _labels(flags: Flags) -> dict[str, str] | None:
    pairs = [text.partition("=") for text in flags.get("labels", ())]
    if not all(text for *_, text in pairs):
        raise CalmatchError('--label takes a name and its text, as in --label "qsmk=Quit smoking".')
    labels = {name: text for name, _, text in pairs}
    for name in sorted({name for name, _, text in pairs if text != labels[name]}):
        warn(ArgumentWarning, f"--label is given twice for {name}. The last one counted.")
    return labels or None


def write_files(
    flags: Flags, sample: AnySample, shown: Foreign, marginal: StandardisedResult | None = None
) -> None:
    """Write the sample's Table 1, and the report and rows of what is `shown`: all or none."""
    files: dict[FilePath, str | bytes] = {}
    labels = _labels(flags)
    options = table_options(flags) | {"min_count": flags.get("min_count"), "labels": labels}
    if (path := flags.get("table_one")) is not None:
        tables = [asked_table_one(record, options) for record in records_of(sample)]
        files[path] = table_file(tables[0] if len(tables) == 1 else mean_table(tables), path)
    if "report" in flags:
        contents = shown.__report_contents__()
        if marginal is not None:
            model = replace(contents.models[0], standardised=record_of(marginal))
            contents = replace(contents, models=[model], warnings=marginal.warnings)
        report_options = ReportOptions.of(
            contents, labels, flags.get("min_count"), flags.get("level", 0.95)
        )
        report_options = replace(report_options, table_one=table_options(flags))
        files[flags["report"]] = report_file(report(contents, report_options), flags["report"])
    if "matched" in flags:
        rows = (shown if isinstance(shown, EffectResult) else sample).matched_data()
        files[flags["matched"]] = as_csv(rows, row_labels=True)
    if "export_r" in flags:
        write_check(r_files(shown, *filter(None, [marginal])), flags["export_r"])
        warn(DataWarning, f"The rows in {flags['export_r']} are personal data. Keep them safe.")
    write_atomically(files)
    if "matched" in flags and (shared := shared_folder_around(Path(flags["matched"]))):
        warn(
            DataWarning,
            f"{flags['matched']} has a row for each person, and lies in {shared}, which was "
            "written with min_count so that it can be shared. Move it out first.",
        )


def is_text(flags: Flags) -> bool:
    """Tell whether the result is printed for people."""
    return bool(flags.get("style", "text") == "text")


def print_table(flags: Flags, table: pd.DataFrame, *, one_row: bool = False) -> None:
    """Print numbers as JSON or CSV."""
    is_json = flags["style"] == "json"
    click.echo(as_json(table, one_row) if is_json else as_csv(table, row_labels=False), nl=False)


def print_summary(result: Foreign, level: float) -> None:
    """Print a result without its warnings, which have gone to standard error already."""
    click.echo(with_record(result, replace(record_of(result), warnings=())).summary(level))


def print_numbers(table: pd.DataFrame, caption: str) -> None:
    """Print a further table under a summary."""
    click.echo("\n" + table_as_text(frame_table(table, "{:.4g}", caption)))
