"""What a risk-set study knows about time, against a table of rows by days."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import calmatch
from calmatch._base.citations import Citations
from calmatch._base.errors import recording
from calmatch._base.frozen import record_of
from calmatch._designs import starters
from calmatch._designs import timeline as timelines
from calmatch._designs.pairs import Caliper
from calmatch._inputs.clusters import Clusters
from calmatch._score.starting import Days
from tests.effects.hand_made import close, refused
from tests.support.data import in_intervals, roll_out


@cache
def matched(intervals=False, **options):
    data = roll_out(50)
    if intervals:
        data = in_intervals(data)
        data["x1"] += np.sin(data.index)
    sample = calmatch.risk_set_match(
        "began ~ x1", data, exact="band", id="id", seed=1, **{"ratio": 2} | options
    )
    return data.assign(began=data.began.fillna(np.inf)), record_of(sample)


def by_day(data):
    """Return the days of starting, and who starts or is still waiting on each."""
    days = np.unique(data.began[data.began < np.inf])
    entry, exit, began = (data[name].to_numpy()[:, None] for name in ("entry", "exit", "began"))
    followed = (entry <= days) & (days < exit)
    return days, followed & (began == days), followed & (began > days)


@pytest.mark.parametrize("intervals", [False, True])
@pytest.mark.parametrize("time", [0.5, 1.0, 6.0, 40.0])
def test_the_hazard_of_starting_sums_the_days_since_time_zero(intervals, time):
    data, sample = matched(intervals)
    timeline, (days, starts, waiting) = sample.study.timeline, by_day(data)
    model, entries = timeline.model, data.iloc[timeline.rows]
    so_far = [model.baseline(model.strata, np.full(len(data), j)) for j in range(len(days) + 1)]
    of_rows = np.diff(so_far, axis=0).T * model.risk[:, None] * (starts | waiting)
    of_entries = (entries.id.to_numpy()[:, None] == data.id.to_numpy()) @ of_rows
    since = days - timeline.time_zero[:, None]
    hazard = (of_entries * (since > 0) * (since < time)).sum(axis=1)

    last = data.groupby("id").exit.idxmax()[entries.id].to_numpy()
    stays = timeline.time_zero + time <= entries.began.to_numpy()
    followed = np.flatnonzero(stays & (timeline.time_zero + time <= data.exit.to_numpy()[last]))
    assert timeline.hazard_of_starting(time, followed) == close(hazard[followed])
    expected = np.where(timeline.treated, 1, np.exp(hazard) * stays)
    assert sample.study.crossover_factors(time) == close(expected)
    assert timeline.last_rows().tolist() == last.tolist()


@pytest.mark.parametrize("intervals", [False, True])
def test_before_matching_each_starter_is_shared_among_all_who_wait(intervals):
    data, sample = matched(intervals)
    study, (days, starts, waiting) = sample.study, by_day(data)
    rows = np.r_[np.flatnonzero(starts.any(axis=1)), np.flatnonzero(waiting.any(axis=1))]
    treated, shared = np.arange(len(rows)) < starts.sum(), starts.sum(axis=0) / waiting.sum(axis=0)
    weights = np.where(treated[:, None], starts[rows], waiting[rows] * shared)
    assert study.everyone.treated.tolist() == treated.tolist()
    assert study.everyone.weights == close(weights.sum(axis=1))
    assert study.everyone.repeats_rows
    places = study.places_among_everyone()
    assert rows[places].tolist() == study.timeline.rows.tolist()
    assert treated[places].tolist() == study.cohort.treated.tolist()
    assert study.scores_of_everyone()[places] == close(study.scores())

    periods = study.periods_of_time_zero([days[1], days[5] - 0.5])
    for period, inside in zip(periods, [slice(0, 1), slice(1, 5), slice(5, None)], strict=True):
        first, last = days[inside][[0, -1]]
        assert period.label == (f"{first:g}" if first == last else f"{first:g} to {last:g}")
        assert period.entries.tolist() == np.isin(study.timeline.time_zero, days[inside]).tolist()
        assert period.weights_before == close(weights[:, inside].sum(axis=1))
    assert [len(study.periods_of_time_zero(n)) for n in (1, 2, 10**12)] == [1, 2, len(days)]


def test_periods_of_dates_are_written_as_dates_and_bad_periods_are_refused():
    data, sample = matched()
    study, days = sample.study, by_day(data)[0]
    clock = replace(study.timeline.clock, are_dates=True)
    dated = replace(study, timeline=replace(study.timeline, clock=clock))
    first, last = (f"1970-01-{day + 1:02.0f}" for day in days[[0, -1]])
    assert dated.periods_of_time_zero(1)[0].label == f"{first} to {last}"
    assert dated.periods_of_time_zero(last)[1].label == last
    for asked, periods, wanted in [(dated, [3], "dates"), (study, [3, np.nan], "times")]:
        with refused(
            f"periods must be a number of periods, or a list of the {wanted} at which a new one "
            f"begins, not {periods}."
        ):
            asked.periods_of_time_zero(periods)
    with pytest.raises(calmatch.CalmatchError, match="periods"):
        study.periods_of_time_zero(0)


@pytest.mark.parametrize(("at_once", "end"), [(3, 15), (4, 8)])
def test_the_study_ends_when_two_fifths_leave_at_once(at_once, end):
    # Most leave on day 2, but that is before the median time zero.
    exits = np.r_[[2.0] * 30, [8] * at_once, 9, 9.5, 10, 11, 12, 15, 15, 15][: 38 + at_once]
    exits = np.delete(exits, [-4, -5][: at_once - 2])
    clock = SimpleNamespace(exit=exits, last=np.arange(len(exits)), are_dates=False)
    timeline = SimpleNamespace(clock=clock, time_zero=np.array([1.0, 3, 4]))
    found = timelines.Timeline.study_end.func(timeline)
    assert [found.time, *found.time_left] == [end, end - 1, end - 3, end - 4]


def test_the_model_for_starting_is_tested_within_the_clusters_of_the_entries(monkeypatch):
    monkeypatch.setattr(timelines, "of_starting", lambda *given: given[4])
    data, sample = matched(True, ratio=1, caliper=0.1)
    timeline = sample.study.timeline
    of_entries = data.band.to_numpy()[timeline.rows]
    sites = Clusters(name="band", codes=of_entries)
    assert timeline.omissions(None) is None
    assert timeline.omissions(replace(sites, are_people=True)) is None
    in_a_set = data.id.isin(data.id[timeline.rows])
    assert not in_a_set.all()
    expected = np.where(in_a_set, data.band, data.id)
    assert pd.factorize(timeline.omissions(sites))[0].tolist() == pd.factorize(expected)[0].tolist()
    own = Clusters(name="ward", codes=np.arange(len(data)))
    clustered = replace(timeline, source=replace(timeline.source, clusters=own))
    assert clustered.omissions(sites) is own.codes


def test_each_persons_fate_and_the_warning_of_the_unmatched():
    data, sample = matched(ratio=1, caliper=0.1)
    study, used = sample.study, sample.study.matching.row_weights() > 0
    rows, treated, zero = study.timeline.rows, study.cohort.treated, study.timeline.time_zero
    paired, served = (data.index.isin(rows[used & arm]) for arm in (treated, ~treated))
    started = (data.began < np.inf).to_numpy()
    people = starters.people_over_time(study)
    found = [people.started, people.matched_at_start, people.served_as_control, people.in_a_set]
    assert np.array_equal(found, [started, paired, served, paired | served])
    fates = ["started, matched", "started, unmatched", "control"]
    expected = np.select([paired, started, served], fates, "not needed")
    assert [starters.FATES[k] for k in starters.fates_over_time(study)] == expected.tolist()
    unmatched_days = set(zero[~used])
    assert sample.warnings == (
        f"{np.sum(started & ~paired)} of the {started.sum()} people who start are unmatched, on "
        f"{len(unmatched_days)} days; on {len(unmatched_days - set(zero[used]))} days nobody was "
        "left to match at all. They are dropped, so the estimand is the effect in those who were "
        "matched.",
    )
    data, sample = matched(True)
    is_last = data.exit == data.groupby("id").exit.transform("max")
    expected = is_last & data.id.isin(data.id[data.x1 > 1])
    assert starters.people_with(sample.study, (data.x1 > 1).to_numpy()).tolist() == list(expected)


def test_a_person_with_an_incomplete_row_loses_the_others_too():
    data, sample = matched(True)
    complete = np.flatnonzero(data.index != len(data) - 1)
    cohort = replace(sample.study.source_cohort.subset(complete), incomplete_rows=3)
    with recording() as said:
        left = sample.recipe._whole_people(cohort)
    assert left.positions().tolist() == data.index[data.id != data.id.iloc[-1]].tolist()
    assert (left.incomplete_rows, left.clusters.are_people) == (4, True)
    assert said == [
        "Also dropped the other 1 rows of the 1 people who have an incomplete row. To keep them, "
        "carry their last values forward."
    ]


def test_each_days_radius_and_bounds_come_from_those_who_could_start():
    data, sample = matched()
    recipe, model, source = sample.recipe, sample.study.timeline.model, sample.study.source_cohort
    _, starts, waiting = by_day(data)
    could = (starts | waiting).T
    sd, sd_of_x2 = (np.array([v[c].std(ddof=1) for c in could]) for v in (model.predictor, data.x2))

    def problem(*calipers, **changes):
        return replace(recipe, calipers=calipers, **changes)._problem(source, model)

    found = problem(Caliper(0.3, True), Caliper(2, True, data.x2), Caliper(3, False, data.x2))
    assert found.radii == close(0.3 * sd)
    assert np.array([bound[1] for bound in found.bounds]) == close([2 * sd_of_x2, 3 + 0 * sd])
    assert set(problem(Caliper(0.3, False)).radii) == {0.3}
    assert set(problem().radii) == {np.inf}
    assert problem(nearest_in="x1").score == close(data.x1.to_numpy())
    assert (problem().widens, problem(ratio=None).widens) == (False, True)

    # The size is the smaller of the starters so far and of those who could start, and at least 3.
    days, score = Days.of(np.zeros(8), np.full(8, 9.0), np.r_[1:7, np.inf, np.inf]), np.arange(8.0)
    sizes, sds = np.array([3, 3, 3, 4, 4, 3]), [score[k:].std(ddof=1) for k in range(6)]
    radii = replace(recipe, ratio=None, calipers=())._radii(days, score)
    assert radii == close(4 * np.log(sizes) / (sizes + 1) * sds)


@pytest.mark.parametrize(
    ("calipers", "chosen", "middle", "unit"),
    [
        ((), np.inf, None, "SDs of the score"),
        ((Caliper(0.5, True),), 0.5, 0.5, "SDs of the score"),
        ((Caliper(0, False),), 0, 0.2, "score"),
    ],
)
def test_the_calipers_of_a_sensitivity_analysis(calipers, chosen, middle, unit):
    _, sample = matched()
    grid = replace(sample.recipe, calipers=calipers).calipers_around(sample.study)
    widths = [middle * factor for factor in (1 / 8, 1 / 4, 1 / 2, 1, 2, 4, 8) if middle]
    assert (grid.chosen, grid.widths.tolist(), grid.unit) == (chosen, widths, f"Caliper ({unit})")


def test_another_caliper_gives_the_matching_that_asks_for_it():
    wanted = matched(ratio=1, caliper=0.1)[1].study.timeline.rows
    _, sample = matched()
    for calipers in [(), (Caliper(0.001, True),)]:
        recipe = replace(sample.recipe, ratio=1, calipers=calipers)
        assert recipe.at_width(sample.study, 0.1).timeline.rows.tolist() == wanted.tolist()


def test_the_crude_design_draws_up_to_twenty_of_those_who_wait():
    data, sample = matched()
    recipe = replace(sample.recipe, replace=False).crude()
    study = recipe.match(sample.study.source_cohort)
    days, starts, waiting = by_day(data)
    found = [np.sum(~study.cohort.treated & (study.timeline.time_zero == day)) for day in days]
    assert found == (starts.sum(axis=0) * np.minimum(waiting.sum(axis=0), 20)).tolist()
    assert (study.score, study.kind.smooths) == (None, False)
    settings = recipe.describe(study, Citations()).settings
    assert settings == [("Controls", "up to 20 drawn at random, with replacement")]


@pytest.mark.parametrize(
    ("changes", "controls"),
    [
        ({}, "the 2 nearest in the score, with replacement"),
        ({"nearest_in": "x1", "replace": False}, "the 2 nearest in x1, without replacement"),
        (
            {"ratio": None},
            "all within an adaptive radius of the score, or the nearest 20 of those, with "
            "replacement",
        ),
        (
            {"ratio": None, "calipers": (Caliper(0.3, True),)},
            "all within the caliper of the score, or the nearest 20 of those, with replacement, "
            "within 0.3 SD of the score",
        ),
    ],
)
def test_the_design_in_words(changes, controls):
    _, sample = matched()
    words = replace(sample.recipe, **changes).describe(sample.study, Citations())
    score = "Cox model for starting, with 1 covariate column"
    assert words.settings == [("Score", score), ("Controls", controls)]
    assert words.sentences[0].endswith("It was not matched on.") == ("nearest_in" in changes)
    assert words.sentences[1].endswith(f"had not started: {controls}.")


def test_a_study_without_starters_or_without_partners_is_refused():
    data, sample = matched()
    recipe, source = sample.recipe, sample.study.source_cohort
    with refused("Nobody starts the treatment during follow-up. Check the times."):
        replace(recipe, clock=replace(recipe.clock, began=np.full(50, np.inf))).match(source)
    with refused(
        f"None of the {np.sum(data.began < np.inf)} people who start has anybody to be matched to "
        "on that day. Widen the calipers, or match exactly on fewer columns."
    ):
        replace(recipe, calipers=(Caliper(0, False, data.x2),)).match(source)


def test_the_entries_are_the_starters_and_then_their_partners():
    data, sample = matched(ratio=3, caliper=0.3)
    study, pairs = sample.study, sample.study.pairs(999)
    score, zero, strata = study.matched_over_time()
    entries = data.iloc[study.timeline.rows]
    assert zero[pairs.matched].tolist() == entries.began.iloc[pairs.focal].tolist()
    assert strata[pairs.matched].tolist() == entries.band.iloc[pairs.focal].tolist()
    assert study.scores() == close(score)
    assert study.cohort.repeats_rows
    sizes = np.bincount(pairs.focal, minlength=len(entries))
    assert set(sizes) == {0, 1, 2, 3}
    expected = 1.0 * (sizes > 0)
    expected[pairs.matched] = 1 / sizes[pairs.focal]
    assert study.matching.row_weights() == close(expected)
    assert not any(side.arm.sampled for side in study.matching.arms)
