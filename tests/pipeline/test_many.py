import numpy as np
import pytest
from scipy.stats import chi2

import calmatch
from calmatch import CalmatchError
from tests.support.data import with_follow_up
from tests.support.reading import row_of

MODEL, SURV = "d ~ x1 + x2", "Surv(time, died)"


@pytest.fixture(scope="module")
def data():
    data = with_follow_up()
    return data.assign(gappy=data.y.where(data.x1 < 1))


@pytest.fixture(scope="module")
def sample(data):
    return calmatch.radius_match(MODEL, data)


def test_subgroups_are_matched_on_their_own_and_compared_by_cochrans_q(data, sample):
    table = sample.estimate_many([SURV], by="site")
    alone = [calmatch.estimate(MODEL, part, SURV) for _, part in data.groupby("site")]
    tidy = table.tidy().iloc[1:]
    assert list(tidy["subgroup"]) == ["0", "1", "2", "3"]
    assert list(tidy["conf_high"]) == pytest.approx([fit.conf_int()[1] for fit in alone])
    logs, weights = np.log(tidy["estimate"]), 1 / tidy["std_error"] ** 2
    q = np.sum(weights * (logs - np.average(logs, weights=weights)) ** 2)
    assert list(tidy["heterogeneity_p_value"]) == pytest.approx([chi2.sf(q, 3)] * 4)
    cells = row_of(table.report(), "site = 2")
    assert cells[0].split("/")[1] == str(data.d[data.site == 2].sum())
    assert float(cells[2].split()[0]) == pytest.approx(alone[2].estimate, abs=6e-3)


def test_outcomes_share_the_matching_and_keep_their_own_options(sample):
    risk = {"outcome": "event", "effect": "risk_ratio"}
    table = sample.estimate_many(["y", risk, SURV], at=3)
    assert all(result.matched_sample is sample for result in table.results)
    assert list(table.tidy()["effect"]) == ["difference", "risk_ratio", "difference"]
    assert table.results[2].estimate == sample.estimate(SURV, at=3).estimate
    assert len(table.plot().figure.axes) == 3


def test_an_outcome_with_gaps_is_refused_or_matched_afresh(data, sample):
    with pytest.raises(CalmatchError, match="gappy"):
        sample.estimate_many(["y", "gappy"])
    table = sample.estimate_many(["y", "gappy"], missing="drop")
    complete = calmatch.estimate(MODEL, data.dropna(), "gappy")
    assert table.results[1].conf_int() == pytest.approx(complete.conf_int())
    assert table.results[0].matched_sample is sample
    assert "matched afresh" in table.report()


def test_a_subgroup_with_one_arm_is_reported_and_not_lost(data):
    data = data.assign(group=np.where((data.site == 0) & (data.d == 1), "odd", data.b.astype(str)))
    table = calmatch.radius_match(MODEL, data).estimate_many("y", by="group")
    assert [result is None for result in table.results] == [False, False, False, True]
    assert any("group = odd" in text and "no estimate" in text for text in table.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"by": "d"}, "treatment"), ({"by": "x1"}, "2 to 50 levels"), ({"efect": 1}, "'effect'")],
)
def test_refusals(sample, options, message):
    with pytest.raises(CalmatchError, match=message):
        sample.estimate_many("y", **options)


@pytest.mark.parametrize("imputed", [False, True])
def test_holms_correction_covers_the_overall_effects(nhefs, imputed):
    data = [nhefs, nhefs.assign(age=nhefs.age + nhefs.index % 2)] if imputed else nhefs
    sample = calmatch.weight("qsmk ~ sex + age", data)
    table = sample.estimate_many(["death", "wt82_71", "exercise"], by="sex", p_adjust="holm").tidy()
    overall = table[table.by.isna()].sort_values("p_value")
    wanted = np.minimum(np.maximum.accumulate(overall.p_value * [3, 2, 1]), 1)
    assert list(overall.p_value_holm) == pytest.approx(list(wanted), rel=1e-9)
    assert table.p_value_holm[table.by.notna()].isna().all()
    with pytest.raises(CalmatchError, match="p_adjust must be one of 'holm'"):
        sample.estimate_many(["death"], p_adjust="BH")


def test_two_requests_for_one_outcome_are_told_apart(cohort):
    asked = [{"outcome": "Surv(months, death)", "at": at} for at in (3, 4)]
    table = calmatch.weight("qsmk ~ sex + age", cohort).estimate_many(asked)
    labels = {warning.partition(":")[0] for warning in table.warnings}
    assert labels == {f"Surv(months, death) (at={at})" for at in (3, 4)}
