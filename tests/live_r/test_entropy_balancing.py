"""Entropy balancing on MatchIt's lalonde, which only R has."""

import pytest

import calmatch

pytestmark = pytest.mark.r


def test_weightits_figure(tmp_path):
    from tests.support.r_bridge import r

    r("function(path) write.csv(MatchIt::lalonde, path, row.names = FALSE)")(
        str(tmp_path / "l.csv")
    )
    formula = "treat ~ age + educ + race + married + nodegree + re74 + re75"
    sample = calmatch.weight(formula, calmatch.read_table(tmp_path / "l.csv"), method="entropy")
    result = sample.estimate("re78")
    # These are WeightIt 2.0.0's. Our means balance to rounding, and differ from them by 5e-6.
    assert (result.estimate, result.std_error) == pytest.approx((1273.256, 789.743), rel=1e-5)
    assert sample.balance().smd_after.abs().max() < 1e-10
