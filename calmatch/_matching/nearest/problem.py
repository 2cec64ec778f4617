"""What a nearest-neighbour search is asked for, and the rows that it works on."""

from dataclasses import dataclass

from calmatch._base.arrays import Bools, Floats, Ints, precise_sum, take, weighted


@dataclass(frozen=True, kw_only=True)
class NeighbourPlan:
    """Checked settings. `caliper` and `exact` have one entry for each column of the matrix."""

    estimand: str
    matches: int
    replace: bool
    ties: bool
    caliper: Floats | None
    exact: Bools | None
    mahalanobis: bool
    metric: Floats | None
    distance_tolerance: float
    tolerance: float
    common_support: bool = False
    restrict: Floats | None = None

    @property
    def bounded(self) -> bool:
        """Whether caliper or exact was given."""
        return self.caliper is not None or self.exact is not None


@dataclass(frozen=True)
class Rows:
    """The treatment, the columns to match on, and the weights."""

    treated: Bools
    matrix: Floats
    weights: Floats | None

    def select(self, rows: Ints | None) -> "Rows":
        """Keep some of the rows; None keeps all."""
        return Rows(take(self.treated, rows), take(self.matrix, rows), take(self.weights, rows))

    def arm_weight(self, arm: int) -> float:
        """Return one arm's total weight."""
        return precise_sum(weighted(self.treated == arm, self.weights))
