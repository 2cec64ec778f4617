"""Which steps of a design check.R redoes, and which it says that it takes on trust.

R itself cannot tell a script that checks too little, so these read the code that is written.
"""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import calmatch
from calmatch._base.frozen import record_of
from calmatch._inputs.clusters import Clusters
from calmatch._presentation.r_check import clusters, matchit, neighbours, people, score, weights
from calmatch._presentation.r_check.designs import start_part
from calmatch._presentation.r_check.part import Part
from tests.designs.test_entries_over_time import matched
from tests.designs.test_matching_rules import AGE, ON_COVARIATES, SCORED, in_strata, pairer
from tests.designs.test_matching_rules import neighbours as neighbour_recipe
from tests.effects.hand_made import followed_up

pytestmark = pytest.mark.unchecked
SURVEY = calmatch.Survey("w", "ward", "region")


@cache
def small_study():
    rng, rows = np.random.default_rng(3), np.arange(120)
    x = rng.normal(size=120)
    return pd.DataFrame({
        "x": x, "d": 1 * (x / 2 + rng.normal(size=120) > 0.4), "y": x + rng.normal(size=120),
        "event": 1 * (rng.random(120) < 0.5), "time": rng.integers(1, 9, 120), "b": rows % 2,
        "w": rng.uniform(1, 3, 120), "ward": rows // 10, "region": rows // 60,
        "count": 1 + rows % 3, "visits": rng.poisson(2, 120), "gappy": np.where(rows, x, np.nan),
    })  # fmt: skip


def text_of(code):
    return " ".join(" ".join(code.lines).split())


def design_part(door, formula="d ~ x", **options):
    return start_part(record_of(getattr(calmatch, door)(formula, small_study(), **options)))


@pytest.mark.parametrize(
    ("door", "options", "trusted"),
    [
        ("radius_match", {}, []),
        ("radius_match", {"split": True, "seed": 1}, ["Which rows were set apart"]),
        ("radius_match", {"survey": SURVEY}, ["The radius and the weights"]),
        ("radius_match", {"formula": "d ~ gappy", "missing": "drop"}, ["Which rows were left out"]),
        ("radius_match", {"formula": "d ~ exp(x)", "weights": "count"}, ["The columns of the"]),
        ("radius_match", {"weights": "count"}, []),
        ("matchit", {"discard": "both"}, []),
        ("matchit", {"discard": "both", "reestimate": True}, ["Which rows were discarded."]),
        ("matchit", {"method": "optimal"}, ["The pairs: optimal pairs need not be unique."]),
        ("matchit", {"m_order": "random", "seed": 1}, ["The pairs: its random order is ours."]),
        ("matchit", {"survey": SURVEY}, ["The pairs and their weights"]),
        ("matchit", {"method": "subclass", "subclass": 2}, []),
        ("matchit", {"method": "subclass", "subclass": 2, "survey": SURVEY}, ["The subclasses"]),
        ("matchit", {"method": None}, []),
        ("matchit", {"method": None, "discard": "both"}, ["Which rows were discarded."]),
        ("weight", {"trim": 0.2}, []),
        ("weight", {"trim": 0.2, "refit": True}, ["That anyone whom the second score left out"]),
        ("weight", {"trim": 0.001, "refit": True}, []),
        ("weight", {"given": "w"}, ["The weights in w, which calmatch was given."]),
    ],
    ids=str,
)
def test_only_what_r_cannot_redo_is_taken_on_trust(door, options, trusted):
    found = design_part(door, **options).unchecked
    assert len(found) == len(trusted), found
    assert all(map(str.startswith, found, trusted)), found


@pytest.mark.parametrize(
    ("door", "options", "written", "absent"),
    [
        (
            "radius_match",
            {"common_support": True},
            ["ranges <- sapply(", '"logits of the scores"', "method = to_the_maximum"],
            ["fits_score", "exact"],
        ),
        (
            "radius_match",
            {"caliper": calmatch.Radius(0.1)},
            ["radius <- 0.1 compare", "x <- pool$score"],
            ["ranges", "logit <-", "logits of", "min(gap)"],
        ),
        (
            "matchit",
            {"s_weights": "w"},
            ["s.weights = people$sampling_weights", "matched$weights * people$sampling_weights,"],
            ["to_the_maximum", "size <- people$sampling_weights"],
        ),
        (
            "matchit",
            {},
            ["matchit(treated ~ score,", 'compare_all("sets"', "stratum <- ifelse(is.na("],
            ["sampling_weights", "discard"],
        ),
        ("matchit", {"replace": True, "ratio": 2}, ["replace = TRUE"], ["subclass", "reuse.max"]),
        (
            "matchit",
            {"distance": "mahalanobis"},
            ["matchit(treated ~ x,", 'distance = "mahalanobis"'],
            ["score"],
        ),
        ("matchit", {"method": "subclass", "subclass": 2}, ["c(0, 0.5, 1)"], ["to_the_maximum"]),
        (
            "matchit",
            {"formula": "d ~ b", "method": "exact", "survey": SURVEY},
            ["size <- people$sampling_weights", "weights * people$sampling_weights,"],
            [],
        ),
        ("crude", {"survey": SURVEY}, ['"weights", people$sampling_weights,'], []),
        ("crude", {}, ['"weights", rep(1, nrow(people)),'], []),
        ("weight", {"method": "entropy", "formula": "d ~ 0 + x"}, ["model.matrix(~ x,"], []),
    ],
    ids=str,
)
def test_each_option_of_a_design_reaches_r(door, options, written, absent):
    text = text_of(design_part(door, **options))
    assert [code for code in written if code not in text] == []
    assert [code for code in absent if code in text] == []


