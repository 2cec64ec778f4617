"""standardise() over strata, and without an arm."""

import numpy as np
import pytest

import calmatch
from calmatch import CalmatchError
from tests.support.data import DEATH, QUITTING, simulate

MODEL = "d ~ x1 + x2"


@pytest.fixture(scope="module")
def data():
    return simulate(400, seed=3)


@pytest.fixture(scope="module")
def pairs(data):
    return calmatch.matchit(MODEL, data, caliper=0.2)


def test_standardising_needs_both_arms(pairs):
    with pytest.raises(CalmatchError, match="both arms"):
        pairs.regress("y ~ d + x1", subset="d == 1").standardise()


def test_standardising_over_strata_averages_their_own_curves(cohort):
    cohort["months"] += np.arange(len(cohort)) / 2000  # no ties
    everyone = calmatch.radius_match(QUITTING, cohort).crude
    model = everyone.regress(f"{DEATH} ~ qsmk + strata(sex)")
    ratio = np.exp(model.tidy().estimate.iloc[0])

    def hazard(rows):
        risk = ratio**rows.qsmk
        times = rows.months[(rows.death == 1) & (rows.months <= 60)]
        return sum(1 / risk[rows.months >= time].sum() for time in times)

    hazards = cohort.sex.map({sex: hazard(rows) for sex, rows in cohort.groupby("sex")})
    expected = np.mean(np.exp(-hazards) - np.exp(-hazards * ratio))
    assert model.standardise(at=60).estimate == pytest.approx(expected)
