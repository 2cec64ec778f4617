"""The last step of both front doors into radius matching."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, take
from calmatch._base.errors import CalmatchError
from calmatch._inference.analysis import Plan, analyse, check_plan
from calmatch._inputs.columns import aligned_frames, only_column, require_present
from calmatch._inputs.options import as_flag
from calmatch._inputs.sample import Sample
from calmatch._rcompat.generator import as_generator
from calmatch._rcompat.radius_result import RadiusResult


def _mask(sample: Sample, split: Any) -> Bools:
    column = only_column(
        aligned_frames(data=pd.Series(0, sample.index), split=split)["split"], "split"
    )
    require_present(column, "Mark each row True or False.")
    if not column.isin([True, False]).all():
        raise CalmatchError(
            "split must be True, False or a mask that is True where rows fit the score."
        )
    return take(column.to_numpy(dtype=bool, copy=True), sample.kept)


def _random_half(sample: Sample, seed: Any) -> tuple[Bools, int | None]:
    """Return what ``rank(runif(n), ties.method = "first") <= n %/% 2`` gives in R."""
    if sample.frequency is not None:
        raise CalmatchError(
            "split=True would halve rows, not the units that weights count. Repeat the rows, or "
            "pass a mask."
        )
    generator, recorded = as_generator(seed)
    draws = generator.runif(len(sample.treated))
    half = len(draws) // 2
    cut = np.partition(draws, half)[half]
    mask = draws < cut
    mask[np.flatnonzero(draws == cut)[: half - np.count_nonzero(mask)]] = True
    return mask, recorded


def run_radius(sample: Sample, plan: Plan, split: Any, seed: Any, notes: list[str]) -> RadiusResult:
    """Settle the split, check the plan and run it."""
    if hasattr(split, "__len__") and not isinstance(split, str):
        plan = replace(plan, fitting_rows=_mask(sample, split))
    elif as_flag("split", split):
        mask, recorded = _random_half(sample, seed)
        plan, seed = replace(plan, fitting_rows=mask, seed=recorded), None
    if seed is not None:
        plan = replace(plan, seed=as_generator(seed)[1])
    check_plan(sample, plan)
    return RadiusResult(analyse(sample, plan), notes)
