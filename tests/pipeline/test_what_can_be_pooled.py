"""Whether results describe the same people, just on either side of each demand."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from calmatch import CalmatchError
from calmatch._pipeline import poolable
from tests.support.thresholds import Stub, said

A, NOISE = np.linalg.qr(np.c_[np.ones(200), np.random.RandomState(0).rand(200, 2)])[0].T[1:]


def table(values, name="outcome", index=None):
    return pd.DataFrame({name: values}, index)


@pytest.mark.parametrize(
    ("name", "least"),
    [("treated", 0.5), ("subset", 0.25), ("outcome", 0.25), ("outcome alone", 0.25)],
)
def test_each_column_must_correlate_with_the_firsts(name, least):
    for r in (least - 0.005, least + 0.005):
        other = table(r * A + np.sqrt(1 - r**2) * NOISE, name)
        assert poolable._same_people(table(A, name), other) == (r > least)


@pytest.mark.parametrize(
    ("name", "fewest"), [("treated", 50), ("subset", 50), ("outcome", 0), ("outcome alone", 5)]
)
def test_enough_of_a_hundred_rows_must_be_in_both(name, fewest):
    for shared in {fewest, max(fewest - 1, 0)}:
        rows = np.arange(100 - shared, 195 - shared)
        other = table(A[rows], name, rows)
        assert poolable._same_people(table(A[:100], name), other) == (shared == fewest)


@pytest.mark.parametrize(("larger", "least"), [(100, 70), (10_000, 9000)])
def test_sizes_may_differ_by_a_tenth_or_by_chance(larger, least):
    assert poolable._are_alike_in_size(least, larger)
    assert not poolable._are_alike_in_size(larger, least - 1)


def test_rows_are_lined_up_by_position_by_label_or_by_value():
    first, near, labels = table(A), A + NOISE / 9, np.arange(200)
    assert poolable._same_people(first, table(near, index=labels // 2))
    assert poolable._same_people(first, table(near)[::-1])
    assert not poolable._same_people(first, table(near, index=labels // 2)[::-1])
    assert not poolable._same_people(first, first[:100])
    gappy = np.r_[np.nan, A[1:]]
    assert poolable._same_people(table(gappy), table(gappy[::-1]))
    with pytest.raises(CalmatchError, match=r"^1 of the 4 results"):
        poolable._check_people([first, first, table(NOISE), first])


@pytest.mark.parametrize(
    ("distinct", "shared", "wanted"), [(75, 25, True), (74, 25, False), (100, 24, False)]
)
def test_renumbered_rows_are_known_by_values_that_hardly_repeat(distinct, shared, wanted):
    first = table(np.minimum(np.arange(100), distinct - 1))
    second = table(np.r_[1000 : 1100 - shared, :shared])
    assert poolable._share_distinctive_rows(first, second) == wanted


def test_another_librarys_rows_are_known_by_their_outcome_or_as_a_whole():
    first = pd.DataFrame({"y": A, "x": NOISE})[:100]
    moved = first[:4:-1].reset_index(drop=True)
    poolable.check_fitted_rows([first, moved.assign(x=1.0)])
    poolable.check_fitted_rows([rows.assign(y=(rows.y > 0) * 1.0) for rows in (first, moved)])
    poolable.check_fitted_rows([first, pd.concat([first.assign(x=0), first.assign(y=-1, x=0)])])
    for other in (moved.set_axis(moved.index + 1), moved[:60], moved.assign(y=moved.y + 1)):
        with pytest.raises(CalmatchError, match="1 of the 2 results"):
            poolable.check_fitted_rows([first, other])


class Width(NamedTuple):
    size: float
    seed: int = 0


@dataclass
class Recipe:
    caliper: Width
    ratio: tuple = (1, None)


def test_designs_are_compared_however_deep_but_for_seeds_and_spaces():
    def says(*recipes, formula="d~x"):
        samples = [
            Stub(recipe=recipe, study=Stub(cohort=Stub(formula=text)))
            for recipe, text in zip(recipes, ["d ~ x", formula, formula], strict=False)
        ]
        return said(poolable._warn_if_designs_differ, samples)

    usual = Recipe(Width(1))
    assert not says(usual, Recipe(Width(1, seed=5)))
    assert "their 'caliper', and" in says(usual, Recipe(Width(2)), usual)
    assert "their 'ratio', and" in says(usual, usual, Recipe(Width(1), (1, 2)))
    assert "their 'formula', and" in says(usual, usual, formula=None)


def test_arguments_are_compared_as_words_and_numbers():
    @dataclass
    class Asked:
        outcome: str = "y"
        data: str = "rows"
        at: float = 3
        lag: None = None
        subset: tuple = (True, False)

    assert poolable._arguments(Asked()) == {"at=": 3, "lag=": None, "subset=": "other values"}


def test_a_persons_treatment_subset_and_highest_outcome_are_what_is_compared():
    labels = pd.Index(list("abc"))
    source = Stub(
        treated=np.array([True, False, True]), labels=labels, series=lambda v, *_: pd.Series(v)
    )
    study = Stub(
        source_cohort=source,
        cohort=Stub(labels=labels, positions=lambda rows: rows),
        view=Stub(among=np.array([True, True, False])),
    )
    outcome = Stub(values=np.array([1.0, 0, 0]))
    model = Stub(
        sample=Stub(study=study), rows=np.array([0, 0, 1]), data=Stub(outcome=outcome),
        request=Stub(subset=pd.Series([True, None, True], dtype="boolean")),
    )  # fmt: skip
    people = poolable._people_of(Stub(model=model))
    np.testing.assert_array_equal(people, [[1, 1, 1], [0, 0, 0], [np.nan, 1, 0]])
    study.view = None
    assert poolable._people_of(Stub(model=model)).subset.tolist() == [1, 0, 1]
