"""Matching on sex and the nearest age, against MatchIt 4.7.2's sets."""

import numpy as np
import pandas as pd
import pytest

from calmatch import CalmatchError, matchit
from tests.reference.families import GOLDEN

COHORT = pd.read_csv(GOLDEN / "matchit_nearest_age.csv", parse_dates=["born"])
SHARED = {"exact": "~ sex", "ratio": 2, "std_caliper": False}


@pytest.mark.parametrize(
    ("in_r", "formula", "distance", "caliper"),
    [
        ("by_metric", "d ~ age", "euclidean", {"age": 2}),
        ("by_column", "d ~ age + sex", COHORT.age, 2),
        ("by_column", "d ~ age + sex", "age", 2),
        ("by_date", "d ~ born", "euclidean", {"born": 365}),
    ],
)
def test_the_sets_are_matchits(in_r, formula, distance, caliper):
    sample = matchit(formula, COHORT, distance=distance, caliper=caliper, **SHARED)
    np.testing.assert_array_equal(sample.subclass.to_numpy(float, na_value=np.nan), COHORT[in_r])


def test_an_age_is_not_called_a_propensity_score():
    methods = matchit("d ~ age", COHORT, distance="age", **SHARED).estimate("days").methods()
    assert "1:2 on age" in methods
    assert "The propensity score" not in methods


def test_a_column_can_hold_the_score_of_each_imputation(sim):
    frames = [sim, sim.assign(p=sim.p2)]
    pooled = matchit("d ~ x1", frames, distance="p").estimate("y")
    apart = [matchit("d ~ x1", frame, distance=frame.p).estimate("y") for frame in frames]
    assert pooled.estimate == pytest.approx(np.mean([fit.estimate for fit in apart]))


@pytest.mark.parametrize(
    ("distance", "message"), [("agee", "Did you mean 'age'"), ("gbm", "flexible"), ("sex", "sex")]
)
def test_a_name_that_gives_no_distance_is_refused(distance, message):
    with pytest.raises(CalmatchError, match=message):
        matchit("d ~ age", COHORT.assign(gbm=0.5), distance=distance)
