"""sample.rows() and fit.rows()."""

import numpy as np
import pytest

import calmatch
from calmatch import CalmatchError
from calmatch._pipeline.rows.verbs import RowKind, RowsTaken
from tests.checks.crossed import CROSSED, more_columns, parts_of, table_of
from tests.checks.verbs import TIMED
from tests.rows.cohorts import FORMULA, baseline
from tests.support import by_hand


@pytest.mark.parametrize(
    "name", [name for name, design in CROSSED.items() if design.crossover != "weight"]
)
def test_the_rows_are_those_of_the_matched_data(name):
    (sample, data), rule = parts_of(name)[0], CROSSED[name].crossover
    wanted = table_of(name, sample, data, within_sets=False, late_entry=False)
    options = {"event": 1, "crossover": rule, **more_columns(name, data)}
    for rows in (sample.rows(TIMED, **options), sample.regress(f"{TIMED} ~ d", **options).rows()):
        np.testing.assert_allclose(
            rows[["treated", "weights", "exit", "status"]],
            wanted[["d", "weights", "exit", "status"]],
        )
        by = "ward" if CROSSED[name].has("clusters", "survey") else None
        by = by or ("subclass" if CROSSED[name].has("disjoint") else "person")
        assert list(rows.cluster - 1) == list(wanted[by].factorize()[0])


def test_a_models_rows_have_its_columns_and_leave_the_data_alone():
    data = baseline().assign(status=lambda d: d.site, years=2.0).set_index(np.arange(400) * 3)
    sample = calmatch.matchit(FORMULA, data, caliper=0.2)
    fit = sample.regress(
        "Surv(t, e) ~ a + status + strata(sex) + offset(log(years))", subset="age > 55"
    )
    rows, wanted = fit.rows(), sample.matched_data().query("age > 55")
    assert list(rows.index) == list(rows.person) == list(wanted.index)
    assert (list(rows.status), list(rows.data_status)) == (list(wanted.e), list(wanted.site))
    assert list(rows.stratum - 1) == list(wanted.sex.factorize()[0])
    assert set(rows.offset) == {np.log(2)}
    rows["weights"] *= 0
    assert fit.rows().weights.all()


def test_rows_by_set_and_with_person_time():
    sample = calmatch.matchit(FORMULA, baseline(), ratio=2, replace=True)
    rows, wanted = sample.rows("e", person_time="t", by_set=True), sample.get_matches()
    assert list(rows.person) == list(wanted.id)
    np.testing.assert_allclose(
        rows[["subclass", "weights", "outcome", "person_time"]],
        wanted[["subclass", "weights", "e", "t"]],
    )
    assert list(rows.cluster_2 - 1) == list(wanted.id.factorize()[0])
    assert list(sample.rows().columns) == ["person", "treated", "weights", "cluster"]


def test_weights_for_drop_out_are_spelled_out_in_stretches():
    sample = calmatch.weight(FORMULA, baseline())
    rows = sample.rows("Surv(t, e)", censoring=True, at=5)
    assert (rows.groupby("person").status.sum() == baseline().e).all()
    risks = []
    for _, arm in rows.groupby("treated"):
        times = np.unique(arm.exit[(arm.status == 1) & (arm.exit <= 5)])
        at_risk = [arm.weights[(arm.entry < t) & (arm.exit >= t)].sum() for t in times]
        events = arm.weights[arm.status == 1].groupby(arm.exit[arm.status == 1]).sum()[times]
        risks.append(1 - np.prod(1 - events / at_risk))
    result = sample.estimate("Surv(t, e)", censoring=True, at=5)
    assert result.estimate == pytest.approx(risks[1] - risks[0])


def test_gaps_give_the_rows_of_the_fresh_matching():
    data = baseline()
    sample = calmatch.radius_match(FORMULA, data.assign(y=data.y.mask(data.index < 30)))
    rows = sample.rows("y", missing="drop")
    wanted = by_hand.mean_difference(rows.outcome, rows.treated, rows.weights)
    assert sample.estimate("y", missing="drop").estimate == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outcome": "y", "bias_adjust": True}, "but not the rows"),
        ({"outcome": "y", "period": (1, 2)}, "period= needs"),
        ({"outcome": "y", "evnt": 1}, "Did you mean 'event'"),
        ({"event": 1}, "describe an outcome"),
    ],
)
def test_no_option_is_dropped(options, message):
    with pytest.raises(CalmatchError, match=message):
        calmatch.weight(FORMULA, baseline()).rows(**options)


def test_a_verb_refuses_a_kind_of_rows_that_it_does_not_name():
    verb = RowsTaken("median()", frozenset({RowKind.CLUSTERS}))
    verb.require({RowKind.CLUSTERS})
    with pytest.raises(CalmatchError, match=r"median\(\) does not cover late entry"):
        verb.require({RowKind.CLUSTERS, RowKind.LATE_ENTRY})
