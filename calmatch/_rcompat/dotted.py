"""Arguments under R's dotted names."""

import inspect
from collections.abc import Callable

import numpy as np

from calmatch._base.errors import CalmatchError, suggestion
from calmatch._base.types import Foreign
from calmatch._presentation.r.fields import python_name

# The arguments of an R-style call by name, before each is checked.
Given = dict[str, Foreign]


def undot(dotted: Given, arguments: Given, function: Callable[..., object]) -> Given:
    """Merge arguments given under R's dotted names into the rest."""
    merged = dict(arguments)
    for name, value in dotted.items():
        target = python_name(name)
        if target not in arguments:
            raise CalmatchError(
                f"{function.__name__}() has no argument {name!r}.{suggestion(target, arguments)}"
            )
        if not is_default(
            arguments[target], inspect.signature(function).parameters[target].default
        ):
            raise CalmatchError(f"{name} and {target} are one argument. Pass just one of them.")
        merged[target] = value
    return merged


def is_default(value: object, default: object) -> bool:
    """Tell whether an argument was left at, or set to, its default."""
    return value is default or (np.isscalar(value) and bool(value == default))
