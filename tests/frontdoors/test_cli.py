import csv
import inspect
import io
import json
import os
import subprocess
import sys

import pandas as pd
import pytest

import calmatch
from calmatch._base import progress
from calmatch._frontdoors import cli
from tests.support.data import with_follow_up
from tests.support.reading import facts

MODEL = ("--formula", "d ~ x1 + x2")


@pytest.fixture
def run(sim, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sim.to_csv("study.csv", index=False)

    def run(*arguments, file="study.csv", command="estimate"):
        outcome = () if "--outcome" in arguments or command == "match" else ("--outcome", "event")
        return cli.main([command, file, *MODEL, *outcome, *arguments]), *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        (
            "--estimand ate --effect odds_ratio --link probit",
            {"estimand": "ATE", "effect": "odds_ratio", "link": "probit"},
        ),
        ("--exact b --exact site --bias-adjust", {"exact": ["b", "site"], "bias_adjust": True}),
        (
            "--adjust-for x1+I(x1^2) --weights count",
            {"bias_adjust": "x1 + I(x1^2)", "weights": "count"},
        ),
        (
            "--caliper Radius(0.01,scale=logit_sd) --unmatched zero",
            {"caliper": calmatch.Radius(0.01, "logit_sd"), "unmatched": "zero"},
        ),
        (
            "--caliper LogRate(2) --common-support",
            {"caliper": calmatch.LogRate(2), "common_support": True},
        ),
        (
            "--split --seed 3 --variance kernel --bandwidth 0.1",
            {"split": True, "seed": 3, "variance": calmatch.KernelVariance(0.1)},
        ),
        ("--treated 0 --event 0", {"treated": 0, "event": 0}),
    ],
)
def test_json_holds_what_estimate_gives(run, sim, flags, options):
    status, out, _ = run("--format", "json", *flags.split())
    (expected,) = (
        calmatch.estimate("d ~ x1 + x2", sim, "event", **options).tidy().to_dict("records")
    )
    assert (status, json.loads(out)) == (0, pytest.approx(expected))


def test_every_option_of_estimate_and_read_table_has_a_flag():
    wanted = {
        *inspect.signature(calmatch.estimate).parameters,
        *inspect.signature(calmatch.read_table).parameters,
    }
    assert wanted - {parameter.name for parameter in cli.estimate.params} == {"data", "path"}


def test_results_go_to_stdout_and_warnings_to_stderr(run):
    status, out, err = run("--outcome", "y", "--caliper", "Radius(0.5)", "--level", "0.9")
    assert (status, "90% interval" in out, "Loose" in out) == (0, True, False)
    assert err.startswith("warning: Loose matches")
    assert '--caliper "adaptive" or bias adjustment (--bias-adjust)' in err
    assert "a separate" in run("--split-column", "half")[1]
    assert len(pd.read_csv(io.StringIO(run("--format", "csv")[1]))) == 1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--caliper 0.2", "scale=logit_sd"),
        ("--estimand all", "Invalid value"),
        ("--nonsense", "No such option"),
        ("--outcome evnt", "Did you mean 'event'"),
        ("--formula d~open('x','w')", "may not call open"),
        ("--trim 0.1", "need --variance kernel"),
        ("--level 95", "between 0 and 1"),
        ("--matched ./study.csv", "is the input file"),
        ("--report a.csv --matched a.csv", "is another output"),
        ("--report none/r.html", "folder that exists"),
        ("--matched out.xlsx", "writes CSV"),
        ("--table-one t.pdf", "saved as .csv, .html or .docx"),
        ("--ratio 2", "--ratio needs --method nearest"),
        ("--method nearest --split", "--split needs --method radius"),
        ("--method nearest --caliper auto", "is not a width"),
        ("--psu site", "--psu needs --survey-weights"),
        ("--report r.pdf", "would be misnamed"),
        ("--cluster site --cluster family", "--cluster takes one value"),
        ("--at 1 --at 2", "--at takes one value"),
        ("--event 0 --event 1", "--event takes one value"),
        ("--at 2", "--at needs an outcome such as"),
    ],
)
def test_an_error_is_one_line_and_writes_nothing(run, flags, message):
    status, out, err = run(*flags.split())
    assert (status > 0, out, err.count("\n"), os.listdir()) == (True, "", 1, ["study.csv"])
    assert message in err


def test_a_missing_file_and_a_link_to_the_input(run):
    assert run(file="none.csv")[::2] == (
        1,
        "error: Cannot read none.csv: No such file or directory. Check the path and the file.\n",
    )
    os.link("study.csv", "copy.csv")
    assert "is the input file" in run("--matched", "copy.csv")[2]


