"""Every argument of Python's calls has a flag, and the flag gives Python's number."""

import inspect
import json
import os
import shlex
import signal
from pathlib import Path

import pandas as pd
import pytest

import calmatch
from calmatch._frontdoors import cli
from calmatch._frontdoors.missing_codes_flag import typed_codes
from calmatch._frontdoors.respelling import with_flags
from tests.support.drug_study import SCORE, SURV, drug_study

PEOPLE, VISITS = drug_study(250)
PEOPLE = PEOPLE.assign(w=1 + PEOPLE.male + PEOPLE.age.abs(), died=PEOPLE.status)
Sample, Fit = calmatch.MatchedSample, calmatch.RegressionResult
DESIGNS = [calmatch.radius_match, calmatch.matchit, calmatch.risk_set_match, calmatch.crude]
# For each function, its command and the arguments whose flags have other names.
RENAMED = {
    **dict.fromkeys([*DESIGNS, calmatch.read_table], (cli.estimate, {})),
    calmatch.weight: (cli.estimate, {"strata": "score_strata", "trim": "trim_score"}),
    Sample.estimate: (cli.estimate, {"cap": "adherence_cap"}),
    Sample.estimate_many: (cli.estimate, {"outcomes": "outcome"}),
    Sample.table_one: (
        cli.match,
        {"weighted": "unweighted_table", "exact": "exact_test", "variables": "table_variable"},
    ),
    Sample.regress: (cli.regress, {"cap": "adherence_cap", "cluster": "clusters"}),
    Fit.standardise: (cli.regress, {}),
    Fit.check_hazards: (cli.regress, {}),
    Fit.test: (cli.regress, {"terms": "test", "method": "test_method"}),
}
NO_FLAG = {"self", "data", "path", "options", "dotted", "verbose"}


@pytest.mark.parametrize("function", RENAMED, ids=lambda function: function.__qualname__)
def test_every_argument_has_a_flag(function):
    command, renamed = RENAMED[function]
    wanted = {renamed.get(name, name) for name in inspect.signature(function).parameters}
    assert wanted - NO_FLAG - {flag.name for flag in command.params} == set()


def weights(**options):
    return calmatch.weight(SCORE, PEOPLE, **options)


def staying():
    history = calmatch.History(VISITS, "pid", "month")
    return {"deviation": "stopped", "adherence": "marker", "history": history, "lag": 1, "cap": 0.9}


STAYING = (
    "--deviation stopped --adherence-terms marker --lag 1 --adherence-cap 0.9 "
    "--history visits.csv --history-id pid --history-time month"
)
WEIGH = "estimate --outcome died --method weight"
COX = f"regress --method weight --model '{SURV} ~ drug'"
CALLS = {
    f"{WEIGH} --estimand ATE --stabilise --cap 0.05,0.9": lambda: weights(
        estimand="ATE", stabilise=True, cap=(0.05, 0.9)
    ).estimate("died"),
    f"{WEIGH} --estimand ATM --trim-quantiles 0.1 --asymmetric --refit": lambda: weights(
        estimand="ATM", trim_quantiles=0.1, asymmetric=True, refit=True
    ).estimate("died"),
    f"{WEIGH} --given w": lambda: weights(given="w").estimate("died"),
    "estimate --outcome died --method entropy": lambda: weights(method="entropy").estimate("died"),
    "estimate --outcome died --subset 'w > 1.5' --unweighted": lambda: (
        calmatch.radius_match(SCORE, PEOPLE).subset("w > 1.5").unweighted.estimate("died")
    ),
    f"estimate --outcome '{SURV}' --at 6 {STAYING}": lambda: calmatch.estimate(
        SCORE, PEOPLE, SURV, at=6, **staying()
    ),
    f"{COX} {STAYING}": lambda: weights().regress(f"{SURV} ~ drug", **staying()),
    f"{COX} --ties breslow": lambda: weights().regress(f"{SURV} ~ drug", ties="breslow"),
    "regress --method weight --model 'time ~ drug * age' --contrast 'drug + drug:age'": lambda: (
        weights().regress("time ~ drug * age").contrast("drug + drug:age")
    ),
    "regress --method weight --model 'time ~ drug * age' --standardise --population": lambda: (
        weights().regress("time ~ drug * age").standardise(population=True)
    ),
}


@pytest.mark.parametrize("line", CALLS)
def test_a_flag_gives_pythons_number(line, study_folder, capsys):
    PEOPLE.to_csv("people.csv", index=False)
    VISITS.to_csv("visits.csv", index=False)
    status = cli.main([*shlex.split(line), "people.csv", "--formula", SCORE, "--format", "json"])
    said = capsys.readouterr()
    assert status == 0, said.err
    printed, expected = json.loads(said.out), CALLS[line]().tidy().iloc[0]
    row = printed[0] if isinstance(printed, list) else printed
    assert [row["estimate"], row["std_error"]] == pytest.approx(
        [expected.estimate, expected.std_error], rel=1e-9
    )


