"""Empty text, as R's read.csv() leaves it."""

import numpy as np
import pandas as pd
import pytest

import calmatch
from calmatch import CalmatchError, DataWarning

ROWS = np.arange(60)
BLANK = ROWS % 5 == 0
DATA = pd.DataFrame({"d": ROWS % 2, "time": 1 + ROWS * 7 % 11, "y": ROWS**2 % 13})
DEAD = ROWS % 3 > 0


def blanked(labels, dtype=object, blank=""):
    return DATA.assign(x=pd.Series(np.where(BLANK, blank, labels)).astype(dtype))


def difference(values, rows):
    return values[rows & (DATA.d == 1)].mean() - values[rows & (DATA.d == 0)].mean()


@pytest.mark.parametrize(("dtype", "blank"), [(object, ""), ("category", ""), ("string", " ")])
def test_a_blank_status_is_missing_and_does_not_compete(dtype, blank):
    # The living are followed to the end, so that a risk is a plain share.
    data = blanked(np.where(DEAD, "Dead", "Alive"), dtype, blank)
    data["time"] = data.time.where(DEAD, 12)
    call = {"outcome": "Surv(time, x)", "event": "Dead", "at": 6}
    with pytest.raises(CalmatchError, match="'x' is missing in 12 of 60 rows"):
        calmatch.crude("d ~ 1", data).estimate(**call)
    with pytest.warns(DataWarning, match="'x' is blank in 12 of 60 rows"):
        result = calmatch.crude("d ~ 1", data, missing="drop").estimate(**call)
    assert result.estimate == pytest.approx(difference(data.time <= 6, ~BLANK))


def test_a_blank_status_may_be_declared_censored():
    data = blanked(np.where(DEAD, "Dead", "Alive")).assign(died=DEAD & ~BLANK)
    sample = calmatch.crude("d ~ 1", data)
    declared = sample.estimate("Surv(time, x)", event="Dead", censored=["Alive", ""])
    assert declared.estimate == pytest.approx(sample.estimate("Surv(time, died)").estimate)
    with pytest.warns(DataWarning, match="'x' is blank .* like any other"):
        sample.estimate("Surv(time, x == 'Dead')")


def test_a_blank_treatment_is_missing_unless_it_is_the_only_other_value():
    arms = np.where(DATA.d, "drug", "none")
    dropped = calmatch.crude("x ~ 1", blanked(arms), treated="drug", missing="drop")
    assert dropped.estimate("y").estimate == pytest.approx(difference(DATA.y, ~BLANK))
    with pytest.warns(DataWarning, match="The treatment counts as 0 there"):
        kept = calmatch.crude("x ~ 1", DATA.assign(x=np.where(DATA.d, "drug", "")), treated="drug")
    assert kept.estimate("y").estimate == pytest.approx(difference(DATA.y, ROWS >= 0))


def test_a_blank_cluster_is_missing():
    data = blanked((ROWS // 3).astype(str))
    with pytest.raises(CalmatchError, match="'x' is missing in 12"):
        calmatch.crude("d ~ 1", data, cluster="x")
    with pytest.raises(CalmatchError, match="'x' is missing in 12"):
        calmatch.crude("d ~ 1", data).estimate("y", cluster="x")
    with pytest.raises(CalmatchError, match="'x' is missing in 12"):
        calmatch.History(data, id="x", time="time")


def test_blank_groups_are_kept_as_in_r_and_warned_of():
    data = blanked(np.where(DEAD, "a", "b"))
    with pytest.warns(DataWarning, match="exact= takes those rows for a group"):
        calmatch.matchit("d ~ time", data, exact="x")
    with pytest.warns(DataWarning, match="by= takes those rows for a group"):
        calmatch.crude("d ~ 1", data).estimate_many(["y"], by="x")
    fit = calmatch.crude("d ~ 1", data).regress("y ~ x")
    assert fit.coefficients.iloc[0] == pytest.approx(DATA.y[BLANK].mean())


def test_a_condition_on_blanks_is_warned_of_unless_it_names_them():
    sample = calmatch.crude("d ~ 1", blanked(np.where(DEAD, "a", "b")))
    assert not sample.subset("x != ''").estimate("y").warnings
    for condition in ("x != 'a'", "!is.na(x)"):
        with pytest.warns(DataWarning, match="'x' is blank in 12"):
            sample.subset(condition)


def test_a_blank_date_of_deviating_means_never():
    start = pd.Timestamp("2020-01-01")
    stop = (start + pd.to_timedelta(DATA.time // 2, "D")).where(BLANK)
    data = DATA.assign(start=start, end=start + pd.to_timedelta(DATA.time, "D"), died=DEAD)
    dates, text = (
        calmatch.crude("d ~ 1", data.assign(stop=column))
        .estimate("Surv(end - start, died)", deviation="stop")
        .estimate
        for column in (stop, stop.dt.strftime("%Y-%m-%d").fillna(""))
    )
    assert text == dates


def test_a_regressions_blank_cluster_is_missing():
    with pytest.raises(CalmatchError, match="'x' is missing in 12"):
        calmatch.crude("d ~ 1", blanked((ROWS // 3).astype(str))).regress("y ~ d", cluster="x")
    with pytest.raises(CalmatchError, match="is missing in 12"):
        calmatch.crude("d ~ 1", blanked((ROWS // 3).astype(str))).regress("y ~ d + cluster(x)")
