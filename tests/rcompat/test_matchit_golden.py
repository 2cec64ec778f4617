"""MatchIt 4.7.2's own output: on 300 calls that pair, and on subclasses and exact strata."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest

import calmatch
from tests.reference.families import GOLDEN

THEIRS = json.loads(gzip.decompress((GOLDEN / "matchit_cases.json.gz").read_bytes()))


@pytest.mark.parametrize("number", range(len(THEIRS["cases"])))
def test_the_same_pairs_weights_and_subclasses(number):
    case = THEIRS["cases"][number]
    data, options = pd.DataFrame(THEIRS["tables"][case["table"]]), dict(case["args"])
    if isinstance(options.get("distance"), dict):
        options["distance"] = data[options["distance"]["column"]]
    sample = calmatch.matchit(case["formula"], data, **options)
    pairs = [[row, p] for row, own in sample.match_matrix.iterrows() for p in own if p is not None]
    assert pairs == case["pairs"]
    np.testing.assert_allclose(sample.weights, case["weights"], rtol=1e-9)
    for name, tolerance in (("subclass", 0), ("distance", 1e-4)):
        ours = getattr(sample, name)
        assert (ours is None) == (case[name] is None)
        if ours is not None:
            theirs = np.array(case[name], dtype=float)
            np.testing.assert_allclose(ours.astype(float), theirs, rtol=0, atol=tolerance)


STRATA = pd.read_csv(GOLDEN / "matchit_strata.csv.gz").groupby("case")


@pytest.mark.parametrize("number", list(STRATA.groups))
def test_the_same_strata(number):
    data = STRATA.get_group(number)
    case = data.iloc[0]
    if case["count"] == 0:
        sample = calmatch.matchit("d ~ band", data, "exact", estimand=case.estimand)
    else:
        options = {"subclass": case["count"], "estimand": case.estimand, "discard": case.discard}
        score = data.points / data.grid
        sample = calmatch.matchit("d ~ points", data, "subclass", distance=score, **options)
    np.testing.assert_array_equal(sample.subclass.astype(float), data.subclass)
    np.testing.assert_allclose(sample.weights, data.weight, rtol=1e-9)
