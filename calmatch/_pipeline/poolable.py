"""Rubin's rules combine one analysis of several imputations. These checks refuse anything else."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from numbers import Real

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats, Ints
from calmatch._base.errors import ArgumentWarning, CalmatchError, listing, warn
from calmatch._base.types import Foreign
from calmatch._designs.study import Study
from calmatch._inputs.as_frames import as_frame
from calmatch._inputs.outcome import Outcome
from calmatch._pipeline.findings import Effect, Finding
from calmatch._pipeline.models.regression import Regression
from calmatch._pipeline.sample import Sample

# For each column, the least correlation and the least share of rows that both must have.
_DEMANDS = {
    # Imputations agree in most treatments, and unrelated rows in about none beyond chance.
    "treated": (1 / 2, 1 / 2),
    "subset": (1 / 4, 1 / 2),
    # Outcomes are imputed more often, and are known only in the rows that each matching used.
    "outcome": (1 / 4, 0.0),
    # Of another library's fit, nothing but those rows is known.
    "outcome alone": (1 / 4, 1 / 20),
}
# Where eligibility rests on an imputed column, the numbers of rows differ by up to this share.
_SIZES_DIFFER_BY = 0.1
# Arguments that change no estimate, or whose meaning is compared in place of their spelling.
_NOT_COMPARED = ("outcome", "formula", "family", "link", "event", "missing", "check_model")
# Parts of a design that rightly differ between imputations.
_MAY_DIFFER = ("seed", "stream", "split", "learners", "columns", "clock")


def require_same(settings: Sequence[Mapping[str, object]]) -> None:
    """Refuse results that differ in a setting that all of them have."""
    for name in settings[0]:
        values = {str(setting[name]) for setting in settings if name in setting}
        if len(values) > 1:
            raise CalmatchError(
                f"The results differ in their {name}: {listing(sorted(values))}. Run the same "
                "analysis on each imputation."
            )


def _arguments(request: Foreign) -> dict[str, object]:
    """Return the arguments that are words or numbers. Those that are columns may be imputed."""
    values = {field.name: getattr(request, field.name) for field in fields(request)}
    return {
        f"{name}=": value if value is None or isinstance(value, str | Real) else "other values"
        for name, value in values.items()
        if name not in _NOT_COMPARED and name != "data"
    }


def _settings(study: Study, outcome: Outcome) -> dict[str, object]:
    return {
        "outcome": outcome.name,
        "event": outcome.event_level,
        "person-time": getattr(outcome, "time_name", ""),
        "treatment": study.cohort.treatment_name,
        "design": study.kind.name,
        "subset": study.view.conditions if study.view else (),
        "use of weights": "unweighted" if study.view and study.view.unweighted else "weighted",
    }


def _options_within(value: Foreign, name: str) -> dict[str, object]:
    """List the words and numbers that a recipe holds, however deep, under their own names."""
    if value is None or isinstance(value, str | Real):
        return {name: value}
    if is_dataclass(value):
        parts = [(field.name, getattr(value, field.name)) for field in fields(value)]
    elif isinstance(value, tuple):
        parts = list(
            zip(getattr(value, "_fields", map(str, range(len(value)))), value, strict=True)
        )
    else:
        return {}
    options: dict[str, object] = {}
    for part_name, part in parts:
        if part_name not in _MAY_DIFFER:
            options |= _options_within(part, f"{name} {part_name}".strip())
    return options


def _warn_if_designs_differ(samples: Sequence[Sample]) -> None:
    """Warn, and do not refuse: an option may have been worked out in each imputation."""
    designs = [
        _options_within(sample.recipe, "")
        | {"formula": "".join((sample.study.cohort.formula or "").split())}
        for sample in samples
    ]
    differing = {
        name.split()[0]
        for design in designs[1:]
        for name in design.keys() | designs[0].keys()
        if design.get(name) != designs[0].get(name)
    }
    if differing:
        warn(
            ArgumentWarning,
            f"The pooled designs differ in their {listing(sorted(differing))}, and the methods "
            "describe only the first. Rubin's rules need one analysis. Unless you worked that "
            "option out in each imputation by one rule, run the same design on all.",
            limit="The design differed between the imputations. Only the first is described.",
        )


def _correlate(first: pd.Series, second: pd.Series, least: float, least_shared: float) -> bool:
    """Tell whether two columns, row by row, are copies of one apart from some imputed values."""
    a, b = first.to_numpy(), second.to_numpy()
    both = ~np.isnan(a + b)
    if both.sum() < least_shared * max(first.count(), second.count()):
        return False
    if np.array_equal(a[both], b[both]):
        return True
    with np.errstate(invalid="ignore", divide="ignore"):
        return bool(np.corrcoef(a[both], b[both])[0, 1] >= least)


def _are_alike_in_size(first: int, second: int) -> bool:
    larger = max(first, second)
    return bool(abs(first - second) <= max(_SIZES_DIFFER_BY * larger, 3 * np.sqrt(larger)))


def _same_people(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    """Line the rows up by position, by label, or by value: imputations may differ in any two."""
    if not _are_alike_in_size(first.count().max(), second.count().max()):
        return False
    line_ups = []
    if len(first) == len(second):
        line_ups.append((first, second))
        by_value = [frame.sort_values(list(frame.columns)) for frame in (first, second)]
        if np.array_equal(by_value[0], by_value[1], equal_nan=True):
            return True
    if first.index.is_unique and second.index.is_unique:
        line_ups.append(first.align(second, axis=0))
    return any(
        all(
            _correlate(a[name], b[name], *_DEMANDS[name])
            for name in first.columns.intersection(second.columns)
        )
        for a, b in line_ups
    )


def _require_same_people(are_same: Sequence[bool], remedy: str) -> None:
    if not all(are_same):
        raise CalmatchError(
            f"{are_same.count(False)} of the {len(are_same) + 1} results describe other units, "
            "treatments or outcomes than the first. Rubin's rules combine imputations of one data "
            f"set, in one row order; {remedy}."
        )


def _check_people(people: Sequence[pd.DataFrame]) -> None:
    are_same = [_same_people(people[0], other) for other in people[1:]]
    _require_same_people(are_same, "for subgroups, use estimate_many(by=)")


def _share_distinctive_rows(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    """Tell whether rows that hardly repeat within two tables are often in both."""
    rows = [set(pd.util.hash_pandas_object(frame, index=False)) for frame in (first, second)]
    are_distinctive = len(rows[0]) >= 3 / 4 * len(first)
    return are_distinctive and len(rows[0] & rows[1]) >= max(map(len, rows)) / 4


def check_fitted_rows(tables: Sequence[pd.DataFrame]) -> None:
    """Refuse another library's fits of different people. Each table begins with the outcome.

    Matched rows differ between imputations, and may have been numbered afresh. Then only their
    values can show who they are.
    """

    def outcome(table: pd.DataFrame) -> pd.DataFrame:
        column = table.iloc[:, 0].rename("outcome alone")
        if not column.index.is_unique:
            column = column.groupby(level=list(range(column.index.nlevels))).max()
        return column.to_frame()

    def same(first: pd.DataFrame, second: pd.DataFrame) -> bool:
        if _same_people(outcome(first), outcome(second)):
            return True
        is_renumbered = all(each.index.equals(pd.RangeIndex(len(each))) for each in (first, second))
        return (is_renumbered and _are_alike_in_size(len(first), len(second))) and (
            _share_distinctive_rows(first.iloc[:, :1], second.iloc[:, :1])
            or _share_distinctive_rows(first, second)
        )

    are_same = [same(tables[0], other) for other in tables[1:]]
    _require_same_people(are_same, "fit matched rows on the index that they had in the data")


def _people(study: Study, rows: Ints | None, values: Floats) -> pd.DataFrame:
    """Return everyone's treatment, any subset, and the outcome of some of the study's rows."""
    source, outcome = study.source_cohort, np.full(len(study.cohort.labels), np.nan)
    # A person can have several rows, of which one may end in the event.
    np.fmax.at(outcome, study.cohort.positions(rows), values)
    columns = {
        "outcome": outcome,
        "treated": source.series(source.treated * 1.0, "treated", np.nan).to_numpy(),
    }
    if study.view is not None and study.view.among is not None:
        columns["subset"] = study.view.among * 1.0
    return pd.DataFrame(columns, source.labels)


def check_findings(findings: Sequence[Finding]) -> None:
    """Refuse estimates of different things."""
    settings, people = [], []
    for finding in findings:
        if finding.outcome is None:
            raise CalmatchError("Some of the results have no outcome. Pass Y to Match.")
        study = finding.sample.study
        question = finding.question if isinstance(finding, Effect) else None
        settings.append(
            {"estimand": finding.estimand, "effect": finding.title}
            | _settings(study, finding.outcome)
            | (_arguments(question.arguments) if question else {})
        )
        people.append(_people(study, None, finding.outcome.known_values()))
    require_same(settings)
    _check_people(people)
    _warn_if_designs_differ([finding.sample for finding in findings])


def _people_of(regression: Regression) -> pd.DataFrame:
    model, subset = regression.model, regression.model.request.subset
    people = _people(model.sample.study, model.rows, model.data.outcome.values)
    if subset is not None and not isinstance(subset, str):
        marked = as_frame(subset, "subset").to_numpy(float, na_value=0).ravel()
        people["subset"] = marked * people.get("subset", 1)
    return people


def check_regressions(regressions: Sequence[Regression]) -> None:
    """Refuse models of different things."""
    require_same(
        [
            {
                "model": f"{fit.model.formula.text}, {fit.model.family.words}, {fit.link}",
                "estimand": fit.model.sample.study.matching.estimand,
            }
            | _settings(fit.model.sample.study, fit.model.data.outcome)
            | _arguments(fit.model.request)
            for fit in regressions
        ]
    )
    _check_people([_people_of(fit) for fit in regressions])
    _warn_if_designs_differ([fit.model.sample for fit in regressions])
