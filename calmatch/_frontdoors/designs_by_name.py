"""Designs by the name that the command line and a study file give them."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import cast

import pandas as pd

from calmatch._base.errors import CalmatchError, check_choice, suggestion
from calmatch._base.types import Foreign
from calmatch._frontdoors.crude import crude
from calmatch._frontdoors.estimate import radius_match
from calmatch._frontdoors.risk_set_match import risk_set_match
from calmatch._frontdoors.signatures import keywords_of
from calmatch._frontdoors.weight import weight
from calmatch._rcompat.matchit import matchit
from calmatch._results.sample import MatchedSample

DOORS: dict[str, Callable[..., Foreign]] = {
    "radius": radius_match,
    "nearest": matchit,
    "optimal": partial(matchit, method="optimal"),
    "exact": partial(matchit, method="exact"),
    "subclass": partial(matchit, method="subclass"),
    "weight": weight,
    "entropy": partial(weight, method="entropy"),
    "risk-set": risk_set_match,
    "crude": crude,
}


def design_by_method(
    method: str, formula: str, data: pd.DataFrame, options: Mapping[str, Foreign]
) -> MatchedSample:
    """Call the design's door on one table, whose reader has split any imputations already."""
    for name in set(options) - set(options_of(method)):
        raise CalmatchError(
            f"The method {method!r} has no use for {name}=.{suggestion(name, options_of(method))}"
        )
    return cast(MatchedSample, DOORS[method](formula, data, imputations=False, **options))


def options_of(method: str) -> list[str]:
    """Name what a design takes beside its formula and data."""
    check_choice("method", method, list(DOORS))
    return keywords_of(DOORS[method], ("formula", "data", "method", "imputations", "verbose"))
