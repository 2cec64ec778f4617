"""What a result may ask of whatever made its matching, without knowing how that works."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from calmatch._analysis.study import Study
from calmatch._base.arrays import Floats
from calmatch._inputs.cohort import Cohort
from calmatch._results.citations import Citations
from calmatch._results.text import Facts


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
