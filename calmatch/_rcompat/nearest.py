"""One call of Match or Matchby, from checked arguments to its result."""

import copy
from dataclasses import replace

import numpy as np

from calmatch._base.arrays import Ints, take, weighted
from calmatch._base.by_arm import FOCAL_ARMS
from calmatch._base.errors import CalmatchError, recording
from calmatch._base.frozen import record_of
from calmatch._base.generator import RGenerator, Seed, as_generator
from calmatch._base.types import Foreign
from calmatch._designs.neighbours import NeighbourMatcher
from calmatch._designs.study import Study
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.foreign import native, r_classes, r_fields
from calmatch._inputs.outcome import Outcome
from calmatch._matching.nearest.search import sets_from_pairs
from calmatch._matching.sets import MatchSets
from calmatch._pipeline.analysis import influence_error
from calmatch._pipeline.sample import Sample
from calmatch._rcompat.arguments import Options
from calmatch._rcompat.estimates import adjusters_of, estimates, outcome_values
from calmatch._rcompat.nearest_inputs import NearestInputs
from calmatch._rcompat.nearest_result import MatchbyResult, MatchResult, PairsFinding
from calmatch._rcompat.nearest_view import MatchbyView, NearestView
from calmatch._rcompat.pair_checks import check_pairs
from calmatch._results.sample import MatchedSample
from calmatch._variance.intervals import Interval


def _other_rows() -> CalmatchError:
    return CalmatchError(
        "match_out has other rows, weights or estimand than this call. Match afresh."
    )


def _earlier_matches(
    earlier: Foreign, cohort: Cohort, entered: Ints | None, estimand: str
) -> list[MatchSets]:
    """Return the match sets of `match_out`, which must come from the same rows."""
    treated = take(cohort.treated, entered)
    if isinstance(earlier, MatchResult) and not isinstance(earlier, MatchbyResult):
        view = record_of(earlier).view
        same = (
            earlier.estimand == estimand
            and np.array_equal(take(view.cohort.treated, view.entered), treated)
            and np.array_equal(
                view.weights, take(weighted(np.ones(cohort.size), cohort.weights), entered)
            )
        )
        if not same:
            raise _other_rows()
        parts = view.sample.study.source.sets()
        if view.entered is None:
            return parts
        return [part.renumbered(view.r_positions(np.arange(view.cohort.size))) for part in parts]
    if "Match" not in r_classes(earlier) or len(earlier) <= 1:
        raise CalmatchError("match_out must be the result of a nearest-neighbour Match call.")
    fields = r_fields(earlier)
    focal, matched = np.asarray(native(fields["MatchLoopC"]))[:, :2].T.astype(np.int64) - 1
    same = fields["orig.nobs"][0] == len(treated) and fields["estimand"][0] == estimand
    if not same or np.any(treated[focal] == treated[matched]):
        raise _other_rows()
    return sets_from_pairs(focal, matched, treated, FOCAL_ARMS[estimand])


def _fitted_score_error(study: Study, outcome: Outcome, options: Options) -> float | None:
    """Return our estimator of the Abadie-Imbens (2016) standard error, where its theory applies."""
    score, cohort = study.score, study.cohort
    if score is None or score.fit is None or cohort.strata is not None:
        return None
    if not options.plan.replace or options.sample or not study.matching.target_size > 0:
        return None
    weights, fitted_with = (1 if w is None else w for w in (cohort.weights, score.fit.weights))
    if np.any((weights != fitted_with) | (weights % 1 != 0) | (weights == 0)):
        return None
    try:
        with recording(quiet=True):
            # A copy of the study, so that its splines are not kept.
            return influence_error(replace(study), outcome)
    except CalmatchError:
        # R regresses on fewer units than Z has columns, but that leaves no residual to use.
        return None


def match_nearest(
    inputs: NearestInputs, options: Options, seed: Seed, earlier: Foreign, notes: list[str]
) -> MatchResult:
    """Match and estimate as R does."""
    cohort, outcome = inputs.cohort, inputs.outcome
    generator: RGenerator | None = None
    recorded = None
    if seed is not None or not options.plan.ties:
        generator, recorded = as_generator(seed, cohort.size)
    matcher = NeighbourMatcher(
        plan=options.plan,
        columns=[str(name) for name in np.repeat(np.array(inputs.columns), inputs.widths)],
        link=inputs.link,
        stream=copy.deepcopy(generator),
        seed=recorded,
    )
    cohort, score = matcher.scored(cohort)
    outcome = outcome and outcome.on(cohort)

    def reuse(entered: Ints | None) -> list[MatchSets]:
        return _earlier_matches(earlier, cohort, entered, options.plan.estimand)

    search = matcher.search(cohort, score, generator, None if earlier is None else reuse)
    estimated = estimates(cohort, outcome, search, options)
    study = matcher.study(cohort, score, search)
    sample = Sample(study=study, recipe=matcher, warnings=tuple(notes))
    score_error = None
    if outcome is not None:
        adjusters = adjusters_of(cohort, outcome, score) if estimated.adjusted else None
        check_pairs(study, replace(outcome, adjusters=adjusters), search, estimated, options)
        score_error = _fitted_score_error(study, replace(outcome, adjusters=adjusters), options)
    stratified = cohort.strata is not None
    view = (MatchbyView if stratified else NearestView)(
        sample, outcome_values(cohort, outcome), options, estimated, search.bounds
    )
    linear, std_error = (np.nan, np.nan) if outcome is None else (view.est, estimated.std_error)
    finding = PairsFinding(
        interval=Interval(linear=linear, std_error=std_error),
        estimand=options.plan.estimand,
        effect="difference",
        title="difference",
        warnings=tuple(notes),
        sample=sample,
        outcome=outcome,
        view=view,
        fitted_score_error=score_error,
    )
    return (MatchbyResult if stratified else MatchResult)(finding, MatchedSample(sample))
