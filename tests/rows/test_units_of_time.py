"""No answer depends on the unit of time, however its arithmetic rounds."""

import pytest

import calmatch
from tests.support.drug_study import SCORE, SURV, drug_study

PEOPLE, _ = drug_study(300, drop_out=0.06)


def in_units(months):
    began = (PEOPLE.pid % 7).where(PEOPLE.drug == 1).where(lambda t: t < PEOPLE.time)
    stopped = PEOPLE.stopped.where(PEOPLE.stopped > began)
    times = {"time": PEOPLE.time, "stopped": PEOPLE.stopped, "began": began, "quit": stopped}
    return PEOPLE.assign(entry=0.0, **{name: t / months for name, t in times.items()})


def after_risk_sets(months):
    sample = calmatch.risk_set_match("began ~ age", in_units(months), ("entry", "time"), seed=1)
    return sample.rows(SURV, deviation="quit", adherence="age")


def with_a_lag(months):
    sample = calmatch.weight(SCORE, in_units(months))
    return sample.rows(SURV, deviation="stopped", lag=2 / months, censoring=True)


@pytest.mark.parametrize("result", [after_risk_sets, with_a_lag])
@pytest.mark.parametrize("months", [10, 12])
def test_rounding_splits_no_tie(result, months):
    whole, divided = result(1), result(months)
    assert divided.exit.nunique() == whole.exit.nunique()
    assert divided.weights.tolist() == pytest.approx(whole.weights.tolist())
