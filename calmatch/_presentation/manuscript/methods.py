"""The methods: what was asked, how the arms were balanced, and how effects were estimated."""

import re

import numpy as np
import pandas as pd

from calmatch._base.wording import joined, naming
from calmatch._designs.study import Study
from calmatch._pipeline.balance import denominator_of
from calmatch._presentation.descriptions import Description
from calmatch._presentation.imputed import imputation_sentence
from calmatch._presentation.manuscript.contents import ReportContents
from calmatch._presentation.manuscript.report_options import ReportOptions
from calmatch._presentation.table_one import covariate_columns
from calmatch._presentation.words import estimand_of

_CRITERION = 0.1


def _covariate_sentences(study: Study, manner: ReportOptions) -> list[str]:
    cohort = study.cohort
    if not study.kind.balances or cohort.design is None or not cohort.design.variables:
        return []
    shown = [
        str(own.name)
        for own in covariate_columns(cohort, derived=False)
        if own.name in cohort.design.variables
    ]
    sentences = [f"The covariates were {joined([manner.labels.of_terms(name) for name in shown])}."]
    further = [
        term
        for term in dict.fromkeys(cohort.design.terms)
        if re.search(r"[(:]", term)
        and not term.startswith(("factor(", "as.factor(", "C("))
        and term not in shown
    ]
    if further:
        sentences.append(
            f"The model also had {joined([manner.labels.of_terms(term) for term in further])}."
        )
    if cohort.lasso is not None and cohort.lasso.codes is not None:
        sentences.append(f"The score also drew on {len(cohort.lasso.codes.names):,} codes.")
    return sentences


def _balance_sentence(study: Study, balance: pd.DataFrame, manner: ReportOptions) -> list[str]:
    gaps = (
        balance.get("smd_after_worst", balance["smd_after"])
        .abs()
        .iloc[int(study.score is not None) :]
        .dropna()
    )
    if not study.kind.balances or gaps.empty:
        return []
    failing = [
        manner.labels.of_balance_row(str(name))
        for name in gaps[gaps >= _CRITERION].nlargest(5).index
    ]
    verdict = f"Every term met that criterion; the largest was {gaps.max():.3f}."
    if failing:
        where = " in at least one imputation" * ("smd_after_worst" in balance)
        verdict = (
            f"{np.sum(gaps >= _CRITERION):,} of the {len(gaps):,} terms did not meet it{where}, "
            f"the worst at {gaps.max():.3f}: {joined(failing)}."
        )
    return [
        "We took the arms as balanced on a term if its absolute standardised mean difference was "
        f"under {_CRITERION}, in units of the {denominator_of(study)}.",
        verdict,
    ]


def _other_designs(material: ReportContents, words: Description) -> list[str]:
    designs = {
        name: own.fits[0].sample
        for found in material.outcomes
        for name, own in found.other_designs.items()
    }
    return [
        f"As a further design ({name}; {estimand_of(sample.study)}): "
        + " ".join(sample.recipe.describe(sample.study, words.citations).sentences)
        for name, sample in designs.items()
    ]


def methods_paragraphs(
    material: ReportContents, words: Description, balance: pd.DataFrame, manner: ReportOptions
) -> list[str]:
    """Return a paragraph on the design, and one on the effects if there are any."""
    study, (opening, *rest) = material.samples[0].study, words.sentences
    criteria = [own.label for own in material.ineligible]
    design = [
        opening,
        *[f"The criteria of eligibility were, in this order: {joined(criteria)}."] * bool(criteria),
        *_covariate_sentences(study, manner),
        *rest[: words.about_design - 1],
        *_balance_sentence(study, balance, manner),
    ]
    if len(material.samples) > 1:
        design.append(imputation_sentence(material.samples))
    effects = rest[words.about_design - 1 :]
    if material.outcomes:
        effects.append(f"Intervals are at {100 * manner.level:g}%, and p-values are two-sided.")
    with naming(manner.labels.variables):
        others = _other_designs(material, words)
    return [manner.privacy.in_text(" ".join(own)) for own in (design, effects, others) if own]
