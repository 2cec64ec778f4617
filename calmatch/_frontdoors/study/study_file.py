"""The study file, which is a stored format. It stays at version 1 while keys are only added."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path

from calmatch._base.errors import CalmatchError, check_choice
from calmatch._base.options import as_level
from calmatch._base.types import Foreign
from calmatch._frontdoors.signatures import keywords_of
from calmatch._frontdoors.study import sections
from calmatch._frontdoors.study.mistakes import Mistakes, advice_to_quote
from calmatch._frontdoors.study.plan import DataFile, Options, Plan, PlannedHistory
from calmatch._frontdoors.study.sampling import SAMPLING
from calmatch._inputs.files.missing_codes import as_codes
from calmatch._inputs.files.read import lost_backslash
from calmatch._inputs.files.settings import Settings
from calmatch._presentation.privacy import Privacy
from calmatch._results.sample import MatchedSample

VERSION_OF_FORMAT = 1
_TOP = {
    "version": int,
    "title": str,
    "seed": int,
    "output": str,
    "subgroups": list,
    "data": dict,
    "history": dict,
    "variables": dict,
    "eligibility": dict,
    "labels": dict,
    "designs": list,
    "outcomes": list,
    "models": list,
    "table_one": dict,
    "report": dict,
}
_READING = {
    "file": str,
    "encoding": str,
    "delimiter": str,
    "decimal": str,
    "date_order": str,
    "header_row": int,
    "table": str,
    "na_values": object,
    "text_columns": list,
    "date_columns": list,
}
_OF_THE_DATA = {"imputations": object, "survey": dict, "cluster": str, "weights": str}
_REPORT = {"level": float, "min_count": int, "median": list, "time_unit": str, "p_adjust": str}
# The labels and min_count are those of the whole report.
_NOT_IN_TABLE_ONE = ("path", "data", "labels", "min_count")
_SLASHES = "Write a path with / in place of each backslash, or put it between single quotes."


def _content(path: Path) -> Options:
    try:
        text = path.read_text(encoding="utf-8-sig")
        return tomllib.loads(text)
    except OSError as error:
        raise CalmatchError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except UnicodeDecodeError:
        raise CalmatchError(
            f"{path} is no TOML file: it is not UTF-8 text. Name the study file, and not its "
            "data, and save it as UTF-8."
        ) from None
    except tomllib.TOMLDecodeError as error:
        raise CalmatchError(f"{path} is no TOML file: {error}.{_advice(text, error)}") from None


def _advice(text: str, error: Exception) -> str:
    """Show the line that TOML refuses, and name the usual causes."""
    if not (place := re.search(r"at line (\d+)", str(error))):
        return ""
    line = text.split("\n")[int(place[1]) - 1].strip()
    key, has_value, value = line.partition("=")
    advice = ""
    if "\\" in value:
        advice = _SLASHES
    elif has_value and not re.fullmatch(r"""[\w-]+|".*"|'.*'""", key.strip(), re.ASCII):
        advice = f'A name with a dot, space or accent needs quotes, as in "{key.strip()}" = ...'
    elif re.match(r"\s*[A-Za-z]", value):
        advice = "Text needs quotes, and true and false are written in small letters."
    return f" That line is: {line[:100]}\n{advice}".rstrip()


def _words(value: Foreign) -> Iterator[str]:
    """Yield whatever in the file could name a column, so that only those raise doubts."""
    if isinstance(value, dict):
        yield from _words([*value, *value.values()])
    elif isinstance(value, list):
        yield from (word for part in value for word in _words(part))
    elif isinstance(value, str):
        yield value
        yield from (quoted or bare for quoted, bare in re.findall(r"`([^`]*)`|([\w.]+)", value))


def _path(text: str, folder: Path, place: str, mistakes: Mistakes) -> Path | None:
    if lost_backslash(text):
        mistakes.add(
            f"{place} is {text!r}, because between double quotes a backslash and the next letter "
            f"become one invisible character. {_SLASHES}"
        )
        return None
    return folder / Path(text).expanduser()


def _data_file(
    keys: Options, place: str, folder: Path, used: set[str], mistakes: Mistakes
) -> DataFile | None:
    reading = {key: value for key, value in keys.items() if key in _READING}
    codes = reading.pop("na_values", None)
    reading |= {key: list(map(str, v)) for key, v in reading.items() if isinstance(v, list)}
    with mistakes.at(place):
        if isinstance(codes, bool):
            raise CalmatchError("na_values must list the codes, as in [-99], or be [] for none.")
        reading["na_values"] = as_codes(codes)
    if "file" not in reading:
        return None
    path = _path(reading.pop("file"), folder, f"The file of {place}", mistakes)
    return None if path is None else DataFile(path, Settings(**reading, used=used))


def _history(
    table: Options, folder: Path, used: set[str], mistakes: Mistakes
) -> PlannedHistory | None:
    columns = {"id": str, "time": str}
    keys = mistakes.valid_keys(table, "[history]", _READING | columns, ["file", *columns])
    file = _data_file(keys, "[history]", folder, used, mistakes)
    if file is None or not columns.keys() <= keys.keys():
        return None
    return PlannedHistory(file, {name: keys[name] for name in columns}, "na_values" in keys)


def _labels(table: Options, mistakes: Mistakes) -> Options:
    labels: Options = {}
    for name, value in table.items():
        place, known = f"[labels.{name}]", {"label": str, "levels": dict}
        if isinstance(value, str):
            labels[name] = value
        elif isinstance(value, dict) and value and known.keys().isdisjoint(value):
            mistakes.add(
                f"{place} has neither a label nor levels. {advice_to_quote(name, value)} Levels "
                f'are written {name} = {{ levels = {{ 0 = "No", 1 = "Yes" }} }}.'
            )
        else:
            keys = mistakes.valid_keys(value, place, known)
            for level, text in keys.get("levels", {}).items():
                if isinstance(text, dict):
                    mistakes.add(f"In {place}: {advice_to_quote(level, text)}")
                    keys.pop("levels", None)
            labels[name] = tuple(keys[key] for key in known if key in keys)
    return labels


def text_of(name: str, label: Foreign) -> str:
    """Return a label's text for the column itself, without those for its levels."""
    parts = label if isinstance(label, tuple) else [label]
    return next((part for part in parts if isinstance(part, str)), name)


