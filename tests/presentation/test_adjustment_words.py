"""What the summary and the methods say of codes, learners and a cap."""

from dataclasses import replace

import numpy as np
import pytest

import calmatch
from calmatch._base.citations import Citations
from calmatch._presentation.effect_words import estimator_sentences, settings
from calmatch._presentation.words import study_facts
from tests.presentation import tiny
from tests.support.data import with_codes
from tests.support.reading import facts


def test_codes_are_counted_and_the_five_least_balanced_are_named():
    data, codes = with_codes(120, codes=7)
    sample = calmatch.weight("d ~ x", data, codes=codes, seed=1)
    held, treated = codes.toarray(), data.d == 1
    shares = held[treated].mean(axis=0)
    others = np.average(held[~treated], axis=0, weights=sample.weights[~treated])
    gaps = np.sort(abs(shares - others) / np.sqrt(shares * (1 - shares)))[::-1]
    read = dict(study_facts(sample._record.study))
    assert read["Codes"] == f"7, of which {(gaps > 0.1).sum()} have |SMD| above 0.1"
    assert read["Least balanced codes"].split()[1::2] == [
        *(f"({gap:.3f})," for gap in gaps[:4]),
        f"({gaps[4]:.3f})",
    ]
    assert "The score also drew on 7 codes." in sample.methods()


@pytest.mark.parametrize(
    ("outcome", "learner"), [("y", "least squares and boosted trees"), ("e", "a ridge logit")]
)
def test_the_learner_suits_the_outcome(outcome, learner):
    # Only the words are wanted, so no learner is fitted.
    plain = tiny.weighted().estimate(outcome)._record.analysis
    analysis = replace(plain, request=replace(plain.request, learners=calmatch.Learners()))
    assert dict(settings(analysis))["Outcome model"].startswith(
        f"learner cross-fitted in 5 folds ({learner} on "
    )
    sentence = estimator_sentences(analysis, Citations())[-1]
    assert sentence.startswith(f"The outcome was predicted by {learner} on ")


def test_the_estimate_without_a_cap_is_given_too():
    sample = calmatch.weight("d ~ x", tiny.people(), given="w", cap=0.7)
    result = sample.estimate("y")
    # Capped at 1, the weights are all equal. Uncapped, the controls' mean is 27 / 8.
    assert result.estimate == pytest.approx(2)
    assert facts(result.summary())["Without the cap"].startswith("2.625 (")
