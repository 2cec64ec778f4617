"""Outcome models, further figures and imputed files on the command line."""

import json
from pathlib import Path

import pandas as pd
import pytest

import calmatch
from calmatch._frontdoors import cli
from tests.reference.models import SCORE, sample_of, study

TIMED = "Surv(time, died)"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    study().to_csv("study.csv", index=False)

    def run(command, *flags):
        pairs = ["--formula", SCORE, "--method", "nearest", "--caliper", "0.3"]
        return cli.main([command, "study.csv", *pairs, *flags]), *capsys.readouterr()

    return run


def test_regress(run):
    flags = ["--family", "binomial", "--subset", "x2 < 1", "--cluster", "ward", "--exponentiate"]
    _, printed, _ = run("regress", "--model", "event ~ d + g", *flags, "--format", "json")
    fit = sample_of("pairs").regress("event ~ d + g", "binomial", subset="x2 < 1", cluster="ward")
    pd.testing.assert_frame_equal(pd.DataFrame(json.loads(printed)), fit.tidy(exponentiate=True))
    _, printed, _ = run(
        "regress", "--model", f"{TIMED} ~ d", "--check-hazards", "--standardise", "--at", "3"
    )
    fit = sample_of("pairs").regress(f"{TIMED} ~ d")
    assert f"{fit.check_hazards().p_value['d']:.4g}" in printed
    assert fit.standardise(at=3).summary().partition("\n\nWarning")[0] in printed
    assert "--at needs --standardise" in run("regress", "--model", "y ~ d", "--at", "3")[2]


def test_further_figures_and_table_one(run):
    flags = ["--crude", "--medians", "--logrank", "stratified", "--format", "json"]
    table = ["--table-one", "t.csv", "--smd", "pooled", "--tests"]
    row, sample = (
        json.loads(run("estimate", "--outcome", TIMED, *flags, *table)[1]),
        sample_of("pairs"),
    )
    assert row["crude_estimate"] == pytest.approx(sample.crude.estimate(TIMED).estimate)
    assert row["median_control"] == sample.estimate(TIMED).medians()["median"]["control"]
    assert row["logrank_p_value"] == pytest.approx(sample.logrank(TIMED, stratified=True).p_value)
    wanted = sample.table_one(smd="pooled", tests=True)
    assert list(pd.read_csv("t.csv", dtype=str)["After: p"][1:]) == list(wanted["After: p"][1:])


def test_a_mids_file_is_read_whole(capsys):
    path = Path(__file__).parents[1] / "files" / "odd" / "imputed.rds"
    name = calmatch.read_table(path, table=1).columns[0]
    assert cli.main(["match", str(path), "--formula", f"I({name} > median({name})) ~ 1"]) == 0
    assert "in 2 imputations" in capsys.readouterr().out
