"""Follow a study file: read, match, estimate, and write its folder."""

import json
import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from calmatch._base.errors import CalmatchError, import_extra, recording
from calmatch._base.progress import stages, track
from calmatch._base.types import FilePath
from calmatch._frontdoors.methods import design_by_method
from calmatch._frontdoors.outputs import AnySample
from calmatch._frontdoors.study.eligibility import eligible_rows
from calmatch._frontdoors.study.folder import RECORD, digest, earlier_files, files_of, write_folder
from calmatch._frontdoors.study.plan import VERSION_OF_FORMAT, Plan, PlannedDesign, read_plan
from calmatch._inputs.files.read import read_frames
from calmatch._inputs.formula.terms import split_formula
from calmatch._pipeline.findings import Answer
from calmatch._presentation.documents import Document
from calmatch._presentation.export import as_csv
from calmatch._presentation.manuscript.contents import ReportContents, Reported
from calmatch._presentation.manuscript.report_options import ReportOptions
from calmatch._presentation.report import report, shown_warnings, versions
from calmatch._presentation.tidy import answer_row
from calmatch._results.imputed import ImputedSample, in_each


def _sample(design: PlannedDesign, frames: list[pd.DataFrame], plan: Plan) -> AnySample:
    options = dict(design.options)
    if design.method not in ("exact", "crude"):
        options.setdefault("seed", plan.seed)
    if "." in split_formula(design.formula).right.names():
        raise CalmatchError(
            f"The design {design.name!r} has '.', which would take in the outcomes. Name its "
            "covariates."
        )
    make = partial(design_by_method, design.method, design.formula, options=options)
    return make(frames[0]) if len(frames) == 1 else ImputedSample(in_each(make, frames))


def _material(plan: Plan, frames: list[pd.DataFrame]) -> ReportContents:
    """Estimate every outcome under the first design, with subgroups, and then under the others."""
    found = []
    for design in track(plan.designs, "designs"):
        try:
            sample = _sample(design, frames, plan)
            by = plan.subgroups if design is plan.designs[0] else None
            found.append(
                (
                    sample.estimate_many(plan.outcomes, by=by) if plan.outcomes else sample
                ).__report_contents__()
            )
        except CalmatchError as error:
            raise type(error)(f"Design {design.name!r}: {error}") from None
    main, others = (
        found[0],
        dict(zip((own.name for own in plan.designs[1:]), found[1:], strict=True)),
    )
    outcomes = [
        replace(
            own,
            other_designs={
                name: Reported(other.outcomes[k].answer, other.outcomes[k].fits)
                for name, other in others.items()
            },
        )
        for k, own in enumerate(main.outcomes)
    ]
    warnings = [
        *main.warnings,
        *(f"{name}: {text}" for name, other in others.items() for text in other.warnings),
    ]
    return replace(
        main,
        outcomes=outcomes,
        warnings=warnings,
        design_name=plan.designs[0].name,
        title=plan.title,
    )


def _estimates(material: ReportContents, manner: ReportOptions) -> str:
    """Write every effect to all its digits, and without any count."""
    rows = []
    for own in material.outcomes:
        lines: list[tuple[str, str, Answer | None]] = [(material.design_name, "", own.answer)]
        lines += [
            (material.design_name, f"{line.by} = {line.level}", line.found.answer)
            for line in own.subgroups
        ]
        lines += [(name, "", other.answer) for name, other in own.other_designs.items()]
        for design, subgroup, answer in lines:
            names = {
                "outcome": own.outcome.name,
                "measure": own.answer.title,
                "design": design,
                "subgroup": subgroup,
            }
            rows.append(names | (answer_row(answer, manner.level) if answer else {}))
    return as_csv(pd.DataFrame(rows), row_labels=False)


def _columns_in(plan: Plan) -> set[str]:
    """Return every word of the file that could name a column, so that only those raise doubts."""
    text = plan.path.read_text(encoding="utf-8-sig")
    return {word for found in re.findall(r"`([^`]*)`|([\w.]+)", text) for word in found} | set(
        re.findall(r'"([^"\n]*)"', text)
    )


def run_study(path: FilePath, into: FilePath | None = None) -> tuple[Path, Document]:
    """Run a study file, and return the folder of its output and its report."""
    plan = read_plan(path)
    folder = plan.output if into is None else Path(into).expanduser()
    earlier_files(folder)
    import_extra("matplotlib", "word")
    import_extra("docx", "word")
    with stages(("reading", "estimating", "reporting", "writing")) as advance:
        with recording() as notes:
            tables = read_frames(plan.data, replace(plan.reading, used=_columns_in(plan)))
            frames, criteria = zip(*(eligible_rows(own, plan) for own in tables), strict=True)
        if not all(own.index.equals(frames[0].index) for own in frames):
            raise CalmatchError(
                "The imputations differ in who is eligible. Use criteria on observed values."
            )
        advance()
        material = _material(plan, list(frames))
        material = replace(material, ineligible=criteria[0], warnings=[*notes, *material.warnings])
        advance()
        manner = ReportOptions.of(
            material, plan.labels, plan.report.get("min_count"), plan.report.get("level", 0.95)
        )
        manner = replace(manner, median=tuple(plan.report.get("median", ())))
        document = report(material, manner)
        advance()
        files = files_of(document) | (
            {"tables/estimates.csv": _estimates(material, manner)} if plan.outcomes else {}
        )
        inputs = [
            plan.path,
            plan.data,
            *(
                own.options["codes"]
                for own in plan.designs
                if isinstance(own.options.get("codes"), Path)
            ),
        ]
        record = {
            "format": VERSION_OF_FORMAT,
            "versions": versions(),
            "seed": plan.seed,
            "sha256": {own.name: digest(own) for own in inputs},
            "warnings": shown_warnings(material, manner),
            "files": sorted(files),
        }
        write_folder(
            folder, files | {RECORD: json.dumps(record, indent=2, ensure_ascii=False) + "\n"}
        )
    return folder, document
