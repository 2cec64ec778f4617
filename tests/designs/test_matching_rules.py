"""The options, warnings and words of the designs that match, on a few rows each."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

from calmatch import LogRate, Radius
from calmatch._base.citations import Citations
from calmatch._base.errors import recording
from calmatch._base.generator import as_generator
from calmatch._designs import overlap_checks, partner_counts, radius
from calmatch._designs.neighbours import NeighbourMatcher
from calmatch._designs.pairs import Caliper, PairMatcher
from calmatch._designs.radius import RadiusMatcher
from calmatch._designs.score_only import ScoreOnly
from calmatch._designs.strata import ExactMatcher, Subclassifier
from calmatch._inputs.cohort import Weighting
from calmatch._matching.nearest.problem import NeighbourPlan
from tests.designs.test_weight_rules import CHANCE, TREATED, cohort_of
from tests.effects.hand_made import close, design_of, refused

SCORED = cohort_of(given_score=CHANCE)
AGE = pd.Series([30.0, 41, 45, 52, 38, 60, 47, 55, 66, 58, 71], name="age")
ON_COVARIATES = cohort_of(design=design_of(np.c_[CHANCE, AGE]))
DOUBLINGS = np.array([1 / 8, 1 / 4, 1 / 2, 1, 2, 4, 8])


def said_by(call, *arguments):
    """Return a call's result, and its warnings apart from that of few units."""
    with recording(quiet=True) as said:
        result = call(*arguments)
    return result, [text for text in said if not text.startswith("Poor overlap")]


def described(recipe, cohort):
    return recipe.describe(recipe.match(cohort), Citations())


def pairs_of(study):
    pairs = study.pairs(99)
    return sorted(zip(pairs.focal.tolist(), pairs.matched.tolist(), strict=True))


def pairer(**options):
    usual = {
        **dict.fromkeys(["link", "distance_terms", "seed"]),
        **dict.fromkeys(["optimal", "linear", "reestimate"], False),
        **dict.fromkeys(["calipers", "discard", "antiexact"], ()),
    }
    return PairMatcher(
        **usual | {"estimand": "ATT", "ratio": 1, "reuse": 1, "order": "data"} | options
    )


@pytest.mark.parametrize(
    ("scores", "link"), [(CHANCE, "identity"), (CHANCE - 0.05, "logit"), (CHANCE / 0.95, "logit")]
)
def test_given_numbers_are_chances_only_if_all_lie_between_zero_and_one(scores, link):
    study = pairer().match(cohort_of(given_score=scores))
    assert (study.score.link, study.scores().tolist()) == (link, scores.tolist())
    words = pairer().describe(study, Citations())
    assert len(words.sentences) == (2 if link == "identity" else 1)


def test_a_caliper_is_in_sds_of_the_rows_that_take_part():
    eligible, score = CHANCE < 0.85, pairer()._scored(SCORED)[1]
    calipers = (Caliper(0.5, True, AGE), Caliper(0.3, True), Caliper(4, False, AGE))
    problem = pairer(calipers=calipers, ratio=9)._problem(SCORED, score, eligible)
    assert problem.caliper == close(0.3 * pd.Series(CHANCE[eligible]).std())
    assert [bound.width for bound in problem.bounds] == close([0.5 * AGE[eligible].std(), 4])
    assert problem.ratio == 5


@pytest.mark.parametrize(
    ("estimand", "arms", "rows", "lost"),
    [
        ("ATT", (0,), [0, 1], None),
        ("ATT", (1,), [9, 10], "treated"),
        ("ATC", (0, 1), [0, 1, 9, 10], "control"),
    ],
)
def test_rows_outside_the_other_arms_range_are_discarded(estimand, arms, rows, lost):
    recipe = pairer(estimand=estimand, discard=arms)
    (_, _, discarded), said = said_by(recipe.scored_and_discarded, SCORED)
    assert np.flatnonzero(discarded).tolist() == rows
    assert said == bool(lost) * [
        f"Discarded 2 {lost} rows outside the other arm's range of scores, so the estimand is the "
        f"{estimand} of the rest."
    ]


