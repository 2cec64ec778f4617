"""Which cells of a report's tables `min_count` hides, on groups that can be counted by eye."""

import numpy as np
import pandas as pd
import pytest

import calmatch
from calmatch._presentation.manuscript.balance import characteristics
from calmatch._presentation.manuscript.effect_lines import subgroup_lines
from calmatch._presentation.manuscript.follow_up import follow_up_table
from calmatch._presentation.manuscript.outcomes import table_two
from tests.presentation import tiny
from tests.presentation.manuscripts import TIMED, Manuscript, rows


def followed(treated):
    """Each arm has so many events at 1, competing events at 2, lost at 3 and followed to 9."""
    counts = [*treated, 6, 6, 6, 6]
    return calmatch.crude(
        "d ~ 1",
        pd.DataFrame(
            {
                "d": np.repeat([1, 0], [sum(treated), 24]),
                "t": np.repeat([1, 2, 3, 9] * 2, counts),
                "e": np.repeat([1, 2, 0, 0] * 2, counts),
            }
        ),
    ).estimate(TIMED, at=5, event=1, censored=0)


@pytest.mark.parametrize(
    ("treated", "cells"),
    [
        ([5, 5, 5, 10], "25 | 5 | 5 | 15 (60.0) | 10 | 5"),
        ([5, 5, 2, 13], "25 | 5 | 5 | 15 (60.0) | hidden | hidden"),
        ([5, 2, 5, 13], "25 | 5 | <5 | hidden | hidden | hidden"),
        ([2, 5, 5, 13], "25 | <5 | hidden | hidden | hidden | hidden"),
    ],
)
def test_a_small_count_hides_the_later_reasons_why_follow_up_ended(treated, cells):
    paper = Manuscript(followed(treated), min_count=5)
    table = follow_up_table(paper.outcomes, paper.options)
    assert rows(table)[1] == f"Treated | 9.00 | {cells}"


def test_a_small_arm_of_a_crude_comparison_leaves_the_others_size():
    paper = Manuscript(tiny.crude().estimate("y"), min_count=5)
    assert rows(table_two(paper.outcomes, paper.options))[1:] == [
        "Included: Treated | <5 | hidden | hidden | hidden",
        "Included: Control | 6 | hidden | Reference",
    ]


def test_the_largest_subgroup_is_shown_and_the_test_of_interaction_is_not():
    sizes = [8, 2, 15] * 2
    data = pd.DataFrame(
        {"d": np.repeat([1, 0], 25), "g": np.repeat(list("abcabc"), sizes), "y": np.arange(50.0)}
    )
    paper = Manuscript(calmatch.crude("d ~ 1", data).estimate_many("y", by="g"), min_count=5)
    lines = subgroup_lines(paper.entry, paper.options)
    assert [(line.counts.treated, line.is_withheld, line.p_interaction) for line in lines] == [
        ("25", False, ""),
        # Its size would give the next one's away, but its mean counts nobody.
        ("hidden", False, "hidden"),
        ("<5", True, ""),
        ("15", False, ""),
    ]


def test_a_reports_table_one_counts_people_and_has_a_journals_minus_sign():
    data = tiny.people(z=-tiny.people().y)
    paper = Manuscript(calmatch.crude("d ~ z", data, survey=calmatch.Survey("w")))
    size, mean = tiny.cells(characteristics(paper.samples, paper.options))
    assert (size[:3], mean[1]) == (["n", "4", "6"], "\u22126.0 (2.6)")


@pytest.mark.parametrize(
    ("first", "start", "leaves_out"), [(1, 0, False), (0, 0, True), (1, 0.5, True)]
)
def test_a_period_from_zero_leaves_out_only_those_who_end_at_zero(first, start, leaves_out):
    sample = tiny.crude(t=[first, 2, 3, 6, 2, 6, 6, 6, 6, 4.0])
    assert Manuscript(sample.estimate(TIMED, period=(start, 5))).entry.has_landmark == leaves_out
