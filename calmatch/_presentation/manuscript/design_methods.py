"""The methods' sentences on a design: who took part, the covariates, and how they were balanced."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from calmatch._base.by_arm import ByArm
from calmatch._base.citations import Citations
from calmatch._base.tallies import tally, unless_hidden
from calmatch._base.wording import count, joined, named
from calmatch._designs.study import Study
from calmatch._designs.view import AsTheyStand
from calmatch._inputs.cohort import Weighting
from calmatch._inputs.column_types import level_name
from calmatch._pipeline.balance import denominator_of
from calmatch._pipeline.exclusions import Ineligible, incomplete_people, treatment_column
from calmatch._pipeline.flow import flow, has_entries
from calmatch._pipeline.sample import Sample
from calmatch._presentation.labels import PLAIN_ARMS
from calmatch._presentation.manuscript.balance import CRITERION
from calmatch._presentation.manuscript.contents import DesignReport
from calmatch._presentation.manuscript.populations import subset_in_words
from calmatch._presentation.manuscript.report_options import ReportOptions
from calmatch._presentation.table_one_columns import columns_behind_terms

_MOST_NAMED = 5


def arm_levels(study: Study) -> ByArm[str] | None:
    """Return the treatment's values in each arm, unless they are plainly 0 and 1."""
    cohort = study.cohort
    if cohort.treated_level is None or has_entries(study):
        return None
    controls = treatment_column(study).iloc[cohort.positions()[~cohort.treated]].unique()
    return ByArm(" or ".join(map(level_name, controls)), cohort.treated_level)


def treatment_in_words(study: Study, options: ReportOptions) -> str:
    """Name the treatment, and its arms where they have names."""
    cohort, labels = study.cohort, options.labels
    name, arms = labels.of_term(cohort.treatment_name), labels.of_arms(study)
    if has_entries(study):
        is_labelled = cohort.treatment_name in labels.variables
        return name if is_labelled else f"starting the treatment (at the time given by {name})"
    if arms is PLAIN_ARMS:
        if (levels := arm_levels(study)) is None:
            return name
        return f"{name} (\u201c{levels.treated}\u201d against \u201c{levels.control}\u201d)"
    if arms.treated.lower().startswith(name.lower()):
        return (
            name if ":" in arms.treated else f"{arms.treated} (against \u201c{arms.control}\u201d)"
        )
    return f"{name} (\u201c{arms.treated}\u201d against \u201c{arms.control}\u201d)"


def people_in(study: Study, rows: int) -> str:
    """Count some of the caller's rows, as people if that is what they are."""
    cohort = study.source_cohort
    return tally(rows, "person" if cohort.frequency is None and cohort.people is None else "row")


def criteria_in_words(criteria: Sequence[Ineligible]) -> str:
    """List some criteria of eligibility."""
    return joined([f"\u201c{criterion.label}\u201d" for criterion in criteria])


def among(design: DesignReport | None) -> str:
    """Narrow an estimand to those who met a further design's own criteria, if it has any."""
    if design is None or not design.restriction:
        return ""
    return f", among those who met {criteria_in_words(design.restriction)}"


def _incomplete(study: Study) -> str:
    """Count those who were dropped for gaps. A person with several rows loses them all."""
    rows = study.source_cohort.incomplete_rows
    if not has_entries(study):
        return people_in(study, rows)
    people = incomplete_people(study)
    their_rows = unless_hidden(f" (all {rows:,} of their rows)") * (rows > people)
    return tally(people, "person") + their_rows


def participant_sentences(study: Study, weighted_parts: Sequence[str]) -> list[str]:
    """Describe the people who were left out before the design, and any weights of their own.

    `weighted_parts` names the parts of the report that take any sampling weights.
    """
    cohort, sentences = study.source_cohort, []
    if cohort.incomplete_rows:
        sentences.append(
            f"We excluded {_incomplete(study)} with missing values of "
            f"{joined([named(name) for name in cohort.missing_counts])}."
        )
    if cohort.frequency is not None:
        sentences.append("Rows were counted by their frequency weights.")
    if cohort.weighting is Weighting.FRACTIONAL:
        sentences.append("Rows were weighted by their own fractional weights.")
    elif cohort.sampled:
        is_fitted = study.score is not None and study.score.fit is not None
        parts = joined([*["the fit of the score"] * is_fitted, *weighted_parts])
        sentences += [f"The sampling weights entered {parts}."] * bool(parts)
    return sentences


def size_sentences(study: Study, main: Study) -> list[str]:
    """Say how many a further design analysed, if it began with other people than the main one."""
    began = (each.source_cohort.with_set_aside() for each in (study, main))
    if len({frozenset(cohort.labels[cohort.positions()]) for cohort in began}) == 1:
        return []
    last = flow(study)[-1]
    noun = "people" if study.cohort.frequency is None else "rows"
    noun = "entries" if has_entries(study) else noun
    controls = "controls" if noun == "people" else f"control {noun}"
    text = f"It analysed {count(last.treated)} treated {noun} and {count(last.control)} {controls}."
    return [text] * bool(unless_hidden(text))


