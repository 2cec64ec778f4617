"""Matchby(): nearest-neighbour matching within strata."""

import dataclasses
from collections.abc import Sequence

import pandas as pd

from calmatch._base.errors import ArgumentWarning, CalmatchError, check_choice, recording, warn
from calmatch._base.generator import Seed
from calmatch._base.options import as_count, as_flag
from calmatch._base.types import ColumnLike, Foreign, TableLike
from calmatch._inputs.blanks import warn_of_blanks
from calmatch._inputs.columns import as_factor, group_codes
from calmatch._inputs.foreign import native, native_option, r_classes
from calmatch._inputs.from_arrays import read_vectors
from calmatch._rcompat.arguments import TOLERANCE, Options, search_options
from calmatch._rcompat.dotted import Given, undot
from calmatch._rcompat.nearest import match_nearest
from calmatch._rcompat.nearest_inputs import read_inputs, refuse_calipers_on_digits
from calmatch._rcompat.nearest_result import MatchbyResult


def Matchby(
    Y: ColumnLike = None,
    Tr: ColumnLike = None,
    X: TableLike = None,
    by: TableLike = None,
    estimand: str = "ATT",
    M: int = 1,
    ties: bool = False,
    replace: bool = True,
    exact: ColumnLike = None,
    caliper: float | Sequence[float] | None = None,
    AI: bool = False,
    Var_calc: int = 0,
    Weight: int = 1,
    Weight_matrix: TableLike = None,
    distance_tolerance: float = 1e-5,
    tolerance: float = TOLERANCE,
    print_level: int = 1,
    version: str = "Matchby",
    *,
    seed: Seed = None,
    **dotted: object,
) -> MatchbyResult:
    """Match within strata, as R's ``Matching::Matchby`` does.

    Scaling and calipers are worked out within each stratum. Ties are broken at random unless
    ``ties=True``.

    Parameters
    ----------
    Y, Tr, X, estimand, M, ties, replace, exact, caliper
        As in `Match`, for nearest-neighbour matching.
    by : array_like, DataFrame or list of array_like
        The strata: one variable or several.
    AI : bool
        Compute the Abadie-Imbens standard error, for the ATT.
    Var_calc, Weight, Weight_matrix, distance_tolerance, tolerance
        As in `Match`.
    print_level : int
        Above 0, print a line for each stratum.
    version : {"Matchby"}
    seed : int, RGenerator or numpy.random.Generator, optional
        As in `Match`.
    **dotted
        R's spellings, as in ``**{"print.level": 0}``.

    Returns
    -------
    MatchbyResult

    Examples
    --------
    >>> data = calmatch.datasets.load_nhefs()
    >>> m = calmatch.Matchby(data.wt82_71, data.qsmk, data.age, by=data.sex, print_level=0, seed=1)
    >>> m.n_pairs
    403
    """
    given = {name: value for name, value in locals().items() if name != "dotted"}
    idle = [name for name in ("BiasAdjust", "sample") if dotted.pop(name, False)]
    given = undot(dotted, given, Matchby)
    given = {name: native_option(value) for name, value in given.items()}
    check_choice("version", given["version"], ("Matchby",))
    if given["by"] is None:
        raise CalmatchError("by is required. Pass the strata, one for each row.")
    with recording() as notes:
        for name in idle:
            warn(ArgumentWarning, f"{name} has no effect in Matchby, as in R.")
        vectors = read_vectors(given["X"], Y=given["Y"], Tr=given["Tr"], by=_strata(given["by"]))
        inputs = read_inputs(vectors)
        strata = [column for _, column in vectors.frames["by"].items()]
        for column in strata:
            warn_of_blanks(column, "As in R, by= takes those rows for a group of their own.")
        codes = group_codes(strata)
        cohort = dataclasses.replace(
            inputs.cohort,
            strata=codes,
            stratum_variables={str(column.name): as_factor(column) for column in strata},
        )
        options = _with_variance(search_options(given, inputs.columns, inputs.widths), given)
        refuse_calipers_on_digits(inputs, options.plan)
        if as_count("print_level", given["print_level"], 0) > 0:
            groups = int(codes.max()) + 1
            print("\n".join(f"{number} of {groups} groups" for number in range(1, groups + 1)))
        inputs = dataclasses.replace(inputs, cohort=cohort)
        result = match_nearest(inputs, options, given["seed"], None, notes)
    assert isinstance(result, MatchbyResult)
    return result


def _strata(by: Foreign) -> TableLike:
    """Read a list of vectors as R does: as several variables, not as rows."""
    several = isinstance(by, list | tuple) and by and pd.api.types.is_list_like(native(by[0]))
    return (
        {f"by{k}": part for k, part in enumerate(by)} if several or "list" in r_classes(by) else by
    )


def _with_variance(options: Options, given: Given) -> Options:
    wanted = as_flag("AI", given["AI"]) or options.neighbours > 0
    if wanted and options.plan.estimand != "ATT":
        warn(ArgumentWarning, "Matchby gives the Abadie-Imbens standard error for the ATT only.")
        wanted = False
    if not wanted:
        return dataclasses.replace(options, fast=True, neighbours=0)
    if not options.plan.ties:
        warn(
            ArgumentWarning,
            "The Abadie-Imbens standard error sets ties and replace to True, as in R.",
        )
    return dataclasses.replace(
        options, plan=dataclasses.replace(options.plan, ties=True, replace=True)
    )
