"""What names mean on a design's rows, and where follow-up ends."""

import numpy as np
import pandas as pd
import pytest

import calmatch
from calmatch import CalmatchError
from calmatch._pipeline.rows import (
    adherence,
    interval_history,
    model_terms,
    named_columns,
    time_zero,
)
from calmatch._pipeline.rows.model_terms import parse
from calmatch._pipeline.safeguards import crossover
from calmatch._pipeline.weight_influence import refuse_events_at_zero
from tests.rows.cohorts import baseline, rollout
from tests.support.thresholds import Stub, said, timed, turns_at

STUDY = Stub(timeline="some", cohort=Stub(treatment_name="vax"))


@pytest.mark.parametrize(
    "term",
    ["vax == 0", "vax == 1", "vax != 0", "vax != 1", "vax > 0", "I(1 - vax)", "((vax)) * log(age)"],
)
def test_what_can_be_done_to_an_arm(term):
    model_terms.refuse_starting_times(STUDY, [parse(term)])


@pytest.mark.parametrize(
    "term",
    [
        "vax == 2",
        "vax != 2",
        "vax > 1",
        "2 - vax",
        "vax - 1",
        "1 + vax",
        "I(log((vax)))",
        "vax > age",
    ],
)
def test_what_takes_the_arm_for_a_time(term):
    with pytest.raises(CalmatchError, match="takes 'vax' for a time"):
        model_terms.refuse_starting_times(STUDY, [parse(term)])


@pytest.mark.parametrize(
    ("later", "never", "warns"),
    [
        ([1] * 5, [0] * 5, True),
        ([1, 2, 3, 4, 5, 6], [9] * 5, True),
        ([1] * 4, [0] * 5, False),
        ([1] * 5, [0] * 4, False),
        ([1] * 5 + [0], [0] * 5, False),
        ([1] * 5, [0] * 5 + [2], False),
    ],
)
def test_a_column_marks_later_starters_if_it_parts_five_of_them_from_five_others(
    later, never, warns
):
    frame = pd.DataFrame({"ever": [7, 7, *later, *never]})
    until = np.r_[np.inf, np.inf, np.ones(len(later)), np.full(len(never), np.inf)]
    cohort = Stub(treated=frame.index < 2, frame=lambda: frame, treatment_name="vax")
    study = Stub(timeline=Stub(until_start=lambda: until), cohort=cohort)
    text = said(model_terms.warn_of_later_starting, study, Stub(rows=slice(None)), frame)
    assert (f"'ever' marks the {len(later)} control" in text) if warns else not text


def test_only_the_designs_own_sets_and_people_become_factors():
    frame = pd.DataFrame(1, [0], ["id", "calmatch_id", "subclass", "weights"])
    formula = Stub(terms=Stub(expressions={k: parse(k) for k in [*frame, "calmatch_subclass"]}))
    study = Stub(cohort=Stub(frame=lambda: frame[["id"]]))
    factors = model_terms.with_sets_as_factor(study, formula, frame).select_dtypes("category")
    assert list(factors) == ["calmatch_id", "subclass"]


@pytest.mark.parametrize(
    ("outcome", "wanted"),
    [
        ("log(y)", {"y"}),
        ("I(after - before)", set()),
        ("Surv(t)", {"t"}),
        ("Surv(start, stop, e)", {"stop", "e"}),
        ("Surv(stop - start, e)", {"stop", "e"}),
    ],
)
def test_the_columns_that_are_known_only_with_the_outcome(outcome, wanted):
    assert model_terms._follow_up_names(Stub(outcome=outcome, text=f"{outcome} ~ a")) == wanted