def test_a_score_that_is_fitted_again_knows_only_the_kept_rows():
    cohort, kept = cohort_of(design=design_of(CHANCE[:, None])), CHANCE < 0.85
    recipe = pairer(link="logit", unwanted=~kept)
    first = recipe.scored_and_discarded(cohort)[1]
    study = replace(recipe, reestimate=True).match(cohort)
    residuals = (TREATED - study.scores())[kept]
    assert [residuals.sum(), residuals @ CHANCE[kept]] == pytest.approx([0, 0], abs=1e-6)
    assert study.scores()[~kept] == close(first.shown()[~kept])
    assert study.score.fit.weights.tolist() == kept.tolist()
    assert not study.score.fit.basis[~kept].any()
    assert study.matching.kept == "who were not discarded"
    with refused("The score cannot be fitted again on the kept rows. Leave reestimate out."):
        replace(recipe, reestimate=True).match(SCORED)


def test_what_pairing_refuses():
    with refused(
        "None of the 6 units found a partner. Widen the caliper, or match exactly on fewer columns."
    ):
        pairer(calipers=(Caliper(0.01, False),), ratio=2).match(SCORED)
    with refused("A survey's weights need a score. Pass mahvars= with the default distance."):
        pairer().match(replace(ON_COVARIATES, weights=np.ones(11), weighting=Weighting.SURVEY))
    with refused("There is no score and no caliper to vary."):
        pairer().at_width(pairer().match(ON_COVARIATES), 0.2)


def test_a_single_pair_with_the_first_row_is_a_matching():
    study = pairer(ratio=2).match(cohort_of([0, 1], given_score=np.array([0.4, 0.5])))
    assert pairs_of(study) == [(1, 0)]


@pytest.mark.parametrize(("reuse", "is_checked"), [(1, False), (2, True)])
def test_overlap_is_checked_only_if_partners_are_reused(reuse, is_checked):
    with recording() as said:
        pairer(reuse=reuse).match(SCORED)
    assert any(text.startswith("Poor overlap") for text in said) == is_checked


@pytest.mark.parametrize(
    ("calipers", "chosen", "middle", "unit"),
    [
        ((), np.inf, 0.2, "SDs of the score"),
        ((Caliper(5, False, AGE), Caliper(0.4, True)), 0.4, 0.4, "SD of the score"),
        ((Caliper(0, False, AGE),), 0, 0.2, "on age"),
    ],
)
def test_the_calipers_around_a_pairing(calipers, chosen, middle, unit):
    grid = pairer(calipers=calipers).calipers_around(pairer().match(SCORED))
    assert (grid.chosen, grid.unit) == (chosen, f"Caliper ({unit})")
    assert grid.widths == close(middle * DOUBLINGS)


def test_another_caliper_replaces_the_scores_and_keeps_the_others():
    study, on_age = pairer().match(SCORED), Caliper(8, False, AGE)
    # The scores' SD is 0.32, so 0.4 SD reaches a neighbour's score and no further.
    recipe = pairer(reuse=np.inf)
    assert [focal for focal, _ in pairs_of(recipe.at_width(study, 0.4))] == [2, 4, 6, 7, 9]
    recipe = pairer(calipers=(on_age, Caliper(0.01, False)), reuse=np.inf)
    assert [focal for focal, _ in pairs_of(recipe.at_width(study, 0.11))] == [2, 9]
    assert not len(pairer().calipers_around(pairer().match(ON_COVARIATES)).widths)


@pytest.mark.parametrize(
    ("options", "cohort", "details"),
    [
        ({}, SCORED, "1:1 on the score, without replacement, in the order of the data"),
        ({"optimal": True}, SCORED, "1:1 on the score, without replacement"),
        (
            {"reuse": 3, "ratio": 2, "order": "largest", "antiexact": (AGE,)},
            SCORED,
            "1:2 on the score, using each at most 3 times, from the largest score down, differing "
            "in age",
        ),
        (
            {"reuse": np.inf, "given_name": "day", "calipers": (Caliper(2, False),)},
            cohort_of(given_score=9 * CHANCE),
            "1:1 on day, with replacement, within 2 on day",
        ),
        (
            {"reuse": np.inf},
            cohort_of(given_score=9 * CHANCE),
            "1:1 on the given distance, with replacement",
        ),
        (
            {"reuse": np.inf, "calipers": (Caliper(1, True, AGE),)},
            ON_COVARIATES,
            "1:1 on the Mahalanobis distance of the covariates, with replacement, within 1 SD of "
            "age",
        ),
        (
            {"reuse": np.inf, "link": "logit", "linear": True},
            cohort_of(design=design_of(CHANCE[:, None])),
            "1:1 on the logit of the score, with replacement",
        ),
    ],
)
def test_a_pairing_in_words(options, cohort, details):
    words = described(pairer(**options), cohort)
    assert words.settings[-1] == ("Matching", details)
    assert ("as in R's MatchIt" in words.sentences[-1]) == ("optimal" not in options)


