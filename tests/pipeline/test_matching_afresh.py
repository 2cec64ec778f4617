"""Matchings that are made again, for fewer rows or for a survey."""

import pytest
import statsmodels.formula.api as smf

import calmatch
from calmatch import Survey
from tests.support.data import QUITTING
from tests.support.reading import facts, row_of


def test_a_fresh_matching_is_said_and_shown(cohort):
    data = cohort.assign(y=cohort.wt82_71.where(cohort.index % 5 > 0))
    sample, complete = calmatch.matchit(QUITTING, data), data.dropna(subset="y")
    again = calmatch.matchit(QUITTING, complete).table_one().loc["age, mean (SD)"]
    one = sample.estimate("y", missing="drop")
    for result in (one, sample.estimate_many(["y"], by="sex", missing="drop")):
        assert (
            f"on the {len(complete):,} rows without gaps"
            in facts(result.summary())["Matched afresh"]
        )
        assert row_of(result.report(), "age, mean (SD)") == list(again)
    both = sample.estimate_many(["death", "y"], missing="drop")
    assert facts(both.summary())["Matched afresh"].endswith("for y")
    assert row_of(both.report().partition("Who was included, for y")[2], "age, mean (SD)") == list(
        again
    )
    surveyed = sample.estimate("death", survey=Survey(1 + cohort.race))
    assert "for the survey" in facts(surveyed.summary())["Matched afresh"]
    assert "for the survey, whose weights" in surveyed.report()
    assert "afresh" not in sample.estimate("death").report()


@pytest.mark.parametrize("caliper", [None, "adaptive"])
def test_a_callers_model_is_fitted_again_for_fewer_rows(cohort, caliper):
    def matched(rows):
        model = smf.probit("qsmk ~ age + wt71", rows).fit(disp=False)
        return calmatch.Match(rows.wt82_71, rows.qsmk, model, caliper=caliper)

    women, sample = cohort[cohort.sex == 1], matched(cohort).matched_sample
    table = sample.estimate_many("wt82_71", by="sex", data=cohort)
    dropped = sample.estimate(cohort.wt82_71.where(cohort.sex == 1), missing="drop")
    for result in (table.results[2], dropped):
        assert result.estimate == pytest.approx(matched(women).estimate, rel=1e-3)


def test_a_given_score_is_not_called_fitted(cohort):
    sample = calmatch.matchit(QUITTING, cohort, distance=cohort.wt71 / 200)
    assert "score was fitted" not in sample.estimate_many("death", by="sex").report()
    assert (
        "score was fitted"
        in calmatch.matchit(QUITTING, cohort).estimate_many("death", by="sex").report()
    )
