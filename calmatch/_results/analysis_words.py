"""An analysis in words: its findings, its settings and its methods sentences."""

import numpy as np

from calmatch._base import citations
from calmatch._base.by_arm import for_each_arm
from calmatch._base.citations import Citations
from calmatch._base.errors import plural
from calmatch._base.wording import Facts, count, number
from calmatch._effects.measures import HAZARD, MEAN, RATE, RESTRICTED_MEAN, RISK
from calmatch._inputs.outcome import Counts, TimeToEvent
from calmatch._pipeline.analysis import Analysis
from calmatch._results import words
from calmatch._score.learners import FOLDS, learner_in_words

_VARIANCES = {
    "influence": "influence function",
    "kernel": "kernel (Kormos and others, Appendix A)",
    "robust": "robust, with the weights taken as fixed",
    "sets": "robust, clustered by matched set",
    "conditional": "from the conditional likelihood",
}


def _competes(analysis: Analysis) -> bool:
    return isinstance(analysis.outcome, TimeToEvent) and analysis.outcome.competing is not None


def outcome_in_words(analysis: Analysis) -> str:
    """Name the outcome, with its event unless that is 1."""
    name, level = analysis.outcome.name, analysis.outcome.event_level
    if analysis.outcome.computed:
        name = f"values computed from {name}"
    if level is None:
        return name
    return (
        f"{level} in {name}" if isinstance(analysis.outcome, TimeToEvent) else f"{name} = {level}"
    )


def measure_in_words(analysis: Analysis) -> str:
    """Name the effect measure, with its time."""
    measure, request = analysis.measure, analysis.request
    name = measure.words
    if measure.quantity is HAZARD and _competes(analysis):
        name = f"cause-specific {name}"
    if request.conditional:
        name = f"conditional {name}"
    if request.at is not None:
        name += f" {'at' if measure.quantity is RISK else 'to'} {request.at:g}"
    return name


def _events(analysis: Analysis, flags: np.ndarray) -> str:
    arms = analysis.study.matching.arms
    control, treated = for_each_arm(
        lambda k: count(
            arms[k].arm.sum_over_units(flags[arms[k].arm.rows] * (arms[k].weights() > 0))
        )
    )
    return f"{treated} treated, {control} control (matched rows, unweighted)"


def arm_facts(analysis: Analysis) -> Facts:
    """State each arm's own quantity, and its events."""
    outcome, quantity = analysis.outcome, analysis.measure.quantity
    control, treated = map(number, analysis.linear.means.values)
    facts = (
        []
        if quantity is HAZARD
        else [(f"Arm {quantity.name}s", f"{treated} treated, {control} control")]
    )
    if isinstance(outcome, Counts):
        unit = outcome.time_unit or "unit of the person-time as it was passed"
        facts[0] = (facts[0][0], f"{facts[0][1]}, per {unit}")
        facts.append(("Events", _events(analysis, outcome.values)))
    if isinstance(outcome, TimeToEvent):
        in_time = outcome.time <= (analysis.request.at or np.inf)
        facts.append(("Events", _events(analysis, outcome.values * in_time)))
        if outcome.competing is not None:
            facts.append(("Competing events", _events(analysis, outcome.competing * in_time)))
    return facts


def _design_in_words(analysis: Analysis) -> str | None:
    clusters, shape = analysis.variance.clusters, analysis.spread.shape
    if clusters is None:
        return None
    if clusters.strata is None:
        return (
            f"{shape.count:,} clusters of {clusters.name}"
            if shape
            else f"clusters of {clusters.name}"
        )
    units = f"{len(clusters.strata):,} " + (
        f"PSUs ({clusters.name})" if clusters.name else "sampled rows"
    )
    strata = int(clusters.strata.max()) + 1
    return f"the survey's {units}" + (f" within {strata:,} strata" if strata > 1 else "")


def _learner(analysis: Analysis) -> str | None:
    learners = analysis.request.learners
    return learner_in_words(learners.outcome, analysis.outcome.is_binary()) if learners else None


def status_in_words(analysis: Analysis) -> str | None:
    """Say which values were the event, which competed and which were censored."""
    if not isinstance(analysis.outcome, TimeToEvent):
        return None
    if (reading := analysis.outcome.reading) is None:
        return "every row has the event; nothing competes; nothing is censored"
    competing, censored = (
        " or ".join(own) or "nothing" for own in (reading.competing, reading.censored)
    )
    return (
        f"in {reading.column}, {reading.event} is the event; {competing} competes; {censored} is "
        "censored"
    )


