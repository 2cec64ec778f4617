"""Hear what one check says, and find the figure on which its verdict turns."""

from types import SimpleNamespace as Stub

import numpy as np
import pytest

from calmatch._base.errors import recording
from calmatch._inputs.outcome import TimeToEvent

__all__ = ["Stub", "said", "timed", "turns_at"]


def said(check, *arguments, **options):
    """Return the text of all that a call warns of."""
    with recording(quiet=True) as notes:
        check(*arguments, **options)
    return " ".join(notes)


def turns_at(module, threshold, figure, verdict, within=1e-6):
    """Assert that a verdict holds just while a module's threshold is below some figure.

    That pins a statistic which the check compares with the threshold, but never returns.
    """
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, threshold, figure * (1 - within))
        assert verdict()
        patch.setattr(module, threshold, figure * (1 + within))
        assert not verdict()


def timed(time, values, **fields):
    """Return a time to event, without a cohort to read it from."""
    unused = {"name": "Surv(t, e)", "time_name": "t", "competing": None, "reading": None}
    return TimeToEvent(
        time=np.array(time, float), values=np.array(values, float), in_days=False, **unused | fields
    )
