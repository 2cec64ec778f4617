"""The table of designs: what each is called, and what it cannot honour."""

from dataclasses import dataclass, replace

from calmatch._options.option import Refusal


@dataclass(frozen=True, kw_only=True)
class DesignKind:
    """One way to weigh the arms. Its recipe is in a file of its own."""

    name: str
    # The headings of a table's two halves, and what was done to the rows that are used.
    stages: tuple[str, str] = ("Before matching", "After matching")
    both_stages: str = "before and after matching"
    verb: str = "matched"
    # The variance where the caller names none and no disjoint sets serve as clusters.
    variance: str = "influence"
    # Whether it claims to balance the arms, so that the bias which it leaves is worth a warning.
    balances: bool = True
    # Whether it compares units of unequal scores, which leaves a bias that can be estimated.
    has_gaps: bool = True
    # What leaves that bias, and its remedy unless that is closer matches.
    bias_cause: str = "Loose matches"
    bias_remedy: str | None = None
    # Whether its variances may regress the outcome on the score, by splines.
    smooths: bool = True
    excludes: tuple[str, ...] = ()
    remedy: str = 'Pass variance="influence".'

    @property
    def noun(self) -> str:
        """The process, as in "before matching"."""
        return "weighting" if self.verb == "weighted" else "matching"

    def refusals(self) -> list[Refusal]:
        """List what it cannot be combined with."""
        return [Refusal(self.name.capitalize(), self.excludes, self.remedy)]


RADIUS = DesignKind(name="radius matching")
NEIGHBOURS = DesignKind(name="nearest-neighbour matching", excludes=("kernel",))
GREEDY = DesignKind(name="greedy nearest-neighbour matching", excludes=("kernel",))
OPTIMAL = DesignKind(name="optimal matching", excludes=("kernel",))
CRUDE = DesignKind(
    name="a crude comparison",
    stages=("All rows", "Rows analysed"),
    both_stages="of the two arms",
    verb="included",
    variance="robust",
    balances=False,
    excludes=("bias_adjust", "flexible", "influence", "kernel", "conditional"),
    remedy="It is unadjusted, and has no score and no sets.",
)
RISK_SETS = DesignKind(
    name="risk-set matching",
    stages=("At risk, at time zero", "Matched, at time zero"),
    both_stages="at time zero, before and after matching",
    variance="people",
    smooths=False,
    excludes=("kernel", "conditional", "sampling"),
    remedy="Leave that out. Within sets, use regress() with strata(subclass).",
)
CRUDE_RISK_SETS = replace(
    CRUDE, name="a crude comparison at time zero", stages=RISK_SETS.stages, smooths=False
)
WEIGHTING = DesignKind(
    name="inverse-probability weighting",
    stages=("Before weighting", "After weighting"),
    both_stages="before and after weighting",
    verb="weighted",
    variance="weights",
    has_gaps=False,
    smooths=False,
    excludes=("kernel", "conditional"),
    remedy="Leave that out.",
)
OVERLAP = replace(WEIGHTING, name="overlap weighting")
MATCHING_WEIGHTS = replace(WEIGHTING, name="weighting with matching weights")
CAPPED = replace(
    WEIGHTING,
    name="inverse-probability weighting with a cap",
    has_gaps=True,
    bias_cause="The capped weights",
    bias_remedy='a milder cap or estimand="ATO"',
)
ENTROPY = replace(WEIGHTING, name="entropy balancing", variance="balance")
GIVEN = replace(
    WEIGHTING,
    name="weighting with given weights",
    variance="robust",
    has_gaps=True,
    bias_cause="The given weights",
    bias_remedy="weights that balance the covariates better",
)
FINE_STRATA = replace(
    WEIGHTING, name="fine stratification", variance="influence", has_gaps=True, smooths=True
)
SUBCLASSES = DesignKind(name="subclassification", excludes=("kernel",))
EXACT = DesignKind(name="exact matching", excludes=("kernel",))
DESIGNS = (
    RADIUS,
    NEIGHBOURS,
    GREEDY,
    OPTIMAL,
    SUBCLASSES,
    EXACT,
    WEIGHTING,
    OVERLAP,
    MATCHING_WEIGHTS,
    CAPPED,
    ENTROPY,
    GIVEN,
    FINE_STRATA,
    RISK_SETS,
    CRUDE,
)
