"""The functions that docs/recipes.md defines, and studies with a known truth to try them on."""

from types import SimpleNamespace

import numpy as np
import pandas as pd

import calmatch
from tests.support.pages import blocks

LOG_RATIO_WITHIN = -0.6


def recipe(name):
    """Run the manual's block that defines a function."""
    (code,) = (code for _, code in blocks("recipes.md", "python") if f"def {name}(" in code)
    names = {"np": np, "pd": pd, "calmatch": calmatch}
    exec(code, names)
    return SimpleNamespace(**names)


def matched_in_hospitals(n, hospital_sd, seed=0):
    """Pairs from 30 hospitals, whose log hazards have this SD. The score's covariate is weak."""
    rng = np.random.RandomState(seed)
    x, hospital = rng.normal(size=n), rng.randint(0, 30, n)
    d = (rng.logistic(size=n) < 0.5 * x - 1) * 1
    log_hazard = 0.2 * x + LOG_RATIO_WITHIN * d + hospital_sd * rng.normal(size=30)[hospital]
    time = rng.exponential(np.exp(-log_hazard))
    columns = {"x": x, "hospital": hospital, "d": d, "t": np.minimum(time, 2), "e": (time < 2) * 1}
    return calmatch.matchit("d ~ x", pd.DataFrame(columns), caliper=0.2)
