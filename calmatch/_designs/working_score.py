"""A logit of the treatment, for checking the formula of a design that itself fits no score."""

from dataclasses import dataclass
from functools import cached_property

from calmatch._base.errors import CalmatchError, recording
from calmatch._inputs.cohort import Cohort
from calmatch._score.likelihood import Separation, maximise_likelihood
from calmatch._score.score import Score
from calmatch._score.sources import fitted_score


@dataclass(frozen=True, eq=False)
class WorkingScore:
    """It is fitted when a check first needs it, and no weight depends on it."""

    cohort: Cohort

    @cached_property
    def score(self) -> Score | None:
        """The fit; None if the likelihood has no maximum."""
        cohort = self.cohort
        assert cohort.design is not None
        try:
            with recording(quiet=True):
                maximum = maximise_likelihood(
                    "logit", cohort.design, cohort.treated, cohort.weights
                )
                return fitted_score(cohort.design, maximum, cohort.weights, "logit", None)
        except (Separation, CalmatchError):
            return None
