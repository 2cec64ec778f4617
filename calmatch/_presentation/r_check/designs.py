"""The table of designs that R can make again. Any other is taken on trust, and says so."""

from collections.abc import Callable

from calmatch._base.types import Foreign
from calmatch._designs.entropy_balancing import EntropyBalancer
from calmatch._designs.everyone import Everyone
from calmatch._designs.given_weights import GivenWeights
from calmatch._designs.neighbours import NeighbourMatcher
from calmatch._designs.pairs import PairMatcher
from calmatch._designs.radius import RadiusMatcher
from calmatch._designs.risk_set_matching import RiskSetMatcher
from calmatch._designs.score_only import ScoreOnly
from calmatch._designs.strata import ExactMatcher, Subclassifier
from calmatch._designs.study import Study
from calmatch._designs.view import AsTheyStand
from calmatch._designs.weighting import Weigher
from calmatch._pipeline.sample import Sample
from calmatch._presentation.r_check.matchit import check_pairs, check_subclasses
from calmatch._presentation.r_check.neighbours import check_neighbours
from calmatch._presentation.r_check.part import Part
from calmatch._presentation.r_check.people import add_people
from calmatch._presentation.r_check.radius import check_radius_matching
from calmatch._presentation.r_check.risk_sets import check_risk_sets
from calmatch._presentation.r_check.strata import check_exact_matching
from calmatch._presentation.r_check.weights import (
    check_entropy_balancing,
    check_given_weights,
    check_score_weights,
)


def _check_no_design(part: Part, study: Study, recipe: Everyone | ScoreOnly) -> None:
    if study.matching.trimmed is not None:
        part.take("Which rows were discarded.")
        return
    is_sampled = "sampling_weights" in part.people
    part.section("The comparison is crude, so nobody gets a weight from a design.")
    expected = "people$sampling_weights" if is_sampled else "rep(1, nrow(people))"
    part.write(f'compare_all("weights", {expected}, people$weights)')


CHECKS: dict[type, Callable[[Part, Study, Foreign], None]] = {
    RadiusMatcher: check_radius_matching,
    PairMatcher: check_pairs,
    Subclassifier: check_subclasses,
    ExactMatcher: check_exact_matching,
    NeighbourMatcher: check_neighbours,
    Weigher: check_score_weights,
    EntropyBalancer: check_entropy_balancing,
    GivenWeights: check_given_weights,
    RiskSetMatcher: check_risk_sets,
    Everyone: _check_no_design,
    ScoreOnly: _check_no_design,
}


def start_part(sample: Sample) -> Part:
    """Export the people of a sample's whole design, and make that design again."""
    part, study, recipe = Part(), sample.study.whole, sample.recipe
    while isinstance(recipe, AsTheyStand):
        recipe = recipe.whole
    add_people(part, study)
    if type(recipe) in CHECKS:
        CHECKS[type(recipe)](part, study, recipe)
    else:
        part.take(f"The design ({study.kind.name}) and its weights.")
    return part
