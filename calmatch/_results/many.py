"""Several outcomes on one matching, and subgroups that are each matched on their own."""

import inspect
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from calmatch._base.by_arm import for_each_arm
from calmatch._base.errors import (
    CalmatchError,
    DataWarning,
    labelled_warnings,
    recording,
    suggestion,
    warn,
)
from calmatch._base.types import ColumnLike, Foreign
from calmatch._inputs.binary import require_both_arms
from calmatch._inputs.clusters import Survey
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.columns import as_factor
from calmatch._inputs.from_formula import as_list
from calmatch._inputs.kinds import level_name
from calmatch._inputs.missing import complete_rows, gaps_in, remedy_for
from calmatch._inputs.roles import column_argument, columns_holding, refuse_reserved
from calmatch._inputs.survival import stored_surv, surv_call
from calmatch._pipeline.heterogeneity import heterogeneity
from calmatch._results.effect_result import EffectResult
from calmatch._results.estimation import (
    Question,
    analysed,
    answer,
    outcome_columns,
    rematched,
    under_survey,
)
from calmatch._results.sample import MatchedSample
from calmatch._results.table import EffectTable, Entry, Subgroups

# More subgroups than this come from a number that was meant to be cut into bands.
_MOST_SUBGROUPS = 50


class _Grouping:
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
        self._samples: dict[tuple[MatchedSample, int], MatchedSample] = {}

    def sample(self, whole: MatchedSample, code: int) -> MatchedSample:
        if (whole, code) not in self._samples:
            cohort, own = whole._study.cohort, self.factor.codes == code
            part = cohort.subset(np.flatnonzero(own[cohort.positions()]))
            require_both_arms(part.treated, "the subgroup", "Merge it with another.")
            aside = for_each_arm(lambda k: cohort.set_aside[k][own[cohort.set_aside[k]]])
            part = replace(part, set_aside=aside, incomplete_rows=0, missing_counts={})
            self._samples[whole, code] = rematched(
                whole, part, f"within its subgroup of {self.name}", keep_warnings=False
            )
        return self._samples[whole, code]

    def estimate(self, overall: EffectResult, label: str) -> Subgroups:
        analysis = overall._analysis
        results: dict[str, EffectResult | None] = {}
        for code in self.codes:
            level = level_name(self.factor.categories[code])
            with labelled_warnings(f"{label}, {self.name} = {level}"):
                try:
                    sample = self.sample(overall.matched_sample, code)
                    results[level] = analysed(sample, analysis.given, analysis.request, [])
                except CalmatchError as error:
                    warn(DataWarning, f"There is no estimate. {error}")
                    results[level] = None
        found = [result._analysis for result in results.values() if result is not None]
        with labelled_warnings(f"{label}, by {self.name}"):
            return Subgroups(by=self.name, results=results, test=heterogeneity(found, len(results)))


def _label(question: Question, number: int) -> str:
    outcome = question.arguments.outcome
    return str(
        outcome
        if pd.api.types.is_scalar(outcome)
        else getattr(outcome, "name", None) or f"Outcome {number}"
    )


def _questions(
    sample: MatchedSample, outcomes: ColumnLike, options: dict[str, Foreign]
) -> list[Question]:
    entries = [
        dict(own) if isinstance(own, Mapping) else {"outcome": own} for own in as_list(outcomes)
    ]
    if not entries or not all("outcome" in entry for entry in entries):
        raise CalmatchError(
            'estimate_many needs a list of outcomes, or of dicts with an "outcome".'
        )
    known = list(inspect.signature(sample._question).parameters)
    for name in {*options, *(name for entry in entries for name in entry)} - set(known):
        raise CalmatchError(
            f"estimate_many has no option {name!r} for an outcome.{suggestion(name, known)}"
        )
    names = sample._study.cohort.frame().columns
    outcomes = [entry["outcome"] for entry in entries]
    timed = [surv_call(stored_surv(own, names) or own) is not None for own in outcomes]
    for_others = options | ({"at": None, "censored": None} if any(timed) else {})
    return [
        sample._question(**(options if is_timed else for_others) | entry)
        for entry, is_timed in zip(entries, timed, strict=True)
    ]


def estimate_many(
    sample: MatchedSample,
    outcomes: ColumnLike,
    by: ColumnLike,
    survey: Survey | None,
    options: dict[str, Foreign],
) -> EffectTable:
    """Answer each question overall and in every subgroup."""
    questions, entries = _questions(sample, outcomes, options), []
    missing = options.get("missing") or sample._defaults.missing
    sample = under_survey(sample, survey, missing)
    cohort = sample._study.cohort
    made: list[MatchedSample] = []
    with recording() as notes:
        groupings = [_Grouping(cohort, column, missing) for column in as_list(by)]
        for number, question in enumerate(questions, 1):
            label = _label(question, number)
            with labelled_warnings(label):
                overall = answer(sample, question, whole=bool(groupings), made=made)
            for grouping in groupings:
                outcome_roles = outcome_columns(cohort, question.arguments).roles
                refuse_reserved(outcome_roles, grouping.holders, "a subgroup")
            subgroups = [grouping.estimate(overall, label) for grouping in groupings]
            entries.append(Entry(overall=overall, subgroups=subgroups))
    used = list(dict.fromkeys(entry.overall.matched_sample for entry in entries))
    shared = used[0] if len(used) == 1 else sample
    earlier = sample.warnings if sample in used else sample._defaults.data_warnings
    return EffectTable(shared, entries, [*earlier, *notes])
