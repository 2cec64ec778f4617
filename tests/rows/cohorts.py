"""Small simulated cohorts for the tests of rows."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

FORMULA = "a ~ age + sex"


@cache
def _baseline(n):
    rng = np.random.default_rng(1)
    age, sex = rng.normal(60, 10, n).round(1), rng.integers(0, 2, n)
    z = (age - 60) / 10
    a = (rng.random(n) < expit(-0.7 + 0.8 * z + 0.4 * sex)) * 1
    dies, leaves = rng.exponential(8 * np.exp(0.4 * a - 0.5 * z)), rng.uniform(1, 15, n)
    return pd.DataFrame(
        {
            "age": age,
            "sex": sex,
            "site": rng.choice(list("abc"), n),
            "a": a,
            "y": 1 + a * (1 + z) + z + rng.normal(size=n),
            "b": (rng.random(n) < expit(-1 + 0.5 * a + 0.5 * z)) * 1,
            "t": np.minimum(dies, leaves).round(2) + 0.01,
            "e": (dies <= leaves) * 1,
        }
    )


def baseline(n=400):
    """Treatment `a` at time 0, a number `y`, an event `b`, and a time `t` with its status `e`."""
    return _baseline(n).copy()


def rollout(n=500):
    """A vaccine that does nothing, and is given on day `vax`."""
    rng = np.random.default_rng(1)
    age, entry = rng.normal(70, 8, n).round(1), rng.integers(0, 20, n)
    offered = entry + np.floor(rng.exponential(100 * np.exp(-0.04 * (age - 70))))
    dies = entry + np.ceil(rng.exponential(250 * np.exp(-0.06 * (age - 70))))
    exit = np.minimum(dies, 140)
    columns = {"pid": np.arange(n) + 1, "age": age, "entry": entry, "exit": exit}
    return pd.DataFrame(columns).assign(
        died=(dies <= 140) * 1, vax=np.where(offered < exit, offered, np.nan)
    )
