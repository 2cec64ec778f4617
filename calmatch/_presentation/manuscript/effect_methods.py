"""The methods' paragraphs on the effects: what was estimated, how, and how surely."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from calmatch._base.citations import Citations
from calmatch._base.wording import joined, without_figures
from calmatch._pipeline.findings import Effect, Finding
from calmatch._presentation.effect_words import estimator_sentences, uncertainty_sentences
from calmatch._presentation.manuscript.contents import OutcomeReport, ReportContents, Reported
from calmatch._presentation.manuscript.report_options import ReportOptions
from calmatch._presentation.manuscript.staying_on import estimand_sentences
from calmatch._presentation.time_unit import counting_time_in
from calmatch._presentation.time_words import time_sentences

# The sentences of one paragraph.
Sentences = list[str]


def _after_a_comma(sentence: str) -> str:
    return sentence if sentence[1].isupper() else sentence[0].lower() + sentence[1:]


class EffectMethods(NamedTuple):
    """Writes about all the outcomes at once, so that what they share is said once."""

    contents: ReportContents
    options: ReportOptions
    cite: Citations

    def _estimator(self, fit: Finding, entry: OutcomeReport) -> Sentences:
        if not isinstance(fit, Effect):
            return list(self.contents.describe(self.options.level).estimator)
        with counting_time_in(self.options.time_unit(entry)):
            sentences = estimator_sentences(fit.analysis, self.cite)
            rules = time_sentences(fit.analysis, self.cite) if entry.is_of_staying_on else []
        if not rules:
            return sentences
        # These refer to one another ("these weights"), so outcomes share all of them or none.
        start = sentences.index(rules[0])
        return [*sentences[:start], " ".join(rules), *sentences[start + len(rules) :]]

    def _uncertainty(self, reported: Reported) -> Sentences:
        if reported.answer is None or not isinstance(first := reported.fits[0], Effect):
            return []
        return uncertainty_sentences(first.analysis, reported.answer.interval, self.cite)

    def _name(self, entry: OutcomeReport) -> str:
        """Name an outcome, with its measure if the report has several of it."""
        options, name = self.options, self.options.outcome_name(entry)
        if [*map(options.outcome_name, self.contents.outcomes)].count(name) == 1:
            return name
        measure, _ = options.measure_and_unit(entry.answer, entry.outcome, options.time_unit(entry))
        return f"{name} ({measure}{', staying on' * entry.is_of_staying_on})"

    def _paragraphs(
        self, entries: Sequence[OutcomeReport], say: Callable[[OutcomeReport], Sentences]
    ) -> list[Sentences]:
        """Say first what holds for all the outcomes, and then what holds for some of them."""
        served: dict[str, list[str]] = {}
        for entry in entries:
            for sentence in dict.fromkeys(say(entry)):
                served.setdefault(sentence, []).append(self._name(entry))
        by_scope: dict[str, Sentences] = {}
        for sentence, names in served.items():
            scope = "" if len(names) == len(entries) else joined([*dict.fromkeys(names)])
            by_scope.setdefault(scope, []).append(sentence)
        shared = by_scope.pop("", [])
        special = [
            [f"For {scope}, {_after_a_comma(first)}", *rest]
            for scope, (first, *rest) in by_scope.items()
        ]
        return [shared, *special]

    def estimands(self) -> list[Sentences]:
        """Name the effects of starting and of staying on, where people stop or switch."""
        entries = [entry for entry in self.contents.outcomes if entry.is_of_staying_on]
        return self._paragraphs(entries, estimand_sentences)

    def estimation(self) -> list[Sentences]:
        """Describe the estimators."""
        outcomes = self.contents.outcomes
        return self._paragraphs(outcomes, lambda entry: self._estimator(entry.fits[0], entry))

    def uncertainty(self) -> list[Sentences]:
        """Describe the standard errors and intervals."""
        outcomes = self.contents.outcomes
        return self._paragraphs(outcomes, lambda entry: self._uncertainty(entry.reported))

    def in_subgroups(self) -> Sentences:
        """Say where a subgroup's standard error or interval was not found as the overall one's."""
        served: dict[str, list[str]] = {}
        for entry in self.contents.outcomes:
            usual = {*map(without_figures, self._uncertainty(entry.reported))}
            for line in entry.subgroups:
                name = f"{self._name(entry)} ({self.options.subgroup_name(line.by, line.level)})"
                for sentence in self._uncertainty(line.reported):
                    if without_figures(sentence) not in usual:
                        served.setdefault(sentence, []).append(name)
        return [f"For {joined(names)}, {_after_a_comma(text)}" for text, names in served.items()]

    def under_another_design(self, name: str) -> list[Sentences]:
        """Give a further design's standard errors, and whatever else was done otherwise."""

        def sentences(entry: OutcomeReport) -> Sentences:
            other = entry.other_designs[name]
            usual, here = (
                [*self._estimator(each.fits[0], entry), *self._uncertainty(each)]
                for each in (entry.reported, other)
            )
            errors = self._uncertainty(other)[:1]
            return [sentence for sentence in here if sentence in errors or sentence not in usual]

        entries = [entry for entry in self.contents.outcomes if name in entry.other_designs]
        return self._paragraphs(entries, sentences)
