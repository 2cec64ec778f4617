"""Three whole protocols. The numbers of their reports are R's, from r_reference/protocols.R."""

import csv
import html
import re
from pathlib import Path

import pandas as pd
import pytest

from tests.protocols.data import write_data
from tests.protocols.openings import OPENINGS
from tests.support.study_files import estimates, run_well, work_in

HERE = Path(__file__).parent
FROM_R = pd.read_csv(HERE.parent / "golden" / "protocols.csv", dtype=str)
NUMBER = re.compile(r"<?[-\u2212]?\d[\d,]*(?:\.\d+)?")

PLACEHOLDER = re.compile(r"\[(?:(\w+): )?([^]]+) (\d)]")


def printed_range(text):
    """Return the values that would be printed so."""
    value = float(text.lstrip("<").replace(",", "").replace("\u2212", "-"))
    rounding = 0.501 * 10 ** -len(text.partition(".")[2])
    return (0, value) if text.startswith("<") else (value - rounding, value + rounding)


def rows_of(path):
    """Yield each row's heading and label, and the ranges of its numbers."""
    if path.name == "estimates.csv":
        for _, row in estimates().iterrows():
            numbers = row[["estimate", "std_error", "p_value", "conf_low", "conf_high"]]
            ranges = [(x - 1e-5 * abs(x) - 1e-6, x + 1e-5 * abs(x) + 1e-6) for x in numbers]
            yield f"{row.label} {row.design} {row.subgroup}", ranges
        return
    heading = ""
    for label, *cells in list(csv.reader(path.read_text(encoding="utf-8-sig").splitlines()))[1:]:
        heading = heading if label.startswith(" ") else label
        if numbers := NUMBER.findall(" ".join(cells)):
            yield f"{heading} {label}", [*map(printed_range, numbers)]


def agrees(name, ranges, expected):
    """Tell whether a row has R's words, and numbers of R's in their order."""
    words = ".*".join(rf"\b{re.escape(word)}\b" for word in expected.words.split(" > "))
    of_r = ([*map(float, text.split(".."))] for text in expected.numbers.split())
    return re.search(words, name.lower()) and all(
        any(values[0] <= high and low <= values[-1] for values in of_r) for low, high in ranges
    )


def check_opening(protocol):
    """Compare the first paragraphs with their words, and each figure with R's under that name."""
    report = Path("results/report.html").read_text(encoding="utf-8")
    paragraphs = [*map(html.unescape, re.findall('<p class="headline">(.*?)</p>', report))]
    of_r = FROM_R[FROM_R.protocol == protocol].groupby(["table", "words"]).numbers.first()
    for paragraph, expected in zip(paragraphs, OPENINGS[protocol], strict=True):
        words = re.escape(PLACEHOLDER.sub("@", expected)).replace("@", f"({NUMBER.pattern})")
        found = re.fullmatch(words, paragraph)
        assert found, paragraph
        places = PLACEHOLDER.findall(expected)
        for printed, (table, row, k) in zip(found.groups(), places, strict=True):
            values = of_r[table or "absolute_and_relative", row].split()[int(k)].split("..")
            low, high = printed_range(printed)
            assert float(values[0]) <= high, (row, printed)
            assert low <= float(values[-1]), (row, printed)


@pytest.mark.parametrize("protocol", ["registry", "survey", "drug_study"])
def test_every_number_is_rs(protocol, tmp_path, monkeypatch):
    work_in(tmp_path, monkeypatch)
    write_data(tmp_path)
    run_well((HERE / f"{protocol}.toml").read_text(encoding="utf-8"))
    expected = dict(list(FROM_R[FROM_R.protocol == protocol].groupby("table")))
    tables = {path.stem: path for path in Path("results/tables").iterdir()}
    assert tables.keys() == expected.keys()
    unconfirmed = [
        (table, name, [round((low + high) / 2, 6) for low, high in ranges])
        for table, path in tables.items()
        for name, ranges in rows_of(path)
        if not any(agrees(name, ranges, line) for line in expected[table].itertuples())
    ]
    assert not unconfirmed, "\n".join(map(str, unconfirmed))
    check_opening(protocol)
    if protocol == "registry":
        report = Path("results/report.html").read_text("utf-8")
        assert "a Cox model of stroke to the" in report
        assert "For cataract surgery, each is among those who met “No earlier cataract”" in report
    if protocol == "drug_study":
        assert estimates().deviation.tolist() == ["censored and weighted", "censored"]
        assert estimates()["at"].tolist() == pytest.approx([6, float("nan")], nan_ok=True)
