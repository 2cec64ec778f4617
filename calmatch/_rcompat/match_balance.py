"""MatchBalance(): R's balance tests for the columns of a model matrix."""

import math

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats, Ints
from calmatch._base.errors import ArgumentWarning, CalmatchError, warn
from calmatch._base.generator import RGenerator, Seed, as_generator
from calmatch._base.options import as_count, as_flag
from calmatch._base.types import ColumnLike, Foreign, TableLike
from calmatch._inputs import binary
from calmatch._inputs.as_frames import as_frame
from calmatch._inputs.columns import finite_numbers
from calmatch._inputs.foreign import native, r_classes, r_fields
from calmatch._inputs.formula.evaluate import Evaluator, select
from calmatch._inputs.formula.terms import expand, split_formula
from calmatch._inputs.missing import complete_rows
from calmatch._inputs.model_matrix import ModelMatrix
from calmatch._inputs.roles import column_argument
from calmatch._presentation.r.fields import RList
from calmatch._presentation.save import Summary
from calmatch._rcompat.balance_uv import BalanceUVResult, compare, printed_rows
from calmatch._rcompat.dotted import undot
from calmatch._rcompat.ks import Pooled, bootstrap_p_values, replicate_count
from calmatch._rcompat.layout import r_p_value
from calmatch._results.r_fields import RFields

# With nboots=0, R still draws this many replicates at each stage.
_IDLE_REPLICATES = 2
_STAGES = {"Before": "BM", "After": "AM"}


class MatchBalanceResult(RList):
    """The result of `MatchBalance`, with R's fields. Variable numbers are 0-based."""

    def __init__(
        self, fields: dict[str, object], variables: tuple[str, ...], digits: int, seed: int | None
    ) -> None:
        super().__init__(fields)
        self._variables, self._digits, self._seed = variables, digits, seed

    @property
    def seed(self) -> int | None:
        """Passing it as ``seed=`` repeats the bootstrap."""
        return self._seed

    def __repr__(self) -> str:
        return (
            f"<MatchBalanceResult: {len(self._variables)} variables; see summary() and to_frame()>"
        )

    def to_frame(self) -> pd.DataFrame:
        """Return the statistics as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each variable, and each statistic ending in ``_before`` and ``_after``.
        """
        columns: dict[str, list[float]] = {}
        for stage in _STAGES:
            for entry in self[f"{stage}Matching"]:
                names = ("mean_Tr", "mean_Co", "sdiff", "var_ratio", "p_value")
                row = {name: entry[name] for name in names}
                for prefix, gaps in (("eqq", entry.qqsummary_raw), ("ecdf", entry.qqsummary)):
                    row |= {f"{prefix}_{name}": gaps[name] for name in gaps}
                row["ks_boot_pvalue"] = entry.ks.ks_boot_pvalue if entry.ks else np.nan
                row |= {
                    f"ks_{n}": entry.ks.ks[n] if entry.ks else np.nan
                    for n in ("p_value", "statistic")
                }
                for name, value in row.items():
                    columns.setdefault(f"{name}_{stage.lower()}", []).append(value)
        return pd.DataFrame(columns, pd.Index(self._variables, name="variable"))

    def _variable_text(self, k: int, digits: int) -> str:
        before = self.BeforeMatching[k]
        if not self.AfterMatching:
            return "before matching:\n" + before.summary(digits)
        lines = [" " * 23 + "Before Matching \t \t After Matching"]
        rows = zip(
            printed_rows(before, digits), printed_rows(self.AfterMatching[k], digits), strict=True
        )
        for (label, first), (_, second) in rows:
            lines.append(label and f"{label} {first:>{2 * digits}} \t \t {second:>{2 * digits}} ")
        return "\n".join(lines) + "\n\n"

    def summary(self, digits: int | None = None) -> Summary:
        """Return what R prints.

        Parameters
        ----------
        digits : int, optional
            Significant digits; by default those given to `MatchBalance`.

        Returns
        -------
        str
        """
        digits = digits or self._digits
        text = "".join(
            f"\n***** (V{k + 1}) {name} *****\n{self._variable_text(k, digits)}"
            for k, name in enumerate(self._variables)
        )
        stages = [(stage, key) for stage, key in _STAGES.items() if self[f"{stage}Matching"]]
        if len(self._variables) > 1:
            for stage, key in stages:
                names = " ".join(self[f"{key}smallestVarName"])
                numbers = " ".join(str(k + 1) for k in self[f"{key}smallestVarNumber"])
                smallest = r_p_value(self[f"{key}smallest.p.value"], digits)
                text += f"\n{stage} Matching Minimum p.value: {smallest} \n"
                text += f"Variable Name(s): {names}  Number(s): {numbers} \n"
            text += "\n"
        return Summary(text)

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def _pairs(match_out: Foreign, rows: int) -> tuple[Ints, Ints, Floats] | None:
    """Return the treated rows, control rows and weights of a result's pairs."""
    if match_out is None:
        return None
    if {"Match", "Matchby"} & set(r_classes(match_out)) and len(match_out) > 1:
        fields = r_fields(match_out)
        size, weights = int(fields["orig.nobs"][0]), native(fields["weights"])
        sides = [
            native(fields[f"index.{arm}"]).astype(np.int64) - 1 for arm in ("treated", "control")
        ]
    elif isinstance(match_out, RFields):
        view = match_out.__r_view__()
        size, weights, paired = len(view.cohort.labels), view.pair_weights, view.sides()
        sides = [view.cohort.positions(paired.treated), view.cohort.positions(paired.control)]
        if view.cohort.size != match_out.orig_nobs:
            if rows == match_out.orig_nobs:
                size, sides = rows, [match_out.index_treated, match_out.index_control]
            else:
                warn(
                    ArgumentWarning,
                    "After CommonSupport R reads the wrong rows here; these are the right ones.",
                )
        if not len(weights):
            warn(
                ArgumentWarning,
                "match_out holds no pairs, so only the unmatched data are compared.",
            )
            return None
    else:
        raise CalmatchError("match_out must be a result of Match, Matchby or estimate.")
    if size != rows:
        raise CalmatchError(
            f"match_out was made from {size:,} rows, but data has {rows:,}. Pass the same rows."
        )
    return sides[0], sides[1], weights


