"""A study in words: who was included, the settings, and the methods paragraph."""

import numpy as np

from calmatch._base.arrays import take
from calmatch._base.by_arm import CRUDE_AT_START, FOCAL_ARMS
from calmatch._base.version import VERSION
from calmatch._base.wording import Facts, count, named
from calmatch._designs.kinds import GIVEN
from calmatch._designs.overlap_checks import strata_lacking_an_arm
from calmatch._designs.study import Study
from calmatch._inputs.codes import CODE
from calmatch._inputs.cohort import Cohort, Weighting
from calmatch._pipeline.code_balance import code_balance

_POPULATIONS = {
    "ATE": "everyone",
    "ATT": "the treated",
    "ATC": "the controls",
    "ATO": "the overlap population, who could well have had either arm",
    "ATM": "the population that 1:1 matching would keep",
}
_WEIGHTED_TO = {
    Weighting.SURVEY: ", for the survey's population",
    Weighting.ON_TOP: ", under MatchIt's sampling weights",
}


def estimand_in_words(estimand: str, only: str = "") -> str:
    """Say whom the effect describes. `only` narrows them, as in " with a match"."""
    if estimand == "crude":
        return "crude, the contrast of the arms as they stand"
    if estimand == CRUDE_AT_START:
        return "crude, the contrast of those who start with those who have not yet"
    return f"{estimand}, the average effect in {_POPULATIONS[estimand]}{only}"


def _loses_focal_rows_to_trimming(study: Study) -> bool:
    trimmed, treated = study.matching.trimmed, study.cohort.treated
    focal = np.isin(treated, FOCAL_ARMS[study.matching.estimand])
    return trimmed is not None and bool((trimmed & focal).any())


def estimand_of(study: Study, subset: str | None = None) -> str:
    """Say whom a study's effects describe. `subset` is other words for a view's people."""
    if (view := study.view) is not None:
        is_crude = study.matching.estimand != study.whole.matching.estimand
        words = estimand_in_words("crude") if is_crude else estimand_of(study.whole)
        if view.unweighted and study.whole.cohort.sampled:
            words = words.removesuffix(_WEIGHTED_TO.get(study.whole.cohort.weighting, ""))
        if is_crude:
            words += f" in the {study.kind.verb} rows, without their weights"
        who = subset or f"those with {view.condition}"
        return words + f", among {who}" * bool(view.conditions)
    matching = study.matching
    set_aside = any(len(study.cohort.set_aside[k]) for k in FOCAL_ARMS[matching.estimand])
    dropped = any(matching.unmatched) and not matching.keeps_unmatched
    population = f" {matching.kept}" if matching.kept else ""
    if not matching.kept and _loses_focal_rows_to_trimming(study):
        population = ", except those removed for lack of common support"
    population += _WEIGHTED_TO.get(study.cohort.weighting, "")
    partner = "a counterpart in the other arm" if study.kind.verb == "weighted" else "a match"
    only = f" with {partner}" * (set_aside or dropped)
    return estimand_in_words(matching.estimand, only) + population


def done_again(study: Study) -> str:
    """Say what happens to a part of the rows. A crude comparison matches nobody."""
    if study.whole.kind is GIVEN:
        return "compared under the same given weights"
    return f"{study.kind.verb} afresh" if study.whole.kind.balances else "compared separately"


def treatment_facts(cohort: Cohort) -> Facts:
    """State the formula, and which value means treated."""
    facts = [("Formula", cohort.formula)] if cohort.formula else []
    if cohort.treated_level is not None:
        facts.append(("Treated", f"{named(cohort.treatment_name)} = {cohort.treated_level}"))
    return facts


def _matches_per_unit(study: Study) -> str:
    frequency = study.cohort.frequency
    counts = [part.totals(take(frequency, part.pool)) for part in study.source.sets()]
    least, middle, most = map(count, np.quantile(np.concatenate(counts), [0, 0.5, 1]))
    return f"min {least}, median {middle}, max {most}"


def study_facts(study: Study) -> Facts:
    """List the sizes, strata, weights and seed."""
    cohort = study.cohort
    control, treated = (count(arm.effective_size) for arm in study.concentrations)
    facts = [("Effective size", f"{treated} treated, {control} control")]
    has_sets = study.matching.source is not None and study.kind.balances
    if cohort.strata is not None and has_sets:
        lacking = len(strata_lacking_an_arm(study.whole))
        strata = f"{int(cohort.strata.max()) + 1:,} strata, {lacking:,} lacking an arm"
        facts.append(("Exact on", f"{named(*cohort.stratum_variables)} ({strata})"))
    if cohort.frequency is not None:
        facts.append(("Weights", f"frequencies that sum to {count(cohort.frequency.sum())}"))
    if cohort.weighting is Weighting.FRACTIONAL:
        facts.append(("Weights", "fractional, so each row is one unit"))
    elif cohort.sampled:
        facts.append(("Weights", f"sampling weights, {named(cohort.weights_name)}"))
    if cohort.incomplete_rows:
        facts.append(
            ("Missing", f"{cohort.incomplete_rows:,} of {len(cohort.labels):,} rows dropped")
        )
    if study.afresh and study.whole.kind.balances:
        reasons = f"{'; '.join(study.afresh)}. All figures describe that {study.kind.noun}."
        facts.append((done_again(study).capitalize(), reasons))
    if study.cohort.lasso is not None and study.cohort.lasso.codes is not None:
        gaps = code_balance(study)["smd_after"].abs().dropna()
        worst = ", ".join(
            f"{str(name).removeprefix(CODE)} ({gap:.3f})" for name, gap in gaps.nlargest(5).items()
        )
        facts.append(
            (
                "Codes",
                f"{len(study.cohort.lasso.codes.names):,}, of which {np.sum(gaps > 0.1):,} have "
                "|SMD| above 0.1",
            )
        )
        facts.append(("Codes joined", study.cohort.lasso.codes.join))
        facts.append(("Least balanced codes", worst))
    if study.seed is not None:
        facts.append(("Seed", str(study.seed)))
    return (
        [*facts, ("Matches per unit", _matches_per_unit(study))]
        if has_sets and study.view is None
        else facts
    )


def software() -> str:
    """Name this package and its version."""
    return f"calmatch {VERSION}"
