"""A design that used the outcome under another name is warned of."""

import numpy as np
import pytest

import calmatch
from calmatch import BiasWarning
from tests.support.drug_study import SURV, drug_study

PEOPLE = drug_study(200)[0].drop(columns=["pid", "stopped"])
COPIES = [
    (PEOPLE.time * 30.4, "time"),
    (PEOPLE.time // 3, "time"),
    (2 - PEOPLE.status, "status"),
    (np.where(PEOPLE.status, "dead", "alive"), "status"),
]


@pytest.mark.parametrize(("copy", "part"), COPIES)
def test_the_result_names_the_copy(copy, part):
    result = calmatch.estimate("drug ~ .", PEOPLE.assign(x=copy), SURV)
    assert sum(f"used 'x', which follows the {part}" in text for text in result.warnings) == 1


def test_every_verb_warns():
    sample = calmatch.weight("drug ~ age + days", PEOPLE.assign(days=PEOPLE.time * 30))
    for verb, outcome in (
        (sample.estimate, SURV),
        (sample.estimate, "time"),
        (sample.logrank, SURV),
        (sample.regress, f"{SURV} ~ drug"),
    ):
        with pytest.warns(BiasWarning, match="The design used 'days'"):
            verb(outcome)


def test_a_strong_predictor_is_no_copy():
    data = PEOPLE.assign(x=PEOPLE.time + PEOPLE.age, z=PEOPLE.status * PEOPLE.male)
    result = calmatch.estimate("drug ~ .", data, SURV)
    assert not any("The design used" in text for text in result.warnings)
