"""`calmatch estimate` and `calmatch match`: read the file, call Python, write the outputs."""

import dataclasses
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import click
import pandas as pd

from calmatch._base.errors import CalmatchError, import_extra, recording
from calmatch._base.files import write_atomically
from calmatch._base.frozen import Holder, record_of, with_record
from calmatch._base.options import as_level
from calmatch._base.types import FilePath, Foreign
from calmatch._frontdoors import flag_values
from calmatch._frontdoors.estimate import estimate, radius_match
from calmatch._frontdoors.flag_values import Flags
from calmatch._inputs.files.read import read_file
from calmatch._inputs.files.settings import Settings
from calmatch._presentation.descriptions import describe_sample
from calmatch._presentation.export import as_csv, as_json
from calmatch._presentation.formats import check_report_path, table_file
from calmatch._presentation.table_one import chosen_columns, table_one
from calmatch._presentation.tables import frame_table
from calmatch._presentation.text_writer import as_text
from calmatch._rcompat.matchit import matchit
from calmatch._results.effect_result import EffectResult
from calmatch._results.sample import MatchedSample
from calmatch._results.table import EffectTable

_Shown = TypeVar("_Shown", bound=Holder[Foreign])
_OUTPUTS = ("report", "matched", "table_one")


def _check_outputs(source: str, outputs: list[str]) -> None:
    """Refuse, before any work, an output that could not or must not be written."""
    taken = [Path(source).expanduser().resolve()]
    for output in outputs:
        path = Path(output).expanduser().resolve()
        for other in taken:
            if path == other or (
                path.exists() and other.exists() and os.path.samefile(path, other)
            ):
                what = "the input file" if other is taken[0] else "another output"
                raise CalmatchError(f"{output} is {what}. Choose another path.")
        if path.is_dir() or not path.parent.is_dir():
            raise CalmatchError(f"Cannot write {output}. Name a file in a folder that exists.")
        taken.append(path)


def _read(flags: Flags) -> tuple[pd.DataFrame, list[str]]:
    """Check the outputs, and return the file's table and the warnings about it."""
    _check_outputs(flags["file"], [flags[name] for name in _OUTPUTS if name in flags])
    if Path(flags.get("matched", "")).suffix.lower() not in ("", ".csv", ".txt"):
        raise CalmatchError(
            f"--matched writes CSV, so {flags['matched']} would be misnamed. End it in .csv."
        )
    if "median" in flags and "table_one" not in flags:
        raise CalmatchError("--median needs --table-one.")
    if "report" in flags:
        check_report_path(flags["report"])
        import_extra("matplotlib", "plot")
    reading = {f.name: flags[f.name] for f in dataclasses.fields(Settings) if f.name in flags}
    used, only_used = flag_values.columns_used(flags), "matched" not in flags
    with recording() as notes:
        data = read_file(flags["file"], Settings(**reading, used=used, only_used=only_used))
    return data, notes


def _match(flags: Flags, data: pd.DataFrame, design: Flags) -> MatchedSample:
    formula = flags["formula"]
    if flag_values.columns_used(flags) is None:
        # A '.' must leave out the outcomes, of which a matching knows nothing.
        others = [flags["cluster"]] if "cluster" in flags else []
        reserved = [
            name
            for name in (*flag_values.outcome_names(flags, data.columns), *others)
            if name in data
        ]
        formula += "".join(f" - `{name}`" for name in reserved)
    matcher = matchit if flag_values.makes_pairs(flags) else radius_match
    return matcher(formula, data, **design)


def _table_one_file(flags: Flags, sample: MatchedSample) -> dict[FilePath, str]:
    if (path := flags.get("table_one")) is None:
        return {}
    study = record_of(sample).study
    columns = chosen_columns(study.cohort.with_set_aside(), None)
    return {path: table_file(table_one(study, columns, flags.get("median", ())), path)}


def _with_warnings(shown: _Shown, change: Callable[[tuple[str, ...]], tuple[str, ...]]) -> _Shown:
    record = record_of(shown)
    return with_record(shown, replace(record, warnings=change(record.warnings)))


def _after(notes: list[str], shown: _Shown) -> _Shown:
    """Record the doubts about the file, which belong in the report as much as any others."""
    return _with_warnings(shown, lambda own: (*notes, *own))


def _print_table(flags: Flags, table: pd.DataFrame, *, one_row: bool = False) -> None:
    is_json = flags["style"] == "json"
    click.echo(as_json(table, one_row) if is_json else as_csv(table, row_labels=False), nl=False)


def run_match(flags: Flags) -> None:
    """Match, write the outputs, and print the design and its balance."""
    design = flag_values.design_options(flags)
    data, notes = _read(flags)
    sample = _after(notes, _match(flags, data, flag_values.with_columns(design, data)))
    files = _table_one_file(flags, sample)
    if "report" in flags:
        files[flags["report"]] = sample.report()
    if "matched" in flags:
        files[flags["matched"]] = as_csv(sample.matched_data(), row_labels=True)
    write_atomically(files)
    balance = sample.balance().rename_axis("covariate")
    if flags.get("style", "text") != "text":
        _print_table(flags, balance.reset_index())
        return
    summary = describe_sample(record_of(sample)).summary(warnings=())
    shown = balance[["mean_treated_after", "mean_control_after", "smd_before", "smd_after"]]
    click.echo(as_text(replace(summary, blocks=[*summary.blocks, frame_table(shown, "{:.3f}")])))


def _estimates(
    flags: Flags, data: pd.DataFrame, design: Flags, effect: Flags
) -> EffectResult[MatchedSample] | EffectTable[MatchedSample]:
    outcomes, by = list(dict.fromkeys(flags["outcome"])), flags.get("by", ())
    is_one, makes_pairs = len(outcomes) == 1 and not by, flag_values.makes_pairs(flags)
    if is_one and not makes_pairs:
        return estimate(flags["formula"], data, outcomes[0], **design, **effect)
    if not makes_pairs and "cluster" in effect:
        # Splits and learners keep a cluster's rows together, so the matching must know of it.
        design["cluster"] = effect.pop("cluster")
    sample = _match(flags, data, design)
    if is_one:
        return sample.estimate(outcomes[0], **effect)
    return sample.estimate_many(outcomes, by=by, **effect)


def run_estimate(flags: Flags) -> None:
    """Estimate, write the outputs, and print the effects."""
    level = as_level(flags.get("level", 0.95))
    design, effect = flag_values.design_options(flags), flag_values.effect_options(flags)
    data, notes = _read(flags)
    result = _after(notes, _estimates(flags, data, flag_values.with_columns(design, data), effect))

    files = _table_one_file(flags, result.matched_sample)
    if "report" in flags:
        files[flags["report"]] = result.report(level=level)
    if "matched" in flags:
        rows = (result.matched_sample if isinstance(result, EffectTable) else result).matched_data()
        files[flags["matched"]] = as_csv(rows, row_labels=True)
    write_atomically(files)
    if flags.get("style", "text") != "text":
        _print_table(flags, result.tidy(level), one_row=not isinstance(result, EffectTable))
    else:
        # The warnings have gone to standard error already.
        click.echo(_with_warnings(result, lambda _: ()).summary(level))
