import inspect

import pytest

import calmatch
from calmatch._frontdoors import cli
from calmatch._options.declared import OPTIONS


@pytest.mark.parametrize("name", [name for name, own in OPTIONS.items() if own.takes])
def test_an_option_has_a_flag_and_a_documented_parameter(name):
    assert name in [flag.name for flag in cli.estimate.params]
    doors = (calmatch.estimate, calmatch.matchit, calmatch.MatchedSample.estimate)
    helps = [
        " ".join(door.__doc__.split())
        for door in doors
        if name in inspect.signature(door).parameters
    ]
    assert any(OPTIONS[name].help in text for text in helps)


def test_what_an_option_excludes_is_refused_by_name(cohort):
    with pytest.raises(calmatch.CalmatchError, match=r"survey= does not cover clusters"):
        calmatch.radius_match("qsmk ~ age", cohort, survey=calmatch.Survey("wt71"), cluster="sex")