def test_a_score_alone_matches_nobody():
    for options, kept in [({}, None), ({"discard": (0,)}, "among those who were not discarded")]:
        study = ScoreOnly(scorer=pairer(**options)).match(SCORED)
        assert (study.matching.kept, study.kind.smooths) == (kept, False)
    assert described(ScoreOnly(scorer=pairer()), ON_COVARIATES).settings == [("Matching", "none")]


def test_exact_strata_are_numbered_by_their_first_rows_in_the_first_rows_arm():
    x = np.array([[0.0, 0], [1, 0], [0, 1], [0, 1], [1, 0], [0, 0], [1, 1]])
    cohort = cohort_of([1, 0, 0, 1, 1, 0, 0], design=design_of(x))
    study, said = said_by(ExactMatcher(estimand="ATT").match, cohort)
    assert study.subclasses.tolist() == [1, 3, 2, 2, 3, 1, 0]
    assert said[0].startswith("1 of the 4 strata have one arm only, so their 0 treated and 1 ")
    with refused("Exact matching needs covariates. Name some in the formula."):
        ExactMatcher(estimand="ATT").match(replace(cohort, design=design_of(x[:, :0])))


def test_subclasses_that_are_lost_or_filled_are_warned_of():
    halves, thirds = (
        Subclassifier(scorer=pairer(), shares=s) for s in [(0, 0.5, 1), (0, 0.4, 0.8, 1)]
    )
    study, said = said_by(halves.match, SCORED)
    assert (study.subclasses.tolist(), said) == ([1] * 7 + [2] * 4, [])
    assert said_by(thirds.match, cohort_of(given_score=CHANCE.clip(0.7, 0.8)))[1] == [
        "Tied or discarded scores leave 2 subclasses of the 3."
    ]
    assert said_by(thirds.match, SCORED)[1] == [
        "Some subclasses had one arm only. As in MatchIt, 2 rows moved over from their neighbours. "
        "Pass a smaller subclass, or discard."
    ]


def neighbours(**options):
    usual = dict.fromkeys(["caliper", "exact", "metric"]) | {"replace": True, "ties": True}
    usual |= {"estimand": "ATT", "matches": 1, "mahalanobis": False}
    plan = NeighbourPlan(**usual | options, distance_tolerance=1e-5, tolerance=1e-8)
    return NeighbourMatcher(plan=plan, columns=["a", "b"])


def in_strata(cohort, strata):
    site = pd.Categorical(np.array(list("pqrs"))[strata])
    return replace(cohort, strata=np.array(strata), stratum_variables={"site": site})


@pytest.mark.parametrize(
    ("options", "details"),
    [
        (
            {},
            "1 nearest neighbour on a, b, by standardised Euclidean distance, with replacement, "
            "keeping ties",
        ),
        (
            {"matches": 2, "mahalanobis": True, "replace": False, "exact": np.zeros(2, bool)},
            "2 nearest neighbours on a, b, by Mahalanobis distance, without replacement, "
            "keeping ties",
        ),
        (
            {
                "metric": np.eye(2),
                "ties": False,
                "caliper": np.array([0.25, 2]),
                "exact": np.array([False, True]),
                "restrict": np.zeros((1, 3)),
            },
            "1 nearest neighbour on a, b, by weighted distance, with replacement, breaking ties at "
            "random, within 0.25, 2 SD, exactly on b, within strata of site, with restrictions on "
            "single pairs",
        ),
    ],
)
def test_nearest_neighbours_in_words(options, details):
    cohort = in_strata(ON_COVARIATES, [0] * 11) if "metric" in options else ON_COVARIATES
    words = neighbours(**options).describe(SimpleNamespace(score=None, cohort=cohort), Citations())
    assert words.settings == [("Matching", details)]
    assert len(words.sentences) == 1


