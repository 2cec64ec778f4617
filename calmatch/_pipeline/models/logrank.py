"""The log-rank test: plain, within sets, and under weights.

At each time with d events among n at risk, of whom the share p are treated, the treated expect
d p events. The statistic is U^2 / V, with U the sum of their observed less expected events, and

    V = sum(d p (1 - p) (n - d) / (n - 1))                                        (Mantel 1966)

Under weights or clusters, V is the sum of the clusters' squared score residuals, which makes it the
robust score test of a Cox model (Lin and Wei 1989).
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from calmatch._base.errors import CalmatchError, recording
from calmatch._base.options import as_flag
from calmatch._base.types import Foreign
from calmatch._inputs.surv import stored_surv, surv_call
from calmatch._models.cox import FollowUp, PartialLikelihood
from calmatch._models.risk_sets import ratio_or_zero
from calmatch._pipeline.models.families import cause_specific_sets, with_events
from calmatch._pipeline.models.guarding import guard_logrank
from calmatch._pipeline.models.prepare import Prepared, prepare
from calmatch._pipeline.models.request import ModelRequest
from calmatch._pipeline.rows.dependence import check_clusters
from calmatch._pipeline.rows.verbs import LOGRANK
from calmatch._pipeline.sample import Sample, with_data
from calmatch._variance.sandwich import Sandwich


@dataclass(frozen=True)
class LogRankResult:
    """The figures of a log-rank test, which its public namesake describes."""

    statistic: float
    p_value: float
    method: str
    warnings: tuple[str, ...] = field(default=(), repr=False, compare=False)
    # The rows, and whether the variance was robust, for export_r().
    _model: Prepared | None = field(default=None, repr=False, compare=False)
    _robust: bool = field(default=False, repr=False, compare=False)


def _hypergeometric_variance(follow_up: FollowUp, treated: np.ndarray) -> float:
    sets, ones = follow_up.risk_sets, np.ones(len(treated))
    at_risk, events = sets.at_risk(None, ones), follow_up.of_cases(ones)
    share = ratio_or_zero(sets.at_risk(None, treated), at_risk)
    return float(
        np.sum(events * share * (1 - share) * ratio_or_zero(at_risk - events, at_risk - 1))
    )


def _test(sample: Sample, given: Mapping[str, Foreign]) -> LogRankResult:
    from scipy.special import chdtrc

    sample, stratified = (
        with_data(sample, given["data"]),
        as_flag("stratified", given["stratified"]),
    )
    cohort, outcome = sample.study.cohort, given["outcome"]
    if surv_call(stored_surv(outcome, cohort.frame().columns) or outcome) is None:
        raise CalmatchError("logrank() needs an outcome such as 'Surv(time, status)'.")
    # Within a set, matching weights have nothing left to balance.
    weighted = as_flag("weighted", given["weighted"]) and (cohort.sampled or not stratified)
    formula = f"{outcome} ~ {'strata(calmatch_subclass)' if stratified else '1'}"
    model = prepare(
        sample, ModelRequest.of({**given, "formula": formula, "weighted": weighted, "data": None})
    )
    LOGRANK.require(model.kinds)
    events, data = with_events(model.data.outcome), model.data
    follow_up = FollowUp(
        risk_sets=cause_specific_sets(events, data.strata),
        event=events.values > 0,
        weights=data.weights / data.weights.mean(),
        efron=False,
    )
    treated = cohort.treated[model.rows] * 1.0
    at_zero = PartialLikelihood(follow_up, treated[:, None], np.zeros(1))
    method = "log-rank test" + ", stratified by set" * stratified
    shares_people = model.all_rows.entries.shares_people
    is_robust = model.is_weighted or shares_people or cohort.clusters is not None
    # Counts are exact, so this is 0 where a robust variance would be only rounding.
    variance = _hypergeometric_variance(follow_up, treated)
    if is_robust and variance > 0:
        sandwich = Sandwich(
            clusterings=model.clusterings, bessel=False, through_weights=model.weight_influence
        )
        check_clusters(sandwich)
        variance = float(sandwich.covariance(at_zero.scores())[0, 0])
        method = f"{'weighted ' * model.is_weighted}{method}, with a robust variance"
    if not variance > 0:
        raise CalmatchError(f"{outcome} has no event while both arms are at risk. Check it.")
    if model.request.check_model:
        guard_logrank(model, at_zero)
    statistic = float(at_zero.gradient()[0] ** 2 / variance)
    method += ", without the design's weights" * (
        model.all_rows.weights_left_out and not stratified
    )
    return LogRankResult(statistic, float(chdtrc(1, statistic)), method, (), model, is_robust)


def logrank(sample: Sample, given: Mapping[str, Foreign]) -> LogRankResult:
    """Compare the treated arm's events with those expected of it."""
    with recording() as notes:
        result = _test(sample, given)
    return replace(result, warnings=(*sample.warnings, *notes))
