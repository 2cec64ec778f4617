"""`calmatch run` gives Python's numbers, each under its own name."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import calmatch
from calmatch._frontdoors import cli
from tests.support.data import with_follow_up
from tests.support.pages import blocks
from tests.support.study_files import contents, estimates, run, run_well, table

DATA = with_follow_up(300)
FORMULA, TIME = "d ~ x1 + x2", "Surv(time, cause)"
NUMBERS = ["estimate", "std_error", "p_value", "conf_low", "conf_high"]
START = f"""
version = 1
[data]
file = "study.csv"
[[designs]]
formula = "{FORMULA}"
"""


@pytest.fixture(autouse=True)
def _data(study_folder):
    DATA.to_csv("study.csv", index=False)


def numbers_of(*results):
    return pd.concat([result.tidy() for result in results])[NUMBERS]


def test_python_the_command_line_and_a_study_file_agree(capsys):
    options = {"effect": "risk_ratio", "at": 3, "event": 1}
    designs = {
        "radius": calmatch.radius_match(FORMULA, DATA, cluster="ward").estimate(TIME, **options),
        # matchit() takes no clusters, so they go with its estimate.
        "nearest": calmatch.matchit(FORMULA, DATA).estimate(TIME, cluster="ward", **options),
        "weight": calmatch.weight(FORMULA, DATA, cluster="ward").estimate(TIME, **options),
    }
    run_well(f"""{START}
        cluster = "ward"
        [[designs]]
        method = "nearest"
        [[designs]]
        method = "weight"
        [[outcomes]]
        outcome = "{TIME}"
        effect = "risk_ratio"
        at = 3
        event = 1
    """)
    expected = numbers_of(*designs.values())
    np.testing.assert_allclose(estimates()[NUMBERS], expected, rtol=1e-12)
    command = ["estimate", "study.csv", "--formula", FORMULA, "--outcome", TIME, "--format", "json"]
    command += [f"--{name}={value}" for name, value in (options | {"cluster": "ward"}).items()]
    for method, row in zip(designs, expected.to_numpy(), strict=True):
        assert cli.main([*command, "--method", method]) == 0
        printed = json.loads(capsys.readouterr().out)
        np.testing.assert_allclose([printed[name] for name in NUMBERS], row, rtol=1e-12)


@pytest.mark.parametrize(
    ("line", "of_the_data"),
    [
        ('survey = { weights = "share" }', {"survey": calmatch.Survey("share")}),
        ('weights = "count"', {"weights": "count"}),
    ],
)
def test_what_describes_the_data_holds_for_every_design(line, of_the_data):
    said = run_well(f"""{START}
        method = "crude"
        [[designs]]
        method = "weight"
        {line}
        [[designs]]
        name = "without"
        method = "weight"
        {next(iter(of_the_data))} = false
        [[designs]]
        [[outcomes]]
        outcome = "y"
    """)
    samples = [
        calmatch.crude(FORMULA, DATA, **of_the_data),
        calmatch.weight(FORMULA, DATA, **of_the_data),
        calmatch.weight(FORMULA, DATA),
        calmatch.radius_match(FORMULA, DATA, **of_the_data),
    ]
    expected = numbers_of(*(sample.estimate("y") for sample in samples))
    np.testing.assert_allclose(estimates()[NUMBERS], expected, rtol=1e-12)
    assert "holds for the designs before it too" in said


def test_clusters_and_frequencies_from_different_designs_both_hold():
    other = '[[designs]]\nmethod = "weight"\nweights = "count"\n[[outcomes]]\noutcome = "y"'
    run_well(f'{START}\ncluster = "ward"\n{other}')
    doors, both = (calmatch.radius_match, calmatch.weight), {"cluster": "ward", "weights": "count"}
    expected = numbers_of(*(door(FORMULA, DATA, **both).estimate("y") for door in doors))
    np.testing.assert_allclose(estimates()[NUMBERS], expected, rtol=1e-12)


def test_two_entries_for_one_outcome_keep_their_own_labels():
    entries = {"Early relapse": (0.2, 1), "Late death": (5, 2)}
    said = run_well(
        START
        + "".join(
            f'[[outcomes]]\noutcome = "{TIME}"\nlabel = "{label}"\nat = {at}\nevent = {event}\n'
            for label, (at, event) in entries.items()
        )
    )
    sample = calmatch.radius_match(FORMULA, DATA)
    expected = [sample.estimate(TIME, at=at, event=k).estimate for at, k in entries.values()]
    assert estimates().estimate.tolist() == pytest.approx(expected)
    assert estimates().label.tolist() == list(entries)
    assert [row for row in table("outcomes").index if row.startswith(tuple(entries))] != []
    few_events = [line for line in said.splitlines() if "Few events" in line]
    assert few_events[0].startswith("warning: Early relapse: ")


def test_min_count_holds_for_the_whole_folder():
    small = DATA.query("x1 > 2")
    assert 0 < small.d.sum() < 11
    text = f'{START}\n[eligibility]\n"Not extreme" = "x1 <= 2"\n[[outcomes]]\noutcome = "y"\n'
    run_well(text)
    assert str(small.d.sum()) in table("flow")["Treated"].tolist()
    run_well(text + "[report]\nmin_count = 11")
    assert str(small.d.sum()) not in table("flow")["Treated"].tolist()
    assert b"&lt;11" in contents()["report.html"]


def test_a_design_is_settled_blind():
    text = f"""{START}
        [variables]
        late = "time > 2"
        unused = "visits / 2"
        [labels]
        visits = "Visits"
        late = "Late"
        [table_one]
        variables = ["x1", "late", "time"]
        [[outcomes]]
        outcome = "late"
        [[models]]
        formula = "y ~ d"
    """
    assert "Table 1 leaves out 'late', 'time'" in run_well(text, "--design-only")
    blind = contents()
    assert {"tables/flow.csv", "tables/characteristics.csv"} <= set(blind)
    # Nothing that is written depends on the outcomes, which need not even exist.
    DATA.assign(time=DATA.d, y=DATA.d).to_csv("study.csv", index=False)
    run_well(text, "--design-only")
    assert {name for name, held in contents().items() if held != blind[name]} == {"record.json"}
    DATA.drop(columns=["time", "y", "visits"]).to_csv("study.csv", index=False)
    run_well(text, "--design-only")
    assert run(text)[0] == 1
    assert "tables/estimates.csv" not in contents()


def test_the_example_overwrites_no_work(capsys):
    Path("study.toml").write_text("mine")
    assert cli.main(["demo", "--into", "."]) == 1
    assert "exists already" in capsys.readouterr().err


def test_the_rows_are_exported_only_on_request_and_never_with_min_count():
    text = f'{START}\n[[outcomes]]\noutcome = "y"\n'
    assert "personal data" in run_well(text, "--export-r")
    assert len(pd.read_csv("results/check/rows.csv")) == len(DATA)
    assert f"{estimates().estimate[0]:.6f}"[:-1] in Path("results/check/check.R").read_text()
    text += "[report]\nmin_count = 5"
    assert "no place in a folder made with min_count" in run(text, "--export-r")[1]
    run_well(text)
    assert list(Path().rglob("rows.csv")) == []
    with pytest.raises(calmatch.CalmatchError, match="min_count"):
        calmatch.estimate(FORMULA, DATA, "y").export_r("results/check")


def test_the_manual_shows_the_example_as_it_is():
    assert cli.main(["demo", "--into", "demo"]) == 0
    assert ("toml", Path("demo/study.toml").read_text()) in blocks("study_file.md", "toml")


def test_holms_rule_spans_outcomes_with_different_rows():
    outcomes = (
        '[[outcomes]]\noutcome = "count"\n[[outcomes]]\noutcome = "share"\nrestriction = "b == 1"'
    )
    run_well(f'{START}\nmethod = "weight"\n{outcomes}\n[report]\np_adjust = "holm"')
    p_values = estimates().p_value
    adjusted = [2 * p_values.min(), max(2 * p_values.min(), p_values.max())]
    shown = [float(text) for text in table("outcomes").iloc[:, -1] if text]
    assert sorted(shown) == pytest.approx(np.minimum(adjusted, 1), abs=0.005)


def test_a_models_warning_goes_by_its_name_in_the_report():
    said = run_well(f'{START}\nmethod = "nearest"\n[[models]]\nformula = "I(y / 9) ~ d + I(2 * d)"')
    name = table("models").index[0].partition(":")[0]
    assert f"warning: {name}: " in said


@pytest.mark.parametrize("lost", [(11, 1), (10, 10)])
def test_two_criteria_do_not_give_away_a_hidden_count(lost):
    step, controls = pd.Series(0, DATA.index), DATA.index[DATA.d == 0]
    step[controls[: sum(lost)]] = np.repeat([1, 2], lost)
    DATA.assign(step=step).to_csv("study.csv", index=False)
    criteria = '[eligibility]\nA = "step != 1"\nB = "step != 2"\n[report]\nmin_count = 11'
    run_well(f'{START}method = "weight"\n{criteria}')
    written = [str(len(controls)), *["hidden"] * 3, str(len(controls) - sum(lost))]
    assert list(table("flow").iloc[:5, 1]) == written


def test_the_files_have_a_further_designs_seed_and_holms_p_values():
    designs = 'method = "crude"\n[[designs]]\nmethod = "nearest"\nm_order = "random"\n'
    outcomes = '[[outcomes]]\noutcome = "time"\n[[outcomes]]\noutcome = "died"\n'
    run_well(f'seed = 7{START}{designs}{outcomes}[report]\np_adjust = "holm"')
    assert "Seed: 7." in Path("results/report.html").read_text()
    main = estimates().query("design == 'crude'").sort_values("p_value")
    by_hand = np.maximum.accumulate(main.p_value * [2, 1]).clip(upper=1)
    assert list(main.p_value_holm) == pytest.approx(list(by_hand), rel=1e-9, abs=0)


@pytest.mark.parametrize("method", ["weight", "nearest"])
def test_those_outside_a_restriction_may_have_anything_in_the_outcome(method):
    cut = round(DATA.time.quantile(0.2), 2)
    late, restriction = f"Surv(time - {cut}, cause > 0)", f"time > {cut}"
    text = f'{START}method = "{method}"\n[[outcomes]]\noutcome = "{late}"\n'
    run_well(f'{text}restriction = "{restriction}"')
    sample = (calmatch.weight if method == "weight" else calmatch.matchit)(FORMULA, DATA)
    # Moving every time back by the same amount leaves a hazard ratio as it is.
    expected = sample.subset(restriction).estimate("Surv(time, cause > 0)")
    assert estimates().estimate[0] == pytest.approx(expected.estimate)
    status, said = run(f'{text}restriction = "x1 > 0"\n[[models]]\nformula = "nothing ~ d"')
    assert (status, "2 mistakes" in said, "negative" in said) == (1, True, True)
