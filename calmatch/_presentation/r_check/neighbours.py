"""Nearest neighbours, found again by the Matching package."""

import numpy as np

from calmatch._designs.neighbours import NeighbourMatcher
from calmatch._designs.study import Study
from calmatch._presentation.r_check.formulas import matrix_side
from calmatch._presentation.r_check.part import Part
from calmatch._presentation.r_check.r_text import number, string, vector
from calmatch._presentation.r_check.score import check_score


def matching_can_redo(study: Study, recipe: NeighbourMatcher) -> bool:
    """Tell whether one call of Matching's Match() on the exported people gives these matches."""
    cohort, plan = study.cohort, recipe.plan
    is_plain = cohort.strata is None and cohort.weights is None and not plan.common_support
    return is_plain and plan.restrict is None and (plan.ties or recipe.seed is not None)


def _flag(value: bool) -> str:
    return str(bool(value)).upper()


def _options(recipe: NeighbourMatcher) -> dict[str, str]:
    plan = recipe.plan
    options = {
        "estimand": string(plan.estimand),
        "M": str(plan.matches),
        "replace": _flag(plan.replace),
        "ties": _flag(plan.ties),
        "Weight": "3" if plan.metric is not None else "2" if plan.mahalanobis else "1",
        "distance.tolerance": number(plan.distance_tolerance),
    }
    if plan.metric is not None:
        cells = vector(map(number, plan.metric.ravel(order="F").tolist()))
        options["Weight.matrix"] = f"matrix({cells}, {len(plan.metric)})"
    if plan.caliper is not None:
        options["caliper"] = vector(map(number, plan.caliper))
    if plan.exact is not None:
        options["exact"] = vector(map(_flag, plan.exact))
    return options


def check_neighbours(part: Part, study: Study, recipe: NeighbourMatcher) -> None:
    """Leave the call in R's function `match_again`, and compare each person's weight."""
    check_score(part, study)
    if not matching_can_redo(study, recipe):
        part.take("The matches and their weights.")
        return
    columns = ["score"]
    if study.score is None:
        assert study.cohort.design is not None
        everyone = np.arange(study.cohort.size)
        columns = matrix_side(part, study.cohort.design, everyone, of_people=True).terms
    part.section("The design: nearest neighbours.")
    part.write(
        """
        match_again <- function(...) {<seed>
          Matching::Match(..., Tr = people$treated, X = as.matrix(people[<columns>]),
            <options>)
        }
        matched <- match_again()
        members <- factor(c(matched$index.treated, matched$index.control), seq_len(nrow(people)))
        weights <- tapply(rep(matched$weights, 2), members, sum, default = 0)
        compare_all("weights", c(weights), people$weights)
        """,
        seed="" if recipe.plan.ties else f"\n  set.seed({recipe.seed})",
        columns=vector(map(string, columns)),
        options=",\n    ".join(f"{name} = {value}" for name, value in _options(recipe).items()),
    )
