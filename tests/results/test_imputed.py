"""Imputed data as one object."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calmatch
from calmatch import CalmatchError
from calmatch._presentation.documents import once_over_imputations
from tests.reference.models import SCORE, imputations, study
from tests.support.reading import facts, row_of

FRAMES = imputations()
ODD = Path(__file__).parents[1] / "files" / "odd"


@cache
def samples():
    return calmatch.matchit(SCORE, FRAMES, caliper=0.3)


def rubin(estimates, errors):
    between = (1 + 1 / len(estimates)) * np.var(estimates, ddof=1)
    return np.mean(estimates), np.sqrt(np.mean(np.square(errors)) + between)


def test_effects_are_matched_within_each_imputation_and_pooled():
    each = [
        calmatch.matchit(SCORE, frame, caliper=0.3).estimate("Surv(time, died)") for frame in FRAMES
    ]
    pooled = samples().estimate("Surv(time, died)")
    wanted = rubin([np.log(fit.estimate) for fit in each], [fit.std_error for fit in each])
    assert (np.log(pooled.estimate), pooled.std_error) == pytest.approx(wanted)
    curves = pd.concat([fit.curves(3) for fit in each]).query("arm == 'control'")
    row = pooled.curves(3).iloc[1]
    assert (row.risk, row.std_error) == pytest.approx(rubin(curves.risk, curves.std_error))
    assert row.risk_low < row.risk - 1.8 * row.std_error
    assert row.risk_high > row.risk + 1.8 * row.std_error
    assert (row.survival_low, row.survival_high) == pytest.approx(
        (1 - row.risk_high, 1 - row.risk_low)
    )
    assert calmatch.estimate(SCORE, FRAMES, "y").imputations == 4


def test_balance_and_table_one_show_the_mean_and_the_worst():
    each = np.array([sample.balance().smd_after["x2"] for sample in samples().samples])
    row, table = samples().balance().loc["x2"], samples().table_one()
    assert (row.smd_after, row.smd_after_worst) == pytest.approx((each.mean(), max(each, key=abs)))
    assert table.loc["x2, mean (SD)", "After: SMD"] == f"{abs(each).mean():.3f}"
    assert table.loc["x2, mean (SD)", "After: worst SMD"] == f"{abs(each).max():.3f}"
    sizes = samples().matched_data().groupby(["d", "imputation"]).size()
    assert f"{sizes[1].mean():.1f}".removesuffix(".0") + " treated" in samples().summary()


def test_the_pooled_test_of_heterogeneity_is_that_of_the_pooled_gap():
    each = [sample.estimate_many("y", by="b").tidy()[1:] for sample in samples().samples]
    gaps = [table.estimate.diff().iloc[1] for table in each]
    gap, error = rubin(gaps, [np.hypot(*table.std_error) for table in each])
    df = 3 * (error**2 / (1.25 * np.var(gaps, ddof=1))) ** 2
    table = samples().estimate_many("y", by="b")
    row = table.tidy().iloc[1]
    assert row.heterogeneity_statistic == pytest.approx((gap / error) ** 2)
    assert row.heterogeneity_p_value == pytest.approx(2 * stats.t.sf(abs(gap / error), df))
    assert f"{row.conf_low:.3g} to" in table.summary()


def test_identical_imputations_give_the_single_result():
    one, same = calmatch.matchit(SCORE, study()), calmatch.matchit(SCORE, [study()] * 3)
    assert same.logrank("Surv(time, died)").p_value == pytest.approx(
        one.logrank("Surv(time, died)").p_value
    )
    fits = [sample.regress("Surv(time, died) ~ d + x1") for sample in (one, same)]
    np.testing.assert_allclose(*(fit.check_hazards().p_value for fit in fits))
    np.testing.assert_allclose(*(fit.standardise(at=3).conf_int() for fit in fits))


def test_a_whole_mids_file():
    first = calmatch.read_table(ODD / "imputed.rds", table=1)
    formula = f"I({first.columns[0]} > median({first.columns[0]})) ~ 1"
    assert len(calmatch.radius_match(formula, ODD / "imputed.rds").samples) == 2


@pytest.mark.parametrize(
    ("frames", "message"),
    [
        (FRAMES[:1], "two or more"),
        ([FRAMES[0], FRAMES[1][1:]], "Imputation 2 has 499 rows"),
        ([FRAMES[0], FRAMES[1].assign(x1=np.nan)], "Imputation 2: 'x1' is missing"),
    ],
)
def test_what_is_no_set_of_imputations(frames, message):
    with pytest.raises(CalmatchError, match=message):
        calmatch.radius_match(SCORE, frames)


def test_a_warning_is_shown_once_for_all_imputations():
    pooled, note = samples().estimate("y"), "Other imputations warn alike"
    assert len([text for text in samples().warnings if "are unmatched" in text]) > 1
    for shown in (samples().summary(), samples().report(), pooled.summary(), pooled.report()):
        text = " ".join(shown.split())
        assert text.count("are unmatched") == 1
        assert f"{223 - samples().samples[0].weights[FRAMES[0].d == 1].sum():.0f} of 223" in text
        assert note in text
    apart = ["y, b = 0: 3 rows.", "y, b = 1: 3 rows.", "'x1' has 2", "'x2' has 2", "'x2' has 2"]
    assert once_over_imputations(apart) == apart[:4]


def test_the_report_says_which_figures_are_means_and_which_are_the_firsts():
    page = samples().estimate("y").report()
    each = np.array([sample.balance().smd_after[["x1", "x2", "b"]] for sample in samples().samples])
    assert row_of(page, "b")[7] == f"{each[:, 2].mean():.3f}"
    failing = (abs(each) >= 0.1).any(axis=0).sum()
    assert f"{failing} of the 3 terms did not meet it in at least one imputation" in page
    assert row_of(page, "Effective size")[0].endswith("(first imputation)")
    pairs = np.mean([sample.weights.sum() / 2 for sample in samples().samples])
    assert row_of(page, "Matched") == [f"{pairs:.1f}", f"{pairs:.1f}", f"{2 * pairs:.1f}"]
    assert row_of(page, "Rows") == ["223", "277", "500"]
    assert "unweighted counts, and means over 4 imputations." in page
    steps = ["Rows", "Without a match", "Not used as a match", "Matched"]
    assert [label for label in facts(samples().summary()) if label in steps] == steps


def test_imputations_whose_levels_differ_have_no_common_table():
    frames = [study().assign(kind=study().b.map({0: "a", 1: last})) for last in "bc"]
    with pytest.raises(CalmatchError, match="differ in a variable's levels"):
        calmatch.matchit(SCORE, frames).table_one("kind")


def test_each_imputation_has_a_column_of_weights_under_its_number():
    assert list(samples().weights) == [1, 2, 3, 4]
    assert list(samples().weights[2]) == list(
        calmatch.matchit(SCORE, FRAMES[1], caliper=0.3).weights
    )


def test_barnard_and_rubins_degrees_of_freedom_start_from_the_matched_rows():
    fits = [calmatch.estimate(SCORE, frame, "y") for frame in FRAMES]
    complete = min((fit.weights > 0).sum() for fit in fits) - 2
    estimates, errors = zip(*((fit.estimate, fit.std_error) for fit in fits), strict=True)
    lost = 1.25 * np.var(estimates, ddof=1) / rubin(estimates, errors)[1] ** 2
    observed = (complete + 1) / (complete + 3) * complete * (1 - lost)
    wanted = 1 / (lost**2 / 3 + 1 / observed)
    assert calmatch.pool(fits, df="barnard_rubin").df == pytest.approx(wanted)


def test_pooled_medians_of_identical_imputations_are_the_single_ones():
    one, same = (calmatch.radius_match(SCORE, data) for data in (study(), [study()] * 2))
    wanted = one.estimate("Surv(time, died)").medians()
    assert wanted.conf_low.notna().any()
    pd.testing.assert_frame_equal(same.estimate("Surv(time, died)").medians(), wanted)


def test_a_subgroup_that_one_imputation_cannot_estimate_is_not_pooled():
    first = study().assign(part=study().index % 2)
    second = first.assign(part=first.part * first.d)
    table = calmatch.matchit(SCORE, [first, second]).estimate_many("y", by="part")
    assert any("'1' has an estimate in only 1 of the 2" in text for text in table.warnings)
    assert np.isnan(table.tidy().estimate.iloc[-1])
    assert "nan" not in table.summary()


def test_a_standardised_effect_has_the_variance_between_imputations():
    model = "y ~ d * x1 + x2"
    each = [sample.regress(model).standardise() for sample in samples().samples]
    pooled = samples().regress(model).standardise()
    estimates, errors = np.transpose([(one.estimate, one.std_error) for one in each])
    assert (pooled.estimate, pooled.std_error) == pytest.approx(rubin(estimates, errors))
    assert pooled.std_error > 1.01 * np.sqrt(np.mean(errors**2))
    arms = pd.concat([one.arm_means() for one in each]).loc["control"]
    row = pooled.arm_means().loc["control"]
    assert (row.estimate, row.std_error) == pytest.approx(rubin(arms.estimate, arms.std_error))


@pytest.mark.parametrize(
    ("door", "other", "named"),
    [
        ("weight", {"trim": 0.2}, "trim"),
        ("weight", {"link": "probit"}, "link"),
        ("weight", {"formula": "qsmk ~ age"}, "formula"),
        ("matchit", {"caliper": 0.1}, "calipers"),
        ("radius_match", {"caliper": "auto"}, "caliper"),
    ],
)
def test_pooling_designs_with_other_options_is_warned_of(nhefs, door, other, named):
    frames = [nhefs.fillna({"income": guess}) for guess in (12, 18)]
    options = {"formula": "qsmk ~ age + income"}

    def said(first, second):
        samples = [
            getattr(calmatch, door)(data=frame, **options | more)
            for frame, more in zip(frames, (first, second), strict=True)
        ]
        effects = calmatch.pool([sample.estimate("death") for sample in samples])
        models = calmatch.pool([sample.regress("wt71 ~ qsmk") for sample in samples])
        return [
            f"designs differ in their {named}" in " ".join(each.warnings).replace("'", "")
            for each in (effects, models)
        ]

    assert said({}, other) == [True, True]
    assert said(other, other) == [False, False]