def _stage(
    design: ModelMatrix,
    sides: tuple[Ints, Ints],
    weights: tuple[Floats, Floats],
    matched: bool,
    paired: bool,
    replicates: int | None,
    generator: RGenerator,
) -> list[BalanceUVResult]:
    tests: dict[int, RList] = {}
    if replicates is not None:
        first, second = sides if matched else sides[::-1]
        pools = {
            k: Pooled(column[first], column[second])
            for k, column in enumerate(design.matrix.T)
            if len(np.unique(column)) > 2
        }
        size = len(first) + len(second)
        p_values = bootstrap_p_values(
            list(pools.values()), size, replicates or _IDLE_REPLICATES, generator
        )
        for (k, pooled), p_value in zip(pools.items(), p_values, strict=True):
            tests[k] = RList(
                {"ks": pooled.naive_test(), "ks.boot.pvalue": p_value if replicates else math.nan}
            )
    return [
        compare(
            (column[sides[0]], column[sides[1]]),
            weights,
            matched=matched,
            paired=paired,
            estimand="ATT",
            ks=tests.get(k),
        )
        for k, column in enumerate(design.matrix.T)
    ]


def _smallest(
    key: str, entries: list[BalanceUVResult], names: tuple[str, ...]
) -> dict[str, object]:
    fields = [f"{key}smallest.p.value", f"{key}smallestVarName", f"{key}smallestVarNumber"]
    if not entries:
        return dict.fromkeys(fields)
    p_values = np.array([entry.p_value for entry in entries])
    for k, test in enumerate(entry.ks for entry in entries):
        if test is not None:
            naive = math.isnan(test.ks_boot_pvalue)
            p_values[k] = np.fmin(p_values[k], test.ks.p_value if naive else test.ks_boot_pvalue)
    smallest = float(np.fmin.reduce(p_values))
    numbers = np.flatnonzero(p_values == smallest).tolist()
    return dict(zip(fields, (smallest, [names[k] for k in numbers], numbers), strict=True))


