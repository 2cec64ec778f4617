"""min_count: what is hidden, and that it cannot be worked out."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import calmatch
from calmatch._pipeline.headcounts import Headcount
from calmatch._presentation.privacy import Privacy
from tests.support import outsider
from tests.support.data import DEATH, QUITTING, with_follow_up
from tests.support.reading import row_of


def axes():
    return Figure().subplots()


def visible(page):
    return re.sub(r"<style>.*?</style>|<[^>]*>", " ", page, flags=re.S)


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
        visible(page),
    )
    assert "# of # treated rows are unmatched" in page
    assert row_of(page, "rare")[3:] == ["<11", "<11", "hidden"]
    assert row_of(page, "b")[3:] == ["hidden"] * 3
    assert row_of(page, "Crude: Treated") == ["hidden"] * 7
    assert row_of(page, "Matched: Treated")[0] == str(403 - lost)
    ax = sample.estimate(DEATH).plot_curves(axes(), min_count=11)
    steps = -np.diff(ax.lines[0].get_ydata()) * (403 - lost)
    assert steps[steps > 1e-9].min() > 11 - 1e-9
    at_risk = [int(text.get_text()) for text in ax.texts[2:9] if text.get_text().isdigit()]
    assert all(gap == 0 or gap >= 11 for gap in -np.diff(at_risk))


def test_few_events_hide_both_arms_and_the_curves(cohort):
    rare = cohort.assign(death=cohort.death * (cohort.index % 13 == 0))
    page = calmatch.estimate(QUITTING, rare, DEATH).report(min_count=11)
    assert row_of(page, "Matched: Treated")[1:5] == ["<11", "hidden", "hidden", "hidden"]
    assert row_of(page, "Matched: Control")[1:5] == ["hidden"] * 4
    assert row_of(page.partition("Follow-up, and")[2], "Treated")[2:] == ["<11", "hidden"]
    assert "Kaplan-Meier curves of" not in page
    assert row_of(page, "Matched: Treated")[5:] == ["hidden"] * 2
    assert "The curves of death are left out" in page


def test_a_few_gaps_hide_the_percentages_that_would_count_them():
    data = with_follow_up(400).sort_values("d", ignore_index=True)
    kind = pd.Series(np.tile(["a", "b", "b", "c", "c", "c"], 67)[:400]).mask(data.index < 2)
    table = calmatch.weight("d ~ x1", data.assign(kind=kind)).table_one("kind", min_count=5)
    counts = table["Before: control"].str.split().str[0]
    assert counts.iloc[-1] == "<5"
    assert list(counts.iloc[-4:-1]) == ["hidden"] * 3
    assert table["Before: treated"].iloc[-4:].str[0].str.isdigit().all()


@pytest.mark.parametrize(("seed", "design"), [(3, "crude"), (1, "pairs"), (2, "weights")])
def test_a_reader_of_the_files_can_pin_down_no_small_count(seed, design):
    data = outsider.small_study(seed)
    outsider.write_output(data, design, 11)
    assert outsider.pinned_down(data, design, 11) == []


def test_that_reader_does_pin_them_down_without_min_count():
    outsider.write_output(data := outsider.small_study(3), "crude", None)
    assert len(outsider.pinned_down(data, "crude", 11)) > 3


def _counted(sizes, **columns):
    """Repeat each row of some columns, of which "d" is the arm."""
    rows = pd.DataFrame(columns)
    return calmatch.crude("d ~ 1", rows.loc[rows.index.repeat(sizes)].reset_index(drop=True))


def test_a_subgroups_few_events_are_hidden_with_its_effect_and_its_neighbours():
    sample = _counted(
        [2, 103, 40, 60, 30, 70, 35, 65],
        d=[1, 1, 1, 1, 0, 0, 0, 0],
        g=[0, 0, 1, 1] * 2,
        y=[1, 0] * 4,
    )
    page = sample.estimate_many("y", by="g").report(min_count=11)
    assert row_of(page, "All")[:2] == ["42/205", "65/200"]
    assert row_of(page, "g = 0") == ["<11/105", "hidden/100", *["hidden"] * 3]
    assert row_of(page, "g = 1")[:4] == ["hidden/100", "hidden/100", "hidden", "hidden"]


def test_two_outcomes_that_differ_by_a_few_are_not_both_shown():
    sample = _counted(
        [60, 4, 136, 50, 20, 130], d=[1, 1, 1, 0, 0, 0], any=[1, 1, 0] * 2, first=[1, 0, 0] * 2
    )
    table = sample.estimate_many(["any", "first"]).table_two(min_count=11)
    assert list(table["Events"]) == ["", "64", "70", "", "hidden", "hidden"]
    assert table["Effect (95% CI)"].iloc[4] == "hidden"


def test_a_mean_that_counts_a_few_is_hidden():
    sample = _counted([3, 372, 100, 100, 100, 100], d=[1, 1, 0, 0, 0, 0], z=[1, 0, 0, 0, 2.5, 7])
    assert list(sample.table_one("z", min_count=11).iloc[1, [0, 2]]) == ["hidden"] * 2
    assert sample.estimate("z").table_two(min_count=11)["Risk or mean"].iloc[1] == "hidden"


def test_coarse_curves_share_their_times_and_are_exact_at_each(cohort):
    data = cohort[(cohort.qsmk == 0) | (cohort.index % 2 == 0)]
    ax = calmatch.crude("qsmk ~ 1", data).estimate(DEATH).plot_curves(axes(), min_count=11)
    times = ax.lines[0].get_xdata()
    assert list(ax.lines[1].get_xdata()) == list(times)
    assert len(times) > 2
    assert times[-1] == 120
    for line, arm in zip(ax.lines, (data[data.qsmk == 1], data[data.qsmk == 0]), strict=True):
        deaths = np.array([arm.death[arm.months <= time].sum() for time in times])
        assert line.get_ydata() == pytest.approx(1 - deaths / len(arm))
        assert np.diff(deaths).min() >= 11
        assert line.get_drawstyle() == "default"


@given(
    sizes=st.lists(st.integers(1, 9), min_size=6, max_size=6),
    asked=st.lists(st.sets(st.integers(0, 5), min_size=1), max_size=6),
)
def test_no_small_group_is_a_sum_or_difference_of_what_is_allowed(sizes, asked):
    cells, privacy, shown = np.repeat(np.arange(6), sizes), Privacy(5), [np.zeros(6)]
    for group in asked:
        rows = np.flatnonzero(np.isin(cells, list(group)))
        if privacy.allows(Headcount.of_rows(pd.RangeIndex(len(cells)), rows)):
            shown.append(np.isin(np.arange(6), list(group)) * 1.0)
    rank = np.linalg.matrix_rank(shown)
    for group in itertools.product((0, 1), repeat=6):
        if 0 < np.dot(group, sizes) < 5:
            assert np.linalg.matrix_rank([*shown, group]) > rank


@pytest.mark.parametrize(
    ("hidden", "written"),
    [
        ([10, 10], "hidden hidden"),
        ([1, 11], "hidden hidden"),
        # Or else two cells that are "hidden" and add up to 20 could only be 10 and 10.
        ([5, 15], "hidden hidden"),
        ([4, 9], "<11 <11"),
        ([3], "<11"),
    ],
)
def test_a_bound_is_not_written_where_it_would_settle_a_count(hidden, written):
    cells = Privacy(11).cells([50, *hidden], [True] + [False] * len(hidden))
    assert " ".join(map(str, cells)) == f"50 {written}"


@pytest.mark.parametrize("steps", [2, 3])
def test_no_two_totals_of_a_flow_settle_the_exclusions_between_them(steps):
    """List every flow that is written alike: a small count must differ among them."""
    alike = {}
    for lost in itertools.product(range(1, 22), repeat=steps):
        if not 4 < sum(lost) <= 22:
            continue
        left = 100 - np.cumsum(lost)
        stages = [
            [(n, False), (rest, rest == left[-1])] for n, rest in zip(lost, left, strict=True)
        ]
        written = tuple(map(str, Privacy(5).steps([[(100, True)], *stages])))
        alike.setdefault(written, []).append(lost)
    assert any("<5" in written for written in alike)
    for flows in alike.values():
        assert all(len(set(step)) > 1 or step[0] >= 5 for step in zip(*flows, strict=True))
