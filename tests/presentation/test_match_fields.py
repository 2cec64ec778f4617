"""R's fields for a radius matching of ten people."""

import math

import numpy as np
import pytest

import calmatch
from calmatch._presentation.r.fields import RList
from calmatch._presentation.r.match_views import RadiusView
from tests.presentation import tiny


def view(outcome="y", **options):
    """The treated at x = 1, 2 and 3 have the control of their own x. The one at 20 has none."""
    data = tiny.people(x=[1, 2, 3, 20, 1, 2, 3, 4, 5, 9.0])
    result = calmatch.estimate("d ~ x", data, outcome, caliper=calmatch.Radius(1e-6), **options)
    return RadiusView(result._record)


def test_the_fields_count_from_one_in_r():
    read = view().fields_in_r()
    assert [list(read[f"index.{part}"]) for part in ("treated", "control", "dropped")] == [
        [1, 2, 3],
        [5, 6, 7],
        [4],
    ]
    assert read["MatchLoopC"].tolist() == [[1, 5, 1, 1, 5], [2, 6, 1, 2, 6], [3, 7, 1, 3, 7]]
    # The pairs differ by 2, 3 and 4.
    assert read["est"].shape == (1, 1)
    assert (read["est"][0, 0], read["est.noadj"]) == pytest.approx((3, 3))
    assert read["se.standard"] == pytest.approx(math.sqrt(2) / 3)
    counts = "orig.nobs", "orig.wnobs", "orig.treated.nobs", "wnobs", "ndrops", "ndrops.matches"
    assert [read[name] for name in counts] == [10, 10, 4, 3, 1, 1]
    data = read["mdata"]
    assert (list(data.Y), list(data.Tr)) == ([3, 5, 7, 1, 2, 3], [1, 1, 1, 0, 0, 0])
    assert data.X.shape == (2, 3)
    np.testing.assert_array_equal(*data.X)


def test_a_ratio_reaches_r_as_its_logarithm():
    with pytest.warns(calmatch.ArgumentWarning, match="logarithm"):
        read = view("e", effect="risk_ratio").fields_in_r()
    assert read["est"][0, 0] == pytest.approx(math.log(3))


def test_a_list_is_read_under_either_spelling():
    fields = RList({"a.b": 1, "c": 2})
    assert (fields["a.b"], fields["a_b"], getattr(fields, "a.b")) == (1, 1, 1)
    assert [name in fields for name in ("a.b", "a_b", "d", 1)] == [True, True, False, False]
    assert repr(fields) == "RList(a.b=1, c=2)"
    for name in ("_names", "d"):
        with pytest.raises(KeyError, match="There is no field"):
            fields[name]
