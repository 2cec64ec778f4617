"""What a result may ask of whatever made its matching, without knowing how that works."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from calmatch._base import citations
from calmatch._base.arrays import Floats
from calmatch._base.citations import Citations
from calmatch._base.wording import Facts
from calmatch._designs.study import Study
from calmatch._inputs.cohort import Cohort


class CaliperGrid(NamedTuple):
    """The chosen caliper (infinite for none), some widths around it, and their unit."""

    chosen: float
    widths: Floats
    unit: str


@dataclass(frozen=True, kw_only=True)
class MatcherWords:
    """A matching's name, its settings for a summary, and its sentences for a methods paragraph."""

    name: str
    settings: Facts
    sentences: list[str]


class Matcher(Protocol):
    """A recipe for the score and the matching."""

    def match(self, cohort: Cohort) -> Study:
        """Follow the recipe, as is needed again for a subgroup or for fewer rows."""

    def calipers_around(self, study: Study) -> CaliperGrid:
        """Return the calipers of a sensitivity analysis."""

    def at_width(self, study: Study, width: float) -> Study:
        """Match on the same score at another caliper."""

    def describe(self, study: Study, cite: Citations) -> MatcherWords:
        """Put the matching in words."""


def score_sentence(study: Study, cite: Citations) -> str:
    """Say where the score came from."""
    assert study.score is not None
    words = study.score.description
    source = f"was {words}" if words.startswith("given") else f"came from a {words}"
    return f"The propensity score {cite(citations.PROPENSITY_SCORE)} {source}."
