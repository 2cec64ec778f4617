"""Outcomes with gaps, data that come after the matching, and matchings that are made afresh."""

import inspect

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import calmatch
from calmatch import CalmatchError, DataWarning, Survey
from tests.support import by_hand
from tests.support.data import DEATH, QUITTING
from tests.support.reading import facts, row_of


def test_other_calipers_never_use_an_outcome_that_was_not_seen(cohort):
    sample = calmatch.matchit(QUITTING, cohort, caliper=0.005)
    result = sample.estimate("y", data=cohort.assign(y=cohort.wt82_71.where(sample.weights > 0)))
    with pytest.warns(DataWarning, match="left out, since they would match rows whose outcome"):
        table = result.sensitivity()
    for width, estimate in zip(table.width, table.estimate, strict=True):
        weights = calmatch.matchit(QUITTING, cohort, caliper=width).weights
        seen = (sample.weights[weights > 0] > 0).all()
        wanted = by_hand.mean_difference(cohort.wt82_71, cohort.qsmk, weights) if seen else np.nan
        assert estimate == pytest.approx(wanted, nan_ok=True)
    assert table.estimate.isna().any()
    assert "whose outcome is missing" in result.report()


def test_the_balance_of_an_adjuster_has_no_stand_ins(cohort):
    sample = calmatch.matchit(QUITTING, cohort)
    data = cohort.assign(y=cohort.wt82_71.where(sample.weights > 0))
    data["z"] = data.education.where((sample.weights > 0) | (data.index % 2 == 0))
    table = sample.estimate("y", data=data, bias_adjust="age + smokeintensity + z").balance()
    for name in ("age", "smokeintensity", "z"):
        assert table.mean_control_before[name] == pytest.approx(data[name][data.qsmk == 0].mean())


def test_the_subclass_as_a_cluster_is_the_default(cohort):
    sample = calmatch.matchit(QUITTING, cohort)
    assert (
        sample.estimate("death", cluster=sample.subclass)
        .tidy()
        .equals(sample.estimate("death").tidy())
    )
    clinic = cohort.seqn % 50
    followed = sample.estimate("death", cluster=clinic.where(sample.weights > 0))
    everyone = sample.estimate("death", cluster=clinic, variance="robust")
    assert followed.conf_int() == pytest.approx(everyone.conf_int())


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
    assert "matched afresh for the survey" in surveyed.report()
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


def test_the_methods_count_those_matched_beyond_the_radius(cohort):
    result = calmatch.estimate(QUITTING, cohort, "death")
    multiples = result.radii[cohort.qsmk == 1] / result.radius
    said = f"{(multiples > 1).sum()} units, the farthest at {multiples.max():.1f} times the radius"
    assert facts(result.summary())["Matched beyond it"] == said
    assert said in result.report().partition("Methods")[2]


def test_an_attribute_that_is_refused_is_simply_absent(cohort):
    survival = calmatch.estimate(QUITTING, cohort, DEATH)
    design = calmatch.Match(None, cohort.qsmk, cohort.wt71)
    everyone = calmatch.matchit(QUITTING, cohort, caliper="adaptive", estimand="ATE")
    for result, name in (
        (survival, "est_noadj"),
        (design, "influence"),
        (everyone, "match_matrix"),
    ):
        assert not hasattr(result, name)
        assert "estimand" in dict(inspect.getmembers(result))
        with pytest.raises(CalmatchError):
            getattr(result, name)


def test_a_report_is_not_saved_under_another_formats_name(cohort, tmp_path):
    sample = calmatch.matchit(QUITTING, cohort)
    for source in (sample, sample.estimate("death"), sample.estimate_many("death")):
        with pytest.raises(CalmatchError, match="would be misnamed"):
            source.report(tmp_path / "r.pdf")
    assert not list(tmp_path.iterdir())


def test_an_adjustment_that_few_events_cannot_support_is_refused():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"d": np.arange(400) < 100, "z": rng.normal(size=400)})
    data["z"] -= 2 * data.d
    data["y"] = (data.index < 4) | (data.z > data.z.nlargest(6).iloc[-1])
    for effect in ("difference", "risk_ratio"):
        with pytest.raises(CalmatchError, match=r"control arm.s risk from 0\.0167 to -"):
            calmatch.estimate("d ~ 1", data, "y", effect=effect, bias_adjust="z")
