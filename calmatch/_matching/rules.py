"""Caliper rules, and the radius that each gives.

The radius is the caliper delta_n of Kormos, van der Pas and van der Vaart (2023), "the paper".
`log_rate_caliper` and `data_dependent_caliper` are the two choices of its section 3.1.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from calmatch._base.arrays import Floats, Ints, blocks, take, total, weighted_quantiles
from calmatch._base.by_arm import ByArm
from calmatch._base.errors import CalmatchError, check_choice
from calmatch._base.options import as_amount
from calmatch._matching.arms import SortedArm
from calmatch._matching.line import Line
from calmatch._score import links

# In simulations 2 was noisier, and 8 was biased with about 60 exposed units.
ADAPTIVE_FACTOR = 4.0
# Logits closer than this differ by rounding alone.
LOGIT_ROUNDING = 1e-9
# A standard normal's interquartile range, and the range of its central 90%.
_NORMAL_IQR, _NORMAL_CENTRAL_RANGE = 1.349, 3.29
# On NSW, CPS and NHEFS the SD is within 1.14 of what the quantiles imply; outliers pass this.
_OUTLIER_RATIO = 2.0
_ROWS_FOR_A_FIRST_LOOK = 20_000


@dataclass(frozen=True)
class LogRate:
    """The paper's radius ``s * log(n) / n`` on the score, for n matched rows.

    Parameters
    ----------
    s : float
        A positive constant.
    """

    s: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "s", as_amount("LogRate's s", self.s))


@dataclass(frozen=True)
class Radius:
    """A fixed radius.

    Parameters
    ----------
    width : float
        The largest distance between matched units. 0 matches equal scores only.
    scale : {"probability", "logit", "logit_sd"}
        The unit of `width`: the score, its logit, or standard deviations of its logit.

    Examples
    --------
    >>> data = calmatch.datasets.load_nhefs()
    >>> calmatch.estimate("qsmk ~ age + wt71", data, "death", caliper=calmatch.Radius(0.01)).radius
    0.01
    """

    width: float
    scale: Literal["probability", "logit", "logit_sd"] = "probability"

    def __post_init__(self) -> None:
        object.__setattr__(self, "width", as_amount("Radius's width", self.width, zero=True))
        check_choice("scale", self.scale, ("probability", "logit", "logit_sd"))


@dataclass(frozen=True)
class Rescaled:
    """Another rule's radius times a factor, for the sensitivity plot."""

    rule: "Rule"
    factor: float


Rule = Literal["auto", "adaptive"] | LogRate | Radius | Rescaled


def check_rule(caliper: object) -> None:
    """Refuse anything that is not a radius rule."""
    if isinstance(caliper, str):
        check_choice("caliper", caliper, ("adaptive", "auto"))
    elif not isinstance(caliper, LogRate | Radius):
        raise CalmatchError(
            f'caliper={caliper!r} does not say which scale is meant. Pass "adaptive", "auto", '
            'LogRate(s) or, for a fixed width, Radius(0.2, scale="logit_sd").'
        )


@dataclass(frozen=True)
class Width:
    """A rule's outcome. If `widens`, a unit with no match reaches to its nearest neighbour."""

    radius: float
    scale: str
    widens: bool = False

    def radii(self, focal: Line, pool: Line, which: Ints | slice) -> Floats:
        """Return the radius of some focal units."""
        values = focal.keys[which]
        if not self.widens:
            return np.full(len(values), self.radius)
        gaps = pool.gaps(values, take(focal.groups, which))
        near, far = np.minimum(*gaps), np.maximum(*gaps)
        # On a lattice of scores both neighbours are equally near; rounding must not pick one.
        reach = np.where(far <= near + LOGIT_ROUNDING, far, near)
        return np.where(np.isfinite(near) & (near > self.radius), reach, self.radius)


def _rate(arms: ByArm[SortedArm]) -> float:
    """Return the larger of log N_0 / (N_0 + 1) and log N_1 / (N_1 + 1)."""
    n_0, n_1 = (arm.effective_size for arm in arms)
    return max(math.log(n_0) / (n_0 + 1), math.log(n_1) / (n_1 + 1))


def log_rate_caliper(s: float, arms: ByArm[SortedArm]) -> float:
    """Return delta_n = s log(n) / n, which is `LogRate(s)`."""
    n = arms.control.effective_size + arms.treated.effective_size
    return s * math.log(n) / n


