"""The score test for a covariate whose effect on a hazard changes from period to period.

For a covariate z and a period p, in which a row has the events d and the expected events v,

    U_p = sum(z (d - v)),  V_p = sum(v z^2),  with z centred at its mean under v.

If the effect is constant, sum(U_p^2 / V_p) - sum(U_p)^2 / sum(V_p) is chi-squared on one degree
of freedom fewer than there are periods. That is Grambsch and Therneau's (1994) test, with steps
for the function of time.
"""

from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Floats, Ints, sum_by
from calmatch._inputs.model_matrix import ModelMatrix
from calmatch._models.risk_sets import ratio_or_zero
from calmatch._score.products import Feature, features_of

# The chance of evidence against a model whose effects are all constant.
_FALSE_ALARM = 0.01
# A period with under this share of a covariate's squares says nothing about it.
_ROUNDING = 1e-10


class ChangingEffect(NamedTuple):
    """A covariate or level, and the normal deviate with its p-value."""

    feature: Feature
    statistic: float


def _p_value(scores: Floats, variances: Floats, least: float) -> float:
    from scipy.special import chdtrc

    scores, variances = scores[variances > least], variances[variances > least]
    if len(scores) < 2:
        return 1.0
    statistic = np.sum(scores**2 / variances) - scores.sum() ** 2 / variances.sum()
    return float(chdtrc(len(scores) - 1, max(statistic, 0)))


def changing_effects(
    design: ModelMatrix,
    cases: Ints,
    periods: Ints,
    expected: Floats,
    *,
    strata: Ints | None = None,
    clusters: Ints | None = None,
) -> list[ChangingEffect]:
    """List the covariates whose effects clearly change.

    `cases` are the rows with the event, and `periods` their periods. `expected` has a row for each
    period, with every row's fitted hazard summed over it.
    """
    from scipy.special import ndtri

    features, count = features_of(design), len(expected)
    overall, totals = expected.sum(axis=0), expected.sum(axis=1)
    changing = []
    for feature in features:
        values = feature.values(slice(None)) * 1.0
        values -= overall @ values / overall.sum()
        least = _ROUNDING * (overall @ values**2)
        if strata is not None:
            values -= ratio_or_zero(sum_by(strata, overall * values), sum_by(strata, overall))[
                strata
            ]
        means = ratio_or_zero(expected @ values, totals)
        of_cases = values[cases] - means[periods]
        scores = sum_by(periods, of_cases, count)
        # The cases' own squares keep one holder of a rare level from passing for evidence.
        variances = np.maximum(
            expected @ values**2 - totals * means**2, sum_by(periods, of_cases**2, count)
        )
        if clusters is not None and _p_value(scores, variances, least) < _FALSE_ALARM:
            for p in range(count):
                by_row = -expected[p] * (values - means[p])
                by_row[cases[periods == p]] += of_cases[periods == p]
                by_cluster = sum_by(clusters, by_row)
                variances[p] = max(variances[p], np.sum((by_cluster - by_cluster.mean()) ** 2))
        if (p_value := _p_value(scores, variances, least)) < _FALSE_ALARM / len(features):
            changing.append(ChangingEffect(feature, float(-ndtri(max(p_value, 1e-300) / 2))))
    return changing