def test_a_design_that_r_does_not_know_is_named():
    part = start_part(SimpleNamespace(study=pairer().match(SCORED), recipe=object()))
    assert part.unchecked == ["The design (greedy nearest-neighbour matching) and its weights."]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, {}),
        ({"reuse": 2}, {"replace": "TRUE", "reuse.max": "2"}),
        ({"reuse": np.inf}, {"replace": "TRUE"}),
        ({"antiexact": (AGE,)}, {"antiexact": "~age_code"}),
    ],
)
def test_matchits_options_for_pairs(options, expected):
    part, study = Part(), SimpleNamespace(cohort=in_strata(SCORED, [0] * 5 + [1] * 6))
    found = matchit._pair_options(part, study, pairer(**options))
    assert found == {"m.order": '"data"', "ratio": "1", "exact": "~exact"} | expected
    assert part.people["exact"].tolist() == [1] * 5 + [2] * 6


@pytest.mark.parametrize(("arms", "name"), [((0,), "control"), ((1,), "treated"), ((1, 0), "both")])
def test_matchit_discards_from_the_same_arms(arms, name):
    recipe = pairer(discard=arms)
    assert matchit._common_options(Part(), recipe.match(SCORED), recipe)["discard"] == f'"{name}"'


@pytest.mark.parametrize(
    ("options", "cohort", "seed", "can"),
    [
        ({}, SCORED, None, True),
        ({"ties": False}, SCORED, 3, True),
        ({"ties": False}, SCORED, None, False),
        ({"common_support": True}, SCORED, None, False),
        ({"restrict": np.zeros((1, 3))}, SCORED, None, False),
        ({}, replace(SCORED, weights=np.ones(11)), None, False),
        ({}, in_strata(SCORED, [0] * 11), None, False),
    ],
)
def test_when_the_matching_package_can_find_the_same_neighbours(options, cohort, seed, can):
    part, study = Part(), SimpleNamespace(cohort=cohort, score=None)
    recipe = replace(neighbour_recipe(**options), seed=seed)
    assert neighbours.matching_can_redo(study, recipe) == can
    if not can:
        neighbours.check_neighbours(part, study, recipe)
        assert (part.unchecked, part.lines) == (["The matches and their weights."], [])


@pytest.mark.parametrize(
    ("options", "written"),
    [
        ({}, "replace = TRUE, ties = TRUE, Weight = 1, distance.tolerance = 1e-05)"),
        ({"mahalanobis": True, "exact": np.array([False, True])}, "exact = c(FALSE, TRUE))"),
        ({"metric": np.array([[1.0, 2], [3, 4]])}, "Weight.matrix = matrix(c(1, 3, 2, 4), 2))"),
    ],
)
def test_the_matching_packages_options(options, written):
    part, study = Part(), SimpleNamespace(cohort=ON_COVARIATES, score=None)
    neighbours.check_neighbours(part, study, neighbour_recipe(**options))
    weight = 3 if "metric" in options else 1 + len(options) // 2
    for code in (written, f"Weight = {weight},", 'people[c("a", "b")]'):
        assert code in text_of(part)
    assert "set.seed" not in text_of(part)
    assert list(part.people) == ["a", "b"]


@pytest.mark.parametrize(
    ("fit", "offset", "lasso", "penalty", "is_plain"),
    [
        ("fit", None, None, None, True),
        (None, False, None, None, True),
        (None, None, None, None, False),
        (None, True, None, None, False),
        ("fit", None, "lasso", None, False),
        ("fit", None, None, 0.1, False),
    ],
)
def test_glm_refits_only_a_plain_score(fit, offset, lasso, penalty, is_plain):
    model = None if offset is None else SimpleNamespace(has_offset=offset)
    study = SimpleNamespace(
        cohort=SimpleNamespace(model=model, lasso=lasso),
        score=SimpleNamespace(fit=fit, penalty=penalty),
    )
    assert score._is_a_plain_glm(study) == is_plain


def test_rows_that_a_score_of_another_kind_trimmed_are_exported():
    part, trimmed = Part(), np.arange(11) < 2
    study = SimpleNamespace(cohort=SCORED, matching=SimpleNamespace(trimmed=trimmed))
    weights._trim(part, study, SimpleNamespace(refit=True))
    assert (part.lines, part.unchecked) == (["kept <- !people$discarded"], ["Who was trimmed."])
    assert part.people["discarded"].tolist() == trimmed.tolist()