def test_a_failed_write_leaves_the_old_file(run, tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    (tmp_path / "out.csv").write_text("old")
    monkeypatch.setattr(os, "replace", full_disk)
    assert "No space left" in run("--matched", "out.csv")[2]
    assert (tmp_path / "out.csv").read_text() == "old"
    assert sorted(os.listdir()) == ["out.csv", "study.csv"]


def test_the_matched_file_is_data_and_loses_nothing(run, sim):
    extra = {
        "=cmd": "=1+1",
        "note": "a;=2",
        "id": [f"{k:05}" for k in sim.index],
        "dose": [*range(299), "high"],
    }
    sim.assign(**extra).to_csv("study.csv", index=False)
    assert run("--matched", "out.csv", "--report", "out.html")[0] == 0
    with open("out.csv", newline="") as file:
        text = file.read()
    rows = list(csv.DictReader(io.StringIO(text)))
    assert {row["'=cmd"] for row in rows} == {"'=1+1"}
    assert '"a;=2"' in text
    assert all(
        row["id"] == f"{int(row['']):05}" and float(row["x1"]) == sim.x1[int(row[""])]
        for row in rows
    )
    assert "Line 301 has 'high'" in run("--exact", "dose")[2]


def test_the_demo_shows_every_study(capsys):
    assert cli.main(["demo"]) == 0
    out = capsys.readouterr().out
    assert out.count("95% interval") == 11
    for part in ("NHEFS", "split, kernel variance", " 1794 ", " 818.8 ", "Warning: Loose matches"):
        assert part in out


def test_help_and_version_import_nothing_heavy():
    code = (
        "import sys; from calmatch._frontdoors.cli import main; main(['estimate', '--help']);"
        "main(['--version']); assert 'numpy' not in sys.modules;"
        "from calmatch import Match, estimate;"
        "assert not {'scipy', 'statsmodels', 'formulaic'} & set(sys.modules)"
    )
    out = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "--formula" in out
    assert out.endswith(f"calmatch {calmatch.__version__}\n")


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_on_a_terminal_only(sim, monkeypatch, capsys, terminal):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    calmatch.estimate("d ~ x1", sim, "y")
    calmatch.Match(sim.y, sim.d, sim.p, replace=False)
    err = capsys.readouterr().err
    assert ("fitting the score" in err, "matching" in err) == (terminal, terminal)


@pytest.fixture
def followed(run):
    data = with_follow_up()
    data.to_csv("study.csv", index=False)
    return data


@pytest.mark.parametrize(
    ("flags", "matching", "effect"),
    [
        ("--at 3 --cluster ward", {}, {"at": 3, "cluster": "ward"}),
        (
            "--survey-weights share --psu ward --strata region",
            {"survey": calmatch.Survey("share", "ward", "region")},
            {},
        ),
        (
            "--method nearest --caliper 0.2 --caliper k1=1 --ratio 2 --exact b --conditional",
            {"method": "nearest", "caliper": {"": 0.2, "k1": 1}, "ratio": 2, "exact": "b"},
            {"conditional": True},
        ),
        (
            "--method nearest --replace --mahvars x1 --antiexact site --discard both",
            {"method": "nearest", "replace": True, "mahvars": "x1", "antiexact": "site"}
            | {"discard": "both"},
            {},
        ),
    ],
)
def test_survival_and_pairs(run, followed, flags, matching, effect):
    status, out, _ = run("--outcome", "Surv(time, died)", "--format", "json", *flags.split())
    match = calmatch.matchit if "method" in matching else calmatch.radius_match
    result = match("d ~ x1 + x2", followed, **matching).estimate("Surv(time, died)", **effect)
    printed = json.loads(out)
    assert (status, printed["effect"]) == (0, result.effect)
    assert (printed["conf_low"], printed["conf_high"]) == pytest.approx(result.conf_int())


def test_several_outcomes_and_subgroups_leave_the_outcomes_out_of_a_dot(run, followed):
    data = followed[["d", "x1", "b", "y", "time", "died"]]
    data.to_csv("study.csv", index=False)
    outcomes = ["y", "Surv(time, died)"]
    flags = ["--formula", "d ~ .", "--outcome", outcomes[0], "--outcome", outcomes[1], "--by", "b"]
    rows = json.loads(run(*flags, "--format", "json", "--report", "r.html")[1])
    expected = calmatch.radius_match("d ~ x1 + b", data).estimate_many(outcomes, by="b").tidy()
    assert [row["conf_low"] for row in rows] == pytest.approx(list(expected["conf_low"]))


def test_match_writes_the_design_alone(run, sim):
    flags = "--method nearest --caliper 0.2 --matched m.csv --table-one t.html --report r.html"
    status, out, _ = run(*flags.split(), command="match")
    sample = calmatch.matchit("d ~ x1 + x2", sim, caliper=0.2)
    assert (status, f"{sample.balance().loc['x1', 'smd_after']:.3f}" in out) == (0, True)
    assert list(pd.read_csv("m.csv")["subclass"]) == list(sample.subclass.dropna())
    assert sorted(os.listdir()) == ["m.csv", "r.html", "study.csv", "t.html"]


def test_a_flag_that_is_overridden_is_not_lost_in_silence(run):
    status, out, err = run("--estimand", "ATC", "--estimand", "ATE")
    assert (status, facts(out)["Estimand"][:3]) == (0, "ATE")
    assert "--estimand takes one value, but was given 'ATC', 'ATE'. The last one counted." in err


@pytest.mark.parametrize("more", [(), ("--by", "b")])
def test_the_level_reaches_every_format(run, more):
    row = json.loads(run("--level", "0.8", "--format", "json", *more)[1])
    row = row[0] if more else row
    assert (row["conf_high"] - row["estimate"]) / row["std_error"] == pytest.approx(1.2815516)
    table = pd.read_csv(io.StringIO(run("--level", "0.8", "--format", "csv", *more)[1]))
    assert table.conf_high[0] == pytest.approx(row["conf_high"])
    assert "80% interval" in run("--level", "0.8", *more)[1]
