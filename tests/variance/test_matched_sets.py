"""Errors that are summed within matched sets."""

import pytest

import calmatch
from tests.support.data import QUITTING


def test_the_subclass_as_a_cluster_is_the_default(cohort):
    sample = calmatch.matchit(QUITTING, cohort)
    assert (
        sample.estimate("death", cluster=sample.subclass)
        .tidy()
        .equals(sample.estimate("death").tidy())
    )
    clinic = cohort.seqn % 50
    followed = sample.estimate("death", cluster=clinic.where(sample.weights > 0))
    everyone = sample.estimate("death", cluster=clinic, variance="robust")
    assert followed.conf_int() == pytest.approx(everyone.conf_int())
