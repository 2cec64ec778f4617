"""Several outcomes on one matching, and subgroups that are each matched on their own."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from calmatch._base.by_arm import for_each_arm
from calmatch._base.errors import (
    ArgumentWarning,
    CalmatchError,
    DataWarning,
    check_choice,
    labelled_warnings,
    recording,
    suggestion,
    warn,
)
from calmatch._base.types import ColumnLike, Foreign
from calmatch._inputs.binary import require_both_arms
from calmatch._inputs.clusters import Survey
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.column_types import level_name
from calmatch._inputs.columns import as_factor
from calmatch._inputs.from_formula import as_list
from calmatch._inputs.missing import complete_rows, gaps_in, remedy_for
from calmatch._inputs.outcome import TimeToEvent
from calmatch._inputs.roles import column_argument, columns_holding, refuse_reserved
from calmatch._inputs.surv import stored_surv, surv_call
from calmatch._options.declared import GROUPS
from calmatch._pipeline.answer import answer
from calmatch._pipeline.findings import Effect, analysed
from calmatch._pipeline.heterogeneity import Heterogeneity, heterogeneity
from calmatch._pipeline.request import Question
from calmatch._pipeline.rows.analysis_rows import kinds_of
from calmatch._pipeline.rows.outcomes import outcome_columns
from calmatch._pipeline.rows.verbs import RowKind
from calmatch._pipeline.sample import Sample, rematched, under_survey
from calmatch._variance.multiplicity import holm

# More subgroups than this come from a number that was meant to be cut into bands.
_MOST_SUBGROUPS = 50
EFFECT_OPTIONS = (
    "outcome",
    *(option.name for option in GROUPS["effect"]),
    "cluster",
    "flexible",
    "missing",
)
_OF_THE_ESTIMATOR = {"effect", "bias_adjust", "variance", "conditional", "check_model", "flexible"}
_OF_TIMES_ALONE = {
    "at": None,
    "censored": None,
    "period": None,
    "censoring": False,
    "deviation": None,
    "lag": None,
    "adherence": False,
    "history": None,
    "cap": None,
}


@dataclass(frozen=True, kw_only=True)
class Subgroups:
    """One outcome's effects in the levels of one column; None where a level gave none."""

    by: str
    results: dict[str, Effect | None]
    test: Heterogeneity


class Line(NamedTuple):
    """One line of a table of effects: an outcome overall, or in one subgroup."""

    overall: Effect
    effect: Effect | None
    subgroups: Subgroups | None = None
    level: str | None = None


@dataclass(frozen=True, kw_only=True)
class Entry:
    """One outcome's effects."""

    overall: Effect
    subgroups: list[Subgroups]

    def lines(self) -> Iterator[Line]:
        """Yield the overall effect, and then each subgroup's."""
        yield Line(self.overall, self.overall)
        for subgroups in self.subgroups:
            for level, effect in subgroups.results.items():
                yield Line(self.overall, effect, subgroups, level)


@dataclass(frozen=True, kw_only=True, eq=False)
class Effects:
    """Several outcomes' effects, and the sample that they share."""

    sample: Sample
    entries: list[Entry]
    warnings: tuple[str, ...]
    # Where the entries are one outcome under several designs, their names.
    designs: tuple[str, ...] = ()
    # The rule by which the outcomes' overall p-values allow for each other, if any.
    p_adjust: str | None = None

    def adjusted_p_values(self) -> list[float] | None:
        """Return each outcome's p-value under that rule."""
        if self.p_adjust is None:
            return None
        return holm(np.array([entry.overall.interval.p_value for entry in self.entries])).tolist()

    def lines(self) -> list[Line]:
        """List every outcome's lines."""
        return [line for entry in self.entries for line in entry.lines()]

    def samples(self) -> dict[Sample, list[str]]:
        """Return each overall matching, with the outcomes that it serves."""
        served: dict[Sample, dict[str, None]] = {}
        for effect in (entry.overall for entry in self.entries):
            served.setdefault(effect.sample, {})[effect.analysis.outcome.name] = None
        return {sample: list(names) for sample, names in served.items()}


