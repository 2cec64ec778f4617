"""The test of whether an effect differs between subgroups."""

import calmatch
from tests.support.data import simulate


def test_one_subgroup_with_an_estimate_has_no_test_of_heterogeneity():
    data = simulate(200).eval("part = d * (index < 40)")
    table = calmatch.radius_match("d ~ x1", data).estimate_many("y", by="part").tidy()
    assert table.estimate.notna().sum() == 2
    assert table.heterogeneity_statistic.isna().all()