def settings(analysis: Analysis) -> Facts:
    """List how the effect and its variance were estimated."""
    outcome, variance = analysis.outcome, _VARIANCES[analysis.variance.method]
    if design := _design_in_words(analysis):
        variance += f", summed over {design}; t on {analysis.interval.df:g} degrees of freedom"
    facts = [] if outcome.event_level is None else [("Event", outcome_in_words(analysis))]
    if status := status_in_words(analysis):
        facts.append(("Status", status))
    facts.append(("Variance", variance))
    if analysis.has_few_events:
        facts.append(("Interval", "score type, for few events"))
    if outcome.adjusters is not None:
        columns = plural(len(outcome.adjusters.names), "column")
        facts.append(("Bias adjustment", f"regression on {columns}"))
    if learner := _learner(analysis):
        facts.append(("Outcome model", f"learner cross-fitted in {FOLDS} folds ({learner})"))
    return facts


def opening(analysis: Analysis) -> str:
    """Say what was estimated."""
    study, measure = analysis.study, measure_in_words(analysis)
    return (
        f"We estimated the effect of {words.treatment_in_words(study.cohort)} on "
        f"{outcome_in_words(analysis)} ({words.estimand_of(study)}) as "
        f"{'an' if measure.startswith('odds') else 'a'} {measure}, with {words.software()}."
    )


def _estimator_sentences(analysis: Analysis) -> list[str]:
    quantity, competes = analysis.measure.quantity, _competes(analysis)
    curves = f"weighted {'Aalen-Johansen' if competes else 'Kaplan-Meier'} curves"
    censoring = "Censoring was assumed independent of the outcome within each weighted arm."
    if quantity is HAZARD:
        model = "a Cox model stratified by matched set" if analysis.request.conditional else (
            "a weighted Cox model on the treatment alone, so it is marginal"
        )  # fmt: skip
        ties = "Ties were handled by Efron's method" + (
            ", and competing events as censoring" if competes else ""
        )
        return [
            f"The hazard ratio came from {model}.",
            f"{ties}.",
            f"Risks came from {curves}.",
            censoring,
        ]
    if quantity is RISK:
        return [f"Risks came from {curves}.", censoring]
    if quantity is RESTRICTED_MEAN:
        return [
            f"The restricted mean is the time without the event, from the area of the {curves}.",
            censoring,
        ]
    if quantity is RATE:
        return [
            "Each arm's rate is its weighted events over its weighted person-time; no Poisson "
            "variance was assumed."
        ]
    if analysis.request.conditional:
        return ["The odds ratio came from logistic regression conditional on the matched sets."]
    if learner := _learner(analysis):
        return [
            f"The outcome was predicted by {learner}, cross-fitted in {FOLDS} folds, and matching "
            "was applied to the residuals."
        ]
    adjusted = quantity is MEAN and analysis.outcome.adjusters is not None
    return ["Remaining differences in covariates were adjusted by linear regression."] * adjusted


def _variance_sentences(analysis: Analysis, cite: Citations) -> list[str]:
    method, score = analysis.variance.method, analysis.study.score
    if method == "kernel":
        return [
            f"The standard error used the kernel variance estimator of {cite(citations.CALIPER)}."
        ]
    if method == "influence":
        fit = ", allowing for the fit of the score" if score and score.fit else ""
        found = [
            f"The standard error came from the estimator's influence function{fit}; its coverage "
            "is supported by simulation."
        ]
    else:
        ignored = "; it does not allow for the fit of the score" if score and score.fit else ""
        found = [f"The standard error was {_VARIANCES[method]}{ignored}."]
    if design := _design_in_words(analysis):
        df = f"{analysis.interval.df:g} degrees of freedom"
        found.append(f"Its terms were summed over {design}, and the interval used t on {df}.")
    return found


def sentences(analysis: Analysis, cite: Citations) -> list[str]:
    """Describe the estimator, its standard error and its interval."""
    found = [*_estimator_sentences(analysis), *_variance_sentences(analysis, cite)]
    if status := status_in_words(analysis):
        found.insert(0, f"The status was read as follows: {status}.")
    if analysis.has_few_events:
        found.append(
            "Events were few, so the interval and p-value combined the arms' score limits, on "
            "their effective sizes, by the method of variance estimates recovery."
        )
    elif analysis.measure.is_ratio:
        found.append("The interval was built on the log scale.")
    if analysis.measure.is_ratio:
        found.append(
            f"The E-value {cite(citations.E_VALUE)} measures sensitivity to unmeasured confounding."
        )
    return found
