"""Whom a sample's Table 1 describes, and how it shows dates."""

import numpy as np
import pandas as pd
import pytest

import calmatch
from tests.support.data import QUITTING
from tests.support.reading import row_of


def test_before_matching_means_everyone(cohort):
    data = cohort.assign(ward=np.where((cohort.qsmk == 1) & (cohort.age > 55), "old", "any"))
    sample = calmatch.matchit(QUITTING + " + ward", data, caliper="adaptive")
    treated, table = data[data.qsmk == 1], sample.table_one()
    assert (sample.status == "no counterpart").sum() == (data.ward == "old").sum() > 0
    assert table.loc["n", "Before: treated"] == "403"
    assert (
        table.loc["age, mean (SD)", "Before: treated"]
        == f"{treated.age.mean():.1f} ({treated.age.std():.1f})"
    )
    assert sample.balance().mean_treated_before["age"] == pytest.approx(treated.age.mean())
    assert sample.summary().sum_all["Means Treated"]["age"] == pytest.approx(treated.age.mean())
    women = sample.estimate_many("death", by="sex").results[2].matched_sample
    assert women.table_one().loc["n", "Before: treated"] == str(treated.sex.sum())


def test_table_one_shows_dates_and_is_the_reports(cohort):
    data = cohort.assign(seen=pd.Timestamp("2020-01-01") + pd.to_timedelta(cohort.seqn % 365, "D"))
    sample = calmatch.matchit(QUITTING + " + I(age^2) + seen", data)
    seen, table = data.seen[data.qsmk == 1], sample.table_one()
    assert table.loc["seen, mean (SD)", "Before: treated"].startswith(f"{seen.mean():%Y-%m-%d} (")
    median = sample.table_one(["seen"], median="seen").iloc[1, 0]
    assert median.startswith(f"{seen.median():%Y-%m-%d} [{seen.quantile(0.25):%Y-%m-%d}, ")
    shown = sample.report().partition("Table 1")[2].partition("</table>")[0]
    assert "I(age^2)" not in shown
    for label in table.index.drop("I(age^2), mean (SD)"):
        assert row_of(shown, label) == list(table.loc[label])
