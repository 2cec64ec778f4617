"""McNemar's test and Rosenbaum's bounds, for 1:1 pairs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats, Ints
from calmatch._base.errors import CalmatchError
from calmatch._inputs.clusters import Clusters
from calmatch._inputs.outcome import Outcome, TimeToEvent
from calmatch._pipeline.rows.analysis_rows import AnalysisRows
from calmatch._pipeline.rows.dependence import warn_of_split
from calmatch._pipeline.safeguards.guarded import Verb
from calmatch._pipeline.safeguards.of_sets import guard_sets


class McNemarResult(NamedTuple):
    """McNemar's test of no effect on a 0/1 outcome.

    Attributes
    ----------
    treated_only, control_only : int
        The pairs in which only that unit had the event.
    statistic, p_value : float
        With the continuity correction, as R's ``mcnemar.test`` has by default.
    exact_p_value : float
        From the binomial distribution, which is the one to report for few discordant pairs.
    """

    treated_only: int
    control_only: int
    statistic: float
    p_value: float
    exact_p_value: float


def _differences(rows: AnalysisRows) -> Floats:
    """Return each pair's treated outcome less its control's; for times, who had the event first."""
    control, treated = rows.pairs()
    outcome = rows.outcome
    if rows.clusters is not None:
        pairs = Clusters(name="pair", codes=np.tile(np.arange(len(control)), 2))
        warn_of_split(
            [pairs],
            rows.clusters.subset(np.r_[control, treated]),
            "estimate() allows for clusters.",
        )
    if not isinstance(outcome, TimeToEvent):
        return outcome.values[treated] - outcome.values[control]
    entry = np.full(len(outcome.time), -np.inf) if outcome.entry is None else outcome.entry

    def comes_first(one: Ints, partner: Ints) -> Floats:
        """Flag the events that come while the partner is at risk."""
        time = outcome.time[one]
        return outcome.values[one] * ((entry[partner] < time) & (time <= outcome.time[partner]))

    return comes_first(treated, control) - comes_first(control, treated)


def _guard(rows: AnalysisRows) -> None:
    if rows.request.check_model:
        guard_sets(rows, Verb.PAIR_TEST)


def mcnemar(rows: AnalysisRows) -> McNemarResult:
    """Compare the b and c discordant pairs by (|b - c| - 1)^2 / (b + c) (McNemar 1947)."""
    from scipy.special import bdtr, chdtrc

    outcome = rows.outcome
    if type(outcome) is not Outcome or not outcome.is_binary():
        raise CalmatchError(
            f"McNemar's test needs a 0/1 outcome, which {outcome.name!r} is not. Use estimate()."
        )
    differences = _differences(rows)
    _guard(rows)
    more, fewer = int(np.sum(differences > 0)), int(np.sum(differences < 0))
    statistic = (abs(more - fewer) - 1) ** 2 / (more + fewer) if more != fewer else 0.0
    exact = min(2 * float(bdtr(min(more, fewer), more + fewer, 0.5)), 1.0)
    return McNemarResult(more, fewer, statistic, float(chdtrc(1, statistic)), exact)


def rosenbaum_bounds(rows: AnalysisRows, gammas: Sequence[float]) -> pd.DataFrame:
    """Bound the one-sided p-value, were a pair's odds of treatment to differ by up to gamma.

    Each pair then favours the treated with a chance p from 1 / (1 + gamma) to gamma / (1 + gamma).
    The sum of the favourable pairs' ranks r has the mean p sum(r) and the variance
    p (1 - p) sum(r^2) (Rosenbaum 2002). For events, their number is binomial.
    """
    from scipy.special import bdtrc, ndtr
    from scipy.stats import rankdata

    outcome, differences = rows.outcome, _differences(rows)
    differences = differences[differences != 0]
    if not differences.size:
        raise CalmatchError(f"No pair differs in {outcome.name!r}, so there is nothing to bound.")
    _guard(rows)
    ranks = rankdata(np.abs(differences))
    direction = 1 if ranks @ np.sign(differences) >= 0 else -1
    favourable = direction * differences > 0

    def p_value(chance: float) -> float:
        if outcome.is_binary():
            return float(bdtrc(favourable.sum() - 1, len(ranks), chance))
        # Wilcoxon's signed-rank statistic, by its normal approximation.
        spread = np.sqrt(chance * (1 - chance) * ranks @ ranks)
        return float(ndtr((chance * ranks.sum() - ranks @ favourable) / spread))

    bounds = [(gamma, p_value(1 / (1 + gamma)), p_value(gamma / (1 + gamma))) for gamma in gammas]
    table = pd.DataFrame(bounds, columns=pd.Index(["gamma", "p_low", "p_high"]))
    return table.assign(alternative="greater" if direction > 0 else "less")
