"""`calmatch estimate`: from its flags to a call of estimate(), and from the result to outputs."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import click

from calmatch._base.errors import CalmatchError, import_extra, recording
from calmatch._base.files import write_atomically
from calmatch._base.options import as_level
from calmatch._base.types import FilePath
from calmatch._frontdoors.estimate import estimate
from calmatch._inputs.columns import lookup
from calmatch._inputs.files.read import read_file
from calmatch._inputs.files.settings import Settings
from calmatch._inputs.formula.syntax import parse
from calmatch._inputs.formula.terms import split_formula
from calmatch._inputs.outcome_columns import adjustment_terms
from calmatch._matching.rules import LogRate, Radius
from calmatch._results.export import as_csv, as_json
from calmatch._variance.kernel import KernelVariance


def _rule(text: str) -> Any:
    if text.lower() in ("adaptive", "auto"):
        return text.lower()
    advice = CalmatchError(
        f"--caliper {text} is not a rule. Pass adaptive, auto, 'LogRate(2)' or, for a fixed "
        "width, 'Radius(0.2, scale=logit_sd)' with a scale of probability, logit or logit_sd."
    )
    try:
        call = parse(text)
        kind = {"lograte": LogRate, "radius": Radius}[str(call.value).lower()]
        return kind(
            *(node.value for node in call.arguments), **{k: n.value for k, n in call.keywords}
        )
    except (KeyError, TypeError, CalmatchError):
        raise advice from None


def _variance(options: dict[str, Any]) -> Any:
    popped = {name: options.pop(name) for name in ("bandwidth", "index_bandwidth", "trim")}
    settings = {name: value for name, value in popped.items() if value is not None}
    if settings and options["variance"] != "kernel":
        raise CalmatchError("--bandwidth, --index-bandwidth and --trim need --variance kernel.")
    return KernelVariance(**settings) if settings else options["variance"]


def columns_used(formula: str, bias_adjust: bool | str) -> set[str] | None:
    """Return the names that formulas read, or None if '.' may read any."""
    sides = [*split_formula(formula), adjustment_terms(bias_adjust)]
    names = {name for side in sides if side is not None for name in side.names()}
    return None if "." in names else names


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


def run_estimate(
    file: str,
    style: str,
    level: float,
    report: str | None,
    matched: str | None,
    adjust_for: str | None,
    split_column: str | None,
    **options: Any,
) -> None:
    """Read the file, estimate, and write the outputs; `options` are those of read and estimate."""
    as_level(level)
    _check_outputs(file, [path for path in (report, matched) if path is not None])
    if matched and Path(matched).suffix.lower() not in ("", ".csv", ".txt"):
        raise CalmatchError(
            f"--matched writes CSV, so {matched} would be misnamed. End it in .csv."
        )
    if report:
        import_extra("matplotlib", "plot")
    reading = {
        f.name: options.pop(f.name) for f in dataclasses.fields(Settings) if f.name in options
    }
    options["variance"] = _variance(options)
    options |= {
        "caliper": _rule(options["caliper"]),
        "bias_adjust": adjust_for or options["bias_adjust"],
    }
    used = columns_used(options["formula"], options["bias_adjust"])
    if used is not None:
        named = [options["outcome"], options["weights"], split_column, *options["exact"]]
        used |= {name for name in named if name is not None}
    with recording() as notes:
        data = read_file(file, Settings(**reading, used=used, only_used=not matched))
    if split_column is not None:
        options["split"] = data.pop(str(lookup(data, split_column).name))
    result = estimate(data=data, **options)
    # Doubts about the file belong in the report as much as doubts about the estimate.
    result = result._after_warnings(notes)

    files: dict[FilePath, str] = {report: result.report(level=level)} if report else {}
    if matched:
        files[matched] = as_csv(result.matched_data(), row_labels=True)
    write_atomically(files)
    if style == "text":
        click.echo(result._describe(level).as_text(warnings=()))
    else:
        tidy = result.tidy(level)
        click.echo(as_json(tidy) if style == "json" else as_csv(tidy, row_labels=False), nl=False)