def test_stacked_imputations_are_pooled(study_folder, capsys):
    copies = [PEOPLE.assign(age=PEOPLE.age + k * (PEOPLE.index % 5 == 0), copy=k) for k in (1, 2)]
    with open("long.csv", "w") as file:
        for copy in copies:
            copy.to_csv(file, index=False, header=copy is copies[0])
    command = [*shlex.split(WEIGH), "long.csv", "--formula", SCORE, "--format", "json"]
    assert cli.main([*command, "--imputations", "copy"]) == 0
    expected = calmatch.weight(SCORE, copies).estimate("died").std_error
    assert json.loads(capsys.readouterr().out)["std_error"] == pytest.approx(expected)


def test_a_command_exports_its_result_for_r(study_folder, capsys):
    PEOPLE.to_csv("people.csv", index=False)
    command = [*shlex.split(WEIGH), "people.csv", "--formula", SCORE, "--export-r", "check"]
    assert cli.main([*command, "--min-count", "5", "--table-one", "t.csv"]) == 1
    assert not Path("check").exists()
    assert cli.main(command) == 0
    assert "personal data" in capsys.readouterr().err
    expected = weights().estimate("died").estimate
    assert f"{expected:.6f}"[:-1] in Path("check/check.R").read_text()


def test_a_message_names_the_flag_for_the_weights_over_time(study_folder, capsys):
    PEOPLE.to_csv("people.csv", index=False)
    command = ["estimate", "people.csv", "--formula", SCORE, "--outcome", SURV]
    assert cli.main([*command, "--adherence-cap", "0.9"]) == 1
    assert "--adherence-cap caps the weights" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("source", "more", "refusal"),
    [
        ("ex/rows.csv", "--export-r ex", "the input file"),
        ("ex/rows.csv", "--export-r ex/../ex", "the input file"),
        ("people.csv", "--export-r ex --codes ex/rows.csv", "the input file"),
        ("people.csv", "--export-r ex --matched ex/rows.csv", "another output"),
        ("people.csv", "--export-r ''", "--export-r is empty"),
        ("people.csv", "--export-r t.csv --table-one t.csv", "another output"),
        ("people.csv", """--design 'weight(codes="ex/rows.csv")' --matched ex/rows.csv""", "input"),
    ],
)
def test_no_output_takes_the_place_of_another_file(source, more, refusal, study_folder, capsys):
    Path("ex").mkdir()
    for name in ("people.csv", "ex/rows.csv"):
        Path(name).write_text("mine")
    assert cli.main([*shlex.split(f"{WEIGH} {more}"), source, "--formula", SCORE]) == 1
    assert refusal in capsys.readouterr().err
    assert [path.read_text() for path in Path("ex").iterdir()] == ["mine"]


def printed(line, capsys, formula=SCORE, people=PEOPLE):
    """Return the last row of the result, and the warnings."""
    people.to_csv("people.csv", index=False)
    status = cli.main([*shlex.split(line), "people.csv", "--formula", formula, "--format", "json"])
    said = capsys.readouterr()
    assert status == 0, said.err
    rows = json.loads(said.out)
    return rows[-1] if isinstance(rows, list) else rows, said.err


def test_the_log_rank_test_has_the_clusters_or_says_that_it_lacks_them(study_folder, capsys):
    people = PEOPLE.assign(ward=PEOPLE.age.rank() // 8)
    line = f"estimate --outcome '{SURV}' --cluster ward --logrank plain --method"
    row, said = printed(f"{line} weight", capsys, people=people)
    expected = calmatch.weight(SCORE, people, cluster="ward").logrank(SURV).statistic
    assert row["logrank_statistic"] == pytest.approx(expected)
    assert expected != pytest.approx(weights().logrank(SURV).statistic)
    assert "log-rank" not in said
    assert "may be too small" in printed(f"{line} nearest", capsys, people=people)[1]


@pytest.mark.parametrize("formula", ["drug ~ age + w", "drug ~ ."])
def test_a_column_of_distances_stays_in_the_data_but_out_of_a_dot(formula, study_folder, capsys):
    people = PEOPLE[["drug", "age", "w", "time"]]
    line = "regress --method nearest --distance w --matched m.csv --table-one t.csv --model"
    for model, terms in (("drug + w", "drug + w"), (".", "drug + age")):
        row, _ = printed(f"{line} 'time ~ {model}'", capsys, formula, people)
        fit = calmatch.matchit("drug ~ age", people, distance="w").regress(f"time ~ {terms}")
        assert row["estimate"] == pytest.approx(fit.coefficients.iloc[-1])
    assert "w" in pd.read_csv("m.csv")
    assert ("w, mean" in Path("t.csv").read_text()) == ("w" in formula)


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        (f"{COX} --unweighted --weighted", "--weighted and --unweighted disagree"),
        (
            "estimate --outcome died --method nearest --replace --no-replace",
            "--no-replace disagree",
        ),
        (f"{COX} --subset 'w > 1.5' --matched m.csv", "hold the whole matched sample"),
        (f"{WEIGH} --design 'weight(cap=0.9, cap=0.8)'", "weight(cap=0.9, cap=0.8) has cap twice"),
        (f"{WEIGH} --penalty lasso --seed 1 --cluster pid", "can split a cluster"),
        (f"{WEIGH} --adjust-for ''", "--adjust-for is empty"),
        (f"{WEIGH} --table-one t.csv --label age=A --label age=B", "given twice for age"),
    ],
)
def test_a_flag_that_does_less_than_it_seems_to_says_so(line, warning, study_folder, capsys):
    row, said = printed(line, capsys)
    assert warning in said
    if "--no-replace" in line:
        expected = calmatch.matchit(SCORE, PEOPLE).estimate("died").estimate
        assert row["estimate"] == pytest.approx(expected)