class Grouping:
    """One column's subgroups. Each is matched once, for all outcomes that share its rows."""

    def __init__(self, cohort: Cohort, by: ColumnLike, missing: str) -> None:
        column = column_argument(cohort.frame(), by, "by")
        self.name, self.holders = str(column.name), columns_holding(cohort.frame(), column)
        refuse_reserved(
            {k: v for k, v in cohort.roles.items() if v == "treatment"}, self.holders, "a subgroup"
        )
        inside = column.iloc[cohort.positions()]
        with labelled_warnings(f"Subgroups of {self.name}"):
            complete_rows(gaps_in(inside), inside.index, remedy_for(missing))
        self.factor = as_factor(column)
        self.codes = np.unique(self.factor.codes[cohort.positions()][inside.notna()])
        if not 2 <= len(self.codes) <= _MOST_SUBGROUPS:
            raise CalmatchError(
                f"by needs 2 to {_MOST_SUBGROUPS} levels, but {self.name!r} has "
                f"{len(self.codes):,}. Choose another column, or group its values."
            )
        if cohort.people is not None and (
            changing := pd.Series(self.factor.codes[cohort.positions()])
            .groupby(cohort.people)
            .nunique()
            .gt(1)
            .sum()
        ):
            raise CalmatchError(
                f"{self.name!r} changes over time for {changing:,} of the people, so it makes no "
                "subgroups. Use its value at entry."
            )
        self._samples: dict[tuple[Sample, int], Sample] = {}

    def sample(self, whole: Sample, code: int) -> Sample:
        if (whole, code) not in self._samples:
            cohort, inside = whole.study.source_cohort, self.factor.codes == code
            part = cohort.subset(np.flatnonzero(inside[cohort.positions()]))
            # Over time, those who start later are controls until then.
            if RowKind.OWN_TIME_ZERO not in kinds_of(whole.study, None):
                require_both_arms(part.treated, "the subgroup", "Merge it with another.")
            aside = for_each_arm(lambda k: cohort.set_aside[k][inside[cohort.set_aside[k]]])
            part = replace(part, set_aside=aside, incomplete_rows=0, missing_counts={})
            self._samples[whole, code] = rematched(
                whole, part, f"within its subgroup of {self.name}", keep_warnings=False
            )
        return self._samples[whole, code]

    def estimate(self, overall: Effect, label: str) -> Subgroups:
        analysis = overall.analysis
        results: dict[str, Effect | None] = {}
        for code in self.codes:
            level = level_name(self.factor.categories[code])
            with labelled_warnings(f"{label}, {self.name} = {level}"):
                try:
                    sample = self.sample(overall.sample, code)
                    results[level] = analysed(sample, analysis.given, analysis.request, [])
                except CalmatchError as error:
                    warn(DataWarning, f"There is no estimate. {error}")
                    results[level] = None
        analyses = [result.analysis for result in results.values() if result is not None]
        with labelled_warnings(f"{label}, by {self.name}"):
            return Subgroups(
                by=self.name, results=results, test=heterogeneity(analyses, len(results))
            )


def _label(entry: Mapping[str, Foreign], number: int) -> str:
    """Name an outcome in its warnings."""
    outcome = entry.get("label", entry["outcome"])
    if pd.api.types.is_scalar(outcome):
        return str(outcome)
    return str(getattr(outcome, "name", None) or f"Outcome {number}")


def _labels(entries: list[dict[str, Foreign]]) -> list[str]:
    """Name each outcome, with its own options where the same one is asked for twice."""
    labels = [_label(entry, number) for number, entry in enumerate(entries, 1)]

    def with_options(label: str, entry: Mapping[str, Foreign]) -> str:
        options = [
            f"{name}={value!r}"
            for name, value in entry.items()
            if name not in ("outcome", "label") and isinstance(value, str | int | float | tuple)
        ]
        is_unclear = labels.count(label) > 1 and options
        return f"{label} ({', '.join(options)})" if is_unclear else label

    return list(map(with_options, labels, entries))


