"""What errors are summed by, and what is said of that, on a few entries."""

import numpy as np
import pandas as pd
import pytest

from calmatch import CalmatchError
from calmatch._inputs.clusters import Clusters
from calmatch._pipeline.rows import dependence, frame
from calmatch._pipeline.rows.entries import Entries, _one_for_each_unit
from calmatch._pipeline.rows.named_columns import joined
from calmatch._variance.sandwich import Sandwich
from tests.support.thresholds import Stub, said, timed, turns_at


def entries_in(sets, people=None, by_set=False):
    rows = np.arange(len(sets))
    people = rows if people is None else np.array(people)
    return Entries(rows=rows, weights=rows + 1.0, people=people, sets=np.array(sets), by_set=by_set)


def by(name, codes, **others):
    return Clusters(name=name, codes=np.array(codes), **others)


def names(clusterings):
    return [clusters.name for clusters in clusterings]


@pytest.mark.parametrize(
    ("people", "by_set", "by_sets", "wanted"),
    [
        (None, False, False, ["person"]),
        (None, False, True, ["matched set"]),
        (None, True, False, ["matched set"]),
        ([0, 1, 2, 1], True, False, ["matched set", "person"]),
        ([0, 1, 2, 1], False, True, ["person"]),
    ],
)
def test_the_usual_clusterings(people, by_set, by_sets, wanted):
    entries, usual = entries_in([1, 1, 2, 2], people, by_set), dependence.usual_clusterings
    assert names(usual(entries, None, by_sets)) == wanted
    assert names(usual(entries, by("id", [0] * 4, are_people=True), by_sets)) == wanted
    assert names(usual(entries, by("site", [0] * 4), by_sets)) == ["site"]


@pytest.mark.parametrize(
    ("rows", "count", "sets", "always", "wanted"),
    [
        (39, 4, 1, False, "stratum"),
        (40, 4, 1, False, None),
        (40, 4, 8, True, "stratum"),
        (300, 30, 30, False, "matched set"),
        (300, 29, 29, False, None),
        (300, 30, 60, False, None),
    ],
)
def test_strata_tie_their_rows_if_they_are_small_or_are_many_sets(
    rows, count, sets, always, wanted
):
    entries, strata = entries_in(np.arange(rows) % sets), np.arange(rows) % count
    within = dependence.dependent_strata(entries, strata, None, always=always)
    assert (within and within.name) == wanted