@pytest.mark.parametrize(("link", "target"), [(None, "a, b"), ("logit", "the score")])
def test_neighbours_are_said_to_be_on_the_score_only_if_it_was_fitted(link, target):
    cohort = cohort_of(design=design_of(CHANCE[:, None])) if link else SCORED
    words = described(replace(neighbours(), link=link), cohort)
    assert [name for name, _ in words.settings] == ["Score", "Matching"]
    assert words.settings[1][1].startswith(f"1 nearest neighbour on {target}, by")
    opening = "came from a logit" if link else "was given"
    assert words.sentences[0].startswith(f"The propensity score [1] {opening}")


@pytest.mark.parametrize(
    ("caliper", "chosen", "middle", "rescaled"),
    [
        (None, np.inf, 0.2, [3, 3]),
        ([0.5, 2], 0.5, 0.5, [3, 12]),
        ([np.inf, 1.5], 1.5, 1.5, [np.inf, 3]),
        ([0.0, 2], 0, 0.2, [3, 3]),
    ],
)
def test_the_narrowest_of_several_calipers_leads(caliper, chosen, middle, rescaled):
    recipe = neighbours(caliper=caliper and np.array(caliper))
    grid = recipe.calipers_around(None)
    assert (grid.chosen, grid.widths) == (chosen, close(middle * DOUBLINGS))
    assert recipe.with_width(None, 3.0).plan.caliper.tolist() == rescaled


def test_neighbours_count_the_rows_and_strata_that_they_lose():
    assert said_by(neighbours(common_support=True).match, ON_COVARIATES.subset(np.arange(10)))[
        1
    ] == [
        "CommonSupport removed 1 treated and 2 control rows. As in R, the index fields count "
        "positions among the rest; pairs() gives the original labels."
    ]
    assert said_by(neighbours().match, in_strata(SCORED, [0] * 5 + [1] * 4 + [2, 3]))[1] == [
        "2 of 4 strata lack an arm or gave no pair.",
        "2 of 6 units found no match and were dropped, so the estimand is the ATT of matched units "
        "only.",
    ]
    assert said_by(neighbours(caliper=np.array([0.01])).match, SCORED)[1] == [
        "No unit found a match, so est is NaN. Relax caliper, exact or restrict."
    ]
    assert not said_by(neighbours().match, SCORED.subset(np.array([0, 1, 2])))[1]
    with refused("None of the 2 strata has both arms. Merge strata."):
        neighbours().match(in_strata(SCORED, TREATED * 1))


def test_restrictions_and_surveys_allow_no_fresh_matching():
    restricted = neighbours(restrict=np.zeros((1, 3)))
    for recipe, weighting in [(restricted, Weighting.FREQUENCY), (neighbours(), Weighting.SURVEY)]:
        with refused(
            "This needs a fresh matching, which Match's restrict and a survey do not allow. Use "
            "radius_match or matchit, or call Match on the rows that you need."
        ):
            recipe.match(replace(SCORED, weighting=weighting))
    assert restricted.scored(SCORED)[0].size == 11
    with refused("restrict counts positions, but some rows have no counterpart. Drop those first."):
        restricted.scored(cohort_of(given_score=np.r_[0, CHANCE[1:]]))


@pytest.mark.parametrize(
    ("options", "fate"),
    [
        ({}, "They are dropped, so the estimand is the ATE of matched units."),
        ({"unmatched": "zero"}, "They count as zero effects, which shrinks the estimate."),
    ],
)
def test_the_unmatched_are_counted_and_their_strata_named(options, fate):
    cohort = in_strata(SCORED, [0, 2, 2, 2, 2, 2, 2, 2, 2, 3, 3])
    strata = (
        "2 of the strata lack a treated or a control unit, so nobody in them is matched: 'site=p', "
        "'site=s'. Merge strata to use their rows."
    )
    rows = f"1 of 5 control and 2 of 6 treated rows are unmatched. {fate}"
    for rule, remedy in [
        ("adaptive", ""),
        (Radius(0.5), ' caliper="adaptive" matches every unit it can.'),
    ]:
        study, said = said_by(RadiusMatcher(caliper=rule, estimand="ATE", **options).match, cohort)
        assert said == [strata, rows + remedy]
    assert said_by(overlap_checks.check_unmatched, replace(study, score=None))[1] == [strata, rows]


