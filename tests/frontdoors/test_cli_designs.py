"""Weights, strata, codes, risk sets and comparisons on the command line."""

import json

import pandas as pd
import pytest

import calmatch
from calmatch._frontdoors import cli
from tests.support.data import in_intervals, roll_out, with_codes, with_follow_up

SCORE, TIMED, DATA = "d ~ x1 + x2", "Surv(time, died)", with_follow_up()


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(data, formula, outcome, flags):
        data.to_csv("study.csv", index=False)
        arguments = ["--formula", formula, "--outcome", outcome, "--format", "json", *flags.split()]
        status, printed = cli.main(["estimate", "study.csv", *arguments]), capsys.readouterr()
        return printed.err if status else json.loads(printed.out)

    return run


@pytest.mark.parametrize(
    ("flags", "sample", "options"),
    [
        (
            "--method weight --estimand ato --trim-score 0.3",
            lambda: calmatch.weight(SCORE, DATA, "ATO", trim=0.3),
            {},
        ),
        (
            "--method weight --score-strata 9 --trim-score 0.3,0.7",
            lambda: calmatch.weight(SCORE, DATA, strata=9, trim=(0.3, 0.7)),
            {},
        ),
        (
            "--method subclass --subclass 4 --discard-column half",
            lambda: calmatch.matchit(SCORE, DATA, "subclass", subclass=4, discard=DATA.half),
            {},
        ),
        (
            "--method nearest --distance euclidean",
            lambda: calmatch.matchit(SCORE, DATA, distance="euclidean"),
            {},
        ),
        ("--method crude", lambda: calmatch.weight(SCORE, DATA).crude, {}),
        (
            "--censoring --period 1 4",
            lambda: calmatch.radius_match(SCORE, DATA),
            {"censoring": True, "period": (1, 4)},
        ),
        (
            "--censoring-terms b --at 4",
            lambda: calmatch.radius_match(SCORE, DATA),
            {"censoring": "b", "at": 4},
        ),
    ],
)
def test_a_design_gives_pythons_numbers(run, flags, sample, options):
    printed = run(DATA, SCORE, TIMED, flags)
    assert (printed["conf_low"], printed["conf_high"]) == pytest.approx(
        sample().estimate(TIMED, **options).conf_int()
    )


def test_risk_sets(run):
    data = in_intervals(roll_out()).rename(columns={"entry": "start"})
    flags = (
        "--method risk-set --follow-up start exit --id id --ratio 2 --no-replace --caliper "
        "x2=1 --crossover censor"
    )
    sample = calmatch.risk_set_match(
        "began ~ x1", data, ("start", "exit"), id="id", ratio=2, replace=False, caliper={"x2": 1}
    )
    wanted = sample.estimate("Surv(exit, death)", crossover="censor")
    assert run(data, "began ~ x1", "Surv(exit, death)", flags)["estimate"] == pytest.approx(
        wanted.estimate
    )


def test_a_file_of_codes(run):
    data, codes = with_codes()
    pd.DataFrame({"id": data.id.to_numpy()[codes.nonzero()[0]], "code": codes.indices}).to_csv(
        "codes.csv", index=False
    )
    wanted = calmatch.estimate("d ~ x", data, "y", codes=codes, seed=2)
    assert run(data, "d ~ x", "y", "--codes codes.csv --seed 2")["penalty"] == pytest.approx(
        wanted.tidy().penalty[0]
    )


def test_several_designs(run):
    rows = run(DATA, SCORE, "y", "--design weight(estimand=ATO) --design nearest(caliper=0.2)")
    assert [row["estimand"] for row in rows] == ["crude", "ATT", "ATO", "ATT"]
    assert rows[3]["estimate"] == pytest.approx(
        calmatch.matchit(SCORE, DATA, caliper=0.2).estimate("y").estimate
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--score-strata 9", "needs --method weight"),
        ("--method weight --exact b", "no use for --exact"),
        ("--crossover censor", "needs --method risk-set"),
    ],
)
def test_no_flag_is_ignored(run, flags, message):
    assert message in run(DATA, SCORE, TIMED, flags)
