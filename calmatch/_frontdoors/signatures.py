"""What a public function takes. The study file and the flags ask here, and so drop no argument."""

import inspect
import types
from collections.abc import Callable, Collection
from typing import Literal, Union, get_args, get_origin

from calmatch._base.errors import check_choice
from calmatch._base.options import as_count, as_flag
from calmatch._base.types import Foreign


def keywords_of(function: Callable[..., Foreign], apart: Collection[str] = ()) -> list[str]:
    """Name the arguments that can be passed by keyword."""
    return [
        name
        for name, parameter in inspect.signature(function).parameters.items()
        if name not in ("self", *apart) and parameter.kind is not parameter.VAR_KEYWORD
    ]


def check_argument(function: Callable[..., Foreign], name: str, value: object) -> None:
    """Check a value whose type is a switch, a count or a choice. The function checks any other."""
    hint = inspect.signature(function).parameters[name].annotation
    is_union = get_origin(hint) in (Union, types.UnionType)
    kinds = [kind for kind in get_args(hint) if kind is not type(None)] if is_union else [hint]
    if kinds == [bool]:
        as_flag(name, value)
    elif kinds == [int]:
        as_count(name, value, 0)
    elif all(get_origin(kind) is Literal for kind in kinds):
        check_choice(name, value, [choice for kind in kinds for choice in get_args(kind)])
