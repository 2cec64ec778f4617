"""The study file, which is a stored format: read and checked before any work is done."""

import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from calmatch._base.errors import CalmatchError, suggestion
from calmatch._base.options import as_level
from calmatch._base.types import FilePath, Foreign
from calmatch._frontdoors.flag_values import caliper_rule
from calmatch._frontdoors.methods import options_of
from calmatch._inputs.clusters import Survey
from calmatch._inputs.files.settings import Settings
from calmatch._inputs.formula.syntax import Node, parse
from calmatch._inputs.formula.terms import split_formula
from calmatch._inputs.surv import surv_call
from calmatch._options.validation import check_options
from calmatch._pipeline.many import EFFECT_OPTIONS
from calmatch._presentation.effect_words import capitalised
from calmatch._presentation.privacy import Privacy

VERSION_OF_FORMAT = 1
_TOP = {
    "version": int,
    "title": str,
    "seed": int,
    "output": str,
    "data": dict,
    "variables": dict,
    "eligibility": dict,
    "labels": dict,
    "designs": list,
    "outcomes": list,
    "subgroups": list,
    "report": dict,
}
_DATA = {
    "file": str,
    "encoding": str,
    "delimiter": str,
    "decimal": str,
    "date_order": str,
    "header_row": int,
    "table": str,
    "na_values": list,
    "text_columns": list,
}
_REPORT = {"level": float, "min_count": int, "median": list}
_KINDS = {int: "a whole number", float: "a number", str: "text", dict: "a table", list: "a list"}


class PlannedDesign(NamedTuple):
    """A design's name, its method, its formula and its door's options."""

    name: str
    method: str
    formula: str
    options: dict[str, Foreign]


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A study file's content. Paths are relative to that file."""

    path: Path
    title: str | None
    seed: int
    output: Path
    data: Path
    reading: Settings
    variables: dict[str, Node]
    eligibility: dict[str, Node]
    labels: dict[str, Foreign]
    designs: list[PlannedDesign]
    outcomes: list[dict[str, Foreign]]
    subgroups: list[str]
    report: dict[str, Foreign]


def _checked(
    table: object, place: str, known: Mapping[str, type], required: Iterable[str] = ()
) -> dict[str, Foreign]:
    """Refuse a key that is unknown, missing or of the wrong kind."""
    if not isinstance(table, dict):
        raise CalmatchError(f"{place} must be a table of keys, not {table!r}.")
    for key, value in table.items():
        if key not in known:
            raise CalmatchError(f"{place} has the unknown key {key!r}.{suggestion(key, known, 0)}")
        if not isinstance(value, known[key]) or (isinstance(value, bool) and known[key] is int):
            raise CalmatchError(f"In {place}, {key!r} must be {_KINDS[known[key]]}, not {value!r}.")
    for key in (key for key in required if key not in table):
        raise CalmatchError(f"{place} lacks the key {key!r}. Add it.")
    return dict(table)


def _expressions(table: dict[str, Foreign], place: str) -> dict[str, Node]:
    nodes = {}
    for name, text in _checked(table, place, dict.fromkeys(table, str)).items():
        try:
            nodes[name] = parse(text)
        except CalmatchError as error:
            raise CalmatchError(f"In {place}, {name!r}: {error}") from None
    return nodes


def _label(name: str, value: Foreign) -> Foreign:
    if isinstance(value, str):
        return value
    own = _checked(value, f"[labels.{name}]", {"label": str, "levels": dict})
    return tuple(own[key] for key in ("label", "levels") if key in own)


def _design(
    table: Foreign, number: int, earlier: list[PlannedDesign], folder: Path
) -> PlannedDesign:
    """Read a design. A later one has the first's formula, unless it names its own."""
    place = f"design {number}"
    method = table.get("method", "radius") if isinstance(table, dict) else "radius"
    known = {"name": str, "method": str, "formula": str} | dict.fromkeys(options_of(method), object)
    options = _checked(table, place, known, () if earlier else ["formula"])
    options.pop("method", None)
    name, formula = options.pop("name", method), options.pop("formula", None) or earlier[0].formula
    if name in (own.name for own in earlier):
        raise CalmatchError(f"Two designs are named {name!r}. Give each a name of its own.")
    split_formula(formula)
    if "survey" in options:
        keys = dict.fromkeys(("weights", "psu", "strata"), str)
        options["survey"] = Survey(
            **_checked(options["survey"], f"the survey of {place}", keys, ["weights"])
        )
    if isinstance(options.get("caliper"), str):
        options["caliper"] = caliper_rule(options["caliper"])
    if isinstance(options.get("codes"), str):
        options["codes"] = folder / options["codes"]
    return PlannedDesign(name, method, formula, options)


def _outcome(table: Foreign, number: int) -> dict[str, Foreign]:
    known = {"outcome": str, "label": str} | dict.fromkeys(EFFECT_OPTIONS[1:], object)
    options = _checked(table, f"outcome {number}", known, ["outcome"])
    check_options(options)
    surv_call(options["outcome"])
    return options


def _plan(content: dict[str, Foreign], path: Path) -> Plan:
    version = content.get("version")
    if isinstance(version, int) and version != VERSION_OF_FORMAT:
        raise CalmatchError(
            f"It is of version {version}, and this calmatch reads version {VERSION_OF_FORMAT}. "
            "Upgrade calmatch."
        )
    top = _checked(content, "the file", _TOP, ("version", "data", "designs"))
    reading, folder = _checked(top["data"], "[data]", _DATA, ["file"]), path.parent
    reading |= {key: list(map(str, own)) for key, own in reading.items() if isinstance(own, list)}
    designs: list[PlannedDesign] = []
    for number, table in enumerate(top["designs"], 1):
        designs.append(_design(table, number, designs, folder))
    outcomes = [_outcome(table, number) for number, table in enumerate(top.get("outcomes", ()), 1)]
    if not designs or (not outcomes and (len(designs) > 1 or "subgroups" in top)):
        raise CalmatchError(
            "It needs a design; and an outcome, if it has subgroups or several designs."
        )
    labels = {name: _label(name, value) for name, value in top.get("labels", {}).items()}
    labels |= {own["outcome"].strip(): own.pop("label") for own in outcomes if "label" in own}
    report = _checked(top.get("report", {}), "[report]", _REPORT)
    as_level(report.get("level", 0.95))
    Privacy.of(report.get("min_count"))
    return Plan(
        path=path,
        title=top.get("title"),
        seed=top.get("seed", 1),
        output=folder / top.get("output", "results"),
        data=folder / reading.pop("file"),
        reading=Settings(**reading),
        variables=_expressions(top.get("variables", {}), "[variables]"),
        eligibility=_expressions(top.get("eligibility", {}), "[eligibility]"),
        labels=labels,
        designs=designs,
        outcomes=outcomes,
        subgroups=top.get("subgroups", []),
        report=report,
    )


def read_plan(path: FilePath) -> Plan:
    """Read a study file, and put its name on any error."""
    try:
        own = Path(path).expanduser()
        return _plan(tomllib.loads(own.read_text(encoding="utf-8-sig")), own)
    except OSError as error:
        raise CalmatchError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise CalmatchError(f"{path} is no TOML file: {error}.") from None
    except CalmatchError as error:
        raise CalmatchError(f"{path}: {capitalised(str(error))}") from None
