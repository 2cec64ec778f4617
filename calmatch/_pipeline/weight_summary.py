"""How a design's weights are spread, and what an estimate would be without their cap."""

from dataclasses import replace

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats, take, weighted, weighted_quantiles
from calmatch._base.by_arm import ARM_NAMES, CONTROL, TREATED
from calmatch._base.errors import CalmatchError, recording
from calmatch._designs.study import Study
from calmatch._matching.weights import CappedMatching, design_weights
from calmatch._pipeline.analysis import Analysis, analyse
from calmatch._pipeline.findings import Effect, Finding
from calmatch._pipeline.pooling import Pooled, pool_findings
from calmatch._variance.intervals import Interval


def weights_of_arm(study: Study, arm: int) -> tuple[Floats, Floats]:
    """Return an arm's positive weights, before any sampling weight, and how many have each."""
    cohort = study.cohort
    weights = design_weights(cohort, study.matching)
    rows = (cohort.treated == arm) & (weights > 0)
    if not rows.any():
        raise CalmatchError(f"No {ARM_NAMES[arm]} row has any weight. Relax the caliper.")
    return weights[rows], weighted(np.ones(rows.sum()), take(cohort.frequency, rows))


def weight_summary(study: Study) -> pd.DataFrame:
    """Return a row for each arm."""
    cohort, whole, rows = study.cohort, study.whole.matching, {}
    capped = np.zeros(cohort.size, dtype=bool)
    if isinstance(whole, CappedMatching) and not (study.view and study.view.unweighted):
        capped = whole.capped & study.matching.has_weight()
    for arm in (TREATED, CONTROL):
        weights, counts = weights_of_arm(study, arm)
        size, mean = counts.sum(), np.average(weights, weights=counts)
        quantiles = weighted_quantiles(weights, counts, [0, 0.01, 0.5, 0.99, 1])
        rows[ARM_NAMES[arm]] = {
            "n": round(size),
            "mean": mean,
            "sd": np.sqrt(counts @ (weights - mean) ** 2 / (size - 1)) if size > 1 else np.nan,
            **dict(zip(("min", "p1", "median", "p99", "max"), quantiles, strict=True)),
            "effective_size": study.concentrations[arm].effective_size,
            "largest_share": study.concentrations[arm].largest_share,
            "capped": round(weighted(capped & (cohort.treated == arm), cohort.frequency).sum()),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("arm")


def _uncapped(analysis: Analysis) -> Analysis | None:
    """Estimate again under the weights as they were before any cap, if that gives an estimate."""
    matching = analysis.study.matching
    if not isinstance(matching, CappedMatching):
        return None
    study = replace(analysis.study, matching=matching.uncapped)
    try:
        with recording(quiet=True):
            return analyse(study, analysis.given, replace(analysis.request, check_model=False))
    except CalmatchError:
        return None


def without_the_cap(analysis: Analysis) -> Interval | None:
    """Return the estimate that the weights would give without their cap; None if they have none."""
    uncapped = _uncapped(analysis)
    return None if uncapped is None else uncapped.interval


def pooled_without_the_cap(pooled: Pooled) -> Interval | None:
    """Return that estimate over imputations."""
    fits: list[Finding] = []
    for fit in pooled.fits:
        if not isinstance(fit, Effect) or (uncapped := _uncapped(fit.analysis)) is None:
            return None
        fits.append(Effect.of(fit.sample, uncapped, ()))
    return pool_findings(fits, None, check=False).interval
