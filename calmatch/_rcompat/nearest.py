"""One nearest-neighbour Match call, from checked arguments to its result."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from calmatch._base.arrays import Ints, position_type
from calmatch._base.errors import CalmatchError, UnmatchedWarning, recording, warn
from calmatch._inference.abadie_imbens import Usage, fitted_score_std_error, usage_of
from calmatch._inputs.binary import require_both_arms
from calmatch._inputs.design import Design
from calmatch._inputs.foreign import native, r_classes, r_fields
from calmatch._matching.arms import FOCAL_ARMS, outside_common_support
from calmatch._matching.nearest.search import sets_from_pairs
from calmatch._matching.sets import MatchSets
from calmatch._rcompat.arguments import Options
from calmatch._rcompat.estimates import estimates, local_noise, report_drops
from calmatch._rcompat.generator import as_generator
from calmatch._rcompat.nearest_result import MatchbyResult, MatchResult
from calmatch._rcompat.search import Rows, find_matches, prepare, r_sum
from calmatch._rcompat.study import Study


def _supported_rows(rows: Rows, options: Options) -> Ints:
    everyone = np.ones(len(rows.treated), dtype=bool)
    if not options.common_support:
        return np.arange(len(everyone), dtype=position_type(len(everyone)))
    outside = outside_common_support(
        rows.matrix[:, 0], rows.treated, everyone, options.distance_tolerance
    )
    require_both_arms(
        rows.treated[~outside], "the common support", "X's first column does not overlap."
    )
    if outside.any():
        warn(
            UnmatchedWarning,
            f"CommonSupport removed {np.sum(outside & rows.treated):,} treated and "
            f"{np.sum(outside & ~rows.treated):,} control rows. As in R, the index fields count "
            "positions among the rest; pairs() gives the original labels.",
        )
    return np.flatnonzero(~outside)


def _earlier_matches(earlier: Any, rows: Rows, options: Options) -> list[MatchSets]:
    """Return the match sets of `match_out`, which must come from the same rows."""
    if isinstance(earlier, MatchResult) and not isinstance(earlier, MatchbyResult):
        before = earlier._study.rows.select(earlier._kept)
        weights = [
            np.ones(len(r.treated)) if r.weights is None else r.weights for r in (before, rows)
        ]
        same = np.array_equal(before.treated, rows.treated) and np.array_equal(
            weights[0], weights[1]
        )
        if same and earlier.estimand == options.estimand:
            return earlier._parts
    elif "Match" in r_classes(earlier) and len(earlier) > 1:
        fields = r_fields(earlier)
        focal, matched = np.asarray(native(fields["MatchLoopC"]))[:, :2].T.astype(np.int64) - 1
        same = (
            fields["orig.nobs"][0] == len(rows.treated)
            and fields["estimand"][0] == options.estimand
        )
        if same and np.all(rows.treated[focal] != rows.treated[matched]):
            return sets_from_pairs(focal, matched, rows.treated, FOCAL_ARMS[options.estimand])
    else:
        raise CalmatchError("match_out must be the result of a nearest-neighbour Match call.")
    raise CalmatchError(
        "match_out has other rows, weights or estimand than this call. Match afresh."
    )


def _score_error(
    study: Study, kept: Ints, usage: Usage, options: Options, adjusters: Any
) -> float | None:
    """Return the 2016 standard error, where its theory applies."""
    score, sample = study.score, study.sample
    if score is None or score.basis is None or not options.replace or options.sample:
        return None
    weights = np.ones(len(sample.treated)) if sample.frequency is None else sample.frequency
    fitted_with = weights if sample.model is None else sample.model.frequency
    if not usage.total > 0 or np.any(
        (weights != fitted_with) | (weights % 1 != 0) | (weights == 0)
    ):
        return None
    try:
        with recording(quiet=True):
            return fitted_score_std_error(
                score, sample.treated, sample.outcome, sample.frequency, kept, usage, adjusters
            )
    except CalmatchError:
        # R regresses on fewer units than Z has columns, but that leaves no residual to use.
        return None


def require_weighted_matches(usage: Usage) -> None:
    """Refuse a draw that kept only matches of weight 0, on which R's weights are 0/0."""
    if abs(usage.used.sum() - usage.total) > 1e-8 * usage.total:
        raise CalmatchError(
            "Breaking ties left a unit with matches of weight 0 only. Drop rows of weight 0."
        )


def match_nearest(
    study: Study, options: Options, seed: Any, earlier: Any = None, notes: list[str] | None = None
) -> MatchResult:
    """Match and estimate as R does."""
    kept = _supported_rows(study.rows, options)
    rows = study.rows.select(kept) if options.common_support else study.rows
    size, smaller_arm = len(kept), min(rows.arm_weight(0), rows.arm_weight(1))
    if options.neighbours > smaller_arm:
        raise CalmatchError(
            f"Var_calc={options.neighbours} exceeds the {smaller_arm:g} units of the smaller "
            "arm. Lower it."
        )
    generator, recorded = (
        (None, None) if options.ties and seed is None else as_generator(seed, size)
    )
    space, bounds = prepare(rows, options)
    if earlier is None:
        parts = find_matches(rows, space, options, generator)
    else:
        parts = _earlier_matches(earlier, rows, options)
    usage = usage_of(parts, rows.weights, size)
    require_weighted_matches(usage)
    report_drops(usage, options.estimand)
    adjusters = study.sample.adjusters or Design(study.rows.matrix, tuple(study.columns))
    local = local_noise(rows, space, options, options.neighbours) if options.neighbours else None
    del space
    found = estimates(
        rows, parts, usage, options, adjusters.matrix[kept] if options.bias_adjust else None, local
    )
    dropped = usage.dropped
    drops = int(np.count_nonzero(dropped)) if options.bounded else 0
    never_matched = dropped.copy()
    for part in parts if drops else ():
        never_matched[part.pool[part.spread(np.ones(len(part.focal))) > 0]] = False
    score_error = _score_error(
        study, kept, usage, options, adjusters if found["_adjusted"] else None
    )
    if study.score is not None:
        study = replace(study, score=replace(study.score, basis=None))
    return MatchResult(
        **found,
        se_fitted_score=score_error,
        index_dropped=np.flatnonzero(never_matched) if drops else None,
        orig_nobs=size,
        orig_wnobs=r_sum(usage.weights),
        orig_treated_nobs=int(np.count_nonzero(rows.treated)),
        nobs=size,
        wnobs=usage.total,
        caliper=options.caliper,
        ecaliper=bounds,
        exact=options.exact,
        ndrops=r_sum(usage.weights[dropped]),
        ndrops_matches=drops,
        version="fast" if options.fast else "standard",
        estimand=options.estimand,
        seed=recorded,
        warnings=tuple(notes or ()),
        _sample=study.sample,
        _study=study,
        _options=options,
        _parts=parts,
        _usage=usage,
        _kept=kept,
        _again=partial(match_nearest, study),
    )
