"""A formula and a data frame become a cohort."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calmatch._base.arrays import take
from calmatch._base.errors import CalmatchError
from calmatch._base.pandas_versions import private_copy
from calmatch._base.types import ColumnLike, Level, TableLike
from calmatch._inputs import binary, limits
from calmatch._inputs.as_frames import as_frame
from calmatch._inputs.blanks import blanks_among_values
from calmatch._inputs.clusters import Survey, SurveyColumns, read_clusters
from calmatch._inputs.cohort import Cohort, Weighting
from calmatch._inputs.column_types import to_floats
from calmatch._inputs.columns import as_factor, frequencies, group_codes, warn_if_sampling_weights
from calmatch._inputs.formula.evaluate import Evaluator, select
from calmatch._inputs.formula.terms import expand, split_formula
from calmatch._inputs.missing import Gap, complete_rows, gaps_among, gaps_in, remedy_for
from calmatch._inputs.roles import (
    DESIGN_ROLE,
    column_argument,
    columns_holding,
    refuse_reserved,
    refuse_sources,
    without_sources,
)
from calmatch._inputs.totals import refuse_totals


@dataclass(frozen=True, kw_only=True)
class StudyTable:
    """The caller's data, with its weights and the parts that its columns play so far."""

    data: pd.DataFrame
    formula: str
    frequencies: pd.Series | None
    cluster: pd.Series | None
    survey: SurveyColumns | None
    roles: dict[str, str]

    def evaluator(self) -> Evaluator:
        """Return an evaluator whose summaries and knots count each row by its frequency."""
        if self.survey is not None:
            return Evaluator(self.data, (self.survey.checked_weights() > 0) * 1.0)
        counts = None if self.frequencies is None else frequencies(self.frequencies.fillna(0))
        return Evaluator(self.data, counts)


def read_study_table(
    formula: str,
    data: TableLike,
    weights: ColumnLike = None,
    cluster: ColumnLike = None,
    survey: Survey | None = None,
) -> StudyTable:
    """Accept the data, and mark the columns of the treatment, the weights and the design."""
    left = split_formula(formula).left
    frame = as_frame(data, "data")
    if frame.empty:
        raise CalmatchError("The data have no rows. Check the filter that produced them.")
    counts = None if weights is None else column_argument(frame, weights, "weights")
    groups = None if cluster is None else column_argument(frame, cluster, "cluster")
    design = None if survey is None else SurveyColumns(frame, survey)
    parts = [(column, DESIGN_ROLE) for column in (design.columns if design else [groups])]
    parts.append((design.weights if design else counts, "weights"))
    roles = {
        name: role
        for column, role in parts
        if column is not None
        for name in columns_holding(frame, column)
    }
    roles |= dict.fromkeys(left.names(), "treatment")
    refuse_totals(frame)
    return StudyTable(
        data=frame, formula=formula, frequencies=counts, cluster=groups, survey=design, roles=roles
    )


def as_list(names: ColumnLike) -> list[ColumnLike]:
    """Accept one column, several, or none."""
    if names is None:
        return []
    return list(names) if isinstance(names, list | tuple | pd.Index) else [names]


def cohort_from_formula(
    table: StudyTable,
    *,
    treated: Level | None,
    exact: ColumnLike,
    missing: str,
    other_gaps: Sequence[Gap] = (),
    passed: Mapping[str, pd.Series] = {},
    flags: pd.Series | None = None,
) -> Cohort:
    """Validate the treatment, covariates and strata, on the rows without any gap.

    `passed` has the outcome's columns that came as values, whose sources are no covariates.
    `flags` say who is treated, where the formula's left side is a time.
    """
    data, survey, remedy = table.data, table.survey, remedy_for(missing)
    left, right = split_formula(table.formula)
    others = [name for name in map(str, data.columns.tolist()) if name not in table.roles]
    if "." in right.names():
        limits.check_column_count("The formula's '.' stands for", len(others))
    terms = expand(right, without_sources(data, passed, others, right))
    refuse_reserved(table.roles, terms.names(), "one of the covariates")
    strata = [column_argument(data, name, "exact") for name in as_list(exact)]
    stratum_names = [name for column in strata for name in columns_holding(data, column)]
    refuse_reserved(table.roles, stratum_names, "one of the exact columns")

    refuse_sources(data, passed, [*terms.names(), *stratum_names])
    evaluator = table.evaluator()
    covariates = evaluator.evaluate_terms(terms)
    treatment = evaluator.one_column(left) if flags is None else flags
    known_treatment = blanks_among_values(treatment)
    gaps = [
        *(gaps_in(known_treatment) if known_treatment is not treatment else ()),
        *evaluator.gaps(left, treatment),
        *other_gaps,
        *gaps_in(*strata, table.frequencies, table.cluster, *(survey.columns if survey else ())),
        *evaluator.gaps_of_terms(terms, covariates),
    ]
    weights = survey.checked_weights() if survey else evaluator.frequency
    if (weight_column := survey.weights if survey else table.frequencies) is not None:
        # A row of weight 0 is left out anyway, so its gaps are nobody's concern.
        gaps = gaps_among(gaps, to_floats(weight_column) != 0)
    completeness = complete_rows(gaps, data.index, remedy)
    used = completeness.complete if weights is None else completeness.complete & (weights > 0)
    kept = None if used.all() else np.flatnonzero(used)
    warn_if_sampling_weights(None if survey else take(weights, kept))
    clusters = None if table.cluster is None else read_clusters(table.cluster, kept)
    arms = binary.treatment(select(known_treatment, kept), treated)
    strata = [select(column, kept) for column in strata]
    return Cohort(
        labels=data.index,
        kept=kept,
        treated=arms.flags,
        treatment_name=str(treatment.name),
        treated_level=arms.level,
        design=evaluator.design(terms, covariates, kept),
        weights=take(weights, kept),
        weighting=Weighting.SURVEY if survey else Weighting.FREQUENCY,
        weights_name=str(survey.weights.name) if survey else None,
        clusters=survey.design(kept) if survey else clusters,
        strata=group_codes(strata) if strata else None,
        stratum_variables={str(column.name): as_factor(column) for column in strata},
        missing_counts=completeness.counts,
        incomplete_rows=completeness.dropped,
        data=private_copy(data),
        formula=f"{left.label()} ~ {right.label()}",
        roles=table.roles | dict.fromkeys([*terms.names(), *stratum_names], "covariate"),
    )
