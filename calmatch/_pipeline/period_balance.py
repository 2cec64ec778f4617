"""Balance within periods of time zero, where an overall table can hide a lack of it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from calmatch._base.arrays import sum_by
from calmatch._base.errors import CalmatchError
from calmatch._base.types import Foreign, TableLike
from calmatch._designs.study import Study
from calmatch._inputs.outcome import Outcome
from calmatch._pipeline.balance import Compared, balance_table, denominator_of, variables_to_compare


def balance_by_period(
    study: Study, outcome: Outcome | None, covariates: TableLike, periods: Foreign
) -> pd.DataFrame:
    """Compare each period's starters with their controls, and with all who could have been.

    The differences are standardised by the SDs of the overall table, so that periods compare.
    """
    compared, estimand = Compared.of(study), study.matching.smd_estimand
    variables = variables_to_compare(study, compared, outcome, covariates)
    weights, places = study.matching.row_weights(), study.places_among_everyone()
    scale = balance_table(variables, compared.cohort, compared.weights, estimand)["smd_denominator"]
    tables = {}
    for period in study.periods_of_time_zero(periods):
        after = sum_by(places, weights * period.entries, compared.cohort.size)
        if not all(after[compared.cohort.treated == k].any() for k in (False, True)):
            continue
        cohort = replace(compared.cohort, weights=period.weights_before)
        table = balance_table(variables, cohort, after, estimand)
        for stage in ("before", "after"):
            gaps = table[f"mean_treated_{stage}"] - table[f"mean_control_{stage}"]
            table[f"smd_{stage}"] = (gaps / scale).where(scale > 0, 0.0)
        starters = np.count_nonzero(after[compared.cohort.treated])
        tables[period.label] = table.assign(smd_denominator=scale, starters=starters)
    if not tables:
        raise CalmatchError("No period holds both a starter and a control. Use fewer periods.")
    by_period = pd.concat(tables, names=["period"])
    by_period.attrs = {"smd_denominator": denominator_of(study)}
    return by_period
