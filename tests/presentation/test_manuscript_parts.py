"""Labels, small counts, and the parts of a report for every kind of result."""

import re

import docx
import numpy as np
import pandas as pd
import pyreadstat
import pytest
from matplotlib.figure import Figure

import calmatch
from calmatch import CalmatchError
from tests.reference.models import SCORE, imputations
from tests.support import by_hand
from tests.support.data import DEATH, QUITTING, roll_out, with_follow_up
from tests.support.reading import row_of


def axes():
    return Figure().subplots()


def visible(page):
    return re.sub(r"<style>.*?</style>|<[^>]*>", " ", page, flags=re.S)


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_a_files_own_labels_are_the_default(kind, cohort, tmp_path):
    texts = {"qsmk": "Quit smoking", "age": "Age in 1971", "death": "Died"}
    levels = {"qsmk": {0: "No", 1: "Yes"}, "sex": {0: "Men", 1: "Women"}}
    getattr(pyreadstat, f"write_{kind}")(
        cohort, str(tmp_path / f"s.{kind}"), column_labels=texts, variable_value_labels=levels
    )
    result = calmatch.estimate(QUITTING, calmatch.read_table(tmp_path / f"s.{kind}"), DEATH)
    page = result.report(labels={"wt71": "Weight"})
    assert "Effect of Quit smoking on Died" in page
    assert row_of(page, "Age in 1971, mean (SD)") == list(
        result.matched_sample.table_one(labels=True).loc["Age in 1971, mean (SD)"]
    )
    assert row_of(page, "Matched: Quit smoking: Yes")[:2] == ["403", "91"]
    assert "qsmk" not in visible(page)
    assert "age, mean (SD)" in result.matched_sample.table_one().index
    assert "Effect of qsmk on death" in result.report(labels=False)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({"agee": "Age"}, "Did you mean 'age'"),
        ({"sex": {"m": "Men"}}, "No level of 'sex'"),
        ({"age": 3}, "must be text"),
    ],
)
def test_bad_labels(labels, message, cohort):
    with pytest.raises(CalmatchError, match=message):
        calmatch.matchit(QUITTING, cohort).table_one(labels=labels)


def test_labels_stay_text_in_word(cohort, tmp_path):
    hostile = "<w:b/> & {{ x }} =SUM(A1) $\\frac$ \x0b"
    text = calmatch.matchit(QUITTING, cohort).report(tmp_path / "r.docx", labels={"age": hostile})
    cells = [
        own.text
        for table in docx.Document(tmp_path / "r.docx").tables
        for own in table.columns[0].cells
    ]
    assert f"{hostile[:-1]} , mean (SD)" in cells
    assert "Table 1" in text


def test_the_flow_counts_gaps_by_arm(cohort):
    data = cohort.assign(qsmk=cohort.qsmk.mask(cohort.index < 4))
    sample = calmatch.matchit(QUITTING + " + income", data, missing="drop")
    gaps, table = data.qsmk[data.income.isna()], sample.flow()
    assert list(table.columns) == ["Treated", "Control", "Arm unknown", "Total"]
    assert list(table.iloc[0]) == [
        f"{n:,}" for n in ((data.qsmk == 1).sum(), (data.qsmk == 0).sum(), 4, len(data))
    ]
    assert list(table.loc["  Missing qsmk, income"][:3]) == [
        str(n) for n in ((gaps == 1).sum(), (gaps == 0).sum(), 4)
    ]
    texts = [own.get_text() for own in sample.plot_flow(axes()).texts if own.get_text()]
    assert texts[-1].split() == [
        "Matched",
        "Treated:",
        f"{table.iloc[-1, 0]};",
        "Control:",
        table.iloc[-1, 1],
    ]


@pytest.mark.parametrize("options", [{"at": 3}, {"at": 3, "period": (1, 3)}])
def test_table_two_with_competing_events_and_a_time(options):
    data, start = with_follow_up(), options.get("period", [0])[0]
    result = calmatch.estimate(SCORE, data, "Surv(time, cause)", event=1, **options)
    page, arm = result.report(), result.matched_data().query(f"d == 0 and time > {start}")
    events, time = (arm.cause == 1) & (arm.time <= 3), arm.time.clip(upper=3) - start
    risk = by_hand.risk(3, arm.time, arm.cause == 1, arm.cause > 0, arm.weights)
    rate = 1000 * (arm.weights @ events) / (arm.weights @ time)
    assert row_of(page, "Matched: Control")[:5] == [
        f"{len(arm)}",
        f"{events.sum()}",
        f"{time.sum():,.0f}",
        f"{rate:.3g}",
        f"{100 * risk:.1f}%",
    ]
    competing = ((arm.cause == 2) & (arm.time <= 3)).sum()
    censored = len(arm) - competing - events.sum()
    whole = result.matched_data().query("d == 0")
    steps = by_hand.risk_steps(whole.time, whole.cause == 0, whole.cause == 0, np.ones(len(whole)))
    median = min(t for t, share in steps.items() if share >= 0.5)
    assert row_of(page.partition("Follow-up and")[2], "Control") == [
        f"{median:.2f}",
        f"{censored} ({100 * censored / len(arm):.1f})",
        f"{competing}",
    ]
    assert f"percentage points {100 * result.estimate:.0f} (".replace("-", "\u2212") in page


