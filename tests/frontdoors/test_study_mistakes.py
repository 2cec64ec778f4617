"""Every mistake that a study file shows is reported at once, before anyone is matched."""

from pathlib import Path

import pytest

from tests.support.data import with_follow_up
from tests.support.study_files import run

TEXT = (Path(__file__).parents[1] / "released" / "stored" / "study_version_1.toml").read_text()
TEXT += """
[[models]]
formula = "died ~ d + x1"
family = "binomial"
standardise = { effect = "odds_ratio" }

[table_one]
variables = ["x1", "x2", "b"]
smd = "pooled"
"""
# Each changes another part of the file, so that they can all be made at once.
SEEN_IN_THE_FILE = [
    ("subgroups", "subgroup", "unknown key 'subgroup'. Did you mean 'subgroups'"),
    ("na_values", "na_value", "[data] has the unknown key 'na_value'. Did you mean 'na_values'"),
    ('"random"', '"randon"', "Did you mean 'random'"),
    ("psu", "psus", "Did you mean 'psu'"),
    ('"risk_ratio"', '"risk ratio"', "Did you mean 'risk_ratio'"),
    ('label = "Late"', 'lable = "Late"\nrole = "main"', "unknown key 'lable'. Did you mean"),
    ("levels =", "level =", "Did you mean 'levels'"),
    ("min_count", "mincount", "Did you mean 'min_count'"),
    ("level = 0.9", "level = 90.0", "[report]: level must"),
    ("seed = 7", 'seed = "7"', "'seed' must be a whole number"),
    ("version = 1", "", "lacks the key 'version'"),
    ('"binomial"', '"binomal"', "Did you mean 'binomial'"),
    ('"odds_ratio"', '"odds"', "in model 1: effect must be one of"),
    ('"pooled"', '"pool"', "Did you mean 'pooled'"),
    ("late = ", 'wt.71 = "x1"\nlate = ', 'needs quotes, as in "wt.71" ='),
    ('x1 = "First"', 'x.1 = "First"', 'needs quotes, as in "x.1" ='),
    ("x1 = 1 }", "x.2 = 1 }", 'needs quotes, as in "x.2" ='),
    ('"study.csv"', '"data\\trial.csv"', "in place of each backslash"),
]
SEEN_BESIDE_THE_DATA = [
    ('x1 = "First"', 'x11 = "First"', "labels names 'x11'"),
    ('0 = "None", 1 = "Given"', '2 = "None", 3 = "Given"', "No level of 'd' has a label"),
    ('median = ["x2"]', 'median = ["x3"]', "median names 'x3'"),
    ('"x2", "b"]', '"x2", "bb"]', "[table_one]: The data have no column 'bb'"),
    ('["b"]', '["time"]', "by needs 2 to 50 levels"),
    ("d ~ x1 + x2", "d ~ x1 + x2 + age + sex", "column 'sex'"),
    ("died ~ d + x1", "died ~ d + bmi", "column 'bmi'"),
    ("m_order", "ratio = 0\nm_order", "Design 'nearest': ratio must"),
    ('effect = "risk_ratio"', "at = 3", "Outcome 1 (Late): at= needs an outcome such as"),
    ("site < 3", "site + 3", "must be true or false"),
]
ALONE = [
    ('"nearest"', '"nearst"', "Did you mean 'nearest'"),
    ('label = "Late"', "conditional = true", "'Survey' has another"),
    ("version = 1", "version = 2", "Upgrade calmatch"),
    ("[data]", "[data", "no TOML file"),
    ('"study.csv"', '"C:\\Users\\study.csv"', "in place of each backslash"),
    ('x1 = "First"', 'age at entry = "First"', 'as in "age at entry" ='),
    ("[[outcomes]]", "[outcomes]", "Write [[outcomes]]"),
    ("[report]", '[report]\nsubgroups = ["b"]', "belongs at the top of the file"),
    ("!is.na(x2)", "x2 > 0", "Before it, add one such as !is.na(x2)"),
    ('method = "nearest"', 'method = "nearest"\nweights = "count"', "cannot take"),
    ('family = "binomial"', 'design = "Nearest"', "Did you mean 'nearest'"),
    ("died ~ d + x1", "Surv(time, died) ~ d", "needs a plain outcome"),
]


@pytest.fixture(autouse=True)
def _data_but_no_matching(study_folder, monkeypatch):
    data = with_follow_up(150)
    data.assign(x2=data.x2.mask(data.index < 9, -99)).to_csv("study.csv", index=False)
    monkeypatch.setattr("calmatch._frontdoors.study.run.analyse", lambda *_: pytest.fail("It ran"))


@pytest.mark.parametrize(
    "mistakes", [SEEN_IN_THE_FILE, SEEN_BESIDE_THE_DATA, *([m] for m in ALONE)]
)
def test_all_are_named_at_once(mistakes):
    text = TEXT
    for old, new, _ in mistakes:
        assert old in text
        text = text.replace(old, new)
    status, said = run(text)
    assert (status, [message for *_, message in mistakes if message not in said]) == (1, []), said
    assert not Path("out").exists()


def test_a_file_without_mistakes_passes():
    with pytest.raises(pytest.fail.Exception, match="It ran"):
        run(TEXT)