@pytest.mark.parametrize(
    ("name", "ours", "wanted"),
    [
        ("subclass", [], "The matched sets are 'calmatch_subclass'"),
        ("follow_up", ["follow_up"], "The design's is 'calmatch_follow_up'"),
        ("follow_up", [], None),
        ("treated", [], None),
        ("weights", ["weights"], None),
        ("score", [], None),
    ],
)
def test_a_name_that_the_data_and_the_design_both_have(name, ours, wanted):
    cohort = Stub(frame=lambda: pd.DataFrame(columns=["vax", name]), treatment_name="vax")
    text = said(named_columns._check_names, Stub(cohort=cohort, score=None), ["vax", name], ours)
    assert (wanted in text) if wanted else not text


def test_a_column_named_treated_is_refused_over_time_unless_it_is_the_treatment():
    cohort = Stub(frame=lambda: pd.DataFrame(columns=["treated"]), treatment_name="treated")
    named_columns._check_names(Stub(cohort=cohort), ["treated"], ["treated"])
    cohort.treatment_name = "vax"
    with pytest.raises(CalmatchError, match="not an entry's arm"):
        named_columns._check_names(Stub(cohort=cohort), ["treated"], ["treated"])


def test_a_longer_table_must_have_every_person():
    data = baseline(40).assign(pid=range(40))
    with pytest.raises(CalmatchError, match="no row for 2 of the sample's values of 'pid': 0, 39"):
        calmatch.weight("a ~ age", data).regress("y ~ a", data=data[1:-1], id="pid")


def test_lengths_that_differ_by_rounding_are_tied_at_the_smaller():
    time, until = np.array([0.1 + 0.2, 1e6 + 1e-10, 2]), np.array([0.3, 1e6, np.inf, 2.001])
    time, until = time_zero._tied_where_close(time, until)
    assert (time.tolist(), until.tolist()) == ([0.3, 1e6, 2], [0.3, 1e6, np.inf, 2.001])


def test_deviating_ends_follow_up_after_the_lag_unless_it_has_ended_by_then():
    outcome = timed([9, 5, 4, 3, 9, 9], [1, 1, 1, 0, 0, 0])
    plan = Stub(deviates=np.array([3, 3, 3, 3, 0, np.inf]), deviation_name="stop", lag=2)
    censored = adherence._censored_at_deviation(outcome, plan, np.ones(6, bool))
    assert censored.time.tolist() == [5, 5, 4, 3, 2, 9]
    assert censored.values.tolist() == [0, 1, 1, 0, 0, 0]
    assert censored.lost.tolist() == [False, False, False, True, False, True]
    assert censored.deviation.departures.left.tolist() == [True, True, True, False, True, False]


def test_a_model_for_leaving_reads_records_from_entry_up_to_but_not_at_an_event(monkeypatch):
    monkeypatch.setattr(adherence, "visits_of", lambda *_, **options: options)
    outcome = timed(
        [5, 5, 5], [1, 0, 0], entry=np.full(3, 2.0), interrupted=np.arange(3) == 2,
        lost=np.arange(3) == 1, unknown=np.arange(3) == 0, plan=Stub(sources=None),
    )  # fmt: skip
    asked = adherence.visits_for(outcome, "censoring", None, None)
    assert np.sign(asked["until"] - 5).tolist() == [-1, 1, 1]
    np.testing.assert_allclose([asked["entry"], asked["until"]], [[2] * 3, [5] * 3], rtol=1e-6)
    assert (asked["entry"] > 2).all()
    assert asked["known"].tolist() == [False, True, True]


def test_events_at_time_0_are_counted_among_the_models_rows():
    with pytest.raises(CalmatchError, match="at time 0 in 2 rows"):
        refuse_events_at_zero(timed([0, 0, 0, 0, 1], [1, 1, 1, 0, 1]), np.arange(1, 5))


def test_a_column_varies_if_it_differs_within_some_person():
    frame = pd.DataFrame({"fixed": [1, 2, 1], "moving": [1, 2, 3]})
    source = Stub(
        people=np.array([0, 1, 0]), size=3, frame=lambda: frame, positions=lambda: [0, 1, 2]
    )
    assert interval_history._varying(Stub(source_cohort=source), [*frame, "absent"]) == ["moving"]


