"""Table 1: covariate balance before and after matching, from unit weights."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats, Ints, in_threads, sum_by, take
from calmatch._base.by_arm import CONTROL, CRUDE_AT_START, TREATED, ByArm
from calmatch._base.errors import CalmatchError
from calmatch._base.types import TableLike
from calmatch._designs.study import Study
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.column_types import level_name
from calmatch._inputs.formula.evaluate import Evaluator, select
from calmatch._inputs.formula.syntax import parse
from calmatch._inputs.formula.terms import expand
from calmatch._inputs.model_matrix import Described, as_variable
from calmatch._inputs.outcome import Outcome
from calmatch._inputs.same_rows import rows_of

SCORE_LABEL = "propensity score"
# A variance below this share of the mean square is rounding error.
_ROUNDING = 1e-13
_STATISTICS = (
    "mean_treated", "mean_control", "sd_treated", "sd_control", "smd", "variance_ratio", "ks",
)  # fmt: skip
_COLUMNS = [
    *(f"{name}_{stage}" for stage in ("before", "after") for name in _STATISTICS),
    "smd_denominator",
]
DENOMINATORS = {
    "ATT": "SD of the treated before matching",
    "ATC": "SD of the controls before matching",
    "ATE": "root mean of the two arms' variances before matching",
    "ATO": "root mean of the two arms' variances before matching",
    "ATM": "root mean of the two arms' variances before matching",
    "crude": "root mean of the two arms' variances",
    CRUDE_AT_START: "root mean of the two arms' variances",
}


def weights_to_show(study: Study) -> Floats:
    """Return each row's weight, unless all are 0."""
    weights = study.matching.row_weights()
    if not weights.any():
        raise CalmatchError("Nobody was matched, so there is nothing to show. Relax the caliper.")
    return weights


def plain_covariates(cohort: Cohort) -> dict[str, Described]:
    """Return the covariates, with a 0/1 stratum as one number."""
    variables = cohort.variables()
    for label, factor in cohort.stratum_variables.items():
        if variables.get(label) is factor and list(factor.categories) == [0, 1]:
            variables[label] = factor.codes * 1.0
    return variables


def more_variables(cohort: Cohort, covariates: TableLike) -> dict[str, Described]:
    """Return the caller's further columns, or the variables and products of further terms."""
    if not isinstance(covariates, str):
        frame = rows_of(cohort, covariates, "covariates")
        return {
            str(name): as_variable(column) for name, column in select(frame, cohort.kept).items()
        }
    evaluator = Evaluator(cohort.frame())
    others = [str(name) for name in evaluator.data.columns if str(name) != cohort.treatment_name]
    terms = expand(parse(covariates.strip().removeprefix("~")), others)
    design = evaluator.design(terms, evaluator.evaluate_terms(terms), cohort.kept)
    products = {name: design.matrix[:, k] for k, name in enumerate(design.names) if ":" in name}
    return design.variables | products


@dataclass(frozen=True, kw_only=True)
class Compared:
    """The rows that a table describes: all who entered, those without a counterpart too."""

    cohort: Cohort
    # The place of each of the matching's rows among them; None if they are the same.
    places: Ints | None
    weights: Floats

    @classmethod
    def of(cls, study: Study) -> "Compared":
        """Put back any rows that were set aside, with no weight."""
        weights, everyone = weights_to_show(study), study.everyone
        if everyone is study.cohort:
            return cls(cohort=everyone, places=None, weights=weights)
        places = study.places_among_everyone()
        # A row outside a subset has no weight, wherever it is put.
        weights = sum_by(np.maximum(places, 0), weights, everyone.size)
        return cls(cohort=everyone, places=places, weights=weights)

    def placed(self, values: Described) -> Described:
        """Extend a variable of the matching's rows, as missing in the others."""
        if self.places is None:
            return values
        rows = np.full(self.cohort.size, -1)
        rows[self.places[self.places >= 0]] = np.flatnonzero(self.places >= 0)
        if isinstance(values, pd.Categorical):
            return values.take(rows, allow_fill=True)
        return np.where(rows < 0, np.nan, values[rows])


