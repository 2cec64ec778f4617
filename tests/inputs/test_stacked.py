"""Imputations that are stacked in one long table."""

import numpy as np
import pandas as pd
import pytest

import calmatch
from calmatch import CalmatchError
from calmatch._frontdoors import cli
from calmatch._inputs.column_types import IMPUTED_ROWS
from calmatch._inputs.stacked import unstacked

RNG = np.random.RandomState(3)
ORIGINAL = pd.DataFrame(
    {"d": np.arange(40) % 2, "y": RNG.normal(size=40), "x": RNG.normal(size=40)}
)
ORIGINAL.loc[::4, "x"] = np.nan
FRAMES = [ORIGINAL.fillna({"x": pd.Series(RNG.normal(size=40))}) for _ in range(3)]


def stack(number, person=None, original=True, frames=FRAMES):
    parts = [ORIGINAL, *frames] if original else frames
    return pd.concat(
        [
            frame.assign(**{number: k}, **({person: frame.index + 1} if person else {}))
            for k, frame in enumerate(parts, 0 if original else 1)
        ],
        ignore_index=True,
    )


STACKS = {
    "mice": stack(".imp", ".id", original=False),
    "mice, with the original": stack(".imp", ".id").astype({".imp": str}),
    "mice, shuffled": stack(".imp", ".id").sample(frac=1, random_state=1),
    "Stata flong": stack("_mi_m", "_mi_id").assign(_mi_miss=0),
    "Stata mlong": stack("_mi_m", "_mi_id", frames=[frame[::4] for frame in FRAMES]),
    "SAS, sorted by person": stack("_Imputation_", original=False).sort_values("y", kind="stable"),
    "SPSS": stack("Imputation_"),
    "R's read.csv": stack("X_Imputation_", original=False),
}


@pytest.mark.parametrize("name", STACKS)
def test_each_programs_stack_is_pooled_without_the_original(name):
    gaps = [frame.groupby("d").x.mean().diff()[1] for frame in FRAMES]
    pooled = calmatch.crude("d ~ 1", STACKS[name]).estimate("x")
    assert (pooled.imputations, pooled.estimate) == (3, pytest.approx(np.mean(gaps)))
    assert pooled.between_variance == pytest.approx(np.var(gaps, ddof=1))
    for ours, theirs in zip(unstacked(STACKS[name], None), FRAMES, strict=True):
        np.testing.assert_array_equal(ours.sort_values("y"), theirs.sort_values("y"))


def test_a_column_of_ones_own_must_be_named():
    long = stack("imp", original=False)
    with pytest.raises(CalmatchError, match=r"3 stacked imputations.*imputations='imp'"):
        calmatch.weight("d ~ x", long)
    assert unstacked(long, False) is None
    assert len(unstacked(long, "imp")) == len(unstacked(long.assign(imp=long.imp - 1), "imp")) == 3
    assert len(unstacked(stack("copy"), "copy")) == 3


def test_a_single_table_is_not_taken_for_a_stack():
    assert unstacked(FRAMES[0].assign(**{".imp": 2}), None) is None
    assert (
        unstacked(FRAMES[0].assign(imp=np.arange(40) % 2, age_imputed=ORIGINAL.x.isna()), None)
        is None
    )


@pytest.mark.parametrize(
    ("long", "message"),
    [
        (stack(".imp", frames=FRAMES[:1]), "numbers 1 imputations"),
        (stack(".imp")[:-1], "Imputation 3 has 39 rows"),
        (stack(".imp", ".id")[:-1], r"Imputation 3 and the first differ in 1 people \(.id 40\)"),
        (stack("_mi_m", frames=[frame[::4] for frame in FRAMES]), "keep Stata's _mi_id"),
    ],
)
def test_what_is_no_stack_of_copies(long, message):
    with pytest.raises(CalmatchError, match=message):
        calmatch.radius_match("d ~ x", long)


def test_a_stack_without_numbers_is_warned_of(nhefs, recwarn):
    people = nhefs[["qsmk", "age", "wt71", "income"]].iloc[:200]
    completed = [people.fillna({"income": guess}) for guess in (12, 15, 18)]
    waves = [people.assign(income=people.wt71 * wave) for wave in (1, 2, 3)]
    calmatch.crude("qsmk ~ age", pd.concat(waves))
    calmatch.crude("qsmk ~ age", pd.concat(completed), imputations=False)
    assert not recwarn
    with pytest.warns(calmatch.DataWarning, match="same 200 rows occur 3 times"):
        calmatch.crude("qsmk ~ age", pd.concat(completed))


@pytest.mark.parametrize("door", ["crude", "weight", "matchit", "radius_match"])
def test_a_stack_in_any_order_is_warned_of_in_the_result(nhefs, door):
    people = nhefs[["qsmk", "age", "wt71", "income"]].iloc[:200]
    stack = pd.concat([people.fillna({"income": guess}) for guess in (12, 15, 18)])
    shuffled = stack.sample(frac=1, random_state=0, ignore_index=True)
    result = getattr(calmatch, door)("qsmk ~ age", shuffled).estimate("wt71")
    assert any("same 200 rows occur 3 times" in warning for warning in result.warnings)


