"""What a study and its views say about their rows."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from calmatch import Radius
from calmatch._base.citations import Citations
from calmatch._designs import kinds
from calmatch._designs import study as studies
from calmatch._designs.given_weights import GivenWeights
from calmatch._designs.radius import RadiusMatcher
from calmatch._designs.study import View
from calmatch._designs.view import AsTheyStand, narrowed, viewed
from calmatch._inputs.clusters import Clusters
from calmatch._inputs.cohort import Weighting
from tests.designs.test_matching_rules import SCORED, in_strata, pairer
from tests.designs.test_weight_rules import CHANCE, TREATED, cohort_of
from tests.effects.hand_made import close, design_of, refused

ROWS = np.arange(11)


def given(weights, cohort=SCORED):
    recipe = GivenWeights(weights=weights, name="w", estimand="ATT", tilted=False, cap=None)
    return recipe, recipe.match(cohort)


@pytest.mark.parametrize("is_known_before", [True, False])
def test_conditions_narrow_the_rows_one_after_the_other(is_known_before):
    recipe, whole = given(CHANCE)
    first = viewed(narrowed(whole, ROWS > 1, ROWS > 1, "a"))
    study = viewed(narrowed(first, ROWS < 9, ROWS < 9 if is_known_before else None, "b"))
    inside = (ROWS > 1) & (ROWS < 9)
    assert study.whole is whole
    assert study.matching.row_weights() == close(CHANCE * inside)
    before = "in the subset" if is_known_before else "all rows"
    assert study.kind.stages == (f"Before weighting, {before}", "After weighting, in the subset")
    assert study.kind.name == "weighting with given weights (a subset)"
    assert (study.kind.balances, study.kind.smooths) == (True, False)
    places = np.where(inside, ROWS - 2, -1) if is_known_before else ROWS
    assert study.places_among_everyone().tolist() == places.tolist()
    assert AsTheyStand(recipe).describe(study, Citations()).settings[-1] == (
        "Subset",
        "a and b; the rows are as they stood, and nothing was weighted or matched again",
    )


@pytest.mark.parametrize(
    ("weights", "estimand"),
    [
        (1.0 + TREATED, "ATT"),
        (1e-3 + CHANCE * TREATED / 1e3, "crude"),
        (1.0 + (ROWS == 0), "crude"),
    ],
)
def test_without_uneven_weights_a_view_is_crude(weights, estimand):
    recipe, whole = given(weights, replace(SCORED, weights=1.0 + ROWS % 3))
    study = viewed(replace(View.of_all(whole), unweighted=True))
    assert (study.matching.estimand, study.kind.balances) == (estimand, estimand == "ATT")
    assert study.kind.stages == ("Before weighting", "After weighting, unweighted")
    settings = dict(AsTheyStand(recipe).describe(study, Citations()).settings)
    assert "Subset" not in settings
    assert settings["Unweighted"] == "every row that the design used counts once"


@pytest.mark.parametrize(("left_out", "breaks_a_set"), [([1, 2], False), ([2], True)])
def test_a_subset_that_breaks_a_set_has_no_conditional_effect(left_out, breaks_a_set):
    whole = pairer().match(cohort_of([0, 0, 1, 1], given_score=np.array([0.1, 0.5, 0.6, 0.2])))
    study = viewed(narrowed(whole, ~np.isin(ROWS[:4], left_out), None, "a"))
    assert ("conditional" in study.kind.excludes) == breaks_a_set
    assert study.view.in_words().endswith("and nothing was matched again")


def test_what_a_view_refuses():
    recipe, whole = given(CHANCE)
    for chosen, message in [
        (TREATED, "6 rows, but none in the control"),
        (~TREATED, "5 rows, but none in the treated"),
    ]:
        with refused(f"The subset a holds {message} arm. Change it."):
            viewed(narrowed(whole, chosen, None, "a"))
    zeros = RadiusMatcher(caliper=Radius(0.11), estimand="ATT", unmatched="zero").match(SCORED)
    with refused(
        'With unmatched="zero", rows without weight are part of the estimate, so there is no '
        "subset or unweighted view. Match again without it."
    ):
        viewed(View.of_all(zeros))
    with refused("There is no caliper to vary."):
        recipe.at_width(whole, 0.1)
    assert not len(recipe.calipers_around(whole).widths)
    with refused("There are no pairs or sets in weighting with given weights. Use weights."):
        whole.pairs(9)


@pytest.mark.parametrize(
    ("scores", "radius", "strata", "expected"),
    [
        ([0.2] * 3 + [0.7] * 3, 0.1, None, [1, 1, 1, 2, 2, 2]),
        ([0.2, 0.2, 0.2 + 1e-12, 0.5, 0.5, 0.5 + 1e-14], 0.1, None, [1, 1, 1, 2, 2, 2]),
        ([0.2, 0.2, 0.2 + 1e-7] + [0.7] * 3, 0.1, None, None),
        ([0.2, 0.2, 0.21] + [0.7] * 3, 0.9, None, [1] * 6),
        ([0.2, 0.2, 0.21] + [0.7] * 3, 0.1, [0, 0, 0, 1, 1, 1], [1, 1, 1, 2, 2, 2]),
    ],
)
def test_shared_partners_make_a_subclass_only_by_design(scores, radius, strata, expected):
    cohort = cohort_of([1, 1, 0] * 2, given_score=np.array(scores))
    recipe = RadiusMatcher(caliper=Radius(radius), estimand="ATT")
    found = recipe.match(in_strata(cohort, strata) if strata else cohort).subclasses
    assert (found if found is None else found.tolist()) == expected


def test_the_score_is_tested_once_for_each_clustering(monkeypatch):
    asked = []
    monkeypatch.setattr(studies, "missing_terms", lambda *given: asked.append(given[2]))
    study = pairer(link="logit").match(cohort_of(design=design_of(CHANCE[:, None])))
    sites = Clusters(name="site", codes=ROWS % 2)
    for clusters in (None, sites, None, replace(sites)):
        assert study.omissions(clusters) is None
    replace(study, score=replace(study.score)).omissions(None)
    pairer().match(SCORED).omissions(None)
    assert [clusters is sites for clusters in asked] == [False, True, False]


def test_a_design_is_named_for_what_it_does():
    assert (kinds.OVERLAP.noun, kinds.OPTIMAL.noun) == ("weighting", "matching")


def test_a_row_that_was_set_aside_is_among_everyone_without_a_score():
    scores = np.r_[0, CHANCE[1:]]
    study = RadiusMatcher(caliper="auto", estimand="ATT").match(cohort_of(given_score=scores))
    assert study.places_among_everyone().tolist() == list(range(1, 11))
    assert study.scores_of_everyone() == close([np.nan, *CHANCE[1:]])
    assert study.matched_on() == close(np.log(CHANCE / (1 - CHANCE))[1:, None])


@pytest.mark.parametrize("unweighted", [False, True])
def test_an_unweighted_view_drops_sampling_weights_before_the_design_too(unweighted):
    _, whole = given(CHANCE, replace(SCORED, weights=1.0 + ROWS, weighting=Weighting.SURVEY))
    study = viewed(replace(narrowed(whole, ROWS > 0, ROWS > 0, "a"), unweighted=unweighted))
    assert (study.cohort.sampled, study.everyone.sampled) == (not unweighted,) * 2
    frame = pd.DataFrame({"later": ROWS})
    assert study.with_frame(frame).whole.cohort.more_data is frame