@pytest.mark.parametrize(("scale", "values"), [("probability", CHANCE), ("logit", logit(CHANCE))])
@pytest.mark.parametrize("unmatched", ["drop", "zero"])
def test_another_radius_is_on_the_scale_of_the_first(scale, values, unmatched):
    recipe = RadiusMatcher(caliper=Radius(0.95, scale), estimand="ATT", unmatched=unmatched)
    study, width = recipe.match(SCORED), 0.12 if scale == "probability" else 0.5
    grid = recipe.calipers_around(study)
    assert grid.widths == close(np.geomspace(0.95 / 8, 0.95 * 8, 13))
    near = (abs(values[:, None] - values) <= width) & TREATED[:, None] & ~TREATED
    other = recipe.at_width(study, width)
    assert pairs_of(other) == list(map(tuple, np.argwhere(near)))
    assert other.matching.keeps_unmatched == (unmatched == "zero")


@pytest.mark.parametrize(
    ("rule", "reach"),
    [
        (Radius(0.25), "a fixed caliper of 0.2500 on the probability scale [2]."),
        (
            LogRate(2),
            f"{2 * np.log(11) / 11:.4f} on the probability scale, a caliper chosen as in Kormos "
            "and others [2].",
        ),
        (
            "auto",
            f"{np.log(5) / 6:.4f} on the probability scale, a caliper chosen as in Kormos and "
            "others [2].",
        ),
    ],
)
def test_a_radius_in_words(rule, reach):
    words = described(RadiusMatcher(caliper=rule, estimand="ATT"), SCORED)
    assert words.sentences[1] == f"People were matched to everyone in the other arm within {reach}"


def test_a_split_is_a_mask_or_the_smaller_half_of_the_draws():
    recipe = RadiusMatcher(caliper="auto", estimand="ATT")
    masked = recipe.with_split(SCORED, TREATED, None)
    assert (masked.split.tolist(), masked.seed) == (TREATED.tolist(), None)
    assert not np.shares_memory(masked.split, TREATED)
    assert [recipe.with_split(SCORED, s, 7).seed for s in (TREATED, False, True)] == [7] * 3
    assert recipe.with_split(SCORED, False, None) == recipe

    draws, stream = as_generator(7).generator.runif(12), as_generator(7).generator
    halved = recipe.with_split(SCORED, True, stream)
    assert halved._fitting_rows(SCORED).tolist() == (draws[:11].argsort().argsort() < 5).tolist()
    assert stream.runif(1) == draws[11]
    with refused("split must be True, False or a mask that is True where rows fit the score."):
        recipe.with_split(SCORED, np.arange(11), None)
    with refused(
        "split=True would halve rows, not the units that weights count. Repeat the rows, or pass "
        "a mask."
    ):
        radius._random_half(replace(SCORED, weights=np.ones(11)), stream)


def test_options_that_do_not_suit_the_score_are_refused():
    recipe = RadiusMatcher(caliper="auto", estimand="ATT")
    probit, zeros = replace(recipe, link="probit"), replace(recipe, unmatched="zero")
    fitted = cohort_of(model=SimpleNamespace(link="logit"))
    survey = replace(SCORED, weighting=Weighting.SURVEY)
    for cohort in (SCORED, fitted):
        with refused("split needs covariates to fit the score on, but X is already fitted."):
            replace(recipe, split=TREATED)._check_score_options(cohort)
        with refused("link='probit' cannot apply to a score that X already holds."):
            probit._check_score_options(cohort)
    for matcher, cohort in [(zeros, survey), (recipe, replace(fitted, weighting=Weighting.SURVEY))]:
        with refused(
            "A survey cannot be combined with a model that is already fitted, or with "
            'unmatched="zero". Pass it to radius_match with the formula.'
        ):
            matcher._check_score_options(cohort)
    probit._check_score_options(cohort_of(model=SimpleNamespace(link="probit")))
    recipe._check_score_options(survey)
    for matcher, split in [(recipe, True), (probit, False)]:
        with refused("flexible= cross-fits its own score. Leave split and link out."):
            replace(matcher, learners=object()).with_split(SCORED, split, 1)
    with refused('Only weight() gives the "ATO". Use that.'):
        replace(recipe, estimand="ATO")


