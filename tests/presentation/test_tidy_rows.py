"""The optional columns of tidy rows, and R's fields under frequencies and for the controls."""

import math

import numpy as np
import pytest

import calmatch
from calmatch._presentation.r.match_views import RadiusView
from calmatch._presentation.words import estimand_of
from tests.presentation import tiny

APART = [1, 2, 3, 20, 1, 2, 3, 4, 5, 9.0]


def test_a_period_and_its_event():
    sample = tiny.crude(cause=np.where(tiny.people().e, "ill", "well"))
    result = sample.estimate("Surv(t, cause)", event="ill", period=(1, 5), effect="difference")
    row = result.tidy().iloc[0]
    assert (row.period_start, row.period_end, row.event) == (1, 5, "ill")
    assert not {"df", "seed", "population", "penalty", "crossover", "radius"} & set(row.index)


def test_a_subgroup_without_an_estimate_keeps_its_names_and_holm_skips_subgroups():
    sample = tiny.crude(g=[0, 1, 0, 1, 0, 1, 0, 1, 2, 2])
    frame = sample.estimate_many(["y", "t"], by="g", p_adjust="holm").tidy()
    assert list(frame.outcome) == ["y"] * 4 + ["t"] * 4
    assert list(frame.estimate.isna()) == [False, False, False, True] * 2
    assert list(frame.p_value_holm.notna()) == [True, False, False, False] * 2
    assert frame.n[[0, 1]].tolist() == [10, 4]


def test_pooled_rows_name_their_subgroups_and_count_the_imputations():
    data = tiny.people()
    sample = calmatch.crude("d ~ x", [data, data.assign(y=data.y + data.d)])
    frame = sample.estimate_many("y", by="g").tidy()
    assert list(frame.estimate) == pytest.approx([2.5, 7 / 3 + 0.5, 5 / 3 + 0.5])
    assert (list(frame.imputations), list(frame.by[1:])) == ([2] * 3, ["g"] * 2)


def test_rs_fields_count_rows_and_their_frequencies_apart():
    data = tiny.people(x=APART, w=[2, 1, 1, 3, 1, 1, 1, 1, 1, 1])
    result = calmatch.estimate("d ~ x", data, "y", caliper=calmatch.Radius(1e-6), weights="w")
    read = RadiusView(result._record).fields_in_r()
    counts = "orig.nobs", "orig.wnobs", "orig.treated.nobs", "wnobs", "ndrops", "ndrops.matches"
    assert [read[name] for name in counts] == [10, 13, 4, 4, 3, 1]
    assert read["mdata"]["orig.weighted.treated.nobs"] == 7
    # The differences are 2, 2, 3 and 4.
    assert (read["est.noadj"], read["se.standard"]) == pytest.approx((2.75, math.sqrt(2.75) / 4))


def test_for_the_controls_each_pair_starts_with_its_control():
    options = {"caliper": calmatch.Radius(1e-6), "estimand": "ATC"}
    result = calmatch.estimate("d ~ x", tiny.people(x=APART), "y", **options)
    read = RadiusView(result._record).fields_in_r()
    assert read["MatchLoopC"][0].tolist() == [5, 1, 1, 1, 5]
    assert list(read["index.dropped"]) == [8, 9, 10]


def test_rs_fields_are_refused_for_a_time_to_event():
    result = calmatch.estimate("d ~ x", tiny.people(), "Surv(t, e)", at=5)
    with pytest.raises(calmatch.CalmatchError, match="describes mean differences of pairs"):
        RadiusView(result._record).fields_in_r()


@pytest.mark.parametrize(
    ("options", "population"),
    [
        ({"caliper": calmatch.Radius(1)}, "the treated"),
        ({"caliper": calmatch.Radius(1e-6)}, "the treated with a match"),
        (
            {"caliper": calmatch.Radius(1), "common_support": True},
            "the treated, except those removed for lack of common support",
        ),
        (
            {"caliper": calmatch.Radius(1), "survey": calmatch.Survey("w")},
            "the treated, for the survey's population",
        ),
    ],
)
def test_the_estimand_says_who_is_left(options, population):
    study = calmatch.radius_match("d ~ x", tiny.people(x=APART), **options)._record.study
    assert estimand_of(study) == f"ATT, the average effect in {population}"