def test_the_crude_row_has_those_who_were_set_aside_and_rates_their_time():
    data = with_follow_up().eval("odd = (index < 12) * (1 - d)")
    table = calmatch.estimate(SCORE + " + odd", data, "visits", person_time="time").table_two()
    controls = data[data.d == 0]
    rate = 1000 * controls.visits.sum() / controls.time.sum()
    assert list(table.loc["  Crude: Control"][:4]) == [
        f"{len(controls)}",
        f"{controls.visits.sum():,}",
        f"{controls.time.sum():,.0f}",
        f"{rate:.0f}",
    ]


def test_curves_carry_the_effect_and_read_in_grey(cohort):
    result = calmatch.estimate(QUITTING, cohort, DEATH)
    ax = result.plot_curves(axes(), kind="incidence", labels={"qsmk": {0: "Smoked", 1: "Quit"}})
    assert (
        ax.get_legend().get_title().get_text()
        == "Hazard ratio: {:.2f} ({:.2f} to {:.2f})".format(result.estimate, *result.conf_int())
    )
    assert [(own.get_label(), own.get_linestyle()) for own in ax.lines] == [
        ("Quit", "-"),
        ("Smoked", "--"),
    ]
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(91 / 403)
    assert ax.get_xlim() == (0, 120)
    assert all(own.xyann[1] < 0 for own in ax.texts)


def test_imputed_data_have_a_report():
    samples = calmatch.matchit(SCORE, imputations(), caliper=0.3)
    table, sizes = (
        samples.estimate_many("Surv(time, died)", by="b"),
        samples.matched_data().query("d == 1").groupby("imputation"),
    )
    page, pooled = table.report(), table.results[0]
    people, events, *_, effect, _ = row_of(page, "Matched: Treated")
    assert (float(people), float(events)) == pytest.approx(
        (sizes.size().mean(), sizes.died.sum().mean()), abs=0.051
    )
    assert effect == "{:.2f} ({:.2f} to {:.2f})".format(pooled.estimate, *pooled.conf_int())
    assert row_of(page, "b = 0")[-1] == f"{table.tidy().heterogeneity_p_value[1]:.2f}"
    assert row_of(page, "Crude: Treated")[0] == samples.flow().iloc[0, 0]
    assert "within each of 4 imputed data sets" in pooled.methods()


def test_the_flow_of_risk_sets():
    sample = calmatch.risk_set_match("began ~ x1", roll_out(), ratio=1)
    people, table = sample.matched_data().drop_duplicates("person"), sample.flow()
    assert list(table.loc["People in the matched sets"][:2]) == [
        str(people.began.count()),
        str(people.began.isna().sum()),
    ]
    assert table.loc["  In no set", "Total"] == str(300 - len(people))


def test_small_counts_are_hidden_everywhere(cohort):
    data = cohort.assign(
        site=np.where(cohort.index % 97 == 0, "rare", np.where(cohort.index % 3, "a", "b"))
    )
    sample = calmatch.matchit(QUITTING + " + site", data, caliper=0.2)
    lost = 403 - int(sample.weights[data.qsmk == 1].sum())
    assert 0 < lost < 11
    page = sample.estimate_many(DEATH, by="sex").report(min_count=11)
    assert row_of(page, "Without a match")[0] == "<11"
    assert not re.search(
        r"\b403\b|1,566",
        visible(page).partition("Who was included")[2].replace(f"{403 - lost}", ""),
    )
    assert "# of # treated rows are unmatched" in page
    assert row_of(page, "rare")[3:] == ["<11", "<11", "hidden"]
    assert row_of(page, "b")[3:] == ["hidden"] * 3
    assert row_of(page, "Crude: Treated") == ["hidden"] * 7
    assert row_of(page, "Matched: Treated")[0] == str(403 - lost)
    ax = sample.estimate(DEATH).plot_curves(axes(), min_count=11)
    steps = -np.diff(ax.lines[0].get_ydata()) * (403 - lost)
    assert steps[steps > 1e-9].min() > 11 - 1e-9
    at_risk = [int(own.get_text()) for own in ax.texts[2:9] if own.get_text().isdigit()]
    assert all(gap == 0 or gap >= 11 for gap in -np.diff(at_risk))


def test_few_events_hide_both_arms_and_the_curves(cohort):
    rare = cohort.assign(death=cohort.death * (cohort.index % 13 == 0))
    page = calmatch.estimate(QUITTING, rare, DEATH).report(min_count=11)
    assert row_of(page, "Matched: Treated")[1:5] == ["<11", "hidden", "hidden", "hidden"]
    assert row_of(page, "Matched: Control")[1:5] == ["hidden"] * 4
    assert row_of(page.partition("Follow-up and")[2], "Treated")[1] == "hidden"
    assert "Kaplan-Meier curves of" not in page


def test_a_small_count_of_gaps_is_hidden_and_the_levels_that_are_safe_are_not():
    data = with_follow_up(400).sort_values("d", ignore_index=True)
    kind = pd.Series(np.tile(["a", "b", "b", "c", "c", "c"], 67)[:400]).mask(data.index < 2)
    table = calmatch.weight("d ~ x1", data.assign(kind=kind)).table_one("kind", min_count=5)
    counts = table["Before: control"].str.split().str[0]
    assert counts.iloc[-1] == "<5"
    assert [own.isdigit() for own in counts.iloc[-4:-1]] == [False, True, True]
