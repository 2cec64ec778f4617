"""Designs by the name that the command line and a study file give them."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import cast

import pandas as pd

from calmatch._base.errors import CalmatchError, listing, recording
from calmatch._base.types import Foreign, TableLike
from calmatch._designs.everyone import Everyone
from calmatch._frontdoors.estimate import radius_match, read_study
from calmatch._pipeline.sample import Defaults, designed
from calmatch._rcompat.matchit import matchit
from calmatch._results.sample import MatchedSample


def _crude(formula: str, data: TableLike, **options: Foreign) -> MatchedSample:
    given: dict[str, Foreign] = dict.fromkeys(("treated", "exact", "weights", "cluster", "survey"))
    given |= {"missing": "raise", **options}
    if unused := set(options) - {"missing", "treated", "weights", "cluster", "survey"}:
        raise CalmatchError(
            f"A crude comparison has no use for {listing(sorted(unused))}. Leave it out."
        )
    with recording() as notes:
        cohort, _ = read_study({"formula": formula, "data": data, **given}, None)
    defaults = Defaults(missing=given["missing"], data_warnings=tuple(notes))
    return MatchedSample(designed(Everyone(), cohort, defaults))


DOORS: dict[str, Callable[..., Foreign]] = {
    "radius": radius_match,
    "nearest": matchit,
    "optimal": partial(matchit, method="optimal"),
    "crude": _crude,
}


def design_by_method(
    method: str, formula: str, data: pd.DataFrame, options: Mapping[str, Foreign]
) -> MatchedSample:
    """Call the design's door on one table."""
    return cast(MatchedSample, DOORS[method](formula, data, **options))


def unadjusted(options: Mapping[str, Foreign]) -> dict[str, Foreign]:
    """Keep those of an effect's options that say what is estimated, and not how."""
    kept = (
        "effect",
        "at",
        "event",
        "censored",
        "person_time",
        "cluster",
        "missing",
        "period",
        "crossover",
    )
    return {name: value for name, value in options.items() if name in kept}