def check_effect_options(door: str, names: Iterable[str]) -> None:
    """Refuse a name that is no option of an effect."""
    for name in set(names) - set(EFFECT_OPTIONS):
        raise CalmatchError(
            f"{door} has no option {name!r} for an outcome.{suggestion(name, EFFECT_OPTIONS)}"
        )


def check_row_options(names: Collection[str]) -> None:
    """Refuse an option that does not decide the rows of an analysis."""
    check_effect_options("rows()", names)
    for name in _OF_THE_ESTIMATOR.intersection(names):
        raise CalmatchError(f"{name}= changes the estimate, but not the rows. Leave it out.")


def _questions(
    sample: Sample, outcomes: ColumnLike, options: dict[str, Foreign]
) -> list[tuple[str, Question]]:
    """Return each outcome's label, and what is asked about it."""
    entries = [
        dict(entry) if isinstance(entry, Mapping) else {"outcome": entry}
        for entry in as_list(outcomes)
    ]
    if not entries or not all("outcome" in entry for entry in entries):
        raise CalmatchError(
            'estimate_many needs a list of outcomes, or of dicts with an "outcome".'
        )
    check_effect_options(
        "estimate_many",
        {*options, *(name for entry in entries for name in entry if name != "label")},
    )
    names = sample.study.cohort.frame().columns
    outcomes = [entry["outcome"] for entry in entries]
    timed = [surv_call(stored_surv(outcome, names) or outcome) is not None for outcome in outcomes]
    for_others = options | (_OF_TIMES_ALONE if any(timed) else {})
    return [
        (label, sample.question((options if is_timed else for_others) | entry))
        for label, entry, is_timed in zip(_labels(entries), entries, timed, strict=True)
    ]


def _warn_of_whole_follow_up(effect: Effect, options: Mapping[str, Foreign]) -> None:
    """Warn if options that end or weight the follow-up could not apply to an outcome."""
    unused = [
        f"{name}="
        for name in ("period", "deviation", "censoring")
        if options.get(name) is not None and options[name] is not False
    ]
    if unused and not isinstance(effect.analysis.outcome, TimeToEvent):
        warn(
            ArgumentWarning,
            f"{' and '.join(unused)} cannot apply to this outcome, which is no Surv(). Its effect "
            "covers all the follow-up, uncensored and without weights for leaving. For a rate "
            'that honours them, write Surv() and pass effect="rate_ratio".',
            limit="This effect covers all the follow-up, unlike those on the times to an event.",
        )


def estimate_many(
    sample: Sample,
    outcomes: ColumnLike,
    by: ColumnLike,
    survey: Survey | None,
    options: dict[str, Foreign],
    p_adjust: str | None = None,
) -> Effects:
    """Answer each question overall and in every subgroup."""
    if p_adjust is not None:
        check_choice("p_adjust", p_adjust, ["holm"])
    questions, entries = _questions(sample, outcomes, options), []
    if sample.study.view is not None and as_list(by):
        raise CalmatchError(
            "by= matches each subgroup afresh, which a subset or unweighted sample never does. "
            "Take a subset() for each level, or test a product with the treatment in regress()."
        )
    missing = options.get("missing") or sample.defaults.missing
    sample = under_survey(sample, survey, missing)
    cohort = sample.study.source_cohort
    made: list[Sample] = []
    with recording() as notes:
        groupings = [Grouping(cohort, column, missing) for column in as_list(by)]
        for label, question in questions:
            with labelled_warnings(label):
                overall = answer(sample, question, whole=bool(groupings), made=made)
                _warn_of_whole_follow_up(overall, options)
            for grouping in groupings:
                outcome_roles = outcome_columns(sample.study, question.arguments).roles
                refuse_reserved(outcome_roles, grouping.holders, "a subgroup")
            subgroups = [grouping.estimate(overall, label) for grouping in groupings]
            entries.append(Entry(overall=overall, subgroups=subgroups))
    used = list(dict.fromkeys(entry.overall.sample for entry in entries))
    shared = used[0] if len(used) == 1 else sample
    earlier = sample.warnings if sample in used else sample.defaults.data_warnings
    return Effects(sample=shared, entries=entries, warnings=(*earlier, *notes), p_adjust=p_adjust)