def test_strata_are_added_unless_one_grouping_holds_another():
    pairs, people, halves = (
        by("pair", np.arange(8) // 2),
        by("id", range(8)),
        by("half", np.arange(8) // 4),
    )
    odd, third = by("odd", np.arange(8) % 2), by("third", np.arange(8) % 3)
    assert names(dependence.also_by([people], pairs)) == ["pair"]
    assert names(dependence.also_by([people, halves], pairs)) == ["id", "half"]
    assert names(dependence.also_by([odd, third], pairs)) == ["pair", "third"]
    survey = by("psu", range(8), strata=np.zeros(8, int))
    assert names(dependence.also_by([survey], pairs)) == ["psu"]
    assert dependence.cuts_across(pairs, [people, halves, odd], people.codes) is odd
    assert dependence.cuts_across(pairs, [odd], odd.codes) is None
    assert said(dependence.warn_of_split, [people], pairs, "")
    assert not said(dependence.warn_of_split, [people, halves], pairs, "")
    assert not said(dependence.warn_of_split, [], people, "")
    with pytest.raises(CalmatchError, match="one column or two, not 3"):
        dependence.named_clusterings([pd.Series([1, 2])] * 3)


def test_a_link_between_two_sets_counts_by_the_others_in_each():
    # One person joins sets of 2 and 5, and another sets of 1, 3 and 5.
    sets, people = (
        np.repeat([1, 2, 3, 4], [1, 2, 3, 5]),
        np.array([0, 1, 2, 0, 3, 4, 0, 1, 5, 6, 7]),
    )
    links = 2 * (1 / 8 + 2**-1.5 + 1 / 8 + 2**-1.5 / 8)

    def says(always=False):
        return said(dependence.warn_of_shared_members, people, sets, always=always)

    turns_at(dependence, "_LINKS_FOR_A_SET", links / 4, says)
    assert not says()
    assert says(always=True).startswith("2 people are each in several")


@pytest.mark.parametrize(("pairs", "warns"), [(4, True), (6, False)])
def test_one_shared_person_matters_among_a_few_pairs(pairs, warns):
    people, sets = np.r_[np.arange(2 * pairs - 1), 0], np.arange(2 * pairs) // 2
    assert bool(said(dependence.warn_of_shared_members, people, sets, always=False)) == warns


@pytest.mark.parametrize(
    ("count", "survey", "warns"),
    [(2, False, True), (29, False, True), (30, False, False), (2, True, False)],
)
def test_fewer_than_thirty_clusters_are_few_outside_a_survey(count, survey, warns):
    clusters = by("site", range(count), strata=np.zeros(count, int) if survey else None)
    text = said(dependence.check_clusters, Sandwich(clusterings=(clusters,)))
    assert (f"only {count} clusters (site)" in text) if warns else not text
    with pytest.raises(CalmatchError, match="one cluster of 'site'"):
        dependence.check_clusters(Sandwich(clusterings=(by("site", [3, 3]),)))


def test_a_survey_without_psus_shrinks_to_the_matched_if_each_stratum_keeps_two():
    design = by(None, [0, 1, 2, 3, 4, 5, -1], strata=np.array([0, 0, 1, 2, 2, 2]))
    matched = np.array([1, 1, 0, 1, 0, 1, 1], dtype=bool)
    shrunk = dependence.among_matched(design, matched)
    assert (shrunk.codes[matched][:4].tolist(), shrunk.strata.tolist()) == (
        [0, 1, 2, 3],
        [0, 0, 1, 1],
    )
    assert dependence.among_matched(design, np.arange(7) != 4) is design


def test_each_unit_of_a_frequency_is_a_person_with_its_share_of_the_weight(monkeypatch):
    frequency = np.array([2.0, 1, 4])
    units = _one_for_each_unit(entries_in([1, 1, 2]), frequency)
    assert units.weights.tolist() == [0.5, 0.5, 2, *[0.75] * 4]
    assert units.people.tolist() == list(range(7))
    with pytest.raises(CalmatchError, match="does not cover frequency"):
        _one_for_each_unit(entries_in([1, 1, 2], by_set=True), frequency)
    monkeypatch.setattr("calmatch._inputs.limits.PAIRS", 6)
    with pytest.raises(CalmatchError, match="count 7 units"):
        _one_for_each_unit(entries_in([1, 1, 2]), frequency)


def test_equal_keys_are_joined_in_order():
    left, right = np.array([2, 5, 0, 2]), np.array([0, 2, 1, 2])
    wanted = [(i, j) for i in range(4) for j in range(4) if left[i] == right[j]]
    assert list(zip(*joined(left, right), strict=True)) == wanted


def test_the_user_sees_clusters_from_1_competing_events_as_2_and_only_the_period():
    survey = by("psu", [2, 0, 2], strata=np.array([0, 0, 1]))
    columns = pd.DataFrame(frame._cluster_columns([survey, by("site", [5, 5, 1])]))
    assert columns.to_dict("list") == {
        "cluster": [1, 2, 1],
        "survey_stratum": [2, 1, 2],
        "cluster_2": [1, 1, 2],
    }
    outcome = timed(
        [2, 4, 9, 9], [1, 0, 0, 1], competing=np.arange(4) == 1, entry=np.array([0, 1, 3, 6])
    )
    rows = pd.DataFrame(frame._outcome_columns(outcome))
    assert frame._within_period(rows, (2, 6)).to_numpy().tolist() == [[2, 4, 2], [3, 6, 0]]


def test_a_survey_that_comes_afterwards_takes_no_frequencies():
    with pytest.raises(CalmatchError, match="does not cover frequency"):
        dependence.surveyed(Stub(frequency=np.ones(2)), None, None)
