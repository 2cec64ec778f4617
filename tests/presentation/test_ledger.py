"""Which counts may follow which, on groups that can be checked by eye."""

import numpy as np
import pandas as pd
import pytest

from calmatch import CalmatchError
from calmatch._pipeline.headcounts import Headcount
from calmatch._presentation.ledger import Ledger, _eliminated
from calmatch._presentation.privacy import Privacy


def group(people, frequencies=1.0):
    return pd.Series(frequencies, list(people), dtype=float)


def count(*groups):
    return Headcount(tuple(map(group, groups)))


def answers(least, *groups):
    privacy = Privacy(least)
    return [privacy.allows(Headcount((each,))) for each in groups]


def test_leverages_are_those_of_a_weighted_regression_on_the_counts():
    frequencies = np.array([1.0, 2, 3, 4, 5])
    members = [[0, 1, 2], [2, 2, 3, 1], [0, 4], [0, 1, 2]]
    span = Ledger(1).with_groups([group(each, frequencies[each]) for each in members])
    x = np.array([[1, 1, 1, 0, 0], [0, 1, 2, 1, 0], [1, 0, 0, 0, 1]]).T
    products = x.T @ np.diag(frequencies) @ x
    np.testing.assert_allclose(span.products, products)
    np.testing.assert_allclose(span.leverage, np.diag(x @ np.linalg.inv(products) @ x.T))
    assert list(span.vectors[1].at(np.array([0, 2, 3, 4]))) == [0, 2, 1, 0]
    assert list(span.vectors[2].at(np.array([0, 1, 4, 9]))) == [1, 0, 1, 0]


@pytest.mark.parametrize(
    ("rows", "reduced"),
    [
        ([[0, 2, 4, 2], [0, 4, 8, 8]], [[0, 1, 2, 0], [0, 0, 0, 1]]),
        ([[0, 0, 3], [0, 2, 2], [2, 0, 4]], np.eye(3)),
        ([[1, 2], [2, 4], [3, 6]], [[1, 2], [0, 0], [0, 0]]),
    ],
)
def test_elimination(rows, reduced):
    np.testing.assert_allclose(_eliminated(np.array(rows, dtype=float)), reduced, atol=1e-12)


@pytest.mark.parametrize(("fewer", "allowed"), [(0, True), (1, False), (4, False), (5, True)])
def test_a_difference_must_be_nobody_or_at_least_the_least(fewer, allowed):
    assert answers(5, group(range(100)), group(range(100 - fewer))) == [True, allowed]


def test_a_row_counts_as_its_frequency():
    everyone = group("abc", [10, 4, 5])
    assert answers(5, everyone, everyone[["a", "c"]], everyone[["a", "b"]]) == [True, False, True]


def test_a_few_are_found_among_three_counts_and_a_refusal_leaves_no_trace():
    parts = group(range(30)), group(range(10)), group(range(10, 28)), group(range(10, 20))
    assert answers(5, *parts) == [True, True, False, True]


def test_each_imputation_has_its_own_record():
    privacy = Privacy(5)
    assert privacy.allows(count(range(20), range(30)))
    assert not privacy.allows(count(range(28), range(28)))
    assert not privacy.in_imputation(1).allows(count(range(28)))
    assert privacy.allows(count(range(28)))
    assert not privacy.in_imputation(0).allows(count(range(18)))
    assert not Privacy(5).allows(count(range(3), range(30)))


def test_the_smallest_parts_are_given_up():
    privacy = Privacy(5)
    privacy.allows(count(range(30)))
    parts = [count(range(8))], [count(range(8, 10))], [count(range(10, 30))]
    assert privacy.allows_each(parts) == [False, False, True]


def test_what_is_small():
    assert [Privacy.of(5).is_small(n) for n in (0, 0.5, 1, 4, 5)] == [
        False,
        True,
        True,
        True,
        False,
    ]
    assert [bool(Privacy.of(least)) for least in (None, 1, 2)] == [False, False, True]
    assert not Privacy().is_small(0.5)
    assert Privacy().allows(count(range(1)))
    assert Privacy.of(5).note == (
        " Counts of 1 to 4 people are hidden, and so is what would reveal them."
    )
    with pytest.raises(CalmatchError, match="min_count"):
        Privacy.of(0)


@pytest.mark.parametrize(
    ("counts", "written"),
    [
        ([4], "<5"),
        ([1, 1], "hidden hidden"),
        ([1, 2], "<5 <5"),
        ([3, 4], "<5 <5"),
        # A total of 6 could be 1 and 5, which a bound would settle.
        ([3, 3], "hidden hidden"),
        ([4, 4], "hidden hidden"),
        ([1, 5, 5], "hidden hidden hidden"),
        ([1, 6], "<5 hidden"),
        ([0, 4], "hidden <5"),
    ],
)
def test_a_bound_is_withheld_only_if_the_total_would_settle_the_parts(counts, written):
    assert " ".join(map(str, Privacy(5).cells(counts, [False] * len(counts)))) == written


@pytest.mark.parametrize(
    ("stages", "written"),
    [
        ("50 | 3? 47?", "50 <5 hidden"),
        ("50? | 3? 47", "hidden <5 47"),
        ("3? | 3?", "<5 <5"),
        # 1 and 1 would follow from the bounds, though a total stands between them.
        ("50 | 1? 49? | 1? 48", "50 hidden hidden hidden 48"),
        ("50 | 1? 49? | 2? 47", "50 <5 hidden <5 47"),
        ("50 | 1? 49 | 1? 48", "50 <5 49 <5 48"),
        ("50 | 47 3? | 3?", "50 47 hidden <5"),
        # Those who remain are a part of the last total that was shown.
        ("50 | 42 4? 4?", "50 42 hidden hidden"),
    ],
)
def test_a_flow_has_no_bound_that_would_settle_its_steps(stages, written):
    """Each stage is its exclusions and then its total. A count with ? may not be shown."""
    steps = [
        [(int(word.rstrip("?")), "?" not in word) for word in stage.split()]
        for stage in stages.split("|")
    ]
    assert " ".join(map(str, Privacy(5).steps(steps))) == written
