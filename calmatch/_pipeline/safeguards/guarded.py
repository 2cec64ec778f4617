"""What a safeguard may ask of an answer, whichever verb gave it."""

from abc import ABC, abstractmethod
from enum import Enum
from typing import NamedTuple

from calmatch._base.arrays import Bools, Floats, Ints
from calmatch._designs.study import Study
from calmatch._inputs.clusters import Clusters
from calmatch._inputs.outcome import Outcome, TimeToEvent
from calmatch._score.omissions import Columns


class Verb(Enum):
    """The calls that give answers. compare() and estimate_many() give those of estimate()."""

    ESTIMATE = "estimate"
    REGRESS = "regress"
    STANDARDISE = "standardise"
    LOGRANK = "logrank"
    PAIR_TEST = "mcnemar and rosenbaum_bounds"


class Change(Enum):
    """Why an answer's rows or weights are not those that the design balanced."""

    SUBSET = "a subset"
    GAPS = "rows with missing values were dropped"
    SURVEY = "a survey's weights came afterwards"


class Residuals(NamedTuple):
    """What an answer leaves unexplained of the outcome, in some rows of the study."""

    rows: Ints
    values: Floats


class RiskAtATime(NamedTuple):
    """The follow-up behind a risk at a time or, if `is_area`, behind a restricted mean."""

    at: float
    is_area: bool
    rows: Ints
    weights: Floats
    entry: Floats | None
    exit: Floats
    event: Bools


class Guarded(ABC):
    """An estimate, model or test. Shifts and biases are in its own standard errors."""

    verb: Verb
    study: Study
    clusters: Clusters | None
    outcome: Outcome
    # The time of a risk or restricted mean.
    at: float | None = None
    # What a message calls the number that would move.
    noun: str = "estimate"
    # Whether flexible=True could be passed to the same call, and whether it was.
    takes_learners: bool = False
    has_learners: bool = False

    @property
    def claims_balance(self) -> bool:
        """Whether the answer rests on arms that the design has made alike."""
        return self.study.kind.balances

    @property
    def change(self) -> Change | None:
        """Why its rows or weights are not the design's, if they are not."""
        view = self.study.view
        return Change.SUBSET if view is not None and view.conditions else None

    def row_weights(self) -> Floats:
        """Return the weight that each row of the study has at time zero."""
        return self.study.matching.row_weights()

    def entry_times(self) -> Floats | None:
        """Return when each row of the study came under observation, if some did so late."""
        return self.outcome.entry if isinstance(self.outcome, TimeToEvent) else None

    @abstractmethod
    def shifts(self, columns: Columns, factors: Floats | None = None) -> Floats:
        """Return each column's part in how far adjusting for them all would move the answer.

        `factors` multiply the weights of the study's rows, as weights for crossover do in time.
        """

    @abstractmethod
    def residuals(self) -> Residuals:
        """Return what is left of the outcome."""

    @abstractmethod
    def leftover_bias(self) -> float:
        """Return the bias that loose matches leave, which is minus the shift of removing it."""

    @abstractmethod
    def check_leftover_bias(self) -> None:
        """Warn if that bias is large."""

    @abstractmethod
    def check_dropout(self) -> None:
        """Warn if those who leave early differ in ways that matter."""

    def risk_at_a_time(self) -> RiskAtATime | None:
        """Return the follow-up, if the answer needs everyone's risk up to a time."""
        return None
