"""Weights from the score, by entropy balancing, or as given, in a few plain lines of R."""

from dataclasses import replace

import numpy as np

from calmatch._designs.entropy_balancing import EntropyBalancer
from calmatch._designs.given_weights import GivenWeights
from calmatch._designs.study import Study
from calmatch._designs.trimming import Trim
from calmatch._designs.weighting import Weigher
from calmatch._presentation.r_check.part import Part
from calmatch._presentation.r_check.people import units_of
from calmatch._presentation.r_check.r_text import number
from calmatch._presentation.r_check.radius import SEEKERS
from calmatch._presentation.r_check.score import check_score, covariates
from calmatch._presentation.r_check.strata import check_stratum_weights

# Each estimand's share of the people with score p.
_TILTS = {"ATE": "1", "ATT": "p", "ATC": "(1 - p)", "ATO": "p * (1 - p)", "ATM": "pmin(p, 1 - p)"}


def _write_trim(part: Part, trim: Trim) -> None:
    """Leave in `kept` who has a score `p` within the limits."""
    low, high = map(number, trim.limits)
    limits = {
        "scores": f"c({low}, {high})",
        "quantiles": f"quantile(p, c({low}, {high}))",
        "asymmetric": f"c(quantile(p[is_treated], {low}), quantile(p[!is_treated], {high}))",
        "common_support": "c(max(tapply(p, is_treated, min)), min(tapply(p, is_treated, max)))",
    }
    part.write(f"limits <- {limits[trim.rule]}\nkept <- p >= limits[1] & p <= limits[2]")


def _trim(part: Part, study: Study, trim: Trim | None) -> None:
    if trim is None:
        part.write("kept <- rep(TRUE, nrow(people))")
    elif not (trim.refit and np.any(study.matching.trimmed)):
        _write_trim(part, trim)
    elif "fits_score" in part.people:
        part.write("p <- fitted(update(score_model, subset = NULL))  # Everyone's, which trims.")
        _write_trim(part, trim)
        part.write("p <- people$score\nkept <- kept & people$fits_score")
        part.take("That anyone whom the second score left out had no counterpart.")
    else:
        part.people["discarded"] = np.asarray(study.matching.trimmed)[units_of(study.cohort)]
        part.write("kept <- !people$discarded")
        part.take("Who was trimmed.")


def _cap_and_compare(part: Part, cap: tuple[float, float] | None) -> None:
    if cap is not None:
        part.write(
            f"""
            caps <- quantile(weights[weights > 0], c({number(cap[0])}, {number(cap[1])}))
            weights <- ifelse(weights > 0, pmin(pmax(weights, caps[1]), caps[2]), 0)
            """
        )
    sampling = " * people$sampling_weights" * ("sampling_weights" in part.people)
    part.write(f'compare_all("weights", weights{sampling}, people$weights)')


def check_score_weights(part: Part, study: Study, recipe: Weigher) -> None:
    """Trim, weigh, stabilise and cap again."""
    check_score(part, study)
    part.section(f"The design: {study.kind.name} for the {recipe.estimand}.")
    part.write("p <- people$score\nis_treated <- people$treated == 1")
    _trim(part, study, recipe.trim)
    if recipe.strata is not None:
        part.write(
            """
            in_target <- p[kept & with(people, <target>)]
            cuts <- unique(quantile(in_target, seq(0, 1, length.out = <cuts>)))
            inside <- kept & p >= min(cuts) & p <= max(cuts)
            """,
            target=SEEKERS[recipe.estimand],
            cuts=str(recipe.strata + 1),
        )
        check_stratum_weights(part, study, "inside * pmax(findInterval(p, head(cuts, -1)), 1)")
        return
    part.write(
        f"weights <- ifelse(kept, {_TILTS[recipe.estimand]} / ifelse(is_treated, p, 1 - p), 0)"
    )
    if recipe.stabilise:
        among = "kept" + " * people$sampling_weights" * ("sampling_weights" in part.people)
        part.write(f"share <- weighted.mean(is_treated, {among})")
        part.write("weights <- weights * ifelse(is_treated, share, 1 - share)")
    _cap_and_compare(part, recipe.cap)


def check_entropy_balancing(part: Part, study: Study, recipe: EntropyBalancer) -> None:
    """Check the two conditions that only the weights of entropy balancing meet."""
    part.section(
        f"Entropy balancing for the {recipe.estimand}. Only one set of weights gives an arm the "
        "target's means, averages 1, and has a logarithm that is linear in the covariates."
    )
    part.write(
        """
        X <- model.matrix(~ <terms>, people)
        base <- <base>
        in_target <- with(people, <target>)
        wanted <- colSums(X * base * in_target) / sum(base * in_target)
        size <- pmax(apply(abs(X), 2, max), 1e-300)
        for (arm in 0:1) {
          in_arm <- people$treated == arm
          x <- X[in_arm, , drop = FALSE]
          weights <- people$weights[in_arm]
          means <- colSums(x * weights) / sum(base[in_arm])
          compare_all(paste("means of arm", arm), means / size, wanted / size)
          linear <- exp(lm.wfit(x, log(weights / base[in_arm]), weights)$fitted.values)
          compare_all(paste("weights of arm", arm), linear * base[in_arm], weights)
        }
        """,
        terms=replace(covariates(part, study.cohort), intercept=True).code(),
        base="people$sampling_weights" if "sampling_weights" in part.people else "rep(1, nrow(X))",
        target=SEEKERS[recipe.estimand],
    )


def check_given_weights(part: Part, study: Study, recipe: GivenWeights) -> None:
    """Cap the user's own weights again."""
    given = recipe.weights[study.cohort.positions(units_of(study.cohort))]
    part.section("The weights were given.")
    part.write("weights <- people$<name>", name=part.add(recipe.name, given, of_people=True))
    _cap_and_compare(part, recipe.cap)
    part.take(f"The weights in {recipe.name}, which calmatch was given.")
