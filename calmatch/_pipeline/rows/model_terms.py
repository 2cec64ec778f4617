"""Terms and conditions that would silently mean something else on a design's rows."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from calmatch._base.errors import BiasWarning, CalmatchError, listing, warn
from calmatch._designs.study import Study
from calmatch._inputs.formula.syntax import Node, parse
from calmatch._inputs.model_formula import ModelFormula
from calmatch._inputs.roles import columns_behind, same_values
from calmatch._inputs.surv import baseline_names, surv_call
from calmatch._pipeline.rows.entries import Entries
from calmatch._pipeline.rows.matched_data import OURS

# What can be done to an arm of 0 or 1, and would make no sense for a starting time.
_OF_AN_ARM = {
    "I", "factor", "as.factor", "C", "relevel", "as.numeric", "as.integer", "interaction",
    "ifelse", "*", ":", "!", "&", "|",
}  # fmt: skip
_COMPARISONS_OF_AN_ARM = {("==", 0), ("==", 1), ("!=", 0), ("!=", 1), (">", 0)}
# With fewer entries, a column could tell two groups apart by chance.
_FEWEST_TO_JUDGE = 5
_FROM_TIME_ZERO = {"follow_up", "time_zero", "until_start"}


def _uses(node: Node, name: str) -> Iterator[Node]:
    """Yield each call or operator that takes a column directly."""
    for argument in node.arguments:
        while argument.kind == "group":
            argument = argument.arguments[0]
        if argument == Node("name", name):
            yield node
        yield from _uses(argument, name)


def _suits_an_arm(use: Node) -> bool:
    if use.kind == "group" or use.value in _OF_AN_ARM:
        return True
    literals = [argument.value for argument in use.arguments if argument.kind == "literal"]
    is_complement = use.value == "-" and use.arguments[0] == Node("literal", 1)
    return is_complement or any((use.value, value) in _COMPARISONS_OF_AN_ARM for value in literals)


def refuse_starting_times(study: Study, expressions: Iterable[Node]) -> None:
    """Refuse to take the column of starting times for a time, where it stands for the arm."""
    if study.timeline is None:
        return
    name = study.cohort.treatment_name
    for use in (use for node in expressions for use in _uses(node, name)):
        if not _suits_an_arm(use):
            raise CalmatchError(
                f"{use.label()} takes {name!r} for a time, but after risk_set_match() it is the "
                "entry's arm, 0 or 1. For the time at which a set's treated person started, write "
                "time_zero."
            )


def warn_of_later_starting(study: Study, entries: Entries, frame: pd.DataFrame) -> None:
    """Warn of a column such as "ever treated", which tells at time zero who will start later."""
    if study.timeline is None:
        return
    starts_later = study.timeline.until_start()[entries.rows] < np.inf
    never_starts = ~starts_later & ~study.cohort.treated[entries.rows]
    if starts_later.sum() < _FEWEST_TO_JUDGE or never_starts.sum() < _FEWEST_TO_JUDGE:
        return
    for name in frame.columns.intersection(study.cohort.frame().columns):
        codes = pd.factorize(frame[name])[0]
        of_never = codes[never_starts]
        if (of_never == of_never[0]).all() and (codes[starts_later] != of_never[0]).all():
            warn(
                BiasWarning,
                f"{name!r} marks the {starts_later.sum():,} control entries who start the "
                "treatment later, which is not known at their time zero. That credits the "
                "treatment with the time that they had to survive (immortal time). For an "
                f"entry's arm, write {study.cohort.treatment_name}.",
                limit="People were grouped by later treatment, which brings immortal time.",
            )


def _counts_from_time_zero(node: Node) -> bool:
    return any(name.removeprefix(OURS) in _FROM_TIME_ZERO for name in node.names())


def with_sets_as_factor(study: Study, formula: ModelFormula, frame: pd.DataFrame) -> pd.DataFrame:
    """Make a term of the sets or the people a factor, as it is in R: their numbers mean nothing."""
    theirs = study.cohort.frame().columns
    labels = [
        node.value
        for node in formula.terms.expressions.values()
        if node.kind == "name"
        and node.value not in theirs
        and node.value in frame.columns
        and node.value.removeprefix(OURS) in ("subclass", "id")
    ]
    return frame.astype(dict.fromkeys(labels, "category")) if labels else frame


def with_final_outcome(
    study: Study, entries: Entries, formula: ModelFormula, frame: pd.DataFrame
) -> pd.DataFrame:
    """Read an outcome without Surv() in a person's last interval, and not in that of time zero."""
    timeline, data = study.timeline, study.cohort.frame()
    if timeline is None or timeline.clock.order is None or formula.is_timed:
        return frame
    last = timeline.clock.last
    is_earlier = last != np.arange(len(last))
    for name in parse(formula.text).arguments[0].names():
        if name not in data.columns or same_values(data[name], data[name].iloc[last]):
            continue
        if set(data[name][is_earlier].dropna()) - {0} or name in formula.terms.names():
            raise CalmatchError(
                f"{name!r} changes over a person's intervals, so it is unclear which value is the "
                f"outcome. Write Surv({timeline.clock.names[1]}, {name}), or last_{name} for the "
                "value at the end of follow-up."
            )
        frame = frame.assign(**{name: data[name].array[last[timeline.positions[entries.rows]]]})
    return frame


