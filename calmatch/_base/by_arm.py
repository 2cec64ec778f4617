"""The one convention for the two arms: control first, then treated."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

_Value = TypeVar("_Value")
_Value_co = TypeVar("_Value_co", covariant=True)

CONTROL, TREATED = 0, 1
ARMS = (CONTROL, TREATED)
ARM_NAMES = ("control", "treated")
ESTIMANDS = ("ATT", "ATE", "ATC")
# The unadjusted contrast of those who start with those who are still waiting.
CRUDE_AT_START = "crude, at time zero"
# The arms whose units seek matches, and over which the effect is averaged.
FOCAL_ARMS = {
    "ATE": ARMS,
    "ATT": (TREATED,),
    "ATC": (CONTROL,),
    "ATO": ARMS,
    "ATM": ARMS,
    "crude": ARMS,
    CRUDE_AT_START: (TREATED,),
}


class ByArm(NamedTuple, Generic[_Value_co]):
    """One value for each arm, by name or by CONTROL and TREATED."""

    control: _Value_co
    treated: _Value_co


def for_each_arm(make: Callable[[int], _Value]) -> ByArm[_Value]:
    """Call `make` for the control arm, then for the treated."""
    return ByArm(make(CONTROL), make(TREATED))


def other(arm: int) -> int:
    """Return the opposite arm."""
    return 1 - arm
