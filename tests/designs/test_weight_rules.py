"""The limits, warnings and words of the designs that weight."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_matrix
from scipy.special import expit, logit

from calmatch._base.citations import Citations
from calmatch._base.errors import recording
from calmatch._designs import kinds, overlap_checks, radius, weighting
from calmatch._designs.code_sums import code_sums
from calmatch._designs.entropy_balancing import EntropyBalancer, _why_unreachable
from calmatch._designs.everyone import as_they_stand
from calmatch._designs.given_weights import GivenWeights, evenly_weighted
from calmatch._designs.study import Study
from calmatch._designs.trimming import Trim, on_all_rows, percentile, warn_of_trimmed
from calmatch._designs.working_score import WorkingScore
from calmatch._inputs.cohort import Cohort
from calmatch._matching.matching import Concentration
from calmatch._matching.weights import weighted_matching
from calmatch._score.score import Score, ScoreFit
from tests.effects.hand_made import close, design_of, matching_of, refused

CHANCE = np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95])
TREATED = np.array([0, 0, 1, 0, 1, 0, 1, 1, 0, 1, 1]) > 0


def cohort_of(treated=TREATED, **more):
    treated = np.asarray(treated) > 0
    return Cohort(labels=pd.RangeIndex(len(treated)), treated=treated, treatment_name="d", **more)


def score_of(logits):
    return Score(linear_predictor=np.asarray(logits, dtype=float), link="logit", description="")


def weigher(**options):
    plain = dict.fromkeys(["strata", "trim", "learners", "seed"])
    return weighting.Weigher(**plain | {"estimand": "ATT", "link": "logit"} | options)


@pytest.mark.parametrize(
    "written",
    ["1st", "2nd", "3rd", "4th", "10th", "11th", "12th", "21st", "92nd", "0.1th", "2.5th"],
)
def test_a_percentile_has_its_ordinal(written):
    assert percentile(float(written[:-2]) / 100) == written


@pytest.mark.parametrize(
    ("trim", "low", "high", "words"),
    [
        (Trim(rule="scores", limits=(0.15, 0.85)), 0.2, 0.8, "of 0.15 to 0.85"),
        (
            Trim(rule="quantiles", limits=(0.15, 0.75)),
            0.2,
            0.7,
            "from the 15th to the 75th percentile (0.150 to 0.750)",
        ),
        (
            Trim(rule="asymmetric", limits=(0.1, 0.9)),
            0.4,
            0.6,
            "from the 10th percentile of the treated to the 90th of the controls (0.300 to 0.680)",
        ),
        (Trim(rule="common_support"), 0.2, 0.8, "that both arms cover"),
    ],
)
def test_each_rule_of_trimming(trim, low, high, words):
    chance = np.where(CHANCE == 0.3, 0.29, CHANCE)
    trimmed, kept = trim.apply(cohort_of(), score_of(logit(chance)))
    assert chance[~trimmed][[0, -1]].tolist() == [low, high]
    assert kept == f"with a score {words}"


def test_the_trimmed_are_counted_by_arm():
    with recording() as said:
        warn_of_trimmed(TREATED, CHANCE > 1)
        warn_of_trimmed(TREATED, CHANCE > 0.65)
    assert said == [
        "Trimming removed 3 treated and 1 control rows. The estimate describes the rest."
    ]


def test_a_refitted_score_leaves_the_trimmed_rows_out_of_its_fit():
    new = np.array([5.0, 6])
    fit = ScoreFit(basis=np.ones((2, 3)), linear_predictor=new, link="logit", weights=new - 3)
    refitted = replace(score_of(new), fit=fit, description="logit on all 2 rows")
    found = on_all_rows(refitted, np.array([0, 2]), score_of([1, 2, 3]))
    assert found.linear_predictor.tolist() == [5, 2, 6]
    assert found.fit.weights.tolist() == [2, 0, 3]
    assert found.fit.basis.tolist() == [[1] * 3, [0] * 3, [1] * 3]
    assert found.description == "logit on the remaining 2 rows"


@pytest.mark.parametrize(("estimand", "count"), [("ATT", 1), ("ATC", 2), ("ATE", 3), ("ATO", 0)])
def test_a_certain_score_is_refused_only_in_the_target(estimand, count):
    logits = np.array([36.5, 35.5, -35.5, -36.5, -40, 50, -50])
    weighting._refuse_certain(logits[1:3], estimand, None)
    if not count:
        return weighting._refuse_certain(logits, estimand, None)
    with refused(
        f"The score is 0 or 1 in {count} of 7 rows, so no weights can stand for them. Pass trim=, "
        'or estimand="ATO".'
    ):
        weighting._refuse_certain(logits, estimand, np.abs(logits) == 50)


@pytest.mark.parametrize(("estimand", "arm"), [("ATT", "control"), ("ATC", "treated")])
@pytest.mark.parametrize(("copies", "is_extreme"), [(108, True), (130, False)])
def test_weights_are_extreme_if_their_variance_rests_on_under_three_units(
    estimand, arm, copies, is_extreme
):
    # The last row is trimmed. The others have the odds 1, 1, 1 and 19 of being in the target.
    odds, counts = np.array([1, 1, 1, 19, 1e6]), np.array([copies, copies, 5.0, 1, 1])
    in_target = np.array([True, False, False, False, True])
    p, n, w = (odds / (1 + odds))[:4], counts[:4], odds[:4]
    assert ((n @ ((1 - p) * w**2)) ** 2 / (n @ ((1 - p) * w**4)) < 3) == is_extreme
    cohort = cohort_of(in_target == (estimand == "ATT"), weights=counts)
    matching = weighted_matching(cohort, estimand, np.where(in_target, 1, odds), odds > 99)
    study = Study(kind=kinds.WEIGHTING, cohort=cohort, score=None, matching=matching)
    with recording() as said:
        found = weighting._has_extreme_weights(study, np.log(odds) * (-1) ** (estimand == "ATC"))
    assert found is is_extreme
    assert said == is_extreme * [
        f"Extreme weights: the scores imply {arm} weights of up to 19, so the result hangs on "
        f"whether a few such units happen to occur. The heaviest here has {19 / 132:.1%} of its "
        f"arm's weight, and the 114 units count as {132**2 / (113 + 19**2):.1f}. The interval may "
        'be wrong. Pass estimand="ATO", or trim=.'
    ]


@pytest.mark.parametrize(
    ("size", "target", "effective", "share", "is_poor"),
    [
        (30, 30, 10.1, 0.099, False),
        (30, 30, 9.9, 0.099, True),
        (30, 30, 20.0, 0.101, True),
        (200, 300, 39.9, 0.05, True),
        (200, 300, 40.1, 0.05, False),
        (300, 200, 39.9, 0.05, True),
        (300, 200, 40.1, 0.05, False),
        (900, 900, 99.9, 0.05, True),
        (900, 900, 100.1, 0.05, False),
    ],
)
def test_the_limits_of_poor_overlap(size, target, effective, share, is_poor):
    treated = np.array([False, True])
    study = SimpleNamespace(
        matching=matching_of(treated, treated, 1.0 * ~treated, np.array([size, target])),
        concentrations=[
            Concentration(effective_size=effective, largest_share=share),
            Concentration(effective_size=1e3, largest_share=0.0),
        ],
    )
    with recording() as said:
        overlap_checks.check_overlap(study)
    assert said == is_poor * [
        f"Poor overlap: a few control units carry the estimate. The {size} control units count as "
        f"{effective}, and the heaviest has {share:.0%} of the arm's weight, so the interval may "
        "be wrong. Estimate the effect in the smaller arm (ATT or ATC), trim to common support, or "
        "narrow the study population."
    ]


@pytest.mark.parametrize(
    ("estimand", "count", "strata", "message"),
    [
        ("ATT", 2, [0, 0, 1, 1, 1, 1, 1, 2, 2, 2, 2], None),
        ("ATT", 3, [0, 0, 1, 1, 1, 1, 2, 2, 2, 0, 0], (1, 3, 2, 0, "the rest")),
    ],
)
def test_fine_strata_leave_out_those_beyond_the_target(estimand, count, strata, message):
    logits = np.array([-9, -8, 1, 2, 3, 3.5, 5, 6, 6.5, 8, 9.0])
    with recording() as said:
        matching = weigher(estimand=estimand)._in_strata(cohort_of(), logits, None, count)
    assert matching.subclasses.tolist() == strata
    assert said == [
        "{} of the {} strata have one arm only, so their {} treated and {} control rows are "
        "dropped. The ATT describes {}. Use fewer strata, or trim.".format(*message)
        for _ in range(bool(message))
    ]


def test_strata_of_controls_alone_leave_the_target_as_it_was():
    numbers, treated = np.array([0, 1, 1, 2, 2, 3]), np.arange(6) == 1
    matching = matching_of(treated, treated, np.zeros(6), subclasses=1 * (numbers == 1))
    with recording() as said:
        overlap_checks.check_strata(matching, numbers, "Merge.")
    assert said == [
        "2 of the 3 strata have one arm only, so their 0 treated and 3 control rows are dropped. "
        "The ATT describes the same units. Merge."
    ]


def test_weights_in_words():
    cohort = cohort_of(given_score=CHANCE)
    recipe = weigher(estimand="ATE", stabilise=True, cap=(0, 0.9))
    words = recipe.describe(recipe.match(cohort), Citations())
    weights = np.sort(np.where(TREATED, 6 / 11 / CHANCE, 5 / 11 / (1 - CHANCE)))
    ends = f"{weights[0]:.3f} to {weights[-2]:.2f}"
    assert words.sentences[1:] == [
        "With p for the score, the weights were 1 / p for the treated and 1 / (1 - p) for the "
        "controls, stabilised by multiplying by the arm's share of the people.",
        f"The weights were capped [2] at their 90th percentile ({weights[-2]:.2f}), which changed "
        "1 row.",
        f"The weights ranged from {ends}.",
    ]
    assert dict(words.settings)["Fit of the weights"].startswith("not allowed for")

    recipe = weigher(strata=2, trim=Trim(rule="scores", limits=(0.07, 1), refit=True))
    words = recipe.describe(recipe.match(cohort), Citations())
    assert words.sentences[1].endswith(", had decided who was trimmed.")
    assert words.sentences[2] == (
        "The weights were the target's share of each of 2 strata of the score, over the arm's own "
        "[2]."
    )


@pytest.mark.parametrize(
    ("tilted", "zero", "kept"),
    [
        (False, False, None),
        (False, True, "with a positive weight"),
        (True, False, "as weighted by w"),
        (True, True, "with a positive weight, as weighted by w"),
    ],
)
def test_given_weights_say_whom_they_describe(tilted, zero, kept):
    weights = CHANCE * ((CHANCE != 0.2) | (not zero))
    recipe = GivenWeights(weights=weights, name="w", estimand="ATT", tilted=tilted, cap=(0.1, 1))
    study = recipe.match(cohort_of())
    capped = np.where(weights, weights.clip(np.quantile(weights[weights > 0], 0.1)), 0)
    assert study.matching.kept == kept
    assert study.matching.row_weights() == close(capped)
    assert study.matching.target_size == close((capped if tilted else capped > 0) @ (TREATED * 1))
    settings = dict(recipe.describe(study, Citations()).settings)
    low = f"{capped[capped > 0].min():.{4 if zero else 3}f}"
    assert settings["Weights capped"] == f"at their 10th percentile ({low}), which changed 1 row"
    assert settings["Range of weights"] == f"{low} to 0.950"


@pytest.mark.parametrize(("gap", "is_even"), [(0.9e-6, True), (1.1e-6, False)])
def test_weights_are_even_within_a_millionth(gap, is_even):
    weights = 1e-9 * np.array([0, 1, 1 + gap, 5])
    assert evenly_weighted(weights, np.arange(4) < 3) is is_even
    assert evenly_weighted(weights[[1, 1, 2]], np.ones(3, bool)) is is_even


def test_entropy_weights_average_one_and_count_frequencies():
    x, copies = np.array([[0.0], [0], [1], [1], [0]]), np.array([1.0, 3, 2, 3, 1])
    cohort = cohort_of([0, 0, 0, 1, 1], design=design_of(x), weights=copies)
    weights = EntropyBalancer(estimand="ATT").match(cohort).matching.row_weights()
    assert weights == close([1.5 / 4, 4.5 / 4, 4.5, 3, 1], 1e-7)
    weights = EntropyBalancer(estimand="ATE").match(cohort).matching.row_weights()
    assert weights == close([3 / 4, 9 / 4, 3, 2, 2], 1e-7)


@pytest.mark.parametrize(
    ("wanted", "cause"),
    [
        ([1 - 1e-13, 9e3 + 1e-9], "no mixture of them has the means of 'b' at once"),
        (
            [0.9, 6e3],
            "'a' would need a mean of 0.9000, but its values in them run from 1.000 to 3.000",
        ),
        ([2, 9001], "'b' would need a mean of 9001, but its values in them run from 5000 to 9000"),
    ],
)
def test_why_a_mean_cannot_be_reached(wanted, cause):
    design, in_arm = design_of(np.array([[1.0, 9e3], [3, 5e3], [7, 0]])), np.arange(3) < 2
    assert _why_unreachable(design, in_arm, ~in_arm, np.array(wanted), [1]) == cause
    design = replace(design, factors={"stage": pd.Categorical(["I", "II", "IV"])})
    found = _why_unreachable(design, in_arm, ~in_arm, np.array(wanted), [1])
    assert found == "none has 'stage' = 'IV', which occurs in 1 row"


def test_a_working_score_is_the_logit_or_none():
    x = np.array([[0.0], [0], [0], [1], [1], [1], [1]])
    score = WorkingScore(cohort_of([0, 0, 1, 0, 1, 1, 1], design=design_of(x))).score
    assert expit(score.linear_predictor) == close([1 / 3] * 3 + [3 / 4] * 4, 1e-6)
    assert WorkingScore(cohort_of(x[:, 0], design=design_of(x))).score is None


def test_a_crude_comparison_leaves_each_kept_row_its_weight():
    weights, kept = np.arange(1.0, 12), CHANCE < 0.85
    matching = as_they_stand(cohort_of(weights=weights), ~kept)
    assert matching.row_weights() == close(weights * kept)
    for side in matching.arms:
        assert side.weights() @ side.arm.weights == close(weights @ kept)


@pytest.mark.parametrize("copies", [None, np.array([1.0, 2, 4, 0, 3])])
def test_the_codes_spread_and_imbalance(copies):
    matrix = np.array([[0.0, 1], [0.5, 1], [0, 0], [1, 1], [0.5, 0]])
    codes = SimpleNamespace(of_rows=lambda _: csr_matrix(matrix))
    cohort = cohort_of([0, 0, 0, 1, 1], weights=copies)
    found = code_sums(cohort, codes, np.array([1.0, 2, 5, 0, 3]))
    assert found.variances == close(matrix.var(axis=0))
    assert found.imbalances == close([0.5 - 1 / 8, -3 / 8])
    squares = 30 / 64 + 1 if copies is None else (1 + 4 / 2 + 25 / 4) / 64 + 1 / 3
    assert found.imbalance_variances == close(matrix.var(axis=0) * squares)


@pytest.mark.parametrize("refit", [False, True])
def test_a_refitted_score_solves_the_likelihood_of_the_kept_rows(refit):
    trim = Trim(rule="quantiles", limits=(0.05, 0.85), refit=refit)
    recipe = weigher(trim=trim)
    study = recipe.match(cohort_of(design=design_of(CHANCE[:, None])))
    kept = (CHANCE > 0.05) & (CHANCE < 0.9)
    assert study.matching.has_weight().tolist() == kept.tolist()
    residuals = (TREATED - study.scores()) * (kept | (not refit))
    assert [residuals.sum(), residuals @ CHANCE] == pytest.approx([0, 0], abs=1e-6)
    settings = dict(recipe.describe(study, Citations()).settings)
    assert ("Trimming" in settings) == refit
    assert settings["Fit of the weights"].startswith("allowed for by estimate()")


@pytest.mark.parametrize(("seed", "used"), [(None, 0), (7, 7)])
def test_a_learned_score_is_repeatable_without_a_seed(seed, used, monkeypatch):
    for module in (weighting, radius):
        monkeypatch.setattr(module, "learned_score", lambda *given: given[-1])
    matcher = radius.RadiusMatcher(caliper="auto", estimand="ATT", learners="forest", seed=seed)
    assert matcher._scored(None) == weigher(learners="forest", seed=seed)._scored(None) == used


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({}, "Extreme weights"),
        ({"cap": (0, 0.9)}, "Poor overlap"),
        ({"estimand": "ATO"}, "Poor overlap"),
    ],
)
def test_only_plain_inverse_weights_are_called_extreme_and_then_once(options, warning):
    with recording() as said:
        weigher(**options).match(cohort_of(given_score=CHANCE))
    assert {text.partition(":")[0] for text in said} == {warning}


def test_entropy_balancing_in_words_and_its_refusal():
    recipe, cohort = EntropyBalancer(estimand="ATC"), cohort_of(design=design_of(CHANCE[:, None]))
    assert recipe.describe(recipe.match(cohort), Citations()).sentences[0] == (
        "We used entropy balancing [1] to find the most even weights that give the treated the "
        "same means as the controls in 1 covariate column."
    )
    with refused(
        "No weights can give the treated rows the means of the controls: 'a' would need a mean of "
        "0.3500, but its values in them run from 1.200 to 1.950. Merge levels, restrict the study "
        'to where the arms overlap, or use estimand="ATO" without method=.'
    ):
        recipe.match(replace(cohort, design=design_of((CHANCE + TREATED)[:, None])))
