"""Match's arguments for nearest-neighbour matching. What R would reset or ignore is refused."""

import dataclasses
from collections.abc import Hashable, Sequence

import numpy as np

from calmatch._base.arrays import Bools, Floats
from calmatch._base.by_arm import ESTIMANDS
from calmatch._base.errors import ArgumentWarning, CalmatchError, check_choice, warn
from calmatch._base.options import as_amount, as_count, as_flag
from calmatch._base.types import Foreign
from calmatch._inputs.foreign import native, r_classes, r_fields
from calmatch._matching.nearest.problem import NeighbourPlan
from calmatch._rcompat.dotted import Given

# R's default: the square root of the machine epsilon.
TOLERANCE = 2.0**-26


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """Checked settings: those of the search, and those of R's estimate and standard error."""

    plan: NeighbourPlan
    # R's Var.calc.
    neighbours: int
    # Whether R leaves out the Abadie-Imbens standard error.
    fast: bool = False
    bias_adjust: bool = False
    sample: bool = False
    check_model: bool = True


def _numbers(name: str, value: object) -> Floats:
    try:
        return np.array(native(value), dtype=float)
    except (TypeError, ValueError):
        raise CalmatchError(f"{name} must hold numbers, not {value!r}.") from None


def per_column(name: str, value: object, widths: list[int]) -> Floats | None:
    """Recycle one value, or spread one for each column of X over that column's dummies."""
    if value is None:
        return None
    values = _numbers(name, value).ravel()
    if len(values) not in (1, len(widths)):
        raise CalmatchError(
            f"{name} has {len(values):,} entries, but X has {len(widths):,} column(s). Pass one "
            "value, or one for each column."
        )
    return np.repeat(np.broadcast_to(values, len(widths)), widths)


def exact_flags(exact: object, columns: Sequence[Hashable], widths: list[int]) -> Bools | None:
    """Accept R's flags, or the names of columns of X."""
    names = [exact] if isinstance(exact, str) else exact
    if isinstance(names, list | tuple) and names and all(isinstance(n, str) for n in names):
        for name in names:
            check_choice("exact", name, list(map(str, columns)))
        exact = [str(column) in names for column in columns]
    flags = per_column("exact", exact, widths)
    if flags is not None and not np.isin(flags, (0, 1)).all():
        raise CalmatchError("exact must hold True or False for the columns of X, or their names.")
    return None if flags is None else flags == 1


def _metric(matrix: Foreign, weight: int, columns: int) -> Floats | None:
    if matrix is None:
        if weight == 3:
            raise CalmatchError("Weight=3 needs a matrix. Pass Weight_matrix.")
        return None
    if "GenMatch" in r_classes(matrix):
        matrix = r_fields(matrix)
    if isinstance(matrix, dict):
        matrix = matrix.get("Weight.matrix", matrix.get("Weight_matrix"))
    values = np.atleast_2d(_numbers("Weight_matrix", matrix))
    if values.shape != (columns, columns) or not np.isfinite(values).all():
        raise CalmatchError(
            f"Weight_matrix must be a finite {columns} by {columns} matrix, to suit X's columns; "
            f"its shape is {values.shape}."
        )
    if weight == 2:
        warn(ArgumentWarning, "Weight_matrix overrides Weight=2.")
    if not np.allclose(values, values.T):
        warn(
            ArgumentWarning, "Weight_matrix is not symmetric; as in R, its upper triangle is used."
        )
    return values


def _restrictions(restrict: object) -> Floats | None:
    if restrict is None:
        return None
    rows = _numbers("restrict", restrict)
    if rows.ndim != 2 or rows.shape[1] != 3 or np.isnan(rows).any():
        raise CalmatchError(
            "restrict must be a complete matrix with rows (position, position, value)."
        )
    return rows


def search_options(given: Given, columns: Sequence[Hashable], widths: list[int]) -> Options:
    """Check the arguments that Match and Matchby share."""
    check_choice("estimand", given["estimand"], ESTIMANDS)
    weight = as_count("Weight", given["Weight"], 1)
    if weight > 3:
        raise CalmatchError(f"Weight must be 1, 2 or 3, not {weight}.")
    caliper = per_column("caliper", given["caliper"], widths)
    if isinstance(given["caliper"], bool) or (caliper is not None and (caliper < 0).any()):
        raise CalmatchError("caliper must be 0 or more standard deviations, or inf for no bound.")
    replace = as_flag("replace", given["replace"])
    exact = exact_flags(given["exact"], columns, widths)
    plan = NeighbourPlan(
        estimand=given["estimand"],
        matches=as_count("M", given["M"], 1),
        replace=replace,
        ties=as_flag("ties", given["ties"]) and replace,
        caliper=caliper,
        exact=exact,
        mahalanobis=weight == 2,
        metric=_metric(given["Weight_matrix"], weight, sum(widths)),
        distance_tolerance=as_amount("distance_tolerance", given["distance_tolerance"], zero=True),
        tolerance=as_amount("tolerance", given["tolerance"], zero=True),
    )
    return Options(plan=plan, neighbours=as_count("Var_calc", given["Var_calc"], 0))


def match_options(given: Given, columns: Sequence[Hashable], widths: list[int]) -> Options:
    """Check Match's arguments, and switch off with a warning what R switches off."""
    options = search_options(given, columns, widths)
    check_choice("version", given["version"], ("standard", "fast", "legacy"))
    bias_adjust, sample = (
        as_flag("BiasAdjust", given["BiasAdjust"]),
        as_flag("sample", given["sample"]),
    )
    causes = {
        "Y is not given": given["Y"] is None,
        "replace=False": not options.plan.replace,
        "ties=False": not options.plan.ties,
        'version="fast"': given["version"] == "fast",
    }
    cause = next((text for text, applies in causes.items() if applies), None)
    if cause is None and given["version"] == "legacy":
        raise CalmatchError('version="legacy" fails in R too. Pass "standard", which replaced it.')
    asked = {"BiasAdjust": bias_adjust, "Var_calc": options.neighbours, "sample": sample}
    for name in (name for name, value in asked.items() if value and cause):
        warn(ArgumentWarning, f"{name} is switched off, as in R, because {cause}.")
    if given["V"] is not None:
        warn(ArgumentWarning, "V has no effect, as in R.")
    if given["Z"] is not None and not bias_adjust:
        warn(ArgumentWarning, "Z has no effect without BiasAdjust=True.")
    plan = dataclasses.replace(
        options.plan,
        common_support=as_flag("CommonSupport", given["CommonSupport"]),
        restrict=_restrictions(given["restrict"]),
    )
    return Options(
        plan=plan,
        fast=cause is not None,
        bias_adjust=bias_adjust and not cause,
        neighbours=0 if cause else options.neighbours,
        sample=sample,
        check_model=as_flag("check_model", given["check_model"]),
    )
