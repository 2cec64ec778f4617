"""Rows that have no counterpart in the other arm: found, set aside and reported."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Bools, take
from calmatch._base.by_arm import ARM_NAMES, ARMS, FOCAL_ARMS, ByArm, for_each_arm
from calmatch._base.errors import CalmatchError, UnmatchedWarning, listing, warn
from calmatch._inputs.binary import require_both_arms
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.model_matrix import ModelMatrix
from calmatch._score.likelihood import Separation

# A column that is not 0 or 1 this early needs no pass over all rows.
_FIRST_LOOK = 100
# Rows that a separating step moves by under this share of the most are moved by rounding.
_MOVED = 1e-4
# A column with under this share of the widest reach on the logit is not named as a cause.
_NAMED = 0.02
_REMEDY = (
    "Those units have no counterpart in the other arm. Leave out the column or those rows, or "
    "merge rare levels."
)


class Separated(NamedTuple):
    """Some rows whose arm the covariates give away, and why."""

    rows: Bools
    cause: str


def one_armed_levels(
    design: ModelMatrix, treated: Bools, fitting: Bools | None
) -> Separated | None:
    """Find factor levels, and values of 0/1 columns, that have one arm only. This needs no fit."""
    columns = {name: (f.codes, list(f.categories)) for name, f in design.factors.items()}
    for name, values in zip(design.names, design.matrix.T, strict=True):
        is_binary = all(((v == 0) | (v == 1)).all() for v in (values[:_FIRST_LOOK], values))
        if is_binary and design.intercept and not name.startswith(tuple(design.factors)):
            columns.setdefault(name, (values.astype(np.int8), [0, 1]))
    rows, causes = np.zeros(len(treated), dtype=bool), []
    for name, (codes, levels) in columns.items():
        cells = take(2 * codes.astype(np.intp) + treated, fitting)
        counts = np.bincount(cells, minlength=2 * len(levels)).reshape(-1, 2)
        if (lone := np.count_nonzero(counts, axis=1) == 1).any():
            rows |= lone[codes]
            named = listing(level for level, is_lone in zip(levels, lone, strict=True) if is_lone)
            causes.append(f"{name!r} has only one arm at {named}")
    return Separated(rows, "; ".join(causes)) if causes else None


def separated_by(separation: Separation, design: ModelMatrix, treated: Bools) -> Separated:
    """Name the columns and rows behind a likelihood without a maximum."""
    for name, column in zip(design.names, design.matrix.T, strict=True):
        arms = column[treated], column[~treated]
        for upper, lower in (arms, arms[::-1]):
            if design.intercept and upper.min() >= lower.max() and np.ptp(column) > 0:
                rows = (column > lower.max()) | (column < upper.min())
                return Separated(rows, f"{name!r} predicts the treatment perfectly")
    reach = np.abs(separation.slopes) * np.ptp(design.matrix, axis=0)
    names = [design.names[k] for k in np.argsort(-reach) if reach[k] > _NAMED * reach.max()]
    verb = "together predict" if len(names) > 1 else "predicts"
    moves = np.abs(separation.moves)
    return Separated(
        moves > _MOVED * moves.max(), f"{listing(names)} {verb} the treatment perfectly"
    )


def refuse_if_most(separated: Separated) -> None:
    """Refuse to set aside most of the data, which is more likely a mistake in the model."""
    count, rows = int(separated.rows.sum()), len(separated.rows)
    if 2 * count > rows:
        raise CalmatchError(
            f"Separation: {separated.cause} in {count:,} of the {rows:,} rows. {_REMEDY}"
        )


def counts_in_words(counts: ByArm[int]) -> str:
    """Write how many rows of each arm there are."""
    return f"{counts.treated:,} treated and {counts.control:,} control rows"


def set_aside(cohort: Cohort, separated: Separated, estimand: str) -> Cohort:
    """Return the cohort without some rows, and say whether that changes the estimand."""
    refuse_if_most(separated)
    rest = cohort.subset(np.flatnonzero(~separated.rows))
    require_both_arms(rest.treated, f"what is left once {separated.cause}", _REMEDY)
    counts = for_each_arm(lambda k: int(np.sum(separated.rows & (cohort.treated == k))))
    lost = [ARM_NAMES[k] for k in ARMS if counts[k] and k in FOCAL_ARMS[estimand]]
    consequence = f"The {estimand} still describes the same units."
    if lost:
        consequence = f"The estimand has changed: it is the {estimand} of the remaining units."
    warn(
        UnmatchedWarning,
        f"Set aside {counts_in_words(counts)} of {cohort.size:,}, which have no counterpart in "
        f"the other arm: {separated.cause}. {consequence}",
    )
    positions = cohort.positions(np.flatnonzero(separated.rows))
    return replace(
        rest,
        before_setting_aside=cohort.with_set_aside(),
        set_aside=for_each_arm(
            lambda k: np.r_[cohort.set_aside[k], positions[cohort.treated[separated.rows] == k]]
        ),
    )
