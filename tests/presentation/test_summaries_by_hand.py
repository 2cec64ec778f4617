"""The summaries and tidy rows of the ten people in `tiny`.

The difference in y is 2. The arms' sums of squares are 20 and 34, so that its robust variance is
(20 / 16 + 34 / 36) * 10 / 9 = 2.438, and its standard error 1.561.
"""

import math
from types import SimpleNamespace

import numpy as np
import pytest

import calmatch
from calmatch import CalmatchError
from calmatch._base.citations import Citations
from calmatch._pipeline.flow import FlowStep
from calmatch._presentation import effect_words, imputed
from calmatch._presentation.privacy import HIDDEN
from calmatch._presentation.tables import Cell, Column, Row, Table, cell
from calmatch._presentation.words import estimand_of
from tests.presentation import tiny
from tests.support.reading import facts


def line(summary, start):
    return next(" ".join(each.split()) for each in summary.splitlines() if each.startswith(start))


def twice():
    """In the second imputation the treated have 1 more of y, and the last control's x is 3."""
    first = tiny.people()
    second = first.assign(y=first.y + first.d, x=first.x.replace(9, 3))
    return [first, second]


def test_a_difference():
    result = tiny.crude().estimate("y")
    assert result.summary(0.9).startswith("Effect of d on y, by a crude comparison\n")
    assert facts(result.summary(0.9)) == {
        "Difference": "2.000",
        "90% interval": "-0.5684 to 4.568",
        "Standard error": "1.561",
        "p-value": "0.20",
        "Arm means": "6.000 treated, 4.000 control",
        "Estimand": "crude, the contrast of the arms as they stand",
        "Formula": "d ~ x",
        "Variance": "robust, with the weights taken as fixed",
        "Effective size": "4 treated, 6 control",
        "Rows": "4 treated, 6 control",
        "Included": "4 treated, 6 control",
    }
    row = result.tidy().iloc[0]
    assert list(row[["n", "n_unmatched", "n_trimmed", "n_missing"]]) == [10, 0, 0, 0]
    assert row.index[-1] == "ess_control"


def test_a_ratio_of_few_events():
    result = tiny.crude(e=tiny.people().e.map({0: "no", 1: "yes"})).estimate(
        "e", effect="risk_ratio"
    )
    read = facts(result.summary())
    # The variance of the logarithm is (1/3 - 1/4 + 1/2 - 1/6) * 10 / 9.
    assert (read["Risk ratio"], read["Standard error"]) == ("2.250", "0.6804 (of the logarithm)")
    assert read["E-value"] == f"{2.25 + math.sqrt(2.25 * 1.25):.2f} (1.00 for the interval)"
    assert (read["Event"], read["Interval"]) == ("e = yes", "score type, for few events")
    assert (
        "The standard error was robust, with the weights taken as fixed. An arm had few people "
        "with the event, or few without it, once any weights are allowed for. So the interval and "
        "p-value combined the arms' score "
        "limits, on their effective sizes, by the method of variance estimates recovery. The "
        "E-value [1] measures sensitivity to unmeasured confounding.\n"
    ) in result.methods()
    assert result.tidy().columns[-1] == "event"


def test_events_are_those_of_the_matched_until_the_time():
    cause = np.array(["ill", "ill", "ill", "out", "ill", "out", "out", "dead", "out", "ill"])
    options = {"event": "ill", "censored": "out", "at": 2.5}
    result = tiny.pairs(cause=cause).estimate("Surv(t, cause)", **options)
    read = facts(result.summary())
    assert read["Events"] == "2 treated, 1 control (matched rows, unweighted)"
    assert read["Status"] == "in cause, ill is the event; dead competes; out is censored"
    assert read["Event"] == "ill in Surv(t, cause)"
    sentences = effect_words.estimator_sentences(result._record.analysis, Citations())
    assert "Aalen-Johansen curves" in sentences[0]
    assert "weighted Aalen" not in sentences[0]


def test_rates_name_their_unit():
    read = facts(tiny.crude().estimate("e", effect="rate_ratio", person_time="t").summary())
    assert read["Arm rates"].startswith("0.2500 treated, 0.06667 control, per ")


