"""What the pipeline may ask of a design, without knowing how that works."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calmatch._base import citations
from calmatch._base.arrays import Floats
from calmatch._base.citations import Citations
from calmatch._base.errors import CalmatchError
from calmatch._base.tallies import unless_hidden
from calmatch._base.wording import Facts
from calmatch._designs.study import Study
from calmatch._inputs.cohort import Cohort


class CaliperGrid(NamedTuple):
    """The chosen caliper (infinite for none), some widths around it, and their unit."""

    chosen: float
    widths: Floats
    unit: str


@dataclass(frozen=True, kw_only=True)
class DesignWords:
    """A design's settings for a summary, and its sentences for a methods paragraph."""

    settings: Facts
    sentences: list[str]


class Recipe(ABC):
    """A design's frozen options. One with a caliper also says how to vary it."""

    @abstractmethod
    def match(self, cohort: Cohort) -> Study:
        """Follow the recipe, as is needed again for a subgroup or for fewer rows."""

    @abstractmethod
    def describe(self, study: Study, cite: Citations) -> DesignWords:
        """Put the design in words."""

    def crude(self) -> "Recipe | None":
        """Return the unadjusted counterpart, unless that is simply everyone."""
        return None

    def calipers_around(self, study: Study) -> CaliperGrid:
        """Return the calipers of a sensitivity analysis."""
        return CaliperGrid(np.inf, np.empty(0), "No caliper")

    def at_width(self, study: Study, width: float) -> Study:
        """Match on the same score at another caliper."""
        raise CalmatchError("There is no caliper to vary.")


def score_sentence(study: Study, cite: Citations) -> str:
    """Say where the score came from."""
    assert study.score is not None
    words = (
        unless_hidden(study.score.description) or study.score.uncounted or study.score.description
    )
    source = f"was {words}" if words.startswith("given") else f"came from a {words}"
    return f"The propensity score {cite(citations.PROPENSITY_SCORE)} {source}."
