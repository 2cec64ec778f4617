"""What an analysis of a time to event assumed about entry, crossover, deviating and drop-out."""

from calmatch._base.citations import Citations
from calmatch._base.errors import plural
from calmatch._base.wording import Facts, joined, named, number
from calmatch._effects.measures import TIMED_RATE
from calmatch._effects.reweighted import WeightRange
from calmatch._inputs.leaving_plan import Visits
from calmatch._inputs.model_matrix import ModelMatrix
from calmatch._inputs.outcome import TimeToEvent
from calmatch._pipeline.analysis import Analysis
from calmatch._presentation.time_unit import in_time_units

CENSORING_WEIGHTS = (
    "Robins JM, Finkelstein DM (2000). Correcting for noncompliance and dependent censoring in an "
    "AIDS clinical trial with inverse probability of censoring weighted (IPCW) log-rank tests. "
    "Biometrics."
)
CROSSOVERS = {
    "weight": (
        "starting now against never starting",
        "A control who started was censored then, and controls were weighted by the inverse of "
        "their chance of not having started, from the Cox model for starting.",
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


def _changing(outcome: TimeToEvent, visits: Visits) -> list[str]:
    """Name the columns of the history that a model reads."""
    assert outcome.plan is not None
    cause = next(cause for cause, model in outcome.models_over_time().items() if model is visits)
    return outcome.plan.sources.changing(outcome.plan.terms[cause])


def _model_fact(outcome: TimeToEvent, model: ModelMatrix | Visits) -> str:
    columns = plural(len(model.names), "column")
    if isinstance(model, ModelMatrix):
        return f"Cox models on {columns}, in each arm"
    changing = ", ".join(_changing(outcome, model))
    updated = f"{changing} from the history" if changing else "all at baseline"
    return f"weighted for, by hazard models on {columns} in each arm; {updated}"


def _cap_in_words(cap: tuple[float, float]) -> str:
    shares = [f"{quantile * 100:g}%" for quantile in cap if quantile > 0]
    return f"their {joined(shares)} quantile{'s' * (len(shares) > 1)} in each arm at each time"


def follow_up_facts(outcome: TimeToEvent, weights: WeightRange | None = None) -> Facts:
    """State the rules for crossover, deviating and drop-out, and the range of their weights."""
    facts = []
    if outcome.crossover is not None:
        rule = outcome.crossover.rule
        facts.append(("Crossover", f'"{rule}": {CROSSOVERS[rule][0]}'))
    if (deviation := outcome.deviation) is not None:
        when = f"{deviation.name} + {deviation.lag:g}" if deviation.lag else deviation.name
        facts.append(("Deviation", f"censored at {when}, for the effect of staying on"))
        unweighted = "not weighted for, so assumed unrelated to the outcome"
        model = outcome.adherence
        facts.append(("Adherence", unweighted if model is None else _model_fact(outcome, model)))
    if outcome.censoring is not None:
        facts.append(("Drop-out", _model_fact(outcome, outcome.censoring)))
    is_read = any(_changing(outcome, visits) for visits in outcome.models_over_time().values())
    if outcome.history is not None and not is_read:
        facts.append(("History", "no model reads it, so it serves the checks alone"))
    if weights is not None:
        span = f"{number(weights.smallest, 3)} to {number(weights.largest, 3)}"
        facts.append(("Censoring weights", f"{span}, stabilised"))
    if outcome.cap is not None:
        facts.append(("Weights over time", f"capped at {_cap_in_words(outcome.cap)}"))
    return facts


def time_facts(analysis: Analysis) -> Facts:
    """State those rules for an effect, and any late entry."""
    outcome = analysis.outcome
    if not isinstance(outcome, TimeToEvent):
        return []
    late = ("Late entry", "times are on the data's scale; risks start at the first entry")
    facts = [late] * (outcome.entry is not None)
    if analysis.measure.quantity is TIMED_RATE:
        unit = "day" if outcome.in_days else f"unit of the time in {outcome.name}"
        facts.append(("Rates", f"events per {unit}"))
    return facts + follow_up_facts(outcome, analysis.censoring_weights)


def _model_in_words(outcome: TimeToEvent, model: ModelMatrix | Visits) -> str:
    if isinstance(model, ModelMatrix):
        return f"Cox models in each arm on {named(*model.variables) or 'the exact columns'}"
    words = "complementary log-log hazard models in each arm on "
    words += joined([named(name) for name in model.variables]) or "time alone"
    if len(model.variables) < len(model.design.variables):
        words += ", with effects that could change over time"
    if changing := _changing(outcome, model):
        words += f", using the last recorded value of {joined([named(name) for name in changing])}"
    return words


def _deviation_sentences(outcome: TimeToEvent, source: str) -> list[str]:
    assert outcome.deviation is not None
    lag = outcome.deviation.lag
    when = f"{in_time_units(lag)} after" if lag else "when"
    sentences = [f"Follow-up was censored {when} a person stopped or switched treatment."]
    if outcome.adherence is None:
        return [*sentences, "Stopping and switching were assumed independent of the outcome."]
    return [
        *sentences,
        "Those who remained were weighted by the inverse of their chance of having kept to their "
        f"treatment so far{source}, from {_model_in_words(outcome, outcome.adherence)}.",
        "Stopping and switching were assumed independent of the outcome given those covariates.",
    ]


def follow_up_sentences(
    outcome: TimeToEvent,
    weights: WeightRange | None = None,
    cite: Citations | None = None,
    at: float | None = None,
    given: str = "within each weighted arm",
) -> list[str]:
    """Describe the rules for crossover, deviating and drop-out, for a methods paragraph.

    `given` says among whom censoring that is not weighted for must be independent.
    """
    sentences = []
    if outcome.crossover is not None:
        estimand, how = CROSSOVERS[outcome.crossover.rule]
        sentences += [how, f"The estimand is the effect, in those who started, of {estimand}."]
    has_models = outcome.adherence is not None or outcome.censoring is not None
    source = f" {cite(CENSORING_WEIGHTS)}" if cite and has_models else ""
    if outcome.deviation is not None:
        sentences += _deviation_sentences(outcome, source)
    if outcome.censoring is None:
        other = "Other censoring" if outcome.crossover or outcome.deviation else "Censoring"
        sentences.append(f"{other} was assumed independent of the outcome {given}.")
    else:
        sentences.append(
            f"People were weighted by the inverse of their chance of still being followed{source}, "
            f"from {_model_in_words(outcome, outcome.censoring)}; censoring was assumed "
            "independent of the outcome given those."
        )
    if outcome.cap is not None:
        sentences.append(f"These weights were capped at {_cap_in_words(outcome.cap)}.")
    if weights is not None:
        low, high = number(weights.smallest, 3), number(weights.largest, 3)
        until = "" if at is None else f" in follow-up to {in_time_units(at)}"
        sentences.append(f"The stabilised weights ranged from {low} to {high}{until}.")
    if outcome.models_over_time():
        sentences.append("The standard error allowed for the fit of these weights.")
    return sentences


def time_sentences(analysis: Analysis, cite: Citations | None = None) -> list[str]:
    """Describe those rules for an effect, with any late entry and period."""
    outcome, sentences = analysis.outcome, []
    if not isinstance(outcome, TimeToEvent):
        return []
    if outcome.entry is not None:
        condition = "; risks are conditional on being free of the event at the first entry"
        sentences.append(
            "People were at risk from their entry, which was assumed independent of the outcome "
            f"within each weighted arm{condition * (analysis.request.period is None)}."
        )
    if (period := analysis.request.period) is not None:
        start = in_time_units(period[0])
        sentences.append(
            f"The contrast is among those who were free of the event at {start}."
            if outcome.entry is None
            else f"Only follow-up after {start} counted, that of people who entered later too, so "
            "risks are conditional on being free of the event then."
        )
    return sentences + follow_up_sentences(
        outcome, analysis.censoring_weights, cite, analysis.request.at
    )
