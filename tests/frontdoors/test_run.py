"""`calmatch run`: the study file, and the folder that it writes."""

import io
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import calmatch
from calmatch._frontdoors import cli
from tests.support.data import with_follow_up

TEXT = (Path(__file__).parents[1] / "released" / "stored" / "study_version_1.toml").read_text()
DATA = with_follow_up().assign(x2=lambda own: own.x2.mask(own.index < 30))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    # The example's test draws the figures.
    monkeypatch.setattr("calmatch._presentation.documents.Figure.image", lambda *_: _dot())
    DATA.fillna(-99).to_csv("study.csv", index=False)

    def run(old="", new="", *flags):
        assert old in TEXT
        Path("study.toml").write_text(TEXT.replace(old, new) if old else TEXT)
        return cli.main(["run", "study.toml", *flags]), capsys.readouterr().err

    return run


@cache
def _dot():
    from PIL import Image

    Image.new("1", (1, 1)).save(content := io.BytesIO(), "png")
    return content.getvalue()


def contents():
    return {path: path.read_bytes() for path in Path("out").rglob("*.*") if path.suffix != ".docx"}


def test_version_1_gives_pythons_numbers_again_and_again(run):
    assert run()[0] == 0
    first, data = contents(), DATA.dropna(subset="x2").query("site < 3").eval("late = time > 2")
    designs = [
        calmatch.radius_match(
            "d ~ x1 + x2",
            data,
            caliper=calmatch.Radius(0.3, "logit_sd"),
            survey=calmatch.Survey("share", "ward"),
        ),
        calmatch.matchit("d ~ x1 + x2", data, m_order="random", caliper={"": 0.5, "x1": 1}, seed=7),
    ]
    found = pd.read_csv("out/tables/estimates.csv").iloc[[0, 3]]
    np.testing.assert_allclose(
        found[["conf_low", "conf_high"]],
        [own.estimate("late", effect="risk_ratio").conf_int(0.9) for own in designs],
    )
    flow = pd.read_csv("out/tables/flow.csv", index_col=0, dtype=str)
    assert flow.loc["  Did not meet: Not the last site", "Given"] == str(
        DATA[30:].query("site == 3").d.sum()
    )
    assert run()[0] == 0
    assert contents() == first


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("subgroups", "subgroup", "unknown key 'subgroup'. Did you mean 'subgroups'"),
        (
            "na_values",
            "na_value",
            "[data] has the unknown key 'na_value'. Did you mean 'na_values'",
        ),
        ("m_order", "morder", "Design 2 has the unknown key 'morder'. Did you mean 'm_order'"),
        ("psu", "psus", "Did you mean 'psu'"),
        ("effect =", "efect =", "Outcome 1 has the unknown key 'efect'. Did you mean 'effect'"),
        ("levels =", "level =", "Did you mean 'levels'"),
        ("min_count", "mincount", "Did you mean 'min_count'"),
        ('"risk_ratio"', '"risk ratio"', "Did you mean 'risk_ratio'"),
        ('"nearest"', '"nearst"', "Did you mean 'nearest'"),
        ("version = 1", "version = 2", "Upgrade calmatch"),
        ("version = 1", "", "lacks the key 'version'"),
        ("seed = 7", 'seed = "7"', "'seed' must be a whole number"),
        ("[data]", "[data", "no TOML file"),
    ],
)
def test_a_mistake_is_named_before_any_work(run, old, new, message):
    Path("study.csv").unlink()
    status, said = run(old, new)
    assert (status, message in said) == (1, True), said


def test_a_failed_run_leaves_the_earlier_output_and_the_users_files(run):
    run()
    Path("out/notes.txt").write_text("mine")
    before = contents()
    assert "Before it, add one such as !is.na(x2)" in run("!is.na(x2)", "x2 > 0")[1]
    assert "Did you mean 'x1'" in run('x1 = "First"', 'x11 = "First"')[1]
    assert contents() == before
    run('subgroups = ["b"]')
    assert set(before) - set(contents()) == {
        Path(f"out/{name}")
        for name in ("tables/subgroups.csv", "figures/forest_2.png", "figures/forest_2.pdf")
    }
    assert "not the output of an earlier run" in run("", "", "--into", ".")[1]


def test_the_example_overwrites_no_work(run, capsys):
    run("version = 1", "version = 2")
    assert cli.main(["demo", "--into", "."]) == 1
    assert "exists already" in capsys.readouterr().err
