"""Outcomes and adjusters that were recorded for the matched rows alone."""

import numpy as np
import pytest

import calmatch
from calmatch import DataWarning
from tests.support import by_hand
from tests.support.data import QUITTING


def test_other_calipers_never_use_an_outcome_that_was_not_seen(cohort):
    sample = calmatch.matchit(QUITTING, cohort, caliper=0.005)
    result = sample.estimate("y", data=cohort.assign(y=cohort.wt82_71.where(sample.weights > 0)))
    with pytest.warns(DataWarning, match="left out, since they would match rows whose outcome"):
        table = result.sensitivity()
    for width, estimate in zip(table.width, table.estimate, strict=True):
        weights = calmatch.matchit(QUITTING, cohort, caliper=width).weights
        seen = (sample.weights[weights > 0] > 0).all()
        wanted = by_hand.mean_difference(cohort.wt82_71, cohort.qsmk, weights) if seen else np.nan
        assert estimate == pytest.approx(wanted, nan_ok=True)
    assert table.estimate.isna().any()
    assert "whose outcome is missing" in result.report()


def test_the_balance_of_an_adjuster_has_no_stand_ins(cohort):
    sample = calmatch.matchit(QUITTING, cohort)
    data = cohort.assign(y=cohort.wt82_71.where(sample.weights > 0))
    data["z"] = data.education.where((sample.weights > 0) | (data.index % 2 == 0))
    table = sample.estimate("y", data=data, bias_adjust="age + smokeintensity + z").balance()
    for name in ("age", "smokeintensity", "z"):
        assert table.mean_control_before[name] == pytest.approx(data[name][data.qsmk == 0].mean())
