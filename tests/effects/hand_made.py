"""Tiny matchings and outcomes that are written down, and not found by a design."""

from contextlib import contextmanager

import numpy as np
import pytest

from calmatch import CalmatchError
from calmatch._base.by_arm import for_each_arm
from calmatch._inputs.model_matrix import ModelMatrix
from calmatch._inputs.outcome import TimeToEvent
from calmatch._matching.arms import Arm, WeightedArm
from calmatch._matching.matching import Matching


def close(expected, tolerance=1e-9):
    if isinstance(expected, list | tuple):
        expected = np.array(expected, dtype=float)
    return pytest.approx(expected, rel=tolerance, abs=tolerance / 100, nan_ok=True)


@contextmanager
def refused(message):
    with pytest.raises(CalmatchError) as caught:
        yield
    assert str(caught.value) == message


def slopes(function, at, step=1e-6):
    """Differentiate by central differences. The last axis is that of the argument."""
    at = np.asarray(at, dtype=float)
    rises = [np.subtract(function(at + e), function(at - e)) for e in step * np.eye(len(at))]
    return np.moveaxis(np.array(rises), 0, -1) / (2 * step)


def design_of(matrix, **more):
    return ModelMatrix(matrix=matrix, names=tuple("abcdefgh"[: matrix.shape[1]]), **more)


def matching_of(
    treated, focal, usage, weights=None, *, sampled=False, idle=None, tilt=None, arms=None, **more
):
    """Take each row's f and w. `arms` can sort the rows, or leave some out."""

    def side(k):
        rows = np.flatnonzero(treated == k) if arms is None else arms[k].rows
        own, idles, tilts = (None if v is None else v[rows] for v in (weights, idle, tilt))
        arm = Arm(rows=rows, weights=own, sampled=sampled) if arms is None else arms[k]
        return WeightedArm(arm=arm, focal=focal[rows], usage=usage[rows], idle=idles, tilt=tilts)

    return Matching(arms=for_each_arm(side), rows=len(treated), **{"estimand": "ATT"} | more)


def with_weights(treated, weights, frequency=None):
    """Give each unit of both arms a weight of its own."""
    whole = weights if frequency is None else weights * frequency
    # Each arm stands for everyone in a mean, and keeps its own weights in the risk sets.
    usage = weights * (whole.sum() / np.bincount(treated * 1, whole)[treated * 1] - 1)
    return matching_of(treated, weights > 0, usage, frequency, tilt=weights, pool_scale=0.0)


def uneven_usage(treated, focal, weights, seed=0):
    """Draw a w for each row, so that an arm's matches weigh as much as those who sought them."""
    usage = np.random.default_rng(seed).uniform(0.2, 3, len(treated))
    usage[5::11] = 0
    for k in (0, 1):
        own = treated == k
        usage[own] *= (weights @ (focal & ~own)) / (weights @ (usage * own))
    return usage


def followed_up(time, status, **more):
    """Status 1 is the event, and 2 a competing one."""
    status = np.asarray(status)
    return TimeToEvent(
        name="death",
        values=1.0 * (status == 1),
        time=np.asarray(time, dtype=float),
        time_name="days",
        competing=status == 2 if (status == 2).any() else None,
        reading=None,
        in_days=False,
        **more,
    )


def least_squares(x, y, weights):
    """Return the coefficients of a weighted regression on the columns as they are."""
    root = np.sqrt(weights)
    return np.linalg.lstsq(x * root[:, None], (y.T * root).T, rcond=None)[0]