def variables_to_compare(
    study: Study, compared: Compared, outcome: Outcome | None, covariates: TableLike
) -> dict[str, Described]:
    """Collect the score, every covariate that the analysis uses, and any more."""
    cohort, scores = compared.cohort, study.scores_of_everyone()
    variables = dict(cohort.design.variables) if cohort.design else {}
    if outcome is not None and outcome.adjusters is not None:
        for label, values in outcome.adjusters.variables.items():
            variables.setdefault(label, compared.placed(values))
    for label, values in cohort.variables().items():
        variables.setdefault(label, values)
    if covariates is not None:
        variables |= more_variables(cohort, covariates)
    if scores is not None:
        label = SCORE_LABEL + " (matched on)" * (SCORE_LABEL in variables)
        variables = {label: scores, **variables}
    return variables


def balance_of(study: Study, outcome: Outcome | None, covariates: TableLike) -> pd.DataFrame:
    """Compare the arms on those variables."""
    compared = Compared.of(study)
    variables = variables_to_compare(study, compared, outcome, covariates)
    table = balance_table(variables, compared.cohort, compared.weights, study.matching.smd_estimand)
    table.attrs["smd_denominator"] = denominator_of(study)
    return table


def denominator_of(study: Study) -> str:
    """Say what standardises a study's differences."""
    return DENOMINATORS[study.matching.smd_estimand].replace("matching", study.kind.noun)


class TableRow(NamedTuple):
    """A row of the table: a number, or one level of a factor."""

    label: str
    source: np.ndarray
    code: int | None

    def values(self) -> Floats:
        """Return the numbers, or the level's indicator."""
        if self.code is None:
            return self.source
        return np.where(self.source < 0, np.nan, self.source == self.code)


def table_rows(variables: dict[str, Described]) -> Iterator[TableRow]:
    """Yield a row for each number and each level of a factor."""
    for label, values in variables.items():
        if isinstance(values, pd.Categorical):
            for code, level in enumerate(values.categories):
                yield TableRow(f"{label}: {level_name(level)}", values.codes, code)
        else:
            yield TableRow(label, values, None)


class Weightings:
    """Four weightings that each sum to 1, indexed by stage (before, after) and then by arm."""

    def __init__(self, cohort: Cohort, weights: Floats, known: Bools | None = None) -> None:
        before = take(np.ones(cohort.size) if cohort.weights is None else cohort.weights, known)
        treated, weights = take(cohort.treated, known), take(weights, known)
        arms = ByArm(~treated, treated)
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
    chosen = {"ATT": before.treated, "ATC": before.control}.get(estimand, sum(before) / 2)
    return float(np.sqrt(chosen if chosen > 0 else np.nansum(before) / 2))


def _statistics(
    weightings: Weightings, values: Floats, estimand: str, ks: bool = True
) -> list[float]:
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
            "ks": np.abs(gaps) if binary or not ks else weightings.ks(values),
        }
    return [*(by_stage[name][stage] for stage in (0, 1) for name in _STATISTICS), scale]


def mean_comparison(values: Floats, weightings: Weightings, estimand: str) -> dict[str, float]:
    """Return one row of the balance table, without the statistic that needs a sort."""
    statistics = zip(_COLUMNS, _statistics(weightings, values, estimand, ks=False), strict=True)
    return {name: value for name, value in statistics if not name.startswith("ks")}


def balance_table(
    variables: dict[str, Described], cohort: Cohort, weights: Floats, estimand: str
) -> pd.DataFrame:
    """Compare the arms on each variable, and on each level of a factor."""
    weightings, rows = Weightings(cohort, weights), list(table_rows(variables))

    def compare(row: TableRow) -> list[float]:
        values = row.values()
        if not np.isnan(values.min()):
            return _statistics(weightings, values, estimand)
        known = ~np.isnan(values)
        return _statistics(Weightings(cohort, weights, known), values[known], estimand)

    table = pd.DataFrame(
        in_threads(compare, rows, cohort.size),
        pd.Index([row.label for row in rows], name="covariate"),
        pd.Index(_COLUMNS),
    )
    table.attrs["smd_denominator"] = DENOMINATORS[estimand]
    return table
