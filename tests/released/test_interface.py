"""A program written against a release keeps working. Later code may only add to its surface."""

import json
import re
from fnmatch import fnmatchcase
from pathlib import Path

import pytest

from tests.released.corrected import CORRECTIONS, is_corrected
from tests.released.surface import surface

pytestmark = pytest.mark.unchecked
RELEASES = {
    name: json.loads(Path(__file__).with_name(f"{name}.json").read_text(encoding="utf-8"))
    for name in ("c3c136c", "05d2325", "27df632")
}
RESULTS = [(release, name) for release, then in RELEASES.items() for name in then["results"]]


@pytest.fixture(scope="module")
def now():
    return surface()


def _assert_calls_still_work(then, now):
    positional = [parameter for parameter in then if parameter[1] == "POSITIONAL_OR_KEYWORD"]
    assert now[: len(positional)] == positional
    assert [parameter for parameter in then if parameter not in now] == []
    assert [p for p in now if p not in then and p[2] == "required"] == []


def _moved(then, now):
    """Return the figures that differ from their pins, each as released and as it is today."""
    moved = {
        key: (value, now["numbers"].get(key))
        for key, value in then["numbers"].items()
        if now["numbers"].get(key) != pytest.approx(value, rel=1e-8, abs=1e-9, nan_ok=True)
    }
    pinned, table = then.get("table_one"), now["table_one"] or ""
    # A survey's table has gained its unweighted counts at the end.
    if pinned not in (None, table, table.partition('"n, unweighted"')[0]):
        moved["table_one"] = pinned, table
    return moved


@pytest.mark.parametrize("release", RELEASES)
def test_names_and_signatures(now, release):
    assert set(RELEASES[release]["names"]) <= set(now["names"])
    for name, parameters in RELEASES[release]["signatures"].items():
        _assert_calls_still_work(parameters, now["signatures"][name])


@pytest.mark.parametrize(("release", "name"), RESULTS)
def test_results(now, release, name):
    then, result = RELEASES[release]["results"][name], now["results"][name]
    assert (result["class"], result["keys"]) == (then["class"], then["keys"])
    assert set(then["attributes"]) <= set(result["attributes"])
    for method, parameters in then["methods"].items():
        _assert_calls_still_work(parameters, result["methods"][method])
    for table, columns in then["columns"].items():
        assert result["columns"][table][: len(columns)] == columns
    moved = _moved(then, result)
    assert {key: pair for key, pair in moved.items() if not is_corrected(name, key)} == {}


def test_every_listed_correction_has_moved_its_figures(now):
    for name, _, patterns in CORRECTIONS:
        pins = [then["results"][name] for then in RELEASES.values() if name in then["results"]]
        moved = {key for then in pins for key in _moved(then, now["results"][name])}
        assert [p for p in patterns if not any(fnmatchcase(key, p) for key in moved)] == [], name


@pytest.mark.parametrize("release", RELEASES)
def test_the_command_line(now, release):
    then, command = RELEASES[release]["command"], now["command"]
    for flags in (key for key in then if key.startswith("flags")):
        assert set(then[flags]) <= set(command[flags])
    assert {key: command["json"][key] for key in then["json"]} == pytest.approx(then["json"])
    # Labels may be reworded. The numbers, and which of them have warnings, may not change.
    said = re.compile(r"\d[\d,.]*|-(?=\d)|Warning")
    assert said.findall(command["demo"]) == said.findall(then["demo"])
