"""pool() names a kind of result that it cannot take, and its remedy works."""

import numpy as np
import pytest

import calmatch
from tests.support.drug_study import SCORE, SURV, drug_study

PEOPLE = drug_study(120)[0]
COPIES = [PEOPLE.assign(age=PEOPLE.age + k * (PEOPLE.index % 5 == 0)) for k in (0, 1)]


@pytest.fixture(scope="module")
def samples():
    return [calmatch.weight(SCORE, data) for data in COPIES]


@pytest.mark.parametrize(("verb", "given"), [("standardise", ()), ("contrast", ("drug + age",))])
def test_what_follows_from_a_model_is_asked_of_the_pooled_model(samples, verb, given):
    fits = [sample.regress("time ~ drug + age") for sample in samples]
    each = [getattr(fit, verb)(*given) for fit in fits]
    with pytest.raises(calmatch.CalmatchError, match=rf"call {verb}\(\) on the pooled model"):
        calmatch.pool(each)
    pooled = getattr(calmatch.pool(fits), verb)(*given)
    assert pooled.estimate == pytest.approx(np.mean([one.estimate for one in each]))


def test_tests_and_mixed_kinds_are_named(samples):
    tests = [sample.logrank(SURV) for sample in samples]
    with pytest.raises(calmatch.CalmatchError, match=r"not LogRankResult.*list of imputed data"):
        calmatch.pool(tests)
    with pytest.raises(
        calmatch.CalmatchError, match="one kind, but was given 'EffectResult', 'Log"
    ):
        calmatch.pool([tests[0], samples[0].estimate("time")])