def MatchBalance(
    formul: str,
    data: TableLike = None,
    match_out: Foreign = None,
    ks: bool = True,
    nboots: int = 500,
    weights: ColumnLike = None,
    digits: int = 5,
    paired: bool = True,
    print_level: int = 1,
    *,
    seed: Seed = None,
    **dotted: object,
) -> MatchBalanceResult:
    """Test covariate balance before and after matching, as R's ``MatchBalance`` does.

    Parameters
    ----------
    formul : str
        An R formula with the treatment on the left.
    data : DataFrame or dict
        The columns that it names.
    match_out : result, optional
        From `Match`, `Matchby` or `estimate` on the same rows.
    ks : bool
        Run Kolmogorov-Smirnov tests on columns with three or more values.
    nboots : int
        Their bootstrap replicates; 0 gives naive p-values only.
    weights : array_like, optional
        The rows' weights before matching.
    digits : int
        Significant digits to print.
    paired : bool
        Use the paired t-test after matching.
    print_level : int
        Above 0, print R's tables.
    seed : int, RGenerator or numpy.random.Generator, optional
        As in `Match`.
    **dotted
        R's spellings, as in ``**{"match.out": m}``.

    Returns
    -------
    MatchBalanceResult
    """
    given = undot(dotted, {"match_out": match_out, "print_level": print_level}, MatchBalance)
    left, right = split_formula(formul)
    if data is None:
        raise CalmatchError("data is required: unlike R's, a formula cannot see your variables.")
    data = as_frame(data, "data")
    pairs = _pairs(given["match_out"], len(data))
    terms = expand(right, [str(name) for name in data.columns if name not in left.names()])
    evaluator = Evaluator(data)
    treatment = evaluator.one_column(left)
    values = evaluator.evaluate_terms(terms)
    gaps = [*evaluator.gaps(left, treatment), *evaluator.gaps_of_terms(terms, values)]
    remedy = None if pairs is None else "Impute it, or leave it out of the formula."
    kept = np.flatnonzero(complete_rows(gaps, data.index, remedy).complete)
    design, treated = (
        evaluator.design(terms, values, kept),
        binary.treatment(select(treatment, kept)).flags,
    )
    if not design.names:
        raise CalmatchError("The formula has no covariates. Name some on the right of ~.")
    counts: Floats = np.ones(len(kept))
    if weights is not None:
        counts = finite_numbers(select(column_argument(data, weights, "weights"), kept))
        if (counts < 0).any():
            raise CalmatchError(
                f"weights is negative in {np.sum(counts < 0):,} rows. Correct them."
            )
    if pairs is not None and (not treated[pairs[0]].all() or treated[pairs[1]].any()):
        raise CalmatchError(
            "The treatment differs from match_out's. Pass the same rows, in the same order."
        )

    generator, recorded = as_generator(seed)
    settings = (
        as_flag("paired", paired),
        replicate_count(nboots, 0) if as_flag("ks", ks) else None,
        generator,
    )
    arms = np.flatnonzero(treated), np.flatnonzero(~treated)
    before = _stage(design, arms, (counts[arms[0]], counts[arms[1]]), False, *settings)
    after = (
        [] if pairs is None else _stage(design, pairs[:2], (pairs[2], pairs[2]), True, *settings)
    )
    result = MatchBalanceResult(
        {"BeforeMatching": before, "AfterMatching": after}
        | _smallest("BM", before, design.names)
        | _smallest("AM", after, design.names),
        design.names,
        as_count("digits", digits, 1),
        recorded,
    )
    if as_count("print_level", given["print_level"], 0):
        print(result.summary(), end="")
    return result
