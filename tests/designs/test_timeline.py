"""The clock of a design whose people start on days of their own."""

import numpy as np

import calmatch
from calmatch._base.frozen import record_of
from tests.support.data import roll_out


def test_no_time_has_no_hazard_of_starting():
    timeline = record_of(calmatch.risk_set_match("began ~ x1", roll_out(), seed=1)).study.timeline
    assert not timeline.hazard_of_starting(0.0, np.arange(len(timeline.rows))).any()
