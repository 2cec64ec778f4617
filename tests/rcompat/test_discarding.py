"""matchit() where rows are discarded or few are matched."""

import pandas as pd
import pytest

import calmatch
from calmatch import UnmatchedWarning
from tests.support.data import simulate

MODEL = "d ~ x1 + x2"


@pytest.fixture(scope="module")
def data():
    return simulate(400, seed=3)


def test_one_pair_is_enough_even_with_the_first_row():
    data = pd.DataFrame({"d": [0, 1, 1, 0], "x": [1, 2, 3, 4]})
    sample = calmatch.matchit(
        "d ~ x", data, distance=[0.5, 0.5, 0.9, 0.1], caliper=0.01, std_caliper=False
    )
    assert sample.pairs()[["treated", "control"]].to_numpy().tolist() == [[1, 0]]


def test_the_discarded_are_counted_in_the_focal_arm(data):
    score = calmatch.matchit(MODEL, data).score
    others = score[data.d == 0]
    lost = ((data.d == 1) & ~score.between(others.min(), others.max())).sum()
    with pytest.warns(UnmatchedWarning, match=f"Discarded {lost} treated row"):
        calmatch.matchit(MODEL, data, discard="both")


def test_a_refitted_score_has_the_error_of_a_fit_to_the_kept_rows(data):
    refitted = calmatch.matchit(MODEL, data, discard="both", reestimate=True, replace=True)
    alone = calmatch.matchit(MODEL, data[~refitted.discarded], replace=True)
    errors = [sample.estimate("y", variance="influence").std_error for sample in (refitted, alone)]
    assert errors[0] == pytest.approx(errors[1], rel=1e-6)
