"""The golden files: which cases each holds, and how closely they must agree."""

from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd

from tests.reference import (
    adherence,
    balance_tests,
    comparisons,
    effects,
    formulas,
    matchit_tables,
    models,
    nearest,
    over_time,
    radius,
    table_one,
    weighting,
    weights,
)

GOLDEN = Path(__file__).parents[1] / "golden"
EXACT, THROUGH_NEWTON, THROUGH_GLM, SERIES = 1e-10, 1e-8, 1e-7, 1e-5


@dataclass(frozen=True)
class Family:
    module: ModuleType
    cases: dict
    tolerance: float

    def run(self, side):
        """Return a table with one row for each case and quantity, and all the printed text."""
        rows, text = {}, ""
        for name, case in self.cases.items():
            numbers, printed = getattr(self.module, side)(case)
            for quantity, values in numbers.items():
                values = np.ravel(np.nan if values is None else values).astype(float)
                for k, value in enumerate(values):
                    rows[f"{name}: {quantity}" + f"[{k}]" * (len(values) > 1)] = value
            text += f"=== {name}\n{printed}" if printed else ""
        return pd.Series(rows, name="value").rename_axis("quantity").to_frame(), text


FAMILIES = {
    "radius_given": Family(radius, radius.GIVEN, EXACT),
    "radius_fitted": Family(radius, radius.FITTED, THROUGH_GLM),
    "radius_options": Family(radius, radius.OPTIONS, THROUGH_GLM),
    "radius_real_data": Family(radius, radius.REAL, THROUGH_GLM),
    "radius_series": Family(radius, radius.LARGE_KERNEL, SERIES),
    "formulas": Family(formulas, formulas.CASES, THROUGH_GLM),
    "match": Family(nearest, nearest.MATCH, EXACT),
    "match_singular": Family(nearest, nearest.SINGULAR, THROUGH_GLM),
    "matchby": Family(nearest, nearest.MATCHBY, EXACT),
    "balance_tests": Family(balance_tests, balance_tests.CASES, EXACT),
    "table_one": Family(table_one, table_one.CASES, EXACT),
    "matchit_tables": Family(matchit_tables, matchit_tables.CASES, EXACT),
    "effects": Family(effects, effects.CASES, THROUGH_NEWTON),
    "over_time": Family(over_time, over_time.CASES, THROUGH_GLM),
    "adherence": Family(adherence, adherence.CASES, 1e-6),
    "weighting": Family(weighting, weighting.CASES, THROUGH_GLM),
    "weights": Family(weights, weights.CASES, 1e-6),
    "models": Family(models, models.CASES, 1e-6),
    "comparisons": Family(comparisons, comparisons.CASES, 1e-6),
}


def compare(name, side, dataframe_regression, file_regression):
    """Compare one side's output with the golden files, which must already exist."""
    family, numbers_path, text_path = FAMILIES[name], GOLDEN / f"{name}.csv", GOLDEN / f"{name}.txt"
    numbers, text = family.run(side)
    # pytest-regressions would create a missing file from the output under test.
    assert numbers_path.exists()
    assert text_path.exists() == bool(text)
    assert list(numbers.index) == list(pd.read_csv(numbers_path)["quantity"])
    tolerance = {"rtol": family.tolerance, "atol": family.tolerance}
    dataframe_regression.check(numbers, fullpath=numbers_path, default_tolerance=tolerance)
    if text:
        file_regression.check(text, fullpath=text_path, encoding="utf-8")
