"""What goes back to R keeps its type."""

import pandas as pd

from calmatch._frontdoors.from_r.answers import _column


def test_a_length_of_time_goes_back_as_a_duration_in_days():
    sent = _column(pd.Series(pd.to_timedelta([36, 6], "h")))
    assert sent == {".values": [1.5, 0.25], ".type": "duration"}
