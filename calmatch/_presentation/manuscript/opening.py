"""The paragraphs of results with which a report opens."""

import math
from collections.abc import Sequence

from calmatch._base.by_arm import CONTROL, TREATED, ByArm, for_each_arm
from calmatch._base.wording import count, number
from calmatch._designs.study import Study
from calmatch._pipeline.findings import Answer
from calmatch._pipeline.flow import has_entries
from calmatch._pipeline.sample import Sample
from calmatch._presentation.documents import Paragraph
from calmatch._presentation.effect_words import capitalised
from calmatch._presentation.labels import PLAIN_ARMS
from calmatch._presentation.manuscript.comparisons import Described
from calmatch._presentation.manuscript.design_methods import arm_levels
from calmatch._presentation.manuscript.flow import FlowLine
from calmatch._presentation.manuscript.limits import added_limits
from calmatch._presentation.manuscript.outcomes import AFTER_COMPETING, has_risks
from calmatch._presentation.manuscript.populations import subset_in_words
from calmatch._presentation.manuscript.report_options import ReportOptions
from calmatch._presentation.manuscript.rounding import mean_text, percent


def _in_each_arm(texts: ByArm[str], options: ReportOptions) -> str:
    if options.arms is PLAIN_ARMS:
        return f"{texts.treated} in the treated arm and {texts.control} in the control arm"
    treated, control = (f"\u201c{options.arms[k]}\u201d" for k in (TREATED, CONTROL))
    return f"{texts.treated} in the {treated} arm and {texts.control} in the {control} arm"


def people_sentence(
    lines: Sequence[FlowLine], study: Study, imputations: int, options: ReportOptions
) -> str:
    """Say how many were considered, and how many were analysed."""
    first, *_, last = (line for line in lines if line.part == "total")
    noun = "people" if study.cohort.frequency is None else "rows of the data"
    design = f" after {study.whole.kind.name}" * study.kind.balances
    if not last.is_whole:
        return f"The number of {noun} who were analysed{design} is hidden."
    analysed = count(last.total)
    subject = (
        f"Of {count(first.total)} {noun}, {analysed}" if first.is_whole else f"{analysed} {noun}"
    )
    if first.is_whole and first.total == last.total:
        subject = f"All {analysed} {noun}"
    treated, control = map(str, last.cells[:2])
    arms = _in_each_arm(ByArm(control, treated), options)
    if has_entries(study):
        arms = f"{treated} who started the treatment and {control} who did not"
        arms += ", though a starter could first serve as a control"
    mean = f" Counts are means over {imputations} imputations." * (imputations > 1)
    people = ""
    if study.cohort.frequency is not None and lines[-1].is_whole:
        people = " Those rows stand for {} and {} people.".format(*lines[-1].cells)
    if options.arms is PLAIN_ARMS and (levels := arm_levels(study)):
        name = options.labels.of_term(study.cohort.treatment_name)
        people += (
            f" The treated had \u201c{levels.treated}\u201d for {name}, and the controls "
            f"\u201c{levels.control}\u201d."
        )
    return f"{subject} were analysed{design}: {arms}.{people}{mean}"


def _arms_sentences(outcome: Described, options: ReportOptions) -> list[str]:
    (entry, main, horizon), sentences = outcome, []
    arms, unit, study = main.arms, options.time_unit(entry), entry.fits[0].sample.study
    if main.shows_events and not math.isnan(arms.treated.events):
        subject, events = "events", for_each_arm(lambda k: count(arms[k].events))
        if has_entries(study):
            subject = "people who had the event"
            events = for_each_arm(
                lambda k: f"{count(arms[k].outcomes[1].value)} of {count(arms[k].people.value)}"
            )
        until = f" by {unit.after(f'{entry.end:g}')}" if unit and entry.end else ""
        until = " in the period" if entry.period else until
        sentences.append(f"The {subject}{until} numbered {_in_each_arm(events, options)}.")
    medians = [arms[k].median_follow_up for k in (TREATED, CONTROL)]
    if unit is not None and not any(map(math.isnan, medians)):
        first, second = (f"{float(number(median, 3)):g}" for median in medians)
        length = (
            f"{unit.after(first)} in both"
            if first == second
            else f"{first} and {unit.after(second)}"
        )
        subject = "The median of all follow-up" if entry.end or entry.period else "Median follow-up"
        sentences.append(f"{subject} was {length}.")
    # Risks with limits of their own are left to the tables, which state those.
    shows_risks = main.shows_risks and not outcome.has_doubtful_risks
    if shows_risks and not math.isnan(arms.treated.value + arms.control.value):
        weighted = "adjusted " if entry.has_outcome_model else "weighted " * entry.is_weighted
        if has_risks(entry):
            when = f" {options.when_of_risks(entry, horizon)}" if horizon else ""
            when += "," * entry.has_landmark
            treated, control = (percent(arms[k].value) for k in (TREATED, CONTROL))
            sentences.append(f"The {weighted}risks{when} were {treated} and {control}.")
        elif unit is None:
            means = _in_each_arm(
                for_each_arm(lambda k: mean_text(arms[k].value, entry.answer.interval)), options
            )
            sentences.append(f"The {weighted}mean was {means}.")
    return sentences


def outcome_paragraph(
    outcome: Described,
    other_scale: Answer | None,
    main: Sample,
    options: ReportOptions,
    *,
    in_full: bool,
) -> Paragraph:
    """State an outcome's effect; `in_full`, with its events, its follow-up and both scales."""
    entry, answer = outcome.entry, outcome.main.answer
    role = {"primary": "Primary outcome: ", "negative control": "Negative control: "}
    sentences = [f"{role.get(entry.role or '', '')}{options.subject(entry)}."]
    if (view := entry.fits[0].sample.study.view) is not None and view.conditions:
        who = subset_in_words(entry.fits[0].sample.study, options, entry.restriction)
        sentences.append(f"The analysis is restricted to {who}.")
    if entry.fits[0].sample is not main and all(outcome.main.shows_people):
        people = for_each_arm(lambda k: count(outcome.main.arms[k].people.value))
        sentences.append(f"This analysis had its own people: {_in_each_arm(people, options)}.")
    sentences += _arms_sentences(outcome, options) if in_full else []
    if answer is None:
        sentences.append("The effect is hidden, since it could reveal a small count.")
    else:
        # One with limits of its own is left to its table, which states them.
        is_plain = other_scale is not None and not added_limits(other_scale, entry)
        answers = [answer, other_scale] if in_full and other_scale and is_plain else [answer]
        clauses = ", and ".join(
            options.effect_clause(each, entry.outcome, options.time_unit(entry)) for each in answers
        )
        sentences.append(f"{capitalised(clauses)}.")
        sentences += [AFTER_COMPETING] * entry.counts_time_after_competing
    return Paragraph(" ".join(sentences), "headline")


def outcome_paragraphs(
    outcomes: Sequence[Described],
    other_scales: Sequence[Answer | None],
    main: Sample,
    options: ReportOptions,
) -> list[Paragraph]:
    """Give the primary outcomes in full, or else the first, and the others in a sentence each."""
    primary = [outcome.entry for outcome in outcomes if outcome.entry.role == "primary"]
    leading = primary or [outcome.entry for outcome in outcomes[:1]]
    ordered = sorted(
        zip(outcomes, other_scales, strict=True), key=lambda pair: pair[0].entry not in leading
    )
    return [
        outcome_paragraph(outcome, other, main, options, in_full=outcome.entry in leading)
        for outcome, other in ordered
    ]
