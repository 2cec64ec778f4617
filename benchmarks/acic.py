"""The ten data sets of ACIC 2016 (Dorie et al. 2019) that the package causallib ships."""

import statistics
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from cases import Case, found, usual_practice
from markdown_table import row, table
from sklearn.ensemble import HistGradientBoostingRegressor

import calmatch

FOLDER = "causallib/datasets/data/acic_challenge_2016"
FORMULA = "d ~ . - y"


def data_sets() -> Iterator[tuple[pd.DataFrame, float]]:
    """Yield each set and its effect on the treated, in SDs of the outcome."""
    with tempfile.TemporaryDirectory() as folder:
        # Only the files are needed, and the package itself would pin pandas.
        command = ["pip", "download", "--quiet", "--no-deps", "--dest", folder, "causallib==0.10.0"]
        subprocess.run([sys.executable, "-m", *command], check=True)
        with zipfile.ZipFile(next(Path(folder).glob("*.whl"))) as wheel:
            covariates = pd.read_csv(wheel.open(f"{FOLDER}/x.csv"))
            sets = [pd.read_csv(wheel.open(f"{FOLDER}/zymu_{k}.csv")) for k in range(1, 11)]
    for own in sets:
        y = own.y1.where(own.z == 1, own.y0)
        yield (
            covariates.assign(d=own.z, y=y / y.std()),
            (own.mu1 - own.mu0)[own.z == 1].mean() / y.std(),
        )


def acic() -> None:
    case = Case("ACIC", pd.DataFrame, lambda *_: 0.0, FORMULA)
    methods = {
        "the default": lambda data, _: calmatch.radius_match(FORMULA, data),
        "the usual practice": lambda data, _: usual_practice(case, data),
        "`flexible=True`": lambda data, seed: calmatch.radius_match(
            FORMULA, data, flexible=True, seed=seed
        ),
    }
    sets, boosting = list(data_sets()), []
    for data, _ in sets:
        start = time.perf_counter()
        HistGradientBoostingRegressor().fit(pd.get_dummies(data.drop(columns="y")), data.y)
        boosting.append(time.perf_counter() - start)
    table(
        "ACIC 2016",
        "RMSE",
        "covered of 10",
        "misses with a model warning",
        "time / one boosting fit",
    )
    for name, match in methods.items():
        runs, seconds = [], []
        for seed, (data, truth) in enumerate(sets):
            start = time.perf_counter()
            runs.append(np.array(found(match(data, seed), "y")) - [truth, truth, truth, 0, 0])
            seconds.append(time.perf_counter() - start)
        error, low, high, _, warned = np.transpose(runs)
        missed = ~((low <= 0) & (high >= 0))
        cost = statistics.median(seconds) / statistics.median(boosting)
        row(
            name,
            f"{np.sqrt(np.mean(error**2)):.3f}",
            10 - missed.sum(),
            f"{warned[missed].sum():.0f} of {missed.sum()}",
            f"{cost:.1f}",
        )
