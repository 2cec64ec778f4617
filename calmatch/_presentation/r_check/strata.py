"""Weights from strata: exact matching, subclasses of the score, and matched sets."""

from calmatch._designs.strata import ExactMatcher
from calmatch._designs.study import Study
from calmatch._inputs.cohort import Weighting
from calmatch._presentation.r_check.part import Part
from calmatch._presentation.r_check.radius import SEEKERS
from calmatch._presentation.r_check.score import covariates


def check_stratum_weights(part: Part, study: Study, stratum: str) -> None:
    """Give each arm the target's share of each stratum. `stratum` is R code, with 0 for none."""
    is_sampled = "sampling_weights" in part.people
    counts_sampling = is_sampled and study.cohort.weighting is not Weighting.ON_TOP
    part.write(
        """
        stratum <- <stratum>
        size <- <size>
        total <- function(flag) ave(size * flag, stratum, FUN = sum)
        of_arm <- ave(size, stratum, people$treated, FUN = sum)
        usable <- stratum > 0 & total(people$treated == 1) > 0 & total(people$treated == 0) > 0
        weights <- usable * total(with(people, <target>)) / of_arm
        arm_total <- function(values) ave(size * values, people$treated, FUN = sum)
        weights <- weights * arm_total(usable) / arm_total(weights)  # They average 1 in each arm.
        compare_all("weights", weights<sampling>, people$weights)
        """,
        stratum=stratum,
        size="people$sampling_weights" if counts_sampling else "rep(1, nrow(people))",
        target=SEEKERS[study.matching.estimand],
        sampling=" * people$sampling_weights" * is_sampled,
    )


def check_exact_matching(part: Part, study: Study, recipe: ExactMatcher) -> None:
    """Form the strata of equal covariates again."""
    part.section(f"Exact matching for the {recipe.estimand}.")
    part.write(
        "cells <- do.call(paste, as.data.frame(model.matrix(~ <terms>, people)))",
        terms=covariates(part, study.cohort).code(),
    )
    check_stratum_weights(part, study, "match(cells, cells)")
