"""What an analysis of a time to event assumed about entry, drop-out and crossover."""

from calmatch._base.errors import plural
from calmatch._base.wording import Facts, named, number
from calmatch._inputs.outcome import TimeToEvent
from calmatch._pipeline.analysis import Analysis

CROSSOVERS = {
    "weight": (
        "starting now against never starting",
        "A control who started was censored then, and controls were weighted by the inverse of "
        "their chance of not having started, from the same Cox model.",
    ),
    "censor": (
        "starting now against never starting, if starting is unrelated to prognosis",
        "A control who started was censored then, without weights.",
    ),
    "censor_pair": (
        "starting now against never starting, in pairs whose control has not started",
        "When a control started, both members of that pair were censored.",
    ),
    "ignore": (
        "starting now against not starting yet",
        "Controls stayed controls, whether or not they started later.",
    ),
}


def time_facts(analysis: Analysis) -> Facts:
    """State the rules for crossover and drop-out, and the range of their weights."""
    outcome, facts = analysis.outcome, []
    if not isinstance(outcome, TimeToEvent):
        return []
    if outcome.entry is not None:
        facts.append(
            ("Late entry", "times are on the data's scale; risks start at the first entry")
        )
    if outcome.crossover is not None:
        rule = outcome.crossover.rule
        facts.append(("Crossover", f'"{rule}": {CROSSOVERS[rule][0]}'))
    if outcome.censoring is not None:
        facts.append(
            (
                "Drop-out",
                f"Cox models on {plural(len(outcome.censoring.names), 'column')}, in each arm",
            )
        )
    if found := analysis.censoring_weights:
        facts.append(
            (
                "Censoring weights",
                f"{number(found.smallest, 3)} to {number(found.largest, 3)}, stabilised",
            )
        )
    return facts


def time_sentences(analysis: Analysis) -> list[str]:
    """Describe the same for a methods paragraph."""
    outcome, found = analysis.outcome, []
    if not isinstance(outcome, TimeToEvent):
        return []
    if outcome.crossover is not None:
        estimand, how = CROSSOVERS[outcome.crossover.rule]
        found += [how, f"The estimand is the effect, in those who started, of {estimand}."]
    if outcome.entry is not None:
        found.append(
            "People were at risk from their entry, which was assumed independent of the outcome "
            "within each weighted arm; risks are conditional on being free of the event at the "
            "first entry."
        )
    if (period := analysis.request.period) is not None:
        found.append(f"The contrast is among those who were free of the event at {period[0]:g}.")
    if outcome.censoring is None:
        other = "Other censoring" if outcome.crossover else "Censoring"
        found.append(f"{other} was assumed independent of the outcome within each weighted arm.")
    else:
        found.append(
            "Units were weighted by the inverse of their chance of still being followed, from "
            "Cox models in each arm on "
            f"{named(*outcome.censoring.variables) or 'the exact columns'}; censoring was "
            "assumed independent of the outcome given those."
        )
    if weights := analysis.censoring_weights:
        low, high = number(weights.smallest, 3), number(weights.largest, 3)
        found.append(f"The stabilised weights ranged from {low} to {high}.")
    return found