def check_plain_outcome(study: Study, entries: Entries, formula: ModelFormula) -> None:
    """Check a model without Surv() where entries have time zeros of their own."""
    timeline = study.timeline
    if timeline is None or formula.is_timed:
        return
    exit_name, has_intervals = timeline.clock.names[1], timeline.clock.order is not None
    for offset in formula.offsets:
        if exit_name in offset.names() and (has_intervals or not _counts_from_time_zero(offset)):
            raise CalmatchError(
                f"In offset({offset.label()}), {exit_name!r} does not count from each entry's "
                "time zero, so it includes time before the matching. Write offset(log(follow_up))."
            )
        if not _counts_from_time_zero(offset):
            warn(
                BiasWarning,
                f"offset({offset.label()}) is the same whatever an entry's time zero. If it is "
                "time at risk, it includes time before the matching: write offset(log(follow_up)).",
                limit="Time at risk may include time before the matching, and so bias the rates.",
            )
    if later := int(np.sum(timeline.until_start()[entries.rows] < np.inf)):
        warn(
            BiasWarning,
            f"The model has no times, so no rule for crossover applies: {later:,} control entries "
            f"start the treatment later, and stay controls. Surv({exit_name}, status) follows "
            "each entry from its time zero, and allows for that.",
            limit="Controls who later started the treatment were still counted as controls.",
        )


def _follow_up_names(formula: ModelFormula) -> set[str]:
    """Name the columns of an outcome that are not known until it has happened."""
    call = surv_call(formula.outcome)
    if call is None:
        left = parse(formula.text).arguments[0]
        return set(left.names()) if len(left.names()) == 1 else set()
    known_early = {*baseline_names(call.time), *(call.entry.names() if call.entry else ())}
    return {*call.time.names(), *(call.status.names() if call.status else ())} - known_early


def check_outcome_names(study: Study, formula: ModelFormula, frame: pd.DataFrame) -> None:
    """Warn if the outcome is among the model's terms, or was among the design's."""
    outcome_names = _follow_up_names(formula)
    matched_on = [name for name in outcome_names if study.cohort.roles.get(name) == "covariate"]
    if matched_on:
        warn(
            BiasWarning,
            f"{listing(sorted(matched_on))} is the outcome, but the design balanced it too, which "
            "removes any effect on it. Make the design again without it; a formula with '.' needs "
            f"'. - {min(matched_on)}'.",
            limit="The outcome was itself balanced by the design, which hides any effect on it.",
        )
    terms = [*formula.terms.names(), *(name for node in formula.strata for name in node.names())]
    late = set(outcome_names)
    if formula.is_timed and study.timeline is not None:
        late |= {"follow_up", f"{OURS}follow_up"}
    call = surv_call(formula.outcome)
    if call is not None and call.entry is None and call.time.kind == "name":
        # A ready-made column, such as the log of the time, is that time too.
        late |= set(columns_behind(frame, frame[str(call.time.value)], terms))
    if on_both_sides := sorted(late.intersection(terms)):
        remedy = (
            "For an effect that changes over time, use estimate(period=), or split the follow-up "
            "into intervals and name their start."
            if formula.is_timed
            else "Leave it out."
        )
        warn(
            BiasWarning,
            f"{listing(on_both_sides)} is a term of the model, but is known only with the outcome. "
            f"The numbers are R's, but the model then predicts the outcome from itself. {remedy}",
            limit="A term of the model is part of the outcome, so its coefficients are biased.",
        )
