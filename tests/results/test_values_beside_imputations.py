"""One imputation's values, passed by value, would stand in for all the others."""

import pytest

import calmatch
from tests.support.data import simulate

DATA, FORMULA = simulate(120), "d ~ x1 + x2"
FRAMES = [DATA.assign(y=DATA.y + k * (DATA.index % 4 == 0)) for k in (1, 2, 3)]
SECOND = FRAMES[1].y
CALLS = {
    "a Series": lambda sample: sample.estimate(SECOND),
    "an array": lambda sample: sample.rows(SECOND.to_numpy()),
    "among several": lambda sample: sample.estimate_many(["event", {"outcome": SECOND}]),
    "at a door": lambda _: calmatch.estimate(FORMULA, FRAMES, SECOND.tolist()),
}


@pytest.fixture(scope="module")
def sample():
    return calmatch.weight(FORMULA, FRAMES)


@pytest.mark.parametrize("name", CALLS)
def test_an_imputed_column_must_be_named(sample, name):
    with pytest.raises(calmatch.CalmatchError, match="values of 'y' in imputation 2"):
        CALLS[name](sample)


def test_a_column_for_each_imputation_is_refused(sample):
    with pytest.raises(calmatch.CalmatchError, match="list of 3 columns"):
        sample.estimate([frame.y for frame in FRAMES])


def test_an_observed_column_may_come_by_value(sample):
    assert sample.estimate(DATA.event).std_error == sample.estimate("event").std_error
