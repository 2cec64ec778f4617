"""Reports of people who start during follow-up, who stop, and whose curves must be coarse."""

import numpy as np
import pandas as pd
import pytest

import calmatch
from calmatch._presentation.manuscript import balance, design_methods, drawings, flow, staying_on
from calmatch._presentation.manuscript.estimates_file import estimates_table
from calmatch._presentation.manuscript.follow_up import follow_up_table
from calmatch._presentation.manuscript.opening import outcome_paragraphs, people_sentence
from calmatch._presentation.manuscript.outcomes import table_two
from tests.presentation import tiny
from tests.presentation.drawing import axes, texts
from tests.presentation.manuscripts import TIMED, YEARS, Manuscript, headings, rows


def test_people_are_told_from_entries():
    result = tiny.starters().estimate("Surv(exit, death)", at=7, crossover="ignore")
    paper = Manuscript(result, {"exit": "days"})
    lines = flow.flow_lines(paper.samples, (), paper.options)
    assert people_sentence(lines, paper.study, 1, paper.options).endswith(
        ": 3 who started the treatment and 2 who did not, though a starter could first serve as a "
        "control."
    )
    table = flow.flow_table(lines, paper.samples, paper.options)
    assert headings(table) == ["Started", "Did not", "Total"]
    assert table.note.endswith("the columns are those of starters and of controls.")
    (opening,) = outcome_paragraphs(paper.outcomes, [None], paper.samples[0], paper.options)
    assert (
        "The people who had the event by 7 days numbered 2 of 3 in the treated arm and 1 of 2 in "
        "the control arm."
    ) in opening.text
    table = table_two(paper.outcomes, paper.options)
    assert table.groups()[:2] == [("People", 2), ("Entries, unweighted", 3)]
    # From time zero the starters have 4, 7 and 6 days, and the controls 7, 6 and 7.
    assert [row[1:6] for row in tiny.cells(table)[-2:]] == [
        ["3", "2", "3", "2", "17.0"],
        ["2", "1", "3", "2", "20.0"],
    ]
    assert "Crude rows compare those who started with people drawn at random" in table.note
    assert headings(follow_up_table(paper.outcomes, paper.options))[1] == "Entries"
    ax = drawings.curve_figure(paper.entry, paper.options).draw(axes())
    assert ax.get_xlabel() == "Time since time zero (days)"
    assert ax.texts[0].get_text() == "Entries at risk (unweighted)"


def test_a_time_of_starting_is_not_called_a_treatment():
    sample = tiny.starters()
    paper, labelled = Manuscript(sample), Manuscript(sample, {"began": "surgery"})
    assert [
        design_methods.treatment_in_words(paper.study, p.options) for p in (paper, labelled)
    ] == [
        "starting the treatment (at the time given by began)",
        "surgery",
    ]
    assert balance.characteristics(paper.samples, paper.options).note.endswith("in both arms.")
    names = texts(sample.plot_balance(axes()).get_yticklabels())
    assert set(names) == {"x", "Score of starting (log hazard ratio)"}


def test_starting_beside_staying_on():
    # The third of the treated stops before dying, and so 1 - (3 / 4) (2 / 3) is left of the risk.
    sample = tiny.crude(stop=[np.nan, np.nan, 2.5, *[np.nan] * 7])
    paper = Manuscript(sample.estimate(TIMED, at=5, deviation="stop"), YEARS)
    outcomes, options = paper.outcomes, paper.options
    starting = [outcomes[0].of_starting(options.privacy)]
    table = staying_on.staying_on_table(outcomes, starting, options)
    assert [row.rpartition(" (")[0] for row in rows(table)[1:]] == [
        "Starting (intention to treat) | 3 | 2 | 75.0% | 33.3% | 41.7",
        "Staying on (as treated) | 2 | 2 | 50.0% | 33.3% | 16.7",
    ]
    assert rows(table)[0] == "Death: risk difference at 5 years, percentage points"
    assert [row.indented for row in table.rows] == [False, True, True]
    assert table.note.endswith("the same prognosis as those of their arm who went on.")
    assert staying_on.staying_on_table(outcomes, [None], options) is None
    assert (
        staying_on.staying_on_table([outcomes[0]._replace(horizon=None)], starting, options) is None
    )
    (paragraph,) = staying_on.starting_paragraphs(outcomes, starting, options)
    assert paragraph.text.startswith(
        "Death, whatever people did after starting. The risk difference at 5 years was 41.7 "
    )
    table = follow_up_table(outcomes, options)
    assert rows(table)[0] == "Death (until 5 years; censored at stopping or switching)"
    assert table.note.endswith("are counted only if that ended their follow-up.")
    row = estimates_table(paper.contents, options).iloc[0]
    assert (row["at"], row.deviation) == (5, "censored")


@pytest.mark.parametrize(("outcome", "is_lumped"), [(TIMED, False), ("Surv(t, e == 1)", True)])
def test_a_comparison_may_lump_other_events_with_those_who_were_lost(outcome, is_lumped):
    paper = Manuscript(tiny.crude().estimate(outcome, at=5))
    heading = headings(follow_up_table(paper.outcomes, paper.options))[-1]
    assert heading.endswith("or an event taken as censoring") == is_lumped


def test_coarse_curves_start_at_zero_and_hide_the_last_few_at_risk():
    times = [1, 2, 3, 4, 5, 6, 8, 8, 8, 8, 1, 2, 3, 4, 5, 6, 7, 7, 7, 8]
    data = pd.DataFrame({"d": np.repeat([1, 0], 10), "t": times, "e": (np.array(times) < 7) * 1})
    paper = Manuscript(calmatch.crude("d ~ 1", data).estimate(TIMED, at=6), min_count=3)
    figure, ax = drawings.curve_figure(paper.entry, paper.options), axes()
    ax.set_xticks([0, 1.5, 3.5, 7.5])
    figure.draw(ax)
    assert figure.caption.endswith("and can end before follow-up does.")
    shown, survival = ax.lines[0].get_data()
    assert (shown[0], 6 in shown) == (0, True)
    np.testing.assert_allclose(survival, 1 - np.floor(shown).clip(0, 6) / 10)
    assert set(survival.round(9)) == {1, 0.7, 0.4}
    assert texts(ax.texts)[1:5] == ["Treated", "10", "\u2013", "7"]
    assert ax.get_xlabel() == "T"
    assert "hidden" not in ax.get_legend().get_title().get_text()
    assert rows(follow_up_table(paper.outcomes, paper.options))[1].split(" | ")[2:5] == [
        "10",
        "6",
        "4 (40.0)",
    ]
