"""A simulated drug study, in which a marker that the drug lowers makes people stop or start it."""

import numpy as np
import pandas as pd
from scipy.special import expit

SCORE, SURV = "drug ~ age + male", "Surv(time, status)"


def drug_study(n, seed=0, *, months=8, pull=0.8, drop_out=0.03, competing=0.0):
    """Return the people and their monthly visits. In a month: event, drop-out, then deviation."""
    rng = np.random.RandomState(seed)
    age, male = rng.normal(size=n), rng.randint(0, 2, n)
    drug = (rng.uniform(size=n) < expit(0.5 * age + 0.3 * male - 0.3)) * 1
    marker, taking = rng.normal(0.3 * age), drug
    time, status, stopped = np.full(n, float(months)), np.zeros(n, int), np.full(n, np.nan)
    followed, visits = np.ones(n, bool), []
    for month in range(months):
        visits.append(
            pd.DataFrame({"pid": np.arange(n) + 101, "month": month, "marker": marker})[followed]
        )
        if month:
            lost = followed & (rng.exponential(size=n) < drop_out * np.exp(0.4 * marker))
            time[lost], followed = month, followed & ~lost
            hazard = 0.08 * np.exp(pull * np.where(drug, marker, -marker) + 0.2 * age)
            stops = followed & np.isnan(stopped) & (rng.exponential(size=n) < hazard)
            stopped[stops], taking = month, np.where(stops, 1 - drug, taking)
        dies = followed & (rng.exponential(size=n) < 0.04 * np.exp(0.7 * marker + 0.3 * age))
        other = followed & ~dies & (rng.uniform(size=n) < competing)
        time[dies | other], status[dies], status[other] = month + 1, 1, 2
        followed = followed & ~(dies | other)
        marker = 0.8 * marker - 0.15 * taking + rng.normal(0, 0.6, n)
    people = pd.DataFrame(
        {"pid": np.arange(n) + 101, "age": age, "male": male, "drug": drug, "time": time}
    )
    return people.assign(status=status, stopped=stopped), pd.concat(visits, ignore_index=True)
