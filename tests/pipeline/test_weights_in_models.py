"""How weights, sets and imputations enter a model's rows and tests."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import calmatch
from calmatch import CalmatchError
from calmatch._base.by_arm import ByArm
from calmatch._effects.linearised import risk_tally
from calmatch._pipeline import leaving_check
from calmatch._pipeline.imputed.pooled_arms import ArmScoreInterval, Interval, pooled_arm
from calmatch._pipeline.models import guarding, hazard_checks
from calmatch._pipeline.models.prepare import Prepared
from calmatch._pipeline.rows.members import set_members
from calmatch._pipeline.weight_influence import WeightInfluence
from tests.rows.cohorts import baseline
from tests.support.thresholds import Stub, said, timed

DATA = baseline(90).assign(
    w=lambda rows: 1.0 + rows.index % 3, one=1.0, twice=lambda rows: 2 * rows.sex
)


@pytest.fixture(scope="module")
def everyone():
    return calmatch.weight("a ~ age", DATA, given="one")


def test_a_persons_part_through_the_weights_is_shared_among_their_stretches():
    arms = ByArm(
        Stub(rows=np.array([0, 2]), through_weights=lambda v: np.array([v[0] + v[1], 10 * v[2]])),
        Stub(rows=np.array([1]), through_weights=lambda v: -3 * v),
    )
    add = WeightInfluence(
        arms=arms, sizes=ByArm(3, 1), spells=np.array([0, 1, 3, 2]), rows=np.array([0, 0, 1, 2])
    )
    influence = np.outer([1.0, 2, 3, 4], [1, -1])
    np.testing.assert_allclose(add(influence), np.outer([2.5, 3.5, -6, 44], [1, -1]))
    assert influence[0, 0] == 1


def test_an_entry_in_stretches_has_its_baseline_weight_in_the_first():
    rows = Stub(design_weights=np.array([2.0, 3, 5]))
    model = Stub(all_rows=rows, kept=np.array([0, 0, 2, 2, 2]), first_stretches="some")
    assert Prepared.baseline_weights.fget(model).tolist() == [2, 0, 5, 0, 0]


@pytest.mark.parametrize("options", [{"s_weights": "w"}, {"survey": calmatch.Survey("w")}])
def test_a_reused_partners_entries_share_its_weight(options):
    sample = calmatch.matchit("a ~ age", DATA, replace=True, **options)
    rows, sets, weights = set_members(sample._record)
    treated, w = DATA.a.to_numpy()[rows] == 1, DATA.w.to_numpy()[rows]
    assert treated.tolist() == [True, False] * sets.max()
    np.testing.assert_allclose(weights[treated], w[treated])
    totals = pd.Series(weights[~treated]).groupby(rows[~treated]).sum()
    whole = sample.matched_data().weights[totals.index]
    np.testing.assert_allclose(totals / totals.sum(), whole / whole.sum())


def test_a_subsets_sets_are_numbered_afresh_and_keep_their_weights():
    whole = calmatch.matchit("a ~ age", DATA, replace=True, ratio=2)
    old = whole.subset("age > 60")
    rows, sets, weights = set_members(old._record)
    assert np.unique(sets).tolist() == list(range(1, sets.max() + 1))
    np.testing.assert_allclose(weights, np.where(DATA.a[rows], 1, 0.5))
    assert (set_members(old.unweighted._record).weights == 1).all()


def test_a_likelihood_ratio_leaves_out_the_redundant_and_keeps_the_intercept(everyone):
    fit = everyone.regress("y ~ a + sex + twice + site", check_model=False)
    full, without = (smf.ols(f"y ~ a + {terms}", DATA).fit() for terms in ("sex + site", "site"))
    test = fit.test(["sex", "twice"], method="likelihood_ratio")
    assert (test.statistic, test.p_value) == pytest.approx(full.compare_f_test(without)[:2])
    with pytest.raises(CalmatchError, match="nothing to test"):
        fit.test("twice")


def test_the_unit_of_given_weights_does_not_move_the_test_of_hazards():
    tables = [
        calmatch.weight("a ~ age", DATA.assign(w=unit * DATA.w), given="w")
        .regress("Surv(t, e) ~ a + age", check_model=False)
        .check_hazards()
        for unit in (1, 50)
    ]
    pd.testing.assert_frame_equal(*tables)
    np.testing.assert_allclose(tables[0].p_value, stats.chi2.sf(tables[0].statistic, [1, 1, 2]))


@pytest.mark.parametrize(("by_stratum", "at_risk"), [(False, [5, 3, 2]), (True, [5, 3, 1])])
def test_a_fine_gray_clock_keeps_the_competing_events_at_risk(by_stratum, at_risk, monkeypatch):
    # The row that competes at 1 stays on, but within its stratum only until that ends, at 4.
    outcome = timed([1, 2, 3, 4, 5], [0, 1, 0, 1, 1], competing=np.arange(5) == 0)
    monkeypatch.setattr(hazard_checks, "SubdistributionSets", Stub)
    fit = Stub(at_maximum=Stub(follow_up=Stub(risk_sets=Stub(censoring_by_stratum=by_stratum))))
    shares = hazard_checks._share_failed_before(fit, outcome, np.array([0, 0, 1, 0, 1]))
    survival = np.cumprod(1 - 1 / np.array(at_risk))
    np.testing.assert_allclose(shares[[1, 3, 4]], [0, *(1 - survival[:2])])


def test_a_fit_within_sets_is_guarded_across_them_with_its_own_slopes(monkeypatch):
    told = []
    monkeypatch.setattr(
        guarding, "across_sets", lambda _, *given: told.append(given) or (None, None)
    )
    monkeypatch.setattr(guarding, "guard", lambda answer, **_: told.append(answer))
    sample = calmatch.matchit("a ~ age", DATA, ratio=2)
    fit = sample.regress("Surv(t, e) ~ sex + a + strata(subclass)", weighted=False)
    (weights, predictor), answer = told
    np.testing.assert_allclose(weights, sample.weights[answer.rows])
    np.testing.assert_allclose(
        predictor, DATA[["sex", "a"]].iloc[answer.rows] @ fit.tidy().estimate.to_numpy()
    )
    assert answer.claims_balance


def test_clustering_by_set_is_said_to_move_the_estimate_only_if_it_does():
    sample = calmatch.matchit("a ~ age", DATA, replace=True)

    def moves(model, **options):
        fit = sample.regress(model, cluster="subclass", check_model=False, **options)
        return "That changes the estimate" in " ".join(fit.warnings)

    assert moves("Surv(t, e) ~ a")
    assert moves("y ~ a", weighted=False)
    assert not moves("Surv(t, e) ~ a", by_set=True)


def test_an_arm_keeps_score_limits_if_any_imputation_has_them():
    tally, usual = risk_tally(0.1, 50), Interval(linear=0.1, std_error=0.04)
    scored = ArmScoreInterval(**vars(usual), arm=tally, stretch=1.2, multiplier=-3)
    analyses = [
        Stub(arm_intervals=[interval], linear=Stub(tallies=[tally]))
        for interval in (usual, scored, replace(scored, stretch=1.4))
    ]
    pooled = pooled_arm(analyses[:2], 0)
    assert (pooled.arm.size, pooled.stretch, pooled.multiplier) == (50, 1.2, -3)
    assert pooled_arm(analyses, 0).stretch == pytest.approx(1.3)
    assert type(pooled_arm(analyses[:1] * 2, 0)) is Interval


def test_the_steps_of_a_model_for_leaving_come_from_those_who_left_before_the_last_event(
    monkeypatch,
):
    told = []
    monkeypatch.setattr(leaving_check, "step_times", lambda times: told.append(times) or [])
    sample = calmatch.weight("a ~ age", DATA.assign(w=DATA.w / 4 * (DATA.index > 9)), given="w")
    said(sample.estimate, "Surv(t, e)", censoring=True)
    used = DATA[10:]
    lost = used[(used.e == 0) & (used.t < used.t[used.e == 1].max())]
    assert [sorted(times) for times in told] == [sorted(lost.t[lost.a == k]) for k in (0, 1)]
