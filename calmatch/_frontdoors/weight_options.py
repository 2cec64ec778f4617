"""The options of weight(): their values, and which of them go together."""

from collections.abc import Mapping

import numpy as np

from calmatch._base.errors import CalmatchError, check_choice
from calmatch._base.options import as_amount, as_flag
from calmatch._base.types import Foreign
from calmatch._designs.trimming import Trim
from calmatch._matching.weights import BOUNDED, TILTS

_OF_A_SCORE = (
    "strata", "trim", "trim_quantiles", "refit", "asymmetric", "codes", "penalty", "flexible",
)  # fmt: skip
_NO_SCORE = "There is no score. Leave that out, and restrict the data beforehand if need be."


def _numbers(name: str, value: Foreign) -> list[float]:
    """Return one or two numbers from 0 to 1; none if the value is anything else."""
    if isinstance(value, str) or np.shape(value) not in ((), (2,)):
        return []
    numbers = [as_amount(name, number, zero=True) for number in np.ravel(value)]
    return numbers if max(numbers) <= 1 else []


def _limits(name: str, value: Foreign, expected: str) -> tuple[float, float]:
    """Read two limits. A single one is the lower, and the upper is 1 minus it."""
    numbers = _numbers(name, value)
    if len(numbers) == 1:
        numbers.append(1 - numbers[0])
    if not numbers or numbers[0] >= numbers[1]:
        raise CalmatchError(f"{name} must be {expected}, not {value!r}.")
    return numbers[0], numbers[1]


def read_cap(cap: Foreign) -> tuple[float, float] | None:
    """Return the two quantiles to which the weights are cut."""
    if cap is None:
        return None
    low, high = [0.0, 0.0, *_numbers("cap", cap)][-2:]
    if not (low < 1 / 2 < high and (low, high) != (0, 1)):
        raise CalmatchError(
            "cap must be an upper quantile of the weights, such as 0.99, or a lower and an upper "
            f"one, such as (0.01, 0.99), not {cap!r}."
        )
    return low, high


def read_trim(options: Mapping[str, Foreign]) -> Trim | None:
    """Return the rule for trimming, if there is one."""
    trim, quantiles = options["trim"], options["trim_quantiles"]
    refit, asymmetric = (as_flag(name, options[name]) for name in ("refit", "asymmetric"))
    if trim is not None and quantiles is not None:
        raise CalmatchError("Pass trim= or trim_quantiles=, and not both.")
    if asymmetric and quantiles is None:
        raise CalmatchError("asymmetric=True needs trim_quantiles=, such as 0.025.")
    if quantiles is not None:
        expected = "a quantile under 0.5, such as 0.01, or a lower and an upper quantile"
        limits = _limits("trim_quantiles", quantiles, expected)
        return Trim(rule="asymmetric" if asymmetric else "quantiles", limits=limits, refit=refit)
    if isinstance(trim, str) and trim == "common_support":
        return Trim(rule="common_support", refit=refit)
    if trim is not None:
        expected = (
            'a score under 0.5, such as 0.1; a lowest and a highest score; or "common_support"'
        )
        return Trim(rule="scores", limits=_limits("trim", trim, expected), refit=refit)
    if refit:
        raise CalmatchError("refit=True fits again after trimming. Pass trim= or trim_quantiles=.")
    return None


def check_combination(options: Mapping[str, Foreign]) -> None:
    """Refuse by name each option that the chosen kind of weights cannot honour."""
    estimand = options["estimand"]
    check_choice("estimand", estimand, list(TILTS))
    check_choice("method", options["method"], ("score", "entropy"))
    flags = {name: as_flag(name, options[name]) for name in ("stabilise", "refit", "asymmetric")}
    in_use = {
        name: f"{name}="
        for name in (*_OF_A_SCORE, "given", "stabilise", "cap")
        if flags.get(name, options[name] is not None and options[name] is not False)
    }
    if options["link"] != "logit":
        in_use["link"] = "link="
    if options["method"] == "entropy":
        in_use["entropy"] = 'method="entropy"'
    in_use[estimand] = f'estimand="{estimand}"'
    refusals = [
        ("given", ("entropy", "stabilise"), "The weights are used as they are. Leave that out."),
        ("given", (*_OF_A_SCORE, "link"), _NO_SCORE),
        ("entropy", (*_OF_A_SCORE, "link"), _NO_SCORE),
        ("entropy", BOUNDED, 'A score defines that population. Pass "ATT", "ATE" or "ATC".'),
        ("entropy", ("cap",), "A cap would undo the exact balance. Leave it out."),
        ("entropy", ("stabilise",), "Its weights average 1 in each arm already. Leave that out."),
        ("strata", BOUNDED, "Those weights are bounded already. Leave strata out."),
        ("strata", ("cap", "stabilise"), "Leave that out; fewer strata give evener weights."),
        ("stabilise", ("ATT", "ATC", *BOUNDED), 'It applies to estimand="ATE" alone.'),
        (
            "cap",
            () if "given" in in_use else BOUNDED,
            "Those weights never exceed 1. Leave it out.",
        ),
        ("flexible", ("link",), "It cross-fits its own score. Leave link out."),
    ]
    for subject, excluded, remedy in refusals:
        for other in (name for name in excluded if subject in in_use and name in in_use):
            raise CalmatchError(f"{in_use[subject]} does not cover {in_use[other]}. {remedy}")