@pytest.fixture(scope="module")
def over_time():
    data = rollout(200).assign(person=lambda rows: rows.pid, visits=0)
    earlier = data.assign(exit=data.entry + 0.5, died=0)
    both = pd.concat(
        [earlier, data.assign(entry=earlier.exit, visits=3, age=data.age + 1)], ignore_index=True
    )
    return calmatch.risk_set_match("vax ~ age", both, id="person", seed=1), data.set_index("pid")


def test_matched_data_add_the_last_values_of_what_changes_but_for_the_covariates(over_time):
    sample, people = over_time
    rows = sample.matched_data()
    assert {name for name in rows if name.startswith(("last_", "calmatch_"))} == {
        "last_exit",
        "last_died",
        "last_visits",
    }
    theirs = people.loc[rows.person]
    np.testing.assert_allclose(rows.follow_up, theirs.exit.to_numpy() - rows.time_zero)
    until = (theirs.vax.to_numpy() - rows.time_zero).mask(rows.treated == 1)
    np.testing.assert_allclose(rows.until_start, until)


def test_a_plain_outcome_counts_the_controls_who_start_and_needs_a_clear_last_value(over_time):
    sample = over_time[0]
    later = sample.matched_data().until_start.count()
    assert f"applies: {later} control entries" in " ".join(
        sample.regress("died ~ treated").warnings
    )
    for model in ("exit ~ treated", "visits ~ treated + I(visits > 1)"):
        with pytest.raises(CalmatchError, match=r"changes over a person's .* Surv\(exit, "):
            sample.regress(model)
    with pytest.raises(CalmatchError, match="'exit' does not count from"):
        sample.regress("died ~ treated + offset(log(exit - time_zero))", "poisson")


@pytest.mark.parametrize(
    ("outcome", "message"),
    [
        ("Surv(exit + 1, died)", "is after the follow-up .* clock of 'exit'"),
        ("Surv(entry - 1, exit, died)", r"Write Surv\(exit, status\)"),
        ("Surv(exit, visits == 0)", "event before the last interval for 200 of the people"),
        ("Surv(follow_up, died)", r"Write Surv\(exit, status\)"),
    ],
)
def test_a_time_to_event_must_keep_to_the_designs_clock(over_time, outcome, message):
    with pytest.raises(CalmatchError, match=message):
        over_time[0].rows(outcome)


@pytest.mark.parametrize("clusters", [None, np.array([0, 1, 1, 0])])
def test_censoring_at_crossover_misleads_if_the_score_predicts_the_residuals(clusters):
    w, scores, residuals = np.array([[1, 2, 3, 2], [1, 2, 4, 7], [-0.2, -0.1, 0.3, 0.1]])
    # The weighted mean of the scores is 31 / 8.
    terms = w * (scores - 31 / 8) * residuals
    z = terms.sum() / np.linalg.norm(terms if clusters is None else np.bincount(clusters, terms))
    answer = Stub(
        study=Stub(scores=lambda: scores), residuals=lambda: (np.arange(4), residuals), noun="test",
        row_weights=lambda: w, clusters=None if clusters is None else Stub(codes=clusters),
        outcome=timed([1] * 4, [0] * 4, lost=np.arange(4) > 0, crossover=Stub(rule="censor")),
    )  # fmt: skip
    turns_at(crossover, "_CLEAR", z, lambda: said(crossover.check_crossover, answer))


@pytest.mark.parametrize(("cut", "z", "warns"), [(5, 3.01, True), (4, 9, False), (50, 2.99, False)])
def test_one_entry_in_twenty_must_be_cut_short_by_crossover(cut, z, warns, monkeypatch):
    monkeypatch.setattr(crossover, "_prognosis_by_score", lambda _: z)
    outcome = timed([1] * 100, [0] * 100, lost=np.arange(100) >= cut, crossover=Stub(rule="censor"))
    assert bool(said(crossover.check_crossover, Stub(outcome=outcome, noun="test"))) == warns