@pytest.mark.parametrize(
    ("options", "design", "df"),
    [
        ({"cluster": "unit"}, "5 clusters of unit", 4),
        ({"survey": calmatch.Survey("w")}, "the survey's 10 sampled rows", 9),
        ({"survey": calmatch.Survey("w", "unit")}, "the survey's 5 PSUs (unit)", 4),
        (
            {"survey": calmatch.Survey("w", strata="g")},
            "the survey's 10 sampled rows within 2 strata",
            8,
        ),
    ],
)
def test_the_variance_says_what_it_was_summed_over(options, design, df):
    result = calmatch.crude("d ~ x", tiny.people(unit=np.arange(10) % 5), **options).estimate("y")
    assert f", summed over {design}; t on " in facts(result.summary())["Variance"]
    assert result.tidy().df[0] <= df
    assert f"summed over {design}, and the interval used the t distribution.\n" in result.methods()


def test_an_adjustment_is_named_with_its_terms():
    result = calmatch.weight("d ~ log(x)", tiny.people()).estimate("y", bias_adjust=True)
    assert facts(result.summary())["Bias adjustment"] == "regression on 1 column"
    assert effect_words.estimator_sentences(result._record.analysis, Citations())[-1] == (
        "Remaining differences in covariates were adjusted by linear regression, on logarithm of x."
    )


def test_a_sample_names_its_worst_imbalance_and_what_was_dropped():
    data = tiny.people(arm=tiny.people().d.map({0: "old", 1: "new"}))
    data.loc[9, "x"] = np.nan
    sample = calmatch.crude("arm ~ x", data, treated="new", missing="drop", weights="w")
    read = facts(sample.summary())
    # The controls are 1, 1, 2, 2, 3, 4 and 5: mean 18 / 7, and variance 16 / 7.
    assert read["Largest |SMD|"] == f"{(18 / 7 - 2.5) / math.sqrt((16 / 7 + 5 / 3) / 2):.3f} (x)"
    assert (read["Treated"], read["Missing"]) == ("arm = new", "1 of 10 rows dropped")
    assert read["Weights"] == "frequencies that sum to 11"


def test_strata_and_matches_are_counted():
    data = tiny.people(site=list("aabbaabbbc"))
    sample = calmatch.matchit("d ~ x", data, distance=data.x.to_numpy() / 10, exact="site", ratio=2)
    read = facts(sample.summary())
    assert read["Exact on"] == "site (3 strata, 1 lacking an arm)"
    assert read["Matches per unit"] == "min 1, median 1, max 2"


def test_whom_a_view_describes():
    sample, treated = tiny.pairs(), "ATT, the average effect in the treated"
    part = sample.subset("x < 4")
    assert estimand_of(part._record.study) == f"{treated}, among those with x < 4"
    assert estimand_of(part._record.study, "the young") == f"{treated}, among the young"
    assert "Matches per unit" not in part.summary()
    assert estimand_of(tiny.weighted().unweighted._record.study) == (
        "crude, the contrast of the arms as they stand in the weighted rows, without their weights"
    )


def test_subgroups_have_a_row_each_and_one_test():
    table = tiny.crude().estimate_many("y", by="g")
    summary = table.summary(0.9)
    assert line(summary, "All") == "All 4 6 2.00 -0.568 to 4.57 0.20"
    # The variances are (8 / 4 + 14 / 27) * 5 / 4 and (8 / 4 + 56 / 27) * 5 / 4.
    assert line(summary, "g = 0") == "g = 0 2 3 2.33 -0.585 to 5.25 0.19 0.82"
    assert line(summary, "g = 1") == "g = 1 2 3 1.67 -2.05 to 5.38 0.46"
    assert "90% interval  p-value  Heterogeneity p" in summary
    assert facts(summary)["Subgroups"] == "each level of g was compared separately"


def test_designs_side_by_side():
    table = calmatch.compare({"Plain": tiny.crude(), "Given": tiny.weighted()}, "y")
    summary = table.summary(0.9)
    assert summary.startswith("Effect of d, under 2 designs\n")
    assert "90% interval" in summary
    assert line(summary, "Plain") == "Plain crude 4 / 6 0.682 2.00 -0.568 to 4.57 0.20"
    # Under the weights the controls count as 64 / 12, and their mean of x is 27 / 8.
    assert line(summary, "Given").startswith(f"Given ATT 4 / 5 {0.875 / math.sqrt(5 / 3):.3f} 2.6")
    assert "Marginal" not in summary


