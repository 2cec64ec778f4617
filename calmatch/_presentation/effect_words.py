"""An analysis in words: its findings, its settings and its methods sentences."""

import math

import numpy as np

from calmatch._base import citations
from calmatch._base.by_arm import for_each_arm
from calmatch._base.citations import Citations
from calmatch._base.errors import plural
from calmatch._base.tallies import unless_hidden
from calmatch._base.wording import Facts, count, joined, named, number, p_value_in_words
from calmatch._inputs.outcome import Counts, Outcome, TimeToEvent
from calmatch._pipeline.analysis import Analysis
from calmatch._pipeline.described import is_weighted
from calmatch._pipeline.findings import Answer
from calmatch._presentation.term_words import term_in_words
from calmatch._presentation.time_words import time_facts, time_sentences
from calmatch._presentation.weight_facts import cap_facts
from calmatch._score.learners import FOLDS, learner_in_words
from calmatch._variance.few_events import ScoreInterval
from calmatch._variance.intervals import Interval


def outcome_in_words(analysis: Analysis) -> str:
    """Name the outcome, with its event unless that is 1."""
    name, level = named(analysis.outcome.name), analysis.outcome.event_level
    if analysis.outcome.computed:
        name = f"values computed from {name}"
    if level is None:
        return name
    return (
        f"{level} in {name}" if isinstance(analysis.outcome, TimeToEvent) else f"{name} = {level}"
    )


def capitalised(text: str) -> str:
    """Start with a capital, unless the first word has its own, as eGFR has."""
    return text if text[1:2].isupper() else text[:1].upper() + text[1:]


def findings(answer: Answer, level: float) -> Facts:
    """State an estimate, its interval, its standard error and its p-value."""
    interval = answer.interval
    low, high = interval.limits(level)
    scale = " (of the logarithm)" if interval.is_ratio else ""
    return [
        (capitalised(answer.title), number(interval.estimate)),
        (f"{100 * level:g}% interval", f"{number(low)} to {number(high)}"),
        ("Standard error", number(interval.std_error) + scale),
        ("p-value", p_value_in_words(interval.p_value)),
    ]


def _events(analysis: Analysis, flags: np.ndarray) -> str:
    arms = analysis.study.matching.arms
    control, treated = for_each_arm(
        lambda k: count(
            arms[k].arm.sum_over_units(flags[arms[k].arm.rows] * (arms[k].weights() > 0))
        )
    )
    return f"{treated} treated, {control} control ({analysis.study.kind.verb} rows, unweighted)"


def further_findings(analysis: Analysis, level: float) -> Facts:
    """State each arm's own quantity and events, the E-value and the leftover bias."""
    outcome, quantity, facts = (
        analysis.outcome,
        analysis.measure.quantity,
        cap_facts(analysis, level),
    )
    if quantity.of_each_arm:
        control, treated = map(number, analysis.arm_values)
        values = f"{treated} treated, {control} control"
        if isinstance(outcome, Counts):
            values += f", per {outcome.time_unit or 'unit of the person-time as it was passed'}"
        facts.append((f"Arm {quantity.name}s", values))
    for name, events in outcome.events_until(analysis.request.at).items():
        facts.append((name, _events(analysis, events)))
    if e_values := analysis.e_values(level):
        point, limit = number(e_values.estimate, 3), number(e_values.limit, 3)
        facts.append(("E-value", f"{point} ({limit} for the interval)"))
    if not math.isnan(analysis.spread.bias):
        facts.append(("Leftover bias", number(analysis.spread.bias, 2)))
    return facts


def _design_in_words(analysis: Analysis) -> str | None:
    clusters, shape = analysis.variance.clusters, analysis.spread.shape
    if clusters is None:
        return None
    if clusters.strata is None:
        counted = unless_hidden(f"{shape.count:,} ") if shape else ""
        return f"{counted}clusters of {named(clusters.name)}"
    units = f"PSUs ({named(clusters.name)})" if clusters.name else "sampled rows"
    units = unless_hidden(f"{len(clusters.strata):,} ") + units
    strata = int(clusters.strata.max()) + 1
    return f"the survey's {units}" + (f" within {strata:,} strata" if strata > 1 else "")


def _codes_adjusted_for(analysis: Analysis) -> int | None:
    adjustments = analysis.linear.means.adjustments
    return adjustments.control.codes if adjustments else None


def _learner(analysis: Analysis) -> str | None:
    learners, design = analysis.request.learners, analysis.study.cohort.design
    if _codes_adjusted_for(analysis) is not None and not (design and design.names):
        return None
    for_events = type(analysis.outcome) is Outcome and analysis.outcome.is_binary()
    return learner_in_words(learners.outcome, for_events) if learners else None


