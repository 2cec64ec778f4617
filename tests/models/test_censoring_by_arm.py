"""A Fine-Gray model has one curve of censoring, which misleads if the arms' curves differ."""

import numpy as np
import pandas as pd
import pytest

import calmatch


@pytest.mark.parametrize(("follow_up", "misleads"), [(2, True), (30, False)])
def test_unequal_censoring_is_warned_of_and_the_advice_holds(follow_up, misleads):
    rng, n = np.random.default_rng(0), 6000
    d, ends = rng.integers(0, 2, n), rng.exponential(3, n)
    censored = np.minimum(8, rng.exponential(np.where(d, follow_up, 30)))
    cause = (ends < censored) * rng.choice([1, 2], n, p=[0.3, 0.7])
    data = pd.DataFrame({"d": d, "time": np.minimum(ends, censored), "cause": cause})
    sample = calmatch.crude("d ~ 1", data)
    fit = sample.regress("Surv(time, cause) ~ d", "fine_gray", event=1)
    assert any("censored at different rates" in warning for warning in fit.warnings) == misleads
    # The treatment does nothing.
    assert (fit.tidy().p_value[0] < 0.01) == misleads
    assert sample.estimate("Surv(time, cause)", event=1, at=4).p_value > 0.01