def test_people_in_pairs_are_no_stack(nhefs):
    people = nhefs[["qsmk", "sex", "race", "exercise"]].iloc[:200]
    sample = calmatch.crude("qsmk ~ sex", people.assign(household=np.arange(200) // 2))
    assert not sample.warnings


def test_a_file_that_is_said_to_be_no_stack_is_not_warned_of(nhefs, tmp_path, capsys):
    people = nhefs[["qsmk", "age", "wt71", "income"]].iloc[:200]
    stack = pd.concat([people.fillna({"income": guess}) for guess in (12, 15, 18)])
    stack.to_csv(tmp_path / "stack.csv", index=False)
    call = [
        "estimate",
        str(tmp_path / "stack.csv"),
        "--formula",
        "qsmk ~ age + income",
        "--outcome",
        "wt71",
    ]
    for flags, is_warned in (([], True), (["--no-imputations"], False)):
        assert cli.main([*call, *flags]) == 0
        assert ("occur 3 times" in "".join(capsys.readouterr())) == is_warned


def test_a_stack_whose_imputations_hold_different_rows_is_refused(nhefs):
    people = nhefs[["qsmk", "age", "wt71", "income"]].iloc[:300]
    completed = [people.fillna({"income": guess}) for guess in (12, 15, 22)]
    matched = calmatch.matchit("qsmk ~ age + income", completed).matched_data()
    with pytest.raises(CalmatchError, match="3 stacked imputations, numbered by 'imputation'"):
        calmatch.crude("qsmk ~ 1", matched)
    flagged = completed[0].assign(imputed=(people.index % 2) * 1)
    assert calmatch.crude("qsmk ~ 1", flagged).weights.sum() == 300


@pytest.mark.parametrize("name", ["set", ".id", "anything"])
@pytest.mark.parametrize("kept", ["all", "shuffled", "filtered", "with row numbers"])
def test_a_stack_numbered_under_any_name_is_warned_of(name, kept):
    long = stack(name, original=False)
    long = {
        "all": long,
        "shuffled": long.sample(frac=1, random_state=0),
        "filtered": long[long.x > -1.2],
        "with row numbers": long.assign(X=long.index + 1),
    }[kept]
    with pytest.warns(calmatch.DataWarning, match=f"3 values of '{name}'.*imputations='{name}'"):
        calmatch.crude("d ~ 1", long)


@pytest.mark.parametrize("name", ["set", ".id"])
def test_the_advice_pools_the_stack(name):
    gaps = [frame.groupby("d").x.mean().diff()[1] for frame in FRAMES]
    pooled = calmatch.crude("d ~ 1", stack(name, original=False), imputations=name).estimate("x")
    assert pooled.between_variance == pytest.approx(np.var(gaps, ddof=1))


def test_visits_and_paired_arms_are_no_stack():
    visits = stack("visit", "person", original=False)
    assert not calmatch.crude("d ~ 1", visits, cluster="person").warnings
    both_arms = pd.concat([FRAMES[0].assign(d=arm) for arm in (0, 1)])
    assert not calmatch.crude("d ~ 1", both_arms).warnings


@pytest.mark.parametrize("name", ["mice, shuffled", "Stata flong", "Stata mlong", "SPSS"])
def test_the_originals_gaps_are_remembered(name):
    for frame in unstacked(STACKS[name], None):
        (rows,) = frame.attrs[IMPUTED_ROWS].values()
        assert sorted(frame.y[list(rows)]) == sorted(ORIGINAL.y[::4])


@pytest.mark.parametrize("covariates", ["columns", "score"])
def test_match_and_matchby_warn_of_a_stack(covariates):
    long = stack(".imp", original=False)
    X = long[["x"]].assign(z=long.y**2) if covariates == "columns" else long.x + long[".imp"]
    with pytest.warns(calmatch.DataWarning, match="same 40 rows occur 3 times"):
        calmatch.Match(long.y, long.d, X)
    with pytest.warns(calmatch.DataWarning, match="same 40 rows occur 3 times"):
        calmatch.Matchby(long.y, long.d, X, by=long.y > 0)


def test_a_column_as_long_as_the_stack_is_told_to_come_by_name():
    long = stack(".imp", original=False)
    with pytest.raises(CalmatchError, match=r"each row of the 3 stacked .* name of a column"):
        calmatch.crude("d ~ 1", long).estimate(long.y)


def test_rows_numbered_0_are_used_where_they_are_no_original():
    gaps = [frame.groupby("d").x.mean().diff()[1] for frame in FRAMES]
    from_zero = stack(".imp", original=False).pipe(lambda t: t.assign(**{".imp": t[".imp"] - 1}))
    for long in (STACKS["Stata mlong"].dropna(), from_zero):
        pooled = calmatch.crude("d ~ 1", long).estimate("x")
        assert (pooled.imputations, pooled.estimate) == (3, pytest.approx(np.mean(gaps)))
    assert len(unstacked(pd.concat([FRAMES[0].assign(_mi_m=k) for k in range(3)]), None)) == 2
    long = STACKS["mice, with the original"]
    with pytest.warns(calmatch.DataWarning, match=r"1 people .* only in the rows numbered 0"):
        unstacked(long[(long[".id"] > 1) | (long[".imp"] == "0")], None)


def test_people_who_are_repeated_exactly_are_warned_of():
    thrice = pd.concat([FRAMES[0]] * 3, ignore_index=True)
    for table in (thrice, thrice.sort_values("y")):
        with pytest.warns(calmatch.DataWarning, match="40 rows occur 3 times, alike in every cell"):
            calmatch.crude("d ~ 1", table)
    assert not calmatch.crude("d ~ 1", thrice, cluster="y").warnings
