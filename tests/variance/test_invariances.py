"""Changes to the data that must change nothing, over combinations of options."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import calmatch
from calmatch import LogRate, Radius
from tests.support.data import simulate

RULES = ["auto", "adaptive", LogRate(2), Radius(0.02), Radius(0.1, "logit_sd")]
DATA = st.builds(simulate, st.sampled_from([150, 400]), st.integers(0, 999))
OPTIONS = st.fixed_dictionaries({
    "terms": st.sampled_from(["x1 + x2 + b", "k1 + b", "k1"]),
    "estimand": st.sampled_from(["ATT", "ATE", "ATC"]),
    "caliper": st.sampled_from(RULES),
    "link": st.sampled_from(["logit", "probit"]),
    "exact": st.sampled_from([None, "site", ["site", "event"]]),
    "bias_adjust": st.sampled_from([False, "x2"]),
    "unmatched": st.sampled_from(["drop", "zero"]),
    "weights": st.sampled_from([None, "count"]),
    "common_support": st.booleans(),
    "split": st.booleans(),
})  # fmt: skip


def fit(data, options, more="", **changes):
    options = options | changes
    formula, split = f"d ~ {options.pop('terms')}{more}", options.pop("split") and data.half
    return calmatch.estimate(formula, data, "y", split=split, **options)


def numbers(result, sign=1):
    found = sign * result.estimate, result.std_error, sign * result.leftover_bias, result.radius
    return pytest.approx(found, rel=1e-6, abs=1e-7)


@given(DATA, OPTIONS)
def test_order_units_origin_and_redundant_columns(data, options):
    expected = numbers(fit(data, options))
    rescaled = data.assign(x1=data.x1 * 1e6 + 5, x2=data.x2 / -1e4, k1=data.k1 * 0.1)
    for changed in (data.sample(frac=1, random_state=0), rescaled, data.assign(y=data.y + 1e6)):
        assert numbers(fit(changed, options)).expected == expected
    assert numbers(fit(data, options, f" + I(2 - ({options['terms']}))")).expected == expected


@given(DATA, OPTIONS)
def test_swapping_the_arms_turns_att_into_minus_atc(data, options):
    mirror = {"ATT": "ATC", "ATC": "ATT", "ATE": "ATE"}[options["estimand"]]
    swapped = fit(data.assign(d=1 - data.d), options, estimand=mirror)
    assert numbers(swapped, -1).expected == numbers(fit(data, options))


@given(DATA, OPTIONS)
def test_weights_equal_repeated_rows(data, options):
    data["copies"] = data.family % 4
    repeated = data.loc[data.index.repeat(data.copies)].reset_index(drop=True)
    weighted = fit(data, options, " + ns(x2, 2)", weights="copies")
    plain = fit(repeated, options, " + ns(x2, 2)", weights=None)
    assert numbers(weighted).expected == numbers(plain)
    np.testing.assert_allclose(weighted.balance(), plain.balance(), rtol=1e-6, atol=1e-9)


@given(DATA, OPTIONS, st.floats(0.01, 0.1), st.floats(0.01, 0.1))
def test_a_wider_radius_never_loses_a_match(data, options, narrow, wide):
    assume(narrow <= wide)
    pairs = [fit(data, options, caliper=Radius(width)).pairs() for width in (narrow, wide)]
    few, many = (set(zip(table.treated, table.control, strict=True)) for table in pairs)
    assert few <= many


def test_frequencies_make_the_tied_cells_that_repeated_rows_do():
    data = simulate(60).assign(count=3)
    # Each score is in both arms, and in one row of each.
    data = data.assign(d=data.index % 2, p=data.p[data.index // 2].to_numpy())
    repeated = data.loc[data.index.repeat(3)]
    errors = [
        calmatch.Match(own.y, own.d, own.p, caliper="adaptive", **options).std_error
        for own, options in ((data, {"weights": data["count"]}), (repeated, {}))
    ]
    assert errors[0] == pytest.approx(errors[1])
