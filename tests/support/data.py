"""Data sets for tests. RandomState's stream is frozen, so golden files stay valid."""

import decimal
from functools import cache

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit

from calmatch import datasets

NSW = "treat ~ age + educ + black + hisp + marr + nodegree + re74 + re75"
CPS = NSW + " + I(age^2) + I(age^3) + I(educ^2) + I(re74 == 0) + I(re75 == 0)"
NHEFS = (
    "qsmk ~ sex + race + factor(education) + factor(exercise) + factor(active) + age + I(age^2)"
    " + smokeintensity + I(smokeintensity^2) + smokeyrs + I(smokeyrs^2) + wt71 + I(wt71^2)"
)
QUITTING, DEATH = "qsmk ~ sex + age + smokeyrs + wt71", "Surv(months, death)"
LALONDE = (
    "treat ~ age + I(age^2) + educ + I(educ^2) + black + hisp + married + nodegr + re74"
    " + I(re74^2) + re75 + I(re75^2) + u74 + u75"
)


def simulate(n=300, seed=0):
    """A confounded study, with its true score `p` and rounded copies full of ties."""
    rng = np.random.RandomState(seed)
    x1, x2 = rng.normal(size=(2, n)).round(6)
    b, site = rng.binomial(1, 0.4, n), rng.randint(0, 4, n)
    p = expit(-0.4 + 0.7 * x1 - 0.4 * x2 + 0.5 * b).round(10)
    d = (rng.uniform(size=n) < p).astype(int)
    y = (x1 + 0.5 * x2**2 + site + d * (1 + 0.5 * x1) + rng.normal(size=n)).round(6)
    return pd.DataFrame({
        "y": y, "d": d, "x1": x1, "x2": x2, "b": b, "site": site, "p": p,
        "p2": p.round(2).clip(0.01, 0.99), "p1": p.round(1).clip(0.1, 0.9),
        "k1": (2 * x1).round(), "k2": x2.round(), "event": (y > 2.5).astype(int),
        "family": rng.randint(0, max(n // 4, 1), n), "count": rng.randint(1, 4, n),
        "share": rng.choice([0.5, 1, 1.25, 3], n), "half": rng.uniform(size=n) < 0.4,
    })  # fmt: skip


def with_follow_up(n=600, seed=0):
    """Add times to event (exact, and in whole years), a competing cause, counts and wards."""
    data, rng = simulate(n, seed), np.random.RandomState(seed + 1)
    risk = np.exp(0.4 * data.x1.to_numpy() - 0.5 * data.d.to_numpy())
    ends = np.array(
        [rng.uniform(2, 8, n), rng.exponential(5 / risk), rng.exponential(15, n)]
    ).round(6)
    time, cause, ward = ends.min(axis=0), ends.argmin(axis=0), rng.randint(0, 40, n)
    visits = rng.poisson(time * risk * rng.gamma(2, 0.5, n))
    return data.assign(
        time=time, year=np.ceil(time), cause=cause, died=(cause > 0) * 1, visits=visits,
        ward=ward, region=ward % 5,
    )  # fmt: skip


def _lalonde():
    """Matching's copy of NSW: the same men, with earnings to six significant digits."""
    data = datasets.load_nsw().rename(columns={"marr": "married", "nodegree": "nodegr"})
    six_digits = decimal.Context(6, decimal.ROUND_HALF_UP)
    for name in ("re74", "re75", "re78"):
        data[name] = [float(six_digits.create_decimal(f"{value:.7g}")) for value in data[name]]
    return data.assign(u74=(data.re74 == 0) * 1, u75=(data.re75 == 0) * 1)


@cache
def _load(name):
    loaders = {
        "sim": simulate,
        "small": lambda: simulate(60, 1),
        "nsw": datasets.load_nsw,
        "cps": datasets.load_nsw_cps,
        "nhefs": datasets.load_nhefs,
        "lalonde": _lalonde,
    }
    data = loaders[name]()
    return data if "half" in data else data.assign(half=np.arange(len(data)) % 2 == 0)


def load(name):
    return _load(name).copy()


def nhefs_with_months():
    """The cohort with ten years of follow-up for death."""
    data = datasets.load_nhefs().reset_index(drop=True)
    return data.assign(months=((data.yrdth - 83) * 12 + data.modth).where(data.death == 1, 120))


def unequal_survey(n=6000, seed=0):
    """An effect of 1, with sampling weights that differ by arm and covariate."""
    rng = np.random.RandomState(seed)
    x = rng.normal(size=n)
    d = (rng.uniform(size=n) < expit(-1.5 + 0.5 * x)) * 1
    w = np.where(d == 1, np.exp(0.4 * x), np.exp(-0.4 * x))
    return pd.DataFrame({"x": x, "d": d, "w": w, "y": d + x + rng.normal(size=n) / 2})


def roll_out(n=300, seed=0):
    """People who enter, start a treatment and die on whole days. The sicker start sooner."""
    rng = np.random.RandomState(seed)
    x1, x2 = rng.normal(size=(2, n)).round(6)
    entry, band = rng.randint(0, 6, n) * rng.randint(0, 2, n), rng.randint(0, 2, n)
    began = entry + np.floor(rng.exponential(30 / np.exp(0.5 * x1 + 0.3 * band)))
    dies = entry + np.ceil(rng.exponential(35 / np.exp(0.6 * x1 + 0.3 * x2)))
    exit = np.minimum(dies, rng.randint(20, 31, n))
    return pd.DataFrame({
        "x1": x1, "x2": x2, "band": band, "entry": entry, "exit": exit, "death": (dies == exit) * 1,
        "began": np.where(began < exit, began, np.nan), "id": np.arange(n) + 1000,
    })  # fmt: skip


def in_intervals(data):
    """Cut each person's follow-up in two, where it is long enough."""
    cut = data.entry + (data.exit - data.entry) // 2
    long = cut > data.entry
    early = data[long].assign(exit=cut[long], death=0)
    return pd.concat([data.assign(entry=cut), early], ignore_index=True)


def with_codes(n=500, codes=40, seed=0):
    """A study, and sparse codes of which the first three confound."""
    rng = np.random.RandomState(seed)
    held, x = rng.uniform(size=(n, codes)) < 0.15, rng.normal(size=n)
    burden = held[:, :3].sum(axis=1)
    d = (rng.uniform(size=n) < expit(-1 + 0.4 * x + 1.2 * burden)) * 1
    data = pd.DataFrame(
        {"id": np.arange(n) + 7, "x": x, "d": d, "y": x + burden + rng.normal(size=n)}
    )
    return data, sparse.csr_matrix(held * 1.0)
