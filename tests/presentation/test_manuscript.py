"""Every number of the example's Word file and page, from the data and the weights alone."""

import hashlib
import json
import re
from functools import cache
from html import escape

import docx
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import calmatch
from calmatch._frontdoors import cli
from tests.support import by_hand
from tests.support.data import nhefs_with_months

FORMULA = "qsmk ~ sex + race + age + I(age^2) + factor(exercise) + smokeintensity + smokeyrs + wt71"
DEATH, ARMS = "Surv(months, death)", ((1, "Quit"), (0, "Smoked on"))
CORNERS = ("Characteristic", "Outcome", "Subgroup", "")
DATA = nhefs_with_months().assign(one=1.0)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    place = tmp_path_factory.mktemp("example")
    assert cli.main(["demo", "--into", str(place)]) == 0
    assert cli.main(["run", str(place / "study.toml")]) == 0
    return place / "results"


@pytest.fixture(scope="module")
def word(folder):
    return docx.Document(folder / "report.docx")


@pytest.fixture(scope="module")
def tables(word):
    captions = [line.text for line in word.paragraphs if line.text.startswith("Table ")]
    return {
        caption.split()[1].rstrip("."): [[cell.text for cell in row.cells] for row in table.rows]
        for caption, table in zip(captions, word.tables, strict=True)
    }


@cache
def rows():
    return DATA.assign(w=calmatch.radius_match(FORMULA, DATA).weights)


def moments(arm, values, w):
    mean = np.average(values, weights=arm[w])
    if values.isin([0, 1]).all():
        return mean, mean * (1 - mean)
    return mean, float(np.cov(values, aweights=arm[w]))


def effect(result):
    decimals = 2 if result.effect == "hazard_ratio" else 1
    return "{:.{d}f} ({:.{d}f} to {:.{d}f})".format(result.estimate, *result.conf_int(), d=decimals)


def p_value(p):
    return "<0.001" if p < 0.001 else f"{p:.3f}" if p < 0.1 else f"{p:.2f}"


def test_the_page_has_the_word_files_tables_and_text(folder, word, tables):
    page = (folder / "report.html").read_text(encoding="utf-8")
    in_page = re.findall(r"<td>(.+?)</td>", page.replace("<td></td>", ""))
    bodies = [
        row
        for table, heads in zip(
            tables.values(),
            [1 + (table[1][0] in CORNERS) for table in tables.values()],
            strict=True,
        )
        for row in table[heads:]
    ]
    assert [
        escape(text) for row in bodies if len(set(row)) > 1 for text in row[1:] if text
    ] == in_page
    for paragraph in word.paragraphs:
        assert escape(re.sub(r"^(Warning\.|\[\d\]) ", "", paragraph.text)) in page
    text = re.sub(r"base64,[^\"]*", "", page)
    assert not re.search(r"qsmk|Surv\(|wt71|wt82|smokeyrs", text)
    assert len(word.inline_shapes) == page.count("<img") == 6


def test_the_flow(tables):
    everyone, data = calmatch.datasets.load_nhefs(complete=False), rows()
    steps = [everyone, everyone[everyone.wt82_71.isna()], data, data[data.w == 0], data[data.w > 0]]
    assert [row[1:] for row in tables["S1"][1:]] == [
        [f"{n:,}" for n in (step.qsmk.sum(), (1 - step.qsmk).sum(), len(step))] for step in steps
    ]
    assert tables["S1"][0][1:3] == ["Quit", "Smoked on"]


def test_table_one_and_the_balance_of_terms(tables):
    first, terms, data = (
        {row[0]: row[1:] for row in tables["1"]},
        {row[0]: row[1:] for row in tables["S2"]},
        rows(),
    )
    levels = {
        "Male": "sex == 0",
        "Female": "sex == 1",
        "White": "race == 0",
        "Black or other": "race == 1",
    }
    levels |= {
        name: f"exercise == {k}" for k, name in enumerate(("Much", "Moderate", "Little or none"))
    }
    numbers = {"Age (years)": "age", "Years of smoking": "smokeyrs", "Weight (kg)": "wt71"}
    arms = [data[data.qsmk == k] for k in (1, 0)]
    for label, text in (levels | numbers).items():
        wanted, unit = [], moments(arms[0], arms[0].eval(text) * 1, "one")[1] ** 0.5
        for stage, w in enumerate(("one", "w")):
            by_arm = [moments(arm, arm.eval(text) * 1, w) for arm in arms]
            for arm, (mean, variance) in zip(arms, by_arm, strict=True):
                wanted.append(
                    f"{arm.eval(text)[arm[w] > 0].sum():,} ({100 * mean:.1f})"
                    if label in levels
                    else f"{mean:.1f} ({variance**0.5:.1f})"
                )
            gap = (by_arm[0][0] - by_arm[1][0]) / unit
            wanted.append(f"{abs(gap):.3f}")
            if label in numbers:
                steps = [
                    [np.average(arm[text] <= x, weights=arm[w]) for x in data[text].unique()]
                    for arm in arms
                ]
                figures = [
                    f"{gap:.3f}",
                    f"{by_arm[0][1] / by_arm[1][1]:.2f}",
                    f"{np.abs(np.subtract(*steps)).max():.3f}",
                ]
                assert terms[label][5 * stage : 5 * stage + 5] == [*wanted[-3:-1], *figures]
        assert first[label if label in levels else f"{label}, mean (SD)"] == wanted
    assert first["n"] == ["403", "1,163", "", "403", f"{(arms[1].w > 0).sum():,}", ""]
    quartiles = [
        "{:.1f} [{:.1f}, {:.1f}]".format(*arm.smokeintensity.quantile([0.5, 0.25, 0.75]))
        for arm in arms
    ]
    assert first["Cigarettes a day, median [IQR]"][:2] == quartiles


