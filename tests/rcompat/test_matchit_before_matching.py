"""matchit(method=None). tests/reference/matchit_tables.py has its summary against R's."""

import warnings

import numpy as np
import pytest
import statsmodels.formula.api as smf

from calmatch import CalmatchError, matchit

MODEL = "d ~ x1 + x2 + b"


def test_the_score_is_fitted_and_everyone_counts_once(sim):
    sample = matchit(MODEL, sim, method=None)
    np.testing.assert_allclose(sample.distance, smf.logit(MODEL, sim).fit(disp=False).predict())
    assert (sample.weights == 1).all()
    assert sample.subclass is None
    assert list(sample.matched_data()) == [*sim, "distance", "weights"]
    assert sample.summary().sum_matched is None
    assert "Matched Data" not in sample.summary()


@pytest.mark.parametrize("discard", ["none", "both"])
def test_an_effect_is_the_crude_one_of_the_rows_that_were_kept(sim, discard):
    sample = matchit(MODEL, sim, method=None, discard=discard)
    assert sample.discarded.any() == (discard == "both")
    wanted = smf.ols("y ~ d", sim[~sample.discarded]).fit(cov_type="HC0")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = sample.estimate("y")
    assert result.estimand == "crude"
    # As in svyglm, the variance has the factor n / (n - 1).
    error = wanted.bse.d * np.sqrt(wanted.nobs / (wanted.nobs - 1))
    assert (result.estimate, result.std_error) == pytest.approx((wanted.params.d, error))


@pytest.mark.parametrize(
    "options",
    [{"caliper": 0.2}, {"caliper": "auto"}, {"exact": "site"}, {"ratio": 2}, {"replace": True}],
)
def test_an_option_of_matching_is_refused(sim, options):
    with pytest.raises(CalmatchError, match=f"{next(iter(options))} cannot apply to method=None"):
        matchit(MODEL, sim, method=None, **options)
