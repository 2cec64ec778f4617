"""What is asked of one outcome model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import timedelta

from calmatch._base.errors import CalmatchError, check_choice
from calmatch._base.options import as_flag
from calmatch._base.types import ColumnLike, Foreign, Level, TableLike
from calmatch._inputs.clusters import Survey
from calmatch._inputs.history import History
from calmatch._inputs.outcome_columns import BiasAdjust, OutcomeArguments
from calmatch._options.validation import check_options


@dataclass(frozen=True, kw_only=True)
class ModelRequest:
    """The arguments of regress()."""

    formula: str
    family: str | None = None
    link: str | None = None
    variance: str = "cluster"
    weighted: bool = True
    subset: ColumnLike = None
    cluster: ColumnLike = None
    survey: Survey | None = None
    event: Level | None = None
    censored: Level | Sequence[Level] | None = None
    missing: str | None = None
    data: TableLike = None
    id: str | None = None
    crossover: str | None = None
    censoring: BiasAdjust = False
    deviation: ColumnLike = None
    lag: float | timedelta | None = None
    adherence: BiasAdjust = False
    history: History | None = None
    cap: float | tuple[float, float] | None = None
    by_set: bool | None = None
    ties: str = "efron"
    check_model: bool = True

    def __post_init__(self) -> None:
        check_choice("variance", self.variance, ("cluster", "robust", "model"))
        check_options({"crossover": self.crossover, "check_model": self.check_model})
        as_flag("weighted", self.weighted)
        if self.by_set is not None:
            as_flag("by_set", self.by_set)
        for name in ("cluster", "survey"):
            if getattr(self, name) is not None and self.variance != "cluster":
                raise CalmatchError(f'{name}= needs variance="cluster". Leave one of them out.')
        if self.cluster is not None and self.survey is not None:
            raise CalmatchError("A survey has its own clusters. Pass them as Survey(weights, psu).")
        if self.id is not None and self.data is None:
            raise CalmatchError("id= ties the rows of data= to the sample's. Pass data too.")

    @classmethod
    def of(cls, given: Mapping[str, Foreign]) -> "ModelRequest":
        """Pick them out of a door's arguments."""
        return cls(
            **{field.name: given[field.name] for field in fields(cls) if field.name in given}
        )

    def outcome_arguments(self, outcome: str) -> OutcomeArguments:
        """Return what is said about the outcome. A model reads its clusters with its terms."""
        shared = {field.name for field in fields(OutcomeArguments)} & vars(self).keys() - {
            "cluster"
        }
        return OutcomeArguments(outcome=outcome, **{name: getattr(self, name) for name in shared})
