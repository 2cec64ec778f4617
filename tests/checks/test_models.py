"""Outcome models and tests work on every design, and agree with its estimates."""

from functools import partial

import pytest

from calmatch import CalmatchError
from tests.checks.catalogue import DESIGNS, MIRROR, TIMED, each_design, result_of, sample_of, study


@each_design
def test_a_model_of_the_treatment_alone_gives_the_marginal_effect(name):
    regress = partial(sample_of(name).regress, data=study())
    assert regress("y ~ d").coefficients["d"] == pytest.approx(
        result_of(name, "difference").estimate
    )
    odds = regress("event ~ d", "quasibinomial").standardise("odds_ratio")
    assert odds.estimate == pytest.approx(result_of(name, "odds ratio").estimate)
    cox = regress(f"{TIMED} ~ d", event=1).tidy(exponentiate=True)
    assert cox.estimate[0] == pytest.approx(result_of(name, "hazard ratio").estimate)


@each_design
def test_the_log_rank_test_does_not_care_which_arm_is_treated(name):
    swapped = study().eval("d = 1 - d")
    mirrored = DESIGNS[name](swapped, MIRROR[DESIGNS[name].estimand])
    wanted = sample_of(name).logrank(TIMED, event=1, data=study()).statistic
    assert mirrored.logrank(TIMED, event=1, data=swapped).statistic == pytest.approx(wanted)


@each_design
def test_a_conditional_model_works_or_says_why_not(name):
    design = DESIGNS[name]
    fit = partial(
        sample_of(name).regress, "event ~ d", "conditional_logistic", data=study(), weighted=False
    )
    if (design.has_sets or sample_of(name).subclass is not None) and not design.repeats:
        assert "conditional on the matched sets" in " ".join(fit().summary().split())
    else:
        with pytest.raises(CalmatchError, match=r"no matched sets|frequency weights"):
            fit()
