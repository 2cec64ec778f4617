"""Caliper rules, and the radius that each gives."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from calmatch._base.arrays import Floats, Ints, blocks, take, total
from calmatch._base.by_arm import ByArm
from calmatch._base.errors import CalmatchError, check_choice
from calmatch._base.options import as_amount
from calmatch._matching.arms import SortedArm
from calmatch._matching.line import Line

# In simulations 2 was noisier, and 8 was biased with about 60 exposed units.
_ADAPTIVE_FACTOR = 4.0
# Logits closer than this differ by rounding alone.
LOGIT_ROUNDING = 1e-9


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
    return max(math.log(arm.size) / (arm.size + 1) for arm in arms)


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
    return math.sqrt(squares / (size - 1))


def adaptive_radius(arms: ByArm[SortedArm]) -> float:
    """Return the adaptive rule's smallest radius, on the logit scale."""
    return max(_ADAPTIVE_FACTOR * logit_sd(arms) * _rate(arms), LOGIT_ROUNDING)


def choose_width(rule: Rule, arms: ByArm[SortedArm]) -> Width:
    """Apply a rule to the sorted arms."""
    if isinstance(rule, Rescaled):
        width = choose_width(rule.rule, arms)
        return Width(width.radius * rule.factor, width.scale, width.widens)
    if isinstance(rule, LogRate):
        size = arms.control.size + arms.treated.size
        return Width(rule.s * math.log(size) / size, "probability")
    if isinstance(rule, Radius):
        if rule.scale == "logit_sd":
            return Width(rule.width * logit_sd(arms), "logit")
        return Width(rule.width, rule.scale)
    if rule == "adaptive":
        return Width(adaptive_radius(arms), "logit", widens=True)
    control, treated = (arm.line("probability") for arm in arms)
    gap = max(control.largest_gap(treated), treated.largest_gap(control))
    return Width(max(gap, _rate(arms)), "probability")
