"""What tells apart the analyses that a report would otherwise give under the same words."""

from collections.abc import Callable, Hashable, Iterable, Sequence

from calmatch._base.wording import joined
from calmatch._inputs.outcome import TimeToEvent
from calmatch._presentation.manuscript.contents import ModelReport, OutcomeReport

Naming = Callable[[OutcomeReport], str]


def _alike(
    entries: Iterable[OutcomeReport], key: Callable[[OutcomeReport], Hashable]
) -> list[list[OutcomeReport]]:
    groups: dict[Hashable, list[OutcomeReport]] = {}
    for entry in entries:
        groups.setdefault(key(entry), []).append(entry)
    return list(groups.values())


def _correction(entry: OutcomeReport) -> str:
    """Say how an effect of staying on allows for those who stopped or switched."""
    outcome = entry.outcome
    assert isinstance(outcome, TimeToEvent)
    if outcome.adherence is None:
        return "censoring alone"
    if outcome.cap is None:
        return "weighted for adherence"
    return f"weights capped at {joined([f'{100 * share:g}%' for share in outcome.cap if share])}"


def _of_one_name(entries: list[OutcomeReport], measure: Naming) -> dict[OutcomeReport, str]:
    words = {entry: _correction(entry) for entry in entries if entry.is_of_staying_on}
    words = words if len(set(words.values())) > 1 else {}
    for group in _alike(entries, lambda e: (words.get(e), measure(e), e.is_of_staying_on)):
        # One result may be listed twice, for other subgroups or another kind of curve.
        if len(_alike(group, lambda e: str(e.answer.interval.limits(0.95)))) > 1:
            for entry in group:
                number = f"analysis {entries.index(entry) + 1}"
                words[entry] = f"{words[entry]}, {number}" if entry in words else number
    return words


def numbers_of(
    models: Sequence[ModelReport], name: Callable[[ModelReport], str]
) -> dict[ModelReport, int]:
    """Number the models that share a name and a design, by their places among all the models."""
    keys = [(name(model), model.design) for model in models]
    return {model: k + 1 for k, model in enumerate(models) if keys.count(keys[k]) > 1}


def qualifiers_of(
    entries: Sequence[OutcomeReport], name: Naming, measure: Naming
) -> dict[OutcomeReport, str]:
    """Return the words to add to each name that does not tell its analysis from another."""
    return {
        entry: words
        for group in _alike(entries, name)
        for entry, words in _of_one_name(group, measure).items()
    }