def test_a_pooled_difference():
    sample = calmatch.crude("d ~ x", twice())
    read = facts(sample.estimate("y").summary())
    # The estimates are 2 and 3, so 1.5 * 0.5 is added to the variance.
    assert (read["Difference"], read["Standard error"]) == ("2.500", "1.786")
    assert read["Degrees of freedom"] == f"{(1 + 2.4383 / 0.75) ** 2:.2f}"
    assert read["Arm means"] == "6.500 treated, 4.000 control"
    assert read["Variance"] == "within each imputation, robust, with the weights taken as fixed"
    assert read["Effective size"] == "4 treated, 6 control (first imputation)"
    assert read["Formula"] == "d ~ x"
    assert "Interval" not in read
    summary = sample.estimate("e", effect="risk_ratio").summary()
    assert facts(summary)["E-value"] == "3.93 (1.00 for the interval)"
    assert "score type, for few events, on the arms' pooled risks" in summary
    # The second SMD is 0.5 / sqrt((5 / 3 + 2) / 2) = 0.369.
    read = facts(sample.summary())
    assert (read["Largest mean |SMD|"], read["Worst |SMD|"]) == ("0.53 (x)", "0.68 (x)")


def test_pooled_subgroups_and_designs():
    sample = calmatch.crude("d ~ x", twice())
    summary = sample.estimate_many("y", by="g").summary(0.9)
    assert summary.startswith("Effects (crude) over 2 imputations, by Rubin's rules\n")
    assert "90% interval  p-value  Heterogeneity p" in summary
    # t on 18.07 degrees of freedom is 1.734.
    assert line(summary, "All") == "All 2.50 -0.596 to 5.60 0.18"
    assert [len(line(summary, f"g = {g}").split()) for g in (0, 1)] == [9, 8]
    assert "Heterogeneity" not in sample.estimate_many("y").summary()
    given = calmatch.weight("d ~ x", twice(), given="w")
    table = calmatch.compare({"Plain": sample, "Given": given}, "y")
    summary, frame = table.summary(0.9), table.tidy()
    assert summary.startswith("Effect of d, under 2 designs: 2 imputations, pooled by Rubin's")
    assert line(summary, "Plain") == "Plain crude 4 / 6 0.682 2.50 -0.596 to 5.60 0.18"
    assert list(frame.design) == ["Plain", "Given"]
    np.testing.assert_allclose(
        frame[["estimate", "ess_control", "worst_smd"]],
        [[2.5, 6, 0.682], [3.125, 64 / 12, 0.678]],
        atol=1e-3,
    )


def test_tables_are_averaged_cell_by_cell():
    def table(*values, label="x"):
        columns = [Column(name, "After", f"After: {name}") for name in ("n", "SMD", "p")]
        return Table(rows=[Row(label, [cell("{:g}", v) for v in values])], columns=columns)

    mean = imputed.mean_table([table(1, 1, 1), table(2, 2, 2), table(9, 6, 9)])
    assert tiny.cells(mean) == [["x", "4", "3", "6", "2"]]
    assert mean.columns[2] == Column("Worst SMD", "After", "After: worst SMD")
    assert mean.note == " Cells are means over 3 imputations, and p-values medians."
    assert imputed.mean_table([Table(rows=[], columns=[Column("n")])]).note.endswith("imputations.")
    with pytest.raises(CalmatchError, match="differ in a variable's levels"):
        imputed.mean_table([table(1, 1, 1), table(1, 1, 1, label="z")])


def test_what_one_imputation_hides_stays_hidden():
    few = Cell("<5")
    assert imputed.combined([few, few]) == few
    assert imputed.combined([few, cell("{}", 7)]) == HIDDEN
    assert str(imputed.combined([cell("{}", "ATT"), cell("{}", "ATE")])) == "ATT"


def test_a_step_that_one_imputation_lacks_counts_nobody_there():
    whole = [FlowStep("Rows", 4, 6), FlowStep("Matched", 4, 6)]
    lossy = [FlowStep("Rows", 4, 6), FlowStep("Lost", 1, 2), FlowStep("Matched", 3, 4)]
    assert imputed.mean_flow([whole, lossy]) == [
        ("Rows", 4, 6),
        ("Lost", 0.5, 1),
        ("Matched", 3.5, 5),
    ]


def test_a_time_without_a_status_is_all_events():
    assert effect_words.reading_in_words(SimpleNamespace(reading=None)) == (
        "every row has the event; nothing competes; nothing is censored"
    )
