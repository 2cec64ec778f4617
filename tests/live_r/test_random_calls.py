"""Seeded random calls, each run by Matching and by calmatch."""

import numpy as np
import pandas as pd
import pytest

import calmatch
from tests.reference import balance_tests
from tests.reference.nearest import run_calmatch, run_r

pytestmark = pytest.mark.r


def _column(rng, n):
    kind = rng.randint(5)
    values = rng.normal(size=n) * rng.choice([0.1, 1, 50])
    return [values, values, values.round(1), rng.randint(0, 5, n), rng.randint(0, 2, n)][kind]


def _restrictions(rng, n):
    rows = np.c_[rng.randint(0, n // 2, (n, 2)), rng.choice([-1, 0, 0.3], n)]
    return rows[rows[:, 0] != rows[:, 1]]


def random_call(seed):
    rng = np.random.RandomState(seed)
    n, width = (
        rng.choice([16, 40, 120, 400]),
        rng.choice([1, 1, 2, 3, 5, 14], p=[0.2] * 4 + [0.15, 0.05]),
    )
    d = rng.permutation(np.arange(n) < rng.randint(n // 4, 3 * n // 4)) * 1.0
    x = np.column_stack([_column(rng, n) for _ in range(width)]).astype(float)
    x[:2] = [[0], [1]]
    root = rng.normal(size=(width, width))
    options = {
        "estimand": (0.7, rng.choice(["ATE", "ATT", "ATC"]).item()),
        "M": (0.5, rng.randint(1, 5)),
        "caliper": (0.3, rng.choice([0.05, 0.3, 1, np.inf], rng.choice([1, width]))),
        "exact": (0.2, rng.uniform(size=width) < 0.4),
        "replace": (0.25, False),
        "ties": (0.3, rng.uniform() < 0.4),
        "Weight": (0.3, 2),
        "Weight.matrix": (0.15, root @ root.T + 0.1 * np.eye(width)),
        "Var.calc": (0.3, rng.randint(1, 3)),
        "distance.tolerance": (0.3, rng.choice([0, 1e-3, 0.1])),
    }
    if seed % 6 == 0:
        options["AI"] = (0.4, True)
        options["by"] = (1, pd.DataFrame(rng.randint(0, 2, (n, rng.randint(1, 3)))).add_prefix("g"))
    else:
        options |= {
            "BiasAdjust": (0.3, True),
            "Z": (1, rng.normal(size=(n, 1 + (n > 100)))),
            "weights": (0.3, rng.choice([0.5 if n > 16 else 1, 1, 2, 3.3], n)),
            "restrict": (0.2, _restrictions(rng, n)),
            "sample": (0.2, True),
            "CommonSupport": (0.15 * (n > 100), True),
            "version": (0.1, "fast"),
        }
    chosen = {name: value for name, (chance, value) in options.items() if rng.uniform() < chance}
    if "by" in chosen:
        # R's scaling can fail on a column that is constant within a stratum, unless it is whole.
        x = np.round(10 * x)
    return {"Y": x[:, 0] + d + rng.normal(size=n), "Tr": d, "X": x} | chosen


def _assert_same(ours, theirs, tolerance):
    assert ours[0].keys() == theirs[0].keys()
    for name, value in ours[0].items():
        sides = [
            np.ravel(np.nan if v is None else v).astype(float) for v in (value, theirs[0][name])
        ]
        np.testing.assert_allclose(*sides, rtol=tolerance, atol=tolerance, err_msg=name)
    assert ours[1] == theirs[1]


@pytest.mark.parametrize("seed", range(1500))
def test_match_agrees(seed, recwarn):
    arguments = random_call(seed)
    ours = run_calmatch(arguments, seed)
    singular = any(w.category is calmatch.RedundantColumnWarning for w in recwarn)
    _assert_same(ours, run_r(arguments, seed), 1e-7 if singular else 1e-10)


@pytest.mark.parametrize("seed", range(150))
def test_balance_tests_agree(seed):
    rng = np.random.RandomState(seed)
    first, second = np.split(_column(rng, rng.choice([30, 150, 500])) + 0.0, [rng.randint(8, 22)])
    side = rng.choice(["two.sided", "less", "greater"]).item()
    case = [
        ("ks.boot", {"Tr": first, "Co": second, "nboots": 20, "alternative": side}),
        ("balanceUV", {"Tr": first, "Co": second, "weights.Co": rng.uniform(1, 3, len(second))}),
        ("qqstats", {"x": first, "y": second, "standardize": False}),
    ][seed % 3]
    _assert_same(balance_tests.from_calmatch(case), balance_tests.from_r(case), 1e-10)