def status_in_words(analysis: Analysis) -> str | None:
    """Say how a time to event's status was read."""
    return reading_in_words(analysis.outcome) if isinstance(analysis.outcome, TimeToEvent) else None


def reading_in_words(outcome: TimeToEvent) -> str:
    """Say which values were the event, which competed and which were censored."""
    if (reading := outcome.reading) is None:
        return "every row has the event; nothing competes; nothing is censored"
    competing, censored = (
        " or ".join(levels) or "nothing" for levels in (reading.competing, reading.censored)
    )
    return (
        f"in {named(reading.column)}, {reading.event} is the event; {competing} competes; "
        f"{censored} is censored"
    )


def settings(analysis: Analysis) -> Facts:
    """List how the effect and its variance were estimated."""
    outcome, variance = analysis.outcome, analysis.variance.kind.words
    if design := _design_in_words(analysis):
        variance += f", summed over {design}; t on {analysis.interval.df:g} degrees of freedom"
    facts = [] if outcome.event_level is None else [("Event", outcome_in_words(analysis))]
    if status := status_in_words(analysis):
        facts.append(("Status", status))
    facts += [*time_facts(analysis), ("Variance", variance)]
    if analysis.has_few_events:
        facts.append(("Interval", "score type, for few events"))
    if outcome.adjusters is not None:
        columns = plural(len(outcome.adjusters.names), "column")
        facts.append(("Bias adjustment", f"regression on {columns}"))
    if learner := _learner(analysis):
        facts.append(("Outcome model", f"learner cross-fitted in {FOLDS} folds ({learner})"))
    if (codes := _codes_adjusted_for(analysis)) is not None:
        facts.append(("Codes adjusted for", f"{codes:,}, chosen by a lasso of the outcome"))
    return facts


def estimator_sentences(analysis: Analysis, cite: Citations) -> list[str]:
    """Describe how the effect was estimated."""
    measure, competes = analysis.measure, analysis.outcome.competes
    weighted = "weighted " * is_weighted(analysis.study, analysis.outcome)
    within = measure.within_sets if analysis.request.conditional else None
    sentences = [
        sentence.format(
            weighted=weighted,
            curves=f"{weighted}{'Aalen-Johansen' if competes else 'Kaplan-Meier'} curves",
            competing=", and competing events as censoring" * competes,
        )
        for sentence in (within or measure.quantity).sentences
    ]
    sentences += time_sentences(analysis, cite)
    if analysis.linear.followed and analysis.linear.means.adjustments:
        sentences.append("For adjustment, each person's outcome was their pseudo-value.")
    if learner := _learner(analysis):
        sentences.append(
            f"The outcome was predicted by {learner}, cross-fitted in {FOLDS} folds, and the "
            "design's weights were applied to the residuals."
        )
    elif analysis.outcome.adjusters is not None:
        terms = joined(
            [term_in_words(name, named) for name in analysis.outcome.adjusters.variables]
        )
        sentences.append(
            f"Remaining differences in covariates were adjusted by linear regression, on {terms}."
        )
    if (codes := _codes_adjusted_for(analysis)) is not None:
        sentences.append(
            "The estimate was adjusted, by regression in each arm that supplied matches, for the "
            f"{plural(codes, 'code')} that a lasso of the outcome selected."
        )
    return sentences


def _variance_sentences(analysis: Analysis, cite: Citations) -> list[str]:
    kind, score, fit = analysis.variance.kind, analysis.study.score, ""
    if score is not None and score.fit is not None:
        fit = ", allowing for" if kind.allows_for_fit else "; it does not allow for"
        fit += " the fit of the score"
    sentence = kind.sentence.format(fit=fit)
    if analysis.variance.kernel is not None:
        sentence = f"{sentence.removesuffix('.')} {cite(citations.CALIPER)}."
    if (design := _design_in_words(analysis)) is None:
        return [sentence]
    summed = f"Its terms were summed over {design}, and the interval used the t distribution."
    return [f"{sentence} {summed}"]


def uncertainty_sentences(analysis: Analysis, interval: Interval, cite: Citations) -> list[str]:
    """Describe the standard error, the interval and the E-value, in that order.

    A pooled `interval` is of the score type if that of any imputation is.
    """
    sentences = _variance_sentences(analysis, cite)
    if isinstance(interval, ScoreInterval):
        sentences.append(
            "An arm had few people with the event, or few without it, once any weights are allowed "
            "for. So the interval and p-value combined the arms' score limits, on their effective "
            "sizes, by the method of variance estimates recovery."
        )
    elif analysis.measure.is_ratio:
        sentences.append("The interval of a ratio was built on the log scale.")
    if analysis.measure.is_ratio:
        sentences.append(
            f"The E-value {cite(citations.E_VALUE)} measures sensitivity to unmeasured confounding."
        )
    return sentences
