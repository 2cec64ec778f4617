"""The rows, columns and lines that an answer rests on, given a few stand-ins."""

import numpy as np
import pandas as pd
import pytest

from calmatch._inputs.formula.syntax import parse
from calmatch._pipeline import adjusting, analysis, balance, code_balance
from calmatch._pipeline.imputed.effects import PooledEffects
from calmatch._pipeline.rows import conditions
from calmatch._pipeline.spread import Variance
from tests.support.thresholds import Stub


@pytest.mark.parametrize(
    ("learners", "codes", "names", "wanted"),
    [(None, None, "x", False), (1, None, "", True), (1, 1, "x", True), (1, 1, "", False)],
)
def test_the_terms_are_learned_from_unless_codes_stand_alone(learners, codes, names, wanted):
    study = Stub(cohort=Stub(design=Stub(names=names)), codes=codes)
    assert adjusting._learns_from_terms(study, Stub(learners=learners)) == wanted


@pytest.mark.parametrize(("learners", "lacking"), [(None, 1), ("some", 2)])
def test_a_learner_needs_the_outcome_of_the_unmatched_too(learners, lacking, monkeypatch):
    monkeypatch.setattr(analysis, "uses_splines", lambda *_: False)
    study = Stub(matching=Stub(row_weights=lambda: np.array([0.5, 0, 2])))
    outcome = Stub(name="y", unknown=np.array([True, True, False]))
    with pytest.raises(analysis.MissingOutcomeError, match=f"missing in {lacking} of the rows"):
        analysis._as_far_as_used(study, outcome, Stub(learners=learners))


@pytest.mark.parametrize("of_each_arm", [False, True])
@pytest.mark.parametrize("risk", [0.14, 0.16])
def test_an_event_is_common_above_15_percent_in_either_arm(of_each_arm, risk):
    found = Stub(
        measure=Stub(quantity=Stub(of_each_arm=of_each_arm)),
        arm_values=(0.01, risk) if of_each_arm else None,
        curves=None if of_each_arm else [Stub(risk=[0, 0.1, risk]), Stub(risk=[0, 0, 0])],
    )
    assert analysis.Analysis.is_common.func(found) == (risk > 0.15)


@pytest.mark.parametrize(("balances", "has_gaps"), [(True, False), (False, True)])
def test_only_a_design_that_balances_with_gaps_has_a_leftover_bias(balances, has_gaps):
    variance = Stub(uses_splines=False, study=Stub(kind=Stub(balances=balances, has_gaps=has_gaps)))
    assert np.isnan(Variance.bias(variance, None, None))


def test_a_stratum_of_0_and_1_is_shown_as_one_number():
    strata = {"flag": [1, 0, 1], "grade": [1, 2, 1]}
    factors = {name: pd.Categorical(values) for name, values in strata.items()}
    shown = balance.plain_covariates(Stub(variables=factors.copy, stratum_variables=factors))
    assert isinstance(shown["flag"], np.ndarray)
    assert shown["flag"].tolist() == [1, 0, 1]
    assert shown["grade"] is factors["grade"]


def test_without_a_covariate_there_is_no_worst_imbalance(monkeypatch):
    table = pd.DataFrame({"smd_after": [0.3]})
    monkeypatch.setattr(code_balance, "full_balance", lambda _: table)
    assert code_balance.worst_imbalance(Stub(score="given"))[0] == ""


def test_holms_rule_covers_the_pooled_overall_effects_alone():
    lines = [
        Stub(pooled=Stub(interval=Stub(p_value=p)), first=Stub(subgroups=subgroups))
        for p, subgroups in ((0.01, None), (0.001, "some"), (0.3, None))
    ]
    pooled = PooledEffects(tables=[Stub(p_adjust="holm")], lines=lines, warnings=())
    assert pooled.adjusted_p_values() == pytest.approx([0.02, 0.3])


@pytest.mark.parametrize(
    ("condition", "times"),
    [("t > 0", set()), ("t > 1", {"t"}), ("t == 0", {"t"}), ("!is.na(t) & u > time_zero", set())],
)
def test_a_time_that_need_only_be_after_the_start_chooses_nobody(condition, times):
    assert conditions._times_compared(parse(condition)) == times
