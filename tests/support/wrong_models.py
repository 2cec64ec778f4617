"""Studies in which the treatment does nothing, and a plain model makes it seem to."""

import warnings

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit


def heard(call):
    """Return what a call gives, and the text of all that it warns of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    return result, " ".join(str(warning.message) for warning in caught)


def holds(result, truth):
    low, high = result.conf_int()
    return low < truth < high


def baseline(seed=0, n=2500, square=0.0, haste=0.0, slope=0.5):
    """`square` bends the treatment and the outcomes; with `haste`, the sicker treated leave."""
    rng = np.random.RandomState(seed)
    x, z = rng.normal(size=(2, n))
    bend = square * (np.minimum(x**2, 5) - 1)
    d = (rng.rand(n) < expit(-1.2 + slope * x + 0.4 * z + bend)) * 1
    prognosis = 0.8 * x + 1.5 * bend
    dies = rng.exponential(8 / np.exp(prognosis))
    leaves = np.minimum(rng.exponential(7 / np.exp(haste * d * x)), 6)
    return pd.DataFrame({
        "x": x, "z": z, "d": d, "t": np.minimum(dies, leaves), "e": (dies < leaves) * 1,
        "y": (dies < 3) * 1, "cost": prognosis + rng.normal(size=n), "site": rng.randint(0, 60, n),
    })  # fmt: skip


def over_time(seed=0, n=2500, square=0.0, phased=False, wave=0.0, peak=20, ratio=1.0):
    """Ninety days. If `phased`, the old are invited first."""
    rng = np.random.RandomState(seed)
    age, keen = rng.normal(size=(2, n)).clip(-2.2, 2.2)
    bend, band = square * (age**2 - 1), np.digitize(age, [-0.5, 0.5])
    rate = 0.007 * np.exp(0.6 * keen + bend + (0 if phased else 0.4 * age))
    began = 25 * (2 - band) * phased + np.floor(rng.exponential(1 / rate))
    days = np.arange(401.0)
    hazard = np.r_[0, np.cumsum(0.002 + wave * np.exp(-(((days[:-1] - peak) / 20) ** 2)))]
    dose = rng.exponential(1 / np.exp(0.9 * age + bend))
    before = np.interp(began, days, hazard)
    untreated, treated = (
        np.ceil(
            np.interp(np.where(dose > before, before + (dose - before) / r, dose), hazard, days)
        )
        for r in (1, ratio)
    )
    exit = np.minimum(treated, 90)
    return pd.DataFrame({
        "age": age, "keen": keen, "band": band, "entry": 0, "exit": exit, "died": treated <= 90,
        "began": np.where(began < exit, began, np.nan), "untreated": untreated, "treated_": treated,
    })  # fmt: skip


def coded(seed=0, n=2500, slope=0.25):
    """The first 30 of 300 codes predict the outcomes well, and the treatment by `slope`."""
    rng = np.random.RandomState(seed)
    age, held = rng.normal(size=n), rng.rand(n, 300) < 0.06
    burden = held[:, :30].sum(axis=1) - 1.8
    data = pd.DataFrame({"age": age, "cost": age + burden + 0.3 * rng.normal(size=n)})
    data["d"] = (rng.rand(n) < expit(-1 + 0.4 * age + slope * burden)) * 1
    data["t"] = rng.exponential(5 / np.exp(burden))
    return data, sparse.csr_matrix(held * 1.0)