def _report(table: Options, mistakes: Mistakes) -> Options:
    report = mistakes.valid_keys(table, "[report]", _REPORT)
    with mistakes.at("[report]"):
        as_level(report.get("level", 0.95))
    with mistakes.at("[report]"):
        Privacy.of(report.get("min_count"))
    with mistakes.at("[report]"):
        check_choice("p_adjust", report.get("p_adjust", "holm"), ["holm"])
    return report


def _table_one(table: Options, report: Options, mistakes: Mistakes) -> Options:
    place, function = "[table_one]", MatchedSample.table_one
    known = dict.fromkeys(keywords_of(function, _NOT_IN_TABLE_ONE), object)
    keys = mistakes.valid_keys(table, place, known | {"variables": list, "median": list})
    if "median" in report:
        keys["median"] = [*keys.get("median", ()), *report.pop("median")]
    for key in (key for key in ("variables", "median") if key in keys):
        keys[key] = list(sections.column_names(keys[key], f"Table 1's {key}", mistakes))
    return sections.valid_arguments(function, keys, place, mistakes)


def read_plan(path: Path, mistakes: Mistakes) -> Plan:
    """Read a study file. Its faulty parts are noted among the `mistakes`, and left out."""
    content, folder = _content(path), path.parent
    if isinstance(version := content.get("version"), int) and version != VERSION_OF_FORMAT:
        raise CalmatchError(
            f"{path}: It is of version {version}, and this calmatch reads version "
            f"{VERSION_OF_FORMAT}. Upgrade calmatch."
        )
    mistakes.headings = {
        **sections.keys_by_heading(),
        "[data]": [*_READING, *_OF_THE_DATA],
        "[table_one]": keywords_of(MatchedSample.table_one, _NOT_IN_TABLE_ONE),
        "[report]": _REPORT,
    }
    top, used = (
        mistakes.valid_keys(content, "the file", _TOP, ("version", "data")),
        {*_words(content)},
    )
    data = {}
    if "data" in top:
        data = mistakes.valid_keys(top["data"], "[data]", _READING | _OF_THE_DATA, ["file"])
    sampling = {key: data[key] for key in SAMPLING if key in data}
    sampling = sections.with_survey(sampling, "[data]", mistakes)
    designs = sections.read_designs(top.get("designs", []), sampling, folder, mistakes)
    subgroups = sections.column_names(top.get("subgroups", []), "subgroups", mistakes)
    outcomes = [
        sections.read_outcome(table, number, subgroups, mistakes)
        for number, table in enumerate(top.get("outcomes", ()), 1)
    ]
    names = (
        [design.name for design in designs] if len(designs) == len(top.get("designs", ())) else []
    )
    models = [
        sections.read_model(table, number, names, mistakes)
        for number, table in enumerate(top.get("models", ()), 1)
    ]
    if not content.get("designs"):
        mistakes.add("It needs a design. Add [[designs]], with a formula.")
    if subgroups and not content.get("outcomes"):
        mistakes.add("It has subgroups, but no outcome. Add [[outcomes]], or leave them out.")
    report = _report(top.get("report", {}), mistakes)
    return Plan(
        path=path,
        title=top.get("title"),
        seed=top.get("seed", 1),
        output=_path(top.get("output", "results"), folder, "output", mistakes)
        or folder / "results",
        data=_data_file(data, "[data]", folder, used, mistakes),
        imputations=data.get("imputations"),
        history=_history(top["history"], folder, used, mistakes) if "history" in top else None,
        variables=sections.expressions(top.get("variables", {}), "[variables]", mistakes),
        eligibility=sections.criteria(top.get("eligibility", {}), "[eligibility]", mistakes),
        labels=_labels(top.get("labels", {}), mistakes),
        designs=designs,
        outcomes=list(filter(None, outcomes)),
        models=list(filter(None, models)),
        table_one=_table_one(top.get("table_one", {}), report, mistakes),
        report=report,
    )
