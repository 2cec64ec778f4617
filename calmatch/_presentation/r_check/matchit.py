"""Pairs and subclasses, made again by MatchIt."""

import math

import numpy as np

from calmatch._designs.pairs import PairMatcher
from calmatch._designs.strata import Subclassifier
from calmatch._designs.study import Study
from calmatch._inputs.cohort import Weighting
from calmatch._inputs.columns import finite_numbers, group_codes
from calmatch._inputs.formula.evaluate import Evaluator, select
from calmatch._presentation.r_check.formulas import right_side
from calmatch._presentation.r_check.part import Part
from calmatch._presentation.r_check.r_text import number, string, vector
from calmatch._presentation.r_check.score import check_score, covariates
from calmatch._presentation.r_check.strata import check_stratum_weights

# Earlier versions of MatchIt break ties, and fill empty subclasses, in other ways.
_VERSION = "4.7.2"
_DISCARD = {(0,): "control", (1,): "treated", (0, 1): "both"}


def _common_options(part: Part, study: Study, recipe: PairMatcher) -> dict[str, str]:
    options = {"estimand": string(recipe.estimand)}
    options["distance"] = string(recipe.metric) if study.score is None else "people$score"
    if study.matching.trimmed is not None and (recipe.unwanted is not None or recipe.reestimate):
        part.people["discarded"] = study.matching.trimmed
        part.take("Which rows were discarded.")
        options["discard"] = "people$discarded"
    elif recipe.discard:
        options["discard"] = string(_DISCARD[tuple(sorted(recipe.discard))])
    if "sampling_weights" in part.people:
        options["s.weights"] = "people$sampling_weights"
    return options


def _pair_options(part: Part, study: Study, recipe: PairMatcher) -> dict[str, str]:
    cohort = study.cohort
    options = {"m.order": string(recipe.order), "ratio": number(recipe.ratio)}
    if recipe.reuse > 1:
        options["replace"] = "TRUE"
    if 1 < recipe.reuse < math.inf:
        options["reuse.max"] = number(recipe.reuse)
    if cohort.strata is not None:
        part.people["exact"] = cohort.strata + 1
        options["exact"] = "~exact"
    widths = []
    for caliper in recipe.calipers:
        name = ""
        if caliper.column is not None:
            values = finite_numbers(select(caliper.column, cohort.kept))
            name = part.add(str(caliper.column.name), values, of_people=True) + " = "
        widths.append(name + number(caliper.width))
    if widths:
        options["caliper"] = f"c({', '.join(widths)})"
        options["std.caliper"] = vector(str(c.standardised).upper() for c in recipe.calipers)
    unequal = [
        part.add(f"{column.name} code", group_codes([select(column, cohort.kept)]), of_people=True)
        for column in recipe.antiexact
    ]
    if unequal:
        options["antiexact"] = "~" + " + ".join(unequal)
    if (terms := recipe.distance_terms) is not None:
        values_of = Evaluator(cohort.frame()).evaluate_terms(terms)
        side = right_side(part, terms, values_of, cohort.frame(), cohort.kept, of_people=True)
        options["mahvars"] = "~" + side.code()
    return options


def _call_matchit(part: Part, study: Study, options: dict[str, str], what: str) -> None:
    has_sets = "subclass" in part.people
    part.write(
        """
        if (requireNamespace("MatchIt", quietly = TRUE) && packageVersion("MatchIt") >= <version>) {
          matched <- MatchIt::matchit(treated ~ <terms>, people,
            <options>)
          compare_all("MatchIt's weights", matched$weights<sampling>, people$weights)<sets>
        } else {
          not_checked(<note>)
        }
        """,
        version=string(_VERSION),
        terms="score" if study.score else covariates(part, study.cohort).code(),
        options=",\n    ".join(f"{name} = {value}" for name, value in options.items()),
        sampling=" * people$sampling_weights" * ("sampling_weights" in part.people),
        sets=has_sets
        * (
            "\n  first_of <- function(sets) match(sets, sets)"
            '\n  compare_all("sets", first_of(matched$subclass), first_of(people$subclass))'
        ),
        note=string(f"The {what}: that needs MatchIt {_VERSION} or later."),
    )


def _check_set_weights(part: Part, study: Study) -> None:
    """Check what needs no MatchIt: the weights that follow from disjoint sets."""
    assert study.subclasses is not None
    part.people["subclass"] = np.where(study.subclasses > 0, study.subclasses, np.nan)
    check_stratum_weights(part, study, "ifelse(is.na(people$subclass), 0, people$subclass)")


def check_pairs(part: Part, study: Study, recipe: PairMatcher) -> None:
    """Match again by MatchIt, if it follows the same rule."""
    check_score(part, study, stops_as_glm=True)
    if study.cohort.weighting is Weighting.SURVEY:
        part.take("The pairs and their weights, which are adjusted to the survey's population.")
        return
    part.section(f"The design: {study.kind.name} for the {recipe.estimand}.")
    if study.subclasses is not None:
        _check_set_weights(part, study)
    if recipe.optimal or recipe.order == "random":
        why = "optimal pairs need not be unique" if recipe.optimal else "its random order is ours"
        part.take(f"The pairs: {why}.")
        return
    options = _common_options(part, study, recipe) | _pair_options(part, study, recipe)
    _call_matchit(part, study, options, "pairs")


def check_subclasses(part: Part, study: Study, recipe: Subclassifier) -> None:
    """Cut the score again by MatchIt."""
    check_score(part, study, stops_as_glm=True)
    part.section(f"The design: subclasses of the score for the {recipe.scorer.estimand}.")
    _check_set_weights(part, study)
    if study.cohort.weighting is Weighting.SURVEY:
        part.take("The subclasses, since MatchIt does not weigh them to a survey's population.")
        return
    options = {"method": '"subclass"', "subclass": vector(map(number, recipe.shares))}
    _call_matchit(part, study, options | _common_options(part, study, recipe.scorer), "subclasses")
