"""Data that come after the matching must hold the same rows."""

import numpy as np
import pytest

import calmatch
from calmatch import CalmatchError


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("keys", ["age", ["qsmk", "age"]])
def test_data_in_another_order_are_refused(cohort, named, keys):
    cohort = cohort.sort_values("qsmk", ignore_index=True)
    vectors = cohort.qsmk, cohort[["age", "wt71"]]
    sample = calmatch.Match(None, *(v if named else v.to_numpy() for v in vectors)).matched_sample
    moved = cohort.sort_values(keys, ignore_index=True)
    for call in (
        lambda data: sample.estimate("wt82_71", data=data),
        lambda data: sample.table_one(["education"], data=data),
        sample.table_one,
        sample.matched_data,
        lambda data: sample.balance(data[["age", "wt71", "education"]]),
    ):
        with pytest.raises(CalmatchError, match="another order"):
            call(moved)
    assert sample.estimate("wt82_71", data=cohort).estimate == pytest.approx(2.995, abs=1e-3)


def test_data_may_hold_the_labels_or_the_source_of_what_was_matched(cohort):
    matched = calmatch.Match(None, cohort.qsmk, np.log(cohort.wt71), replace=False, seed=1)
    data, sample = cohort.assign(qsmk=cohort.qsmk.map({0: "no", 1: "yes"})), matched.matched_sample
    treated, control = (
        cohort.death[side] for side in (matched.index_treated, matched.index_control)
    )
    more = int(np.sum(treated.to_numpy() > control.to_numpy()))
    assert sample.mcnemar("death", data=data).treated_only == more
    assert len(sample.rosenbaum_bounds("wt82_71", 1, data=data)) == 1
    assert sample.table_one(["education"], data=data).index[1] == "education, mean (SD)"