def test_a_frequency_repeats_its_row_among_rs_people():
    part = design_part("crude", weights="count")
    data = small_study()
    assert part.people["treated"].tolist() == data.d.repeat(data["count"]).tolist()
    assert set(part.people["weights"]) == {1}
    cohort = replace(SCORED.subset(np.arange(3)), weights=np.array([2.0, 1, 3]))
    entries = SimpleNamespace(rows=np.array([0, 0, 2, 2, 2]), people=np.array([0, 1, 2, 3, 4]))
    assert people._places(cohort, entries).tolist() == [0, 1, 3, 4, 5]


@pytest.mark.parametrize(
    ("rows", "own", "more", "trusted", "is_plain"),
    [
        ([0, 1], [2e-9, 3e-9], {}, [], True),
        ([0, 1, 1], [2e-9, 3e-9, 3e-9], {}, [], False),
        ([0, 1], [1, 1], {}, [], False),
        ([0, 1], [2e-9, 4e-9], {}, ["The weights of this analysis"], False),
        ([0], [2e-9], {}, ["Which of the design's rows are in this analysis."], False),
        (
            [0],
            [2e-9],
            {"view": "a"},
            ["Which of the design's rows are in this analysis (a)."],
            False,
        ),
        ([0], [2e-9], {"view": ""}, ["Which of the design's rows are in this analysis."], False),
        ([0, 1], [5, 5], {"by_set": True}, ["Who is in each matched set"], False),
        ([0, 1], [5, 5], {"stretches": True}, ["The weights that change during"], False),
    ],
)
def test_rows_that_differ_from_the_designs_are_said_to(rows, own, more, trusted, is_plain):
    part, condition = Part(), more.get("view")
    part.people["weights"] = np.array([2e-9, 3e-9, 0])
    view = None if condition is None else SimpleNamespace(condition=condition, conditions=condition)
    entries = SimpleNamespace(rows=np.array(rows), weights=np.array(own), by_set="by_set" in more)
    outcome, cut = followed_up([4, 5, 6], [1, 2, 0]), {"are_stretches": True}
    study = SimpleNamespace(cohort=SCORED, view=view)
    people.add_rows(part, study, entries, outcome, **cut if "stretches" in more else {})
    assert len(part.unchecked) == len(trusted)
    assert all(map(str.startswith, part.unchecked, trusted))
    assert ("row_weights" not in part.rows) == is_plain
    assert part.rows["status"].tolist() == [1, 2, 0]
    assert (
        "There, exit and status hold death. Status 1 is the event, and 0 is censored. Status 2 is "
        "a competing event."
    ) in text_of(part).replace("# ", "")


def test_clusters_and_a_surveys_strata_are_numbered_from_one():
    part = Part()
    part.places = np.arange(3)
    clusters.add_clusters(part, [])
    assert {name: list(values) for name, values in part.rows.items()} == {"cluster": [1, 2, 3]}
    survey = Clusters(name="psu", codes=np.array([4, 0, 4]), strata=np.array([0, 0, 1, 1, 1]))
    clusters.add_clusters(part, [survey])
    assert {name: list(values) for name, values in part.rows.items()} == {
        "cluster": [1, 2, 1],
        "survey_stratum": [2, 1, 2],
        "psus_in_stratum": [3, 2, 3],
    }


@pytest.mark.parametrize(
    ("columns", "options", "variance", "covariance"),
    [
        ([], {}, "cluster = cluster", "vcov(fit, complete = FALSE)"),
        ([], {"robust": False}, "robust = FALSE", "vcov(fit, complete = FALSE)"),
        (["cluster_2"], {}, "robust = FALSE", "with(rows, summed(cluster) + summed(cluster_2) -"),
        (["survey_stratum"], {}, "robust = FALSE", "vcov(svytotal("),
    ],
)
def test_a_cox_model_sums_its_errors_as_ours_does(columns, options, variance, covariance):
    part = Part()
    part.rows = dict.fromkeys(columns)
    clusters.write_cox(part, "y ~ x", **options)
    assert f'ties = "efron", {variance},' in text_of(part)
    assert part.lines[-1].startswith(f"covariance <- {covariance}")
    assert "length(unique(by))" not in text_of(part)


def test_each_entry_of_a_risk_set_is_exported_with_its_leader_and_its_times():
    data, sample = matched()
    part, timeline, pairs = start_part(sample), sample.study.timeline, sample.study.pairs(999)
    assert part.people["subclass"][pairs.matched].tolist() == (pairs.focal + 1).tolist()
    assert part.people["followed_to"].tolist() == data.exit[timeline.rows].tolist()
    (check,) = part.earlier
    assert check.parts[0].people["exact"].tolist() == (data.band + 1).tolist()
    assert "~ x1 + strata(exact)," in text_of(check.parts[0])

    penalised = replace(timeline, source=replace(timeline.source, lasso="some"))
    without_sets = replace(sample.study.matching, source=None)
    study = replace(sample.study, timeline=penalised, matching=without_sets)
    part = start_part(SimpleNamespace(study=study, recipe=sample.recipe))
    assert (part.earlier, part.lines) == ([], [])
    assert part.unchecked == [
        "The model for starting, which is a lasso.",
        "The entries of each time zero, their weights, and their follow-up from then.",
    ]
