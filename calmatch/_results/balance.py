"""Table 1: covariate balance before and after matching, from unit weights."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from calmatch._analysis.study import Study
from calmatch._base.arrays import Floats, in_threads
from calmatch._base.by_arm import CONTROL, TREATED, ByArm
from calmatch._base.types import TableLike
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.columns import aligned_frames
from calmatch._inputs.design import Described, as_variable
from calmatch._inputs.formula.evaluate import Evaluator, select
from calmatch._inputs.formula.syntax import parse
from calmatch._inputs.formula.terms import expand
from calmatch._inputs.kinds import level_name
from calmatch._inputs.outcome import Outcome

SCORE_LABEL = "propensity score"
# A variance below this share of the mean square is rounding error.
_ROUNDING = 1e-13
_STATISTICS = (
    "mean_treated", "mean_control", "sd_treated", "sd_control", "smd", "variance_ratio", "ks",
)  # fmt: skip
DENOMINATORS = {
    "ATT": "SD of the treated before matching",
    "ATC": "SD of the controls before matching",
    "ATE": "root mean of the two arms' variances before matching",
}


def more_variables(cohort: Cohort, covariates: TableLike) -> dict[str, Described]:
    """Return the caller's further columns, or the variables and products of further terms."""
    if not isinstance(covariates, str):
        frame = aligned_frames(data=pd.Series(0, cohort.labels), covariates=covariates)[
            "covariates"
        ]
        return {
            str(name): as_variable(column) for name, column in select(frame, cohort.kept).items()
        }
    evaluator = Evaluator(cohort.frame())
    others = [str(name) for name in evaluator.data.columns if str(name) != cohort.treatment_name]
    terms = expand(parse(covariates.strip().removeprefix("~")), others)
    design = evaluator.design(terms, evaluator.evaluate_terms(terms), cohort.kept)
    products = {name: design.matrix[:, k] for k, name in enumerate(design.names) if ":" in name}
    return design.variables | products


def variables_to_compare(
    study: Study, outcome: Outcome | None, covariates: TableLike
) -> dict[str, Described]:
    """Return the score, every covariate that the analysis uses, and any more."""
    cohort, scores = study.cohort, study.scores()
    variables = dict(cohort.design.variables) if cohort.design else {}
    if outcome is not None and outcome.adjusters is not None:
        variables |= outcome.adjusters.variables
    for label, values in cohort.variables().items():
        variables.setdefault(label, values)
    if covariates is not None:
        variables |= more_variables(cohort, covariates)
    if scores is None:
        return variables
    return {SCORE_LABEL + " (matched on)" * (SCORE_LABEL in variables): scores, **variables}


class TableRow(NamedTuple):
    """A row of the table: a number, or one level of a factor."""

    label: str
    source: np.ndarray
    code: int | None

    def values(self) -> Floats:
        """Return the numbers, or the level's indicator."""
        return self.source if self.code is None else (self.source == self.code) * 1.0


def table_rows(variables: dict[str, Described]) -> Iterator[TableRow]:
    """Yield a row for each number and each level of a factor."""
    for label, values in variables.items():
        if isinstance(values, pd.Categorical):
            for code, level in enumerate(values.categories):
                yield TableRow(f"{label}: {level_name(level)}", values.codes, code)
        else:
            yield TableRow(label, values, None)


class _Weightings:
    """Four weightings that each sum to 1, indexed by stage (before, after) and then by arm."""

    def __init__(self, cohort: Cohort, weights: Floats) -> None:
        before = np.ones(cohort.size) if cohort.weights is None else cohort.weights
        arms = ByArm(~cohort.treated, cohort.treated)
        self.shares = np.array([[stage * arm for arm in arms] for stage in (before, weights)])
        self.shares /= self.shares.sum(axis=2, keepdims=True)
        # The chance of drawing one unit twice, which generalises the 1/n of Bessel's correction.
        copies = 1 if cohort.frequency is None else np.where(before > 0, before, 1)
        self.repeats = np.array([[np.sum(s**2 / copies) for s in stage] for stage in self.shares])
        # One complex array carries both stages through a single gather and running sum.
        gap_before, gap_after = self.shares[:, TREATED] - self.shares[:, CONTROL]
        self.signed = gap_before + 1j * gap_after

    def moments(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the means, and the mean squares about them."""
        centre = values.mean()
        values = values - centre
        # einsum keeps clear of BLAS, whose own threads would compete with ours.
        means = np.einsum("sai,i->sa", self.shares, values)
        squares = np.einsum("sai,i->sa", self.shares, values * values)
        spread = squares - means**2
        return means + centre, np.where(spread > _ROUNDING * squares, spread, 0)

    def ks(self, values: Floats) -> Floats:
        """Return each stage's largest gap between the arms' distribution functions."""
        order = np.argsort(values)
        ordered = values[order]
        gaps = np.cumsum(self.signed[order])[:-1][ordered[1:] != ordered[:-1]]
        return np.array([np.abs(part).max(initial=0) for part in (gaps.real, gaps.imag)])


def _denominator(before: ByArm[float], estimand: str) -> float:
    """Return the SD that standardises a difference, from the variances before matching."""
    chosen = {"ATT": before.treated, "ATC": before.control, "ATE": sum(before) / 2}[estimand]
    return float(np.sqrt(chosen if chosen > 0 else np.nansum(before) / 2))


def _statistics(weightings: _Weightings, values: Floats, estimand: str) -> list[float]:
    """Return `_STATISTICS` before and after matching, and the SMD's denominator."""
    means, spread = weightings.moments(values)
    binary = bool(((values == 0) | (values == 1)).all())
    gaps = means[:, TREATED] - means[:, CONTROL]
    with np.errstate(divide="ignore", invalid="ignore"):
        variances = spread if binary else spread / (1 - weightings.repeats)
        scale = _denominator(ByArm(*variances[0]), estimand)
        by_stage = {
            "mean_treated": means[:, TREATED],
            "mean_control": means[:, CONTROL],
            "sd_treated": np.sqrt(variances[:, TREATED]),
            "sd_control": np.sqrt(variances[:, CONTROL]),
            "smd": gaps / scale if np.ptp(values) else np.zeros(2),
            "variance_ratio": np.full(2, np.nan)
            if binary
            else variances[:, TREATED] / variances[:, CONTROL],
            "ks": np.abs(gaps) if binary else weightings.ks(values),
        }
    return [*(by_stage[name][stage] for stage in (0, 1) for name in _STATISTICS), scale]


def balance_table(
    variables: dict[str, Described], cohort: Cohort, weights: Floats, estimand: str
) -> pd.DataFrame:
    """Compare the arms on each variable, and on each level of a factor."""
    weightings, rows = _Weightings(cohort, weights), list(table_rows(variables))
    names = [f"{name}_{stage}" for stage in ("before", "after") for name in _STATISTICS]
    table = pd.DataFrame(
        in_threads(lambda row: _statistics(weightings, row.values(), estimand), rows, cohort.size),
        pd.Index([row.label for row in rows], name="covariate"),
        pd.Index([*names, "smd_denominator"]),
    )
    table.attrs["smd_denominator"] = DENOMINATORS[estimand]
    return table
