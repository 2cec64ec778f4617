import pandas as pd
import pytest
import statsmodels.formula.api as smf

import calmatch

FORMULA = "qsmk ~ sex + age + wt71"


def test_the_crude_difference_is_that_of_all_rows(cohort):
    crude = calmatch.matchit(FORMULA, cohort, caliper=0.01).crude
    result, fit = crude.estimate("wt82_71"), smf.ols("wt82_71 ~ qsmk", cohort).fit(cov_type="HC0")
    rows = len(cohort)
    assert result.estimate == pytest.approx(fit.params["qsmk"])
    assert result.std_error == pytest.approx(fit.bse["qsmk"] * (rows / (rows - 1)) ** 0.5)
    assert (crude.weights == 1).all()
    assert (crude.estimand, crude.score, crude.subclass) == ("crude", None, None)
    assert "no causal reading" in result.report()
    assert crude.balance().smd_before.equals(crude.balance().smd_after)


@pytest.mark.parametrize("option", [{"bias_adjust": True}, {"variance": "influence"}])
def test_it_refuses_what_needs_a_score(cohort, option):
    with pytest.raises(calmatch.CalmatchError, match="crude comparison does not cover"):
        calmatch.radius_match(FORMULA, cohort).crude.estimate("death", **option)


def test_it_has_no_pairs(cohort):
    with pytest.raises(calmatch.CalmatchError, match="no pairs or sets in a crude"):
        calmatch.radius_match(FORMULA, cohort).crude.pairs()


def test_two_treated_who_share_a_stratum_keep_their_subclass():
    data = pd.DataFrame({"d": [1, 1, 0, 0, 1, 0], "site": list("aaaabb")})
    sample = calmatch.radius_match("d ~ 1", data, exact="site")
    assert sample.subclass.tolist() == [1, 1, 1, 1, 2, 2]