@pytest.mark.parametrize("typed", ["nearest(ratio=2)", "a  b/seed=1.csv"])
def test_a_message_keeps_what_was_typed(typed):
    message = f"{typed}: it has ratio==2.  Pass ratio=1, or 'weight(estimand=ATO)'."
    expected = f"{typed}: it has ratio==2. Pass --ratio 1, or 'weight(estimand=ATO)'."
    assert with_flags(message, ["--design", typed]) == expected
    assert with_flags(message, [f"--design={typed}"]) == expected


def test_a_job_that_is_ended_leaves_no_draft(study_folder, monkeypatch):
    PEOPLE.to_csv("people.csv", index=False)

    def end(*_):
        signal.getsignal(signal.SIGTERM)(signal.SIGTERM, None)

    monkeypatch.setattr(os, "replace", end)
    with pytest.raises(SystemExit, match="143"):
        cli.main([*shlex.split(WEIGH), "people.csv", "--formula", SCORE, "--matched", "m.csv"])
    assert os.listdir() == ["people.csv"]
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL


@pytest.mark.parametrize(
    ("texts", "codes"),
    [
        (["-99,-98", "n/a"], ["-99", "-98", "n/a"]),
        (["97, 98,99"], ["97", "98", "99"]),
        (["-9,9", ">=90"], ["-9,9", ">=90"]),
        (["age=-99,-98", "age=0", "body mass=?"], {"age": ["-99", "-98", "0"], "body mass": ["?"]}),
    ],
)
def test_codes_for_missing_values_are_read_as_typed(texts, codes):
    assert typed_codes(texts) == codes


def test_each_file_gets_the_codes_of_its_own_columns(study_folder, capsys):
    gaps, late = PEOPLE.index < 4, (VISITS.month > 0) & (VISITS.index % 7 == 0)
    VISITS.assign(marker=VISITS.marker.mask(late, -99)).to_csv("visits.csv", index=False)
    line = f"{COX} {STAYING} --missing drop --na-values marker=-99 --na-values age=-98"
    row, _ = printed(line, capsys, people=PEOPLE.assign(age=PEOPLE.age.mask(gaps, -98)))
    history = calmatch.History(VISITS.assign(marker=VISITS.marker.mask(late)), "pid", "month")
    sample = calmatch.weight(SCORE, PEOPLE.assign(age=PEOPLE.age.mask(gaps)), missing="drop")
    expected = sample.regress(f"{SURV} ~ drug", **staying() | {"history": history})
    assert row["estimate"] == pytest.approx(expected.coefficients["drug"])
    with pytest.raises(calmatch.CalmatchError, match="not both"):
        typed_codes(["age=-99", "-98"])


def test_a_dot_that_leaves_out_the_distance_says_so_for_further_designs(study_folder, capsys):
    line = "estimate --outcome time --method nearest --distance w --design weight"
    said = printed(line, capsys, "drug ~ .", PEOPLE[["drug", "age", "w", "time"]])[1]
    assert "is read as drug ~ . - w" in said


def test_a_further_design_of_the_same_method_does_not_replace_the_main(study_folder, capsys):
    PEOPLE.to_csv("people.csv", index=False)
    line = f"{WEIGH} people.csv --estimand ATE --design weight --format json"
    assert cli.main([*shlex.split(line), "--formula", SCORE]) == 0
    rows = {row["design"]: row["estimate"] for row in json.loads(capsys.readouterr().out)}
    assert rows["weight"] == pytest.approx(weights(estimand="ATE").estimate("died").estimate)
    assert rows["weight()"] == pytest.approx(weights().estimate("died").estimate)
