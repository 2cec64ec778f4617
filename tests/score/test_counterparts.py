"""Rows without a counterpart are set aside, and the rest give what they would give alone."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import calmatch
from calmatch import OverlapWarning, UnmatchedWarning
from tests.support.reading import facts

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
COLUMNS = {
    "level": lambda s, rare: np.where(rare, "z", np.where(s.b, "b", "c")),
    "first level": lambda s, rare: np.where(rare, "a", np.where(s.b, "b", "c")),
    "0/1": lambda s, rare: rare * 1,
    "1/0": lambda s, rare: 1 - rare,
    "count": lambda s, rare: rare * s["count"],
    "combination": lambda s, rare: rare - 5 * s.x1,
}


def _with_rare_rows(sim, kind, arm):
    rare = sim.index.isin(sim.index[sim.d == arm][:4])
    return sim.assign(z=COLUMNS[kind](sim, rare)), ~rare


@pytest.mark.parametrize("kind", COLUMNS)
@pytest.mark.parametrize(
    ("arm", "message"),
    [(0, "0 treated and 4 control.*still describes"), (1, "4 treated and 0 control.*has changed")],
)
def test_they_are_set_aside_and_counted(sim, kind, arm, message):
    data, rest = _with_rare_rows(sim, kind, arm)
    with pytest.warns(UnmatchedWarning, match=message):
        result = calmatch.estimate("d ~ x1 + x2 + z", data, "y", bias_adjust=True)
    alone = calmatch.estimate("d ~ x1 + x2 + z", data[rest], "y", bias_adjust=True)
    assert (result.est, result.se) == pytest.approx((alone.est, alone.se), rel=1e-7)
    assert len(result.warnings) == 1
    assert list(result.status == "no counterpart") == list(~rest)
    read = facts(result.summary())
    assert read["No counterpart"] == f"{4 * arm} treated, {4 - 4 * arm} control"
    assert read["Rows"] == f"{sim.d.sum()} treated, {300 - sim.d.sum()} control"


@pytest.mark.parametrize("kind", ["level", "first level"])
@pytest.mark.parametrize("arm", [0, 1])
def test_a_passed_model(sim, kind, arm):
    data, rest = _with_rare_rows(sim, kind, arm)
    alone = calmatch.estimate("d ~ x1 + z", data[rest], "y")
    glm = smf.glm("d ~ x1 + z", data, family=sm.families.Binomial()).fit()
    # More steps can leave statsmodels itself with a singular Hessian.
    for model in (glm, smf.logit("d ~ x1 + z", data).fit(disp=False, maxiter=14)):
        result = calmatch.Match(data.y, data.d, model, caliper="adaptive")
        assert (result.est, result.se) == pytest.approx((alone.est, alone.se), rel=1e-5)
    with pytest.warns(OverlapWarning, match="no counterpart.*As in R"):
        nearest = calmatch.Match(data.y, data.d, glm)
    assert nearest.est == pytest.approx(calmatch.Match(data.y, data.d, glm.fittedvalues).est)
    assert 0.5 < nearest.se_fitted_score / nearest.se < 1.5
    fitted = calmatch.Match(data.y, data.d, data[["x1", "z"]], fit_score=True)
    assert rest[np.r_[fitted.index_treated, fitted.index_control]].all()


def test_a_level_with_one_arm_in_the_fitting_half(sim):
    data = sim.assign(z=(sim.index < 20) & ~(sim.half & (sim.d == 1)))
    result = calmatch.estimate("d ~ x1 + z", data, "y", split=sim.half)
    assert list(result.status == "no counterpart") == list(data.z)


def test_a_given_score_of_exactly_0_or_1(sim):
    forest = sim.p.round(2).mask(sim.p < 0.3, 0).mask(sim.p > 0.8, 1)
    inside = forest.between(0.1, 0.9)
    assert inside.mean() < 0.8
    with pytest.warns(UnmatchedWarning, match="exactly 0 or 1. The estimand has changed"):
        result = calmatch.Match(sim.y, sim.d, forest, caliper="adaptive")
    alone = calmatch.Match(sim.y[inside], sim.d[inside], forest[inside], caliper="adaptive")
    assert (result.est, result.se) == (alone.est, alone.se)