def test_table_two_and_the_follow_up(tables):
    data, sample = rows(), calmatch.radius_match(FORMULA, DATA)
    deaths, weights = [], []
    for stage, w, design in (("Crude", "one", sample.crude), ("Matched", "w", sample)):
        ratio, gain, used = design.estimate(DEATH), design.estimate("wt82_71"), data[data[w] > 0]
        assert ratio.estimate == pytest.approx(
            by_hand.hazard_ratio(used.months, used.death, used.qsmk, used[w])
        )
        assert gain.estimate == pytest.approx(
            by_hand.mean_difference(used.wt82_71, used.qsmk, used[w])
        )
        for k, name in ARMS:
            arm = used[used.qsmk == k]
            rate, risk = (
                1000 * (arm[w] @ arm.death) / (arm[w] @ arm.months),
                np.average(arm.death, weights=arm[w]),
            )
            ends = [
                [effect(result), p_value(result.p_value)] if k else ["Reference", ""]
                for result in (ratio, gain)
            ]
            head = [f"{stage}: {name}", f"{len(arm):,}"]
            deaths.append(
                [
                    *head,
                    f"{arm.death.sum()}",
                    f"{arm.months.sum():,.0f}",
                    f"{rate:.2f}",
                    f"{100 * risk:.1f}%",
                    *ends[0],
                ]
            )
            weights.append(
                [*head, "", "", "", f"{np.average(arm.wt82_71, weights=arm[w]):.2f}", *ends[1]]
            )
    assert (tables["2"][3:7], tables["2"][8:]) == (deaths, weights)
    hc1 = smf.ols("wt82_71 ~ qsmk", data).fit(cov_type="HC0").conf_int().loc["qsmk"]
    assert weights[0][6].endswith("({:.1f} to {:.1f})".format(*hc1))
    alive = [1 - data.death[(data.qsmk == k) & (data.w > 0)] for k in (1, 0)]
    assert [row[1:] for row in tables["4"][2:]] == [
        ["120", f"{len(arm):,}", f"{len(arm) - arm.sum()}", f"{arm.sum()} ({100 * arm.mean():.1f})"]
        for arm in alive
    ]


def test_subgroups_and_other_designs(tables):
    each = [calmatch.estimate(FORMULA, DATA[DATA.sex == k], DEATH) for k in (0, 1)]
    gap = np.log(each[0].estimate / each[1].estimate) / np.hypot(
        *(result.std_error for result in each)
    )
    for row, result, interaction in zip(
        tables["5"][4:6], each, (p_value(2 * stats.norm.sf(abs(gap))), ""), strict=True
    ):
        counts = (
            result.matched_data()
            .groupby("qsmk")
            .death.agg(lambda died: f"{died.sum()}/{len(died):,}")
        )
        assert row[1:] == [
            counts[1],
            counts[0],
            effect(result),
            p_value(result.p_value),
            interaction,
            f"{result.balance().smd_after[1:].abs().max():.3f}",
        ]
    designs = [calmatch.matchit(FORMULA, DATA, caliper=0.2), calmatch.weight(FORMULA, DATA, "ATO")]
    for row, design in zip(tables["6"][3:5], designs, strict=True):
        sizes = design.weights.groupby(DATA.qsmk).agg(lambda w: f"{w.sum() ** 2 / (w @ w):,.0f}")
        worst, result = design.balance().smd_after[1:].abs().max(), design.estimate(DEATH)
        assert row[1:] == [
            design.estimand,
            f"{sizes[1]} / {sizes[0]}",
            f"{worst:.3f}",
            effect(result),
            p_value(result.p_value),
        ]


def test_the_methods_say_what_happened(folder, word):
    text, sample = (
        " ".join(line.text for line in word.paragraphs),
        calmatch.radius_match(FORMULA, DATA),
    )
    assert (
        "The covariates were Sex, Race, Age (years), Exercise, Cigarettes a day, Years of "
        "smoking and Weight (kg). The model had these terms made from them: Age (years) squared."
    ) in text
    assert (
        f"met that criterion; the largest was {sample.balance().smd_after[1:].abs().max():.3f}"
        in text
    )
    assert "This concerns 1:1 matching." in text
    assert "9 of 403 treated rows are unmatched" in (folder / "checks.html").read_text("utf-8")
    assert re.findall(r"(?:Figure|Table) (S?\d)\. ", text) == [
        *"11234562347",
        "S1",
        "S2",
        "S1",
        "S2",
    ]
    poor = calmatch.matchit("qsmk ~ age + wt71", DATA, "subclass", subclass=[0.02]).methods(
        labels={"age": "Age"}
    )
    assert re.search(r"2 of the 2 terms did not meet it, the worst at 0\.2\d\d: Age and wt71", poor)


def test_the_folder_and_its_record(folder):
    record = json.loads((folder / "record.json").read_text(encoding="utf-8"))
    assert (
        record["sha256"]["nhefs.csv"]
        == hashlib.sha256((folder.parent / "nhefs.csv").read_bytes()).hexdigest()
    )
    assert (record["seed"], record["versions"]["calmatch"]) == (1, calmatch.__version__)
    assert {str(path.relative_to(folder)) for path in folder.rglob("*.*")} == {
        *record["files"],
        "record.json",
    }
    assert pd.read_csv(folder / "tables/estimates.csv").estimate[0] == pytest.approx(
        calmatch.estimate(FORMULA, DATA, DEATH).estimate
    )
    from PIL import Image

    assert Image.open(folder / "figures/curves.png").size == (7 * 300, 4.6 * 300)
