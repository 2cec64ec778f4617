"""The kinds of rows, and which of them each verb takes.

A verb refuses any kind that it does not name, so a new kind is refused until it has been tested.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from enum import Enum

from calmatch._base.errors import CalmatchError


class RowKind(Enum):
    """A way in which rows are more than one independent person each, in a refusal's words."""

    OWN_TIME_ZERO = "risk-set matching"
    FREQUENCIES = "frequency weights"
    SAMPLING_WEIGHTS = "sampling weights"
    CLUSTERS = "clusters"
    SUBSET = "a subset"
    UNWEIGHTED = "an unweighted view"
    INTERVALS = "several rows for each person (id=)"
    LATE_ENTRY = "late entry"
    COMPETING_EVENTS = "competing events"
    CHANGING_WEIGHTS = "weights that change over time"


@dataclass(frozen=True)
class RowsTaken:
    """The kinds of rows that a verb takes. `remedies` say what to do about the others."""

    name: str
    takes: frozenset[RowKind]
    remedies: Mapping[RowKind, str] = field(default_factory=dict)

    def require(self, kinds: Collection[RowKind]) -> None:
        """Refuse the first of the rows' kinds that the verb does not take."""
        for kind in RowKind:
            if kind in kinds and kind not in self.takes:
                remedy = self.remedies.get(kind, "Use estimate().")
                raise CalmatchError(f"{self.name} does not cover {kind.value}. {remedy}")


_OF_VIEWS = frozenset({RowKind.SUBSET, RowKind.UNWEIGHTED})
_OF_DESIGNS = (
    frozenset(
        {RowKind.OWN_TIME_ZERO, RowKind.FREQUENCIES, RowKind.SAMPLING_WEIGHTS, RowKind.CLUSTERS}
    )
    | _OF_VIEWS
)
_OF_FOLLOW_UP = frozenset({RowKind.LATE_ENTRY, RowKind.COMPETING_EVENTS, RowKind.CHANGING_WEIGHTS})

ESTIMATE = RowsTaken("estimate()", _OF_DESIGNS | _OF_FOLLOW_UP)
REGRESS = RowsTaken("regress()", _OF_DESIGNS | _OF_FOLLOW_UP | {RowKind.INTERVALS})
LOGRANK = RowsTaken("logrank()", _OF_DESIGNS | _OF_FOLLOW_UP)
STANDARDISE = RowsTaken(
    "standardise()",
    _OF_DESIGNS | _OF_FOLLOW_UP,
    {RowKind.INTERVALS: "It needs one row for each person. Leave id= out."},
)
FINE_GRAY = RowsTaken(
    "A Fine-Gray model",
    _OF_DESIGNS | {RowKind.COMPETING_EVENTS},
    {
        RowKind.LATE_ENTRY: "Use Surv(time, status).",
        RowKind.INTERVALS: "Use Surv(time, status), and leave id= out.",
        RowKind.CHANGING_WEIGHTS: (
            'After risk_set_match() it needs crossover="censor" or "ignore". For a weighted risk, '
            "use estimate() with at=."
        ),
    },
)
CONDITIONAL_LOGIT = RowsTaken(
    "A conditional logistic model",
    (_OF_DESIGNS - {RowKind.SAMPLING_WEIGHTS}) | {RowKind.INTERVALS},
    {
        RowKind.SAMPLING_WEIGHTS: (
            'Leave survey= out and pass weighted=False, or use family="quasibinomial".'
        )
    },
)
_UNWEIGHTED_PAIRS = "It needs unweighted 1:1 pairs without replacement. Use estimate()."
PAIR_TESTS = RowsTaken(
    "A test of pairs",
    _OF_VIEWS | {RowKind.CLUSTERS, RowKind.LATE_ENTRY, RowKind.COMPETING_EVENTS},
    {
        RowKind.OWN_TIME_ZERO: "Use logrank(stratified=True).",
        RowKind.FREQUENCIES: _UNWEIGHTED_PAIRS,
        RowKind.SAMPLING_WEIGHTS: _UNWEIGHTED_PAIRS,
    },
)
