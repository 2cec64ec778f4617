"""The output of calipeRmatching 1.0 (Máté Kormos), the paper's own implementation."""

import json

import pandas as pd
import pytest

import calmatch
from tests.reference.families import GOLDEN

THEIRS = json.loads((GOLDEN / "authors_package.json").read_text(encoding="utf-8"))
DATA = pd.DataFrame(THEIRS["table"])


@pytest.mark.parametrize("estimand", ["ATE", "ATT"])
def test_a_given_score(estimand):
    ours = calmatch.Match(DATA.y, DATA.d, DATA.p, caliper="auto", estimand=estimand)
    theirs = THEIRS["given_score"]
    assert (ours.radius, ours.est) == pytest.approx((theirs["radius"], theirs[estimand]), rel=1e-10)


@pytest.mark.parametrize("estimand", ["ATE", "ATT"])
def test_a_score_fitted_on_marked_rows(estimand):
    ours = calmatch.estimate(
        "d ~ x1 + x2", DATA, "y", caliper="auto", estimand=estimand, split=DATA.fits_score
    )
    theirs = THEIRS["logit_fitted_on_marked_rows"]
    assert (ours.radius, ours.est) == pytest.approx((theirs["radius"], theirs[estimand]), rel=1e-10)