def covariate_sentences(study: Study, options: ReportOptions) -> list[str]:
    """List the columns behind the terms, and then the terms that are more than a column."""
    cohort, labels = study.whole.everyone, options.labels
    if not study.whole.kind.balances or cohort.design is None or not cohort.design.variables:
        return []
    exact_only = set(cohort.stratum_variables) - set(cohort.design.variables)
    names = [str(column.name) for column in columns_behind_terms(cohort)]
    covariates = [labels.of_term(name) for name in names if name not in exact_only]
    many = len(covariates) > 1
    sentences = [f"The {'covariates were' if many else 'only covariate was'} {joined(covariates)}."]
    terms = dict.fromkeys(map(labels.of_term, cohort.design.terms))
    if further := [term for term in terms if term not in covariates]:
        has_model = study.score is not None and cohort.given_score is None
        subject = "The model had these terms" if has_model else "These terms were"
        sentences.append(f"{subject} made from them: {joined(further)}.")
    if cohort.lasso is not None and cohort.lasso.codes is not None:
        sentences.append(f"The score also drew on {len(cohort.lasso.codes.names):,} codes.")
    return sentences


def _left_out_sentences(study: Study) -> list[str]:
    cohort, matching, sentences = study.cohort, study.matching, []
    if aside := sum(map(len, cohort.set_aside)):
        sentences.append(
            f"We set aside {people_in(study, aside)} with no counterpart in the other arm."
        )
    if matching.trimmed is not None:
        removed = people_in(study, int(matching.trimmed.sum()))
        shared = "values" if study.score is None else "scores"
        sentences.append(
            f"We kept those {matching.kept}, and removed {removed}."
            if matching.kept
            else f"We removed {removed} outside the range of {shared} common to both arms."
        )
    if cohort.stratum_variables and matching.source is not None and study.kind.balances:
        sentences.append(
            f"Matching was exact on {joined([*map(named, cohort.stratum_variables)])}."
        )
    if unmatched := sum(matching.unmatched):
        fate = "counted as zero effects" if matching.keeps_unmatched else "dropped"
        who = "in a stratum with one arm" if matching.source is None else "without a match"
        sentences.append(f"Those {who}{unless_hidden(f' ({unmatched:,})')} were {fate}.")
        if has_entries(study):
            sentences.append(
                "Any of them who had served as a control stayed in, as a control only."
            )
    return sentences


def view_sentences(
    study: Study, options: ReportOptions, restriction: str | None = None
) -> list[str]:
    """Say what a subset or an unweighted view did to the design's rows."""
    if (view := study.view) is None:
        return []
    again = "weighted" if view.whole.kind.verb == "weighted" else "matched"
    who = subset_in_words(study, options, restriction)
    restricted = f"The analysis was then restricted to {who}; nobody was {again} again."
    unweighted = "The weights were then left out, so that each person counted once."
    return [restricted] * bool(view.conditions) + [unweighted] * view.unweighted


def design_sentences(sample: Sample, options: ReportOptions, cite: Citations) -> list[str]:
    """Describe the matching or the weights, and whom they left out."""
    recipe = sample.recipe.whole if isinstance(sample.recipe, AsTheyStand) else sample.recipe
    study = sample.study.whole
    return [
        *recipe.describe(study, cite).sentences,
        *_left_out_sentences(study),
        *view_sentences(sample.study, options),
    ]


def balance_sentences(study: Study, balance: pd.DataFrame, options: ReportOptions) -> list[str]:
    """State the criterion of balance, and whether it was met."""
    smds = balance.get("smd_after_worst", balance["smd_after"])
    gaps = smds.abs().iloc[int(study.score is not None) :].dropna()
    if not study.kind.balances or gaps.empty:
        return []
    worst, failing = f"{gaps.max():.3f}", gaps[gaps >= CRITERION]
    verdict = f"Every term met that criterion{unless_hidden(f'; the largest was {worst}')}."
    if len(failing):
        names = [
            options.labels.of_balance_row(str(row)) for row in failing.nlargest(_MOST_NAMED).index
        ]
        where = " in at least one imputation" * ("smd_after_worst" in balance)
        among = ", among them" if len(failing) > _MOST_NAMED else ":"
        verdict = (
            f"{np.size(failing):,} of the {len(gaps):,} terms did not meet it{where}"
            f"{unless_hidden(f', the worst at {worst}')}{among} {joined(names)}."
        )
    return [
        "We took the arms as balanced on a term if its absolute standardised mean difference was "
        f"under {CRITERION}, in units of the {denominator_of(study)}.",
        verdict,
    ]
