"""Matchby(): nearest-neighbour matching within strata."""

import dataclasses
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from calmatch._base.errors import (
    ArgumentWarning,
    CalmatchError,
    UnmatchedWarning,
    check_choice,
    recording,
    warn,
)
from calmatch._base.progress import track
from calmatch._inference.abadie_imbens import usage_of
from calmatch._inputs.columns import as_factor, group_codes
from calmatch._inputs.foreign import native, native_option, r_classes
from calmatch._inputs.from_arrays import frames_and_model
from calmatch._inputs.options import as_count, as_flag
from calmatch._matching.arms import FOCAL_ARMS
from calmatch._matching.sets import count_pairs
from calmatch._rcompat.arguments import TOLERANCE, Options, search_options
from calmatch._rcompat.estimates import estimates, local_noise, report_drops
from calmatch._rcompat.fields import undot
from calmatch._rcompat.generator import as_generator
from calmatch._rcompat.nearest_result import MatchbyResult
from calmatch._rcompat.search import find_matches, prepare
from calmatch._rcompat.study import Study, read_study


def Matchby(
    Y: Any = None,
    Tr: Any = None,
    X: Any = None,
    by: Any = None,
    estimand: str = "ATT",
    M: int = 1,
    ties: bool = False,
    replace: bool = True,
    exact: Any = None,
    caliper: Any = None,
    AI: bool = False,
    Var_calc: int = 0,
    Weight: int = 1,
    Weight_matrix: Any = None,
    distance_tolerance: float = 1e-5,
    tolerance: float = TOLERANCE,
    print_level: int = 1,
    version: str = "Matchby",
    *,
    seed: Any = None,
    **dotted: Any,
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
        frames, model = frames_and_model(
            given["X"], Y=given["Y"], Tr=given["Tr"], by=_strata(given["by"])
        )
        study = read_study(frames, model)
        strata = [column for _, column in frames["by"].items()]
        sample = dataclasses.replace(
            study.sample,
            strata=group_codes(strata),
            stratum_variables={str(column.name): as_factor(column) for column in strata},
        )
        options = _with_variance(search_options(given, study.columns, study.widths), given)
        loud = as_count("print_level", given["print_level"], 0) > 0
        return _match_strata(
            dataclasses.replace(study, sample=sample), options, given["seed"], loud, notes
        )


def _strata(by: Any) -> Any:
    """Read a list of vectors as R does: as several variables, not as rows."""
    several = isinstance(by, list | tuple) and by and pd.api.types.is_list_like(native(by[0]))
    return (
        {f"by{k}": part for k, part in enumerate(by)} if several or "list" in r_classes(by) else by
    )


def _with_variance(options: Options, given: dict[str, Any]) -> Options:
    wanted = as_flag("AI", given["AI"]) or options.neighbours > 0
    if wanted and options.estimand != "ATT":
        warn(ArgumentWarning, "Matchby gives the Abadie-Imbens standard error for the ATT only.")
        wanted = False
    if not wanted:
        return dataclasses.replace(options, fast=True, neighbours=0)
    if not options.ties:
        warn(
            ArgumentWarning,
            "The Abadie-Imbens standard error sets ties and replace to True, as in R.",
        )
    return dataclasses.replace(options, ties=True, replace=True)


def _match_strata(
    study: Study, options: Options, seed: Any, loud: bool = False, notes: list[str] | None = None
) -> MatchbyResult:
    codes, size = study.sample.strata, len(study.rows.treated)
    assert codes is not None
    generator, recorded = (
        (None, None) if options.ties and seed is None else as_generator(seed, size)
    )
    strata = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    parts, barren = [], 0
    noise, sound = np.zeros(size), np.zeros(size, dtype=bool)
    with recording(quiet=True) as within:
        for number, members in enumerate(track(strata, "strata"), 1):
            if loud:
                print(f"{number} of {len(strata)} groups")
            rows, found = study.rows.select(members), []
            if smaller_arm := int(min(rows.arm_weight(0), rows.arm_weight(1))):
                space = prepare(rows, options)[0]
                found = find_matches(rows, space, options, generator)
                if neighbours := min(options.neighbours, smaller_arm):
                    noise[members], sound[members] = local_noise(rows, space, options, neighbours)
                if neighbours < options.neighbours:
                    warn(ArgumentWarning, "Var_calc is capped at the smaller arm's size, as in R.")
            barren += not count_pairs(found)
            parts += [
                dataclasses.replace(p, focal=members[p.focal], pool=members[p.pool]) for p in found
            ]
    for message in dict.fromkeys(within):
        warn(ArgumentWarning, f"In {within.count(message):,} of the strata: {message}")
    if barren:
        warn(UnmatchedWarning, f"{barren:,} of {len(strata):,} strata lack an arm or gave no pair.")
    if not parts:
        raise CalmatchError(f"None of the {len(strata):,} strata has both arms. Merge strata.")
    sought = np.isin(study.rows.treated, FOCAL_ARMS[options.estimand])
    usage = dataclasses.replace(usage_of(parts, None, size), sought=sought)
    report_drops(usage, options.estimand)
    treated = int(np.count_nonzero(study.rows.treated))
    return MatchbyResult(
        **estimates(
            study.rows, parts, usage, options, None, (noise, sound) if options.neighbours else None
        ),
        se_fitted_score=None,
        orig_nobs=size,
        orig_wnobs=size,
        nobs=count_pairs(parts),
        wnobs=usage.total,
        orig_treated_nobs=treated,
        ndrops=treated - usage.total,
        estimand=options.estimand,
        version="Matchby" if options.fast else "MatchbyAI",
        seed=recorded,
        warnings=tuple(notes or ()),
        _sample=study.sample,
        _study=study,
        _options=options,
        _parts=parts,
        _usage=usage,
        _kept=np.arange(size),
        _again=partial(_match_strata, study),
    )