def largest_closest_distance(arms: ByArm[SortedArm]) -> float:
    """Return Delta_n = max over i of min over j in the other arm of |pi(X_i) - pi(X_j)|."""
    control, treated = (arm.line("probability") for arm in arms)
    return max(control.largest_gap(treated), treated.largest_gap(control))


def data_dependent_caliper(arms: ByArm[SortedArm]) -> float:
    """Return delta_n = max(Delta_n, log N_0 / (N_0 + 1), log N_1 / (N_1 + 1)), which is "auto"."""
    return max(largest_closest_distance(arms), _rate(arms))


def logit_sd(arms: ByArm[SortedArm]) -> float:
    """Return the standard deviation of the score's logit over both arms."""
    pieces = [(arm.line("logit").keys, arm.weights) for arm in arms]
    size = arms.control.total_weight + arms.treated.total_weight
    mean = sum(total(*piece) for piece in pieces) / size
    squares = sum(
        total((keys[part] - mean) ** 2, take(weights, part))
        for keys, weights in pieces
        for part in blocks(len(keys))
    )
    units = arms.control.size + arms.treated.size
    return math.sqrt(squares / size * units / (units - 1))


def _logit_quantiles(arms: ByArm[SortedArm], shares: list[float]) -> Floats:
    """Return the usual interpolated quantiles over both arms, with rows repeated by frequency."""
    logits = np.concatenate([arm.line("logit").keys for arm in arms])
    control, treated = (arm.frequency for arm in arms)
    if control is None or treated is None:
        return np.quantile(logits, shares)
    return weighted_quantiles(logits, np.r_[control, treated], shares)


def _clearly_without_outliers(arms: ByArm[SortedArm], sd: float) -> bool:
    """Look at a thinned sample first, which spares most large cohorts their exact quantiles."""
    step = sum(len(arm.rows) for arm in arms) // _ROWS_FOR_A_FIRST_LOOK
    if step < 2 or arms.control.frequency is not None:
        return False
    few = np.concatenate([links.logit(arm.link, arm.linear_predictor[::step]) for arm in arms])
    low, high = np.quantile(few, [0.05, 0.95])
    # A margin of a quarter is far more than such a sample can be off.
    return sd < 0.75 * _OUTLIER_RATIO * (high - low) / _NORMAL_CENTRAL_RANGE


def robust_spread(arms: ByArm[SortedArm]) -> float:
    """Return the SD of the logit, unless a few far outliers have inflated it."""
    sd = logit_sd(arms)
    if _clearly_without_outliers(arms, sd):
        return sd
    low, first, third, high = _logit_quantiles(arms, [0.05, 0.25, 0.75, 0.95])
    central = (high - low) / _NORMAL_CENTRAL_RANGE
    if sd <= _OUTLIER_RATIO * central or central <= LOGIT_ROUNDING:
        return sd
    # A score of few distinct values can have quartiles that coincide.
    bulk = (third - first) / _NORMAL_IQR if third - first > LOGIT_ROUNDING else central
    return min(sd, _OUTLIER_RATIO * float(bulk))


def adaptive_radius(arms: ByArm[SortedArm]) -> float:
    """Return the adaptive rule's smallest radius, on the logit scale.

    It is 4 sd(logit pi) max(log N_0 / (N_0 + 1), log N_1 / (N_1 + 1)). That has the paper's rate,
    but is not in the paper, and rests on our simulations.
    """
    return max(ADAPTIVE_FACTOR * robust_spread(arms) * _rate(arms), LOGIT_ROUNDING)


def choose_width(rule: Rule, arms: ByArm[SortedArm]) -> Width:
    """Apply a rule to the sorted arms."""
    if isinstance(rule, Rescaled):
        width = choose_width(rule.rule, arms)
        return Width(width.radius * rule.factor, width.scale, width.widens)
    if isinstance(rule, LogRate):
        return Width(log_rate_caliper(rule.s, arms), "probability")
    if isinstance(rule, Radius):
        if rule.scale == "logit_sd":
            return Width(rule.width * logit_sd(arms), "logit")
        return Width(rule.width, rule.scale)
    if rule == "adaptive":
        return Width(adaptive_radius(arms), "logit", widens=True)
    return Width(data_dependent_caliper(arms), "probability")