@pytest.mark.parametrize(("last", "is_beyond"), [(0.61, False), (0.999, True)])
def test_the_adaptive_rule_says_whether_anyone_reached_beyond_the_radius(last, is_beyond):
    cohort = cohort_of(np.arange(41) % 2 == 0, given_score=np.r_[np.linspace(0.4, 0.6, 40), last])
    words = described(RadiusMatcher(caliper="adaptive", estimand="ATT"), cohort)
    beyond = ", or to their nearest neighbours if none was that close (1 row)" * is_beyond
    assert words.sentences[1].endswith(
        f" on the logit scale{beyond}. This adaptive form of caliper matching [2] is supported by "
        "simulation, not by proof."
    )
    assert dict(words.settings)["Radius"].endswith(
        '("adaptive": widened for a unit with no neighbour)'
    )


def test_a_warning_within_strata_is_given_once_with_its_count():
    recipe = neighbours(replace=False, ties=False)
    cohort = in_strata(SCORED, [0, 1, 0, 2, 0, 2, 1, 1, 2, 2, 2])
    _, said = said_by(recipe.search, *recipe.scored(cohort), as_generator(1).generator)
    assert [text.partition(":")[0] for text in said[:-1]] == ["In 2 of the strata"]


@pytest.mark.parametrize(
    ("ratio", "reuse", "is_short"),
    [
        (1, 0.5, False),
        (2, 1, True),
        (5, 3, False),
        (6, 3, True),
        (5, np.inf, False),
        (6, np.inf, True),
    ],
)
def test_too_few_partners_to_go_round_are_warned_of(ratio, reuse, is_short):
    study = pairer().match(SCORED.subset(np.array([0, 1, 2, 3, 4, 5, 6, 8])))
    assert said_by(partner_counts.check_pool, study, ratio, reuse)[1] == is_short * [
        f"There are 5 control rows for 3 treated ones, so not all can get {ratio} partners. Pass a "
        "smaller ratio, or match with replacement."
    ]


@pytest.mark.parametrize(
    ("sizes", "sentence"),
    [
        ([0, 9, 9], None),
        ([1, 0, 1], "Each of those who were matched got 1 partner."),
        ([9, 1, 9], "Of those who were matched, 1 got 1 partner and 2 got 9 partners."),
        (
            [2, 3, 4, 5, 6],
            "Of those who were matched, 1 got 2 partners, 1 got 3 partners, 1 got 4 partners, "
            "1 got 5 partners and 1 got 6 partners.",
        ),
        ([2, 3, 4, 5, 6, 7], "Of those who were matched, each got 2 to 7 partners."),
    ],
)
def test_a_shortfall_of_partners_in_words(sizes, sentence):
    sets = [SimpleNamespace(sizes=lambda: np.array(sizes))]
    study = SimpleNamespace(source=SimpleNamespace(sets=lambda: sets))
    assert partner_counts.shortfall_sentences(study, 9) == ([sentence] if sentence else [])
    assert partner_counts.up_to(study, 9) == ("up to " if sentence else "")


@pytest.mark.parametrize(("reestimate", "most"), [(True, 0.85), (False, 0.85), (True, 1)])
def test_a_score_is_said_to_be_fitted_again_only_if_it_was(reestimate, most):
    recipe = pairer(link="logit", unwanted=most < CHANCE, reestimate=reestimate)
    sentences = described(recipe, cohort_of(design=design_of(CHANCE[:, None]))).sentences
    is_said = "It was fitted again without those who were discarded." in sentences
    assert is_said == (reestimate and most < 1)
