"""The methods: short paragraphs under headings, and the works that they cite."""

from collections.abc import Iterable, Sequence

import pandas as pd

from calmatch._base.citations import HOLM, Citations
from calmatch._base.tallies import hiding_counts
from calmatch._base.wording import joined, naming
from calmatch._inputs.outcome import TimeToEvent
from calmatch._pipeline.sample import Sample
from calmatch._presentation.documents import Block, Heading, Paragraph, References
from calmatch._presentation.effect_words import capitalised
from calmatch._presentation.manuscript.contents import OutcomeReport, ReportContents
from calmatch._presentation.manuscript.design_methods import (
    among,
    balance_sentences,
    covariate_sentences,
    criteria_in_words,
    design_sentences,
    participant_sentences,
    people_in,
    size_sentences,
    treatment_in_words,
    view_sentences,
)
from calmatch._presentation.manuscript.effect_methods import EffectMethods, Sentences
from calmatch._presentation.manuscript.model_methods import model_sentences
from calmatch._presentation.manuscript.populations import population_of
from calmatch._presentation.manuscript.report_options import ReportOptions
from calmatch._presentation.words import done_again, software
from calmatch._variance.few_events import ScoreInterval

_ROLES = {
    "primary": ("primary outcome was", "primary outcomes were"),
    "secondary": ("secondary outcome was", "secondary outcomes were"),
    "negative control": ("negative control outcome was", "negative control outcomes were"),
}


def _names(entries: Iterable[OutcomeReport], options: ReportOptions) -> list[str]:
    return list(dict.fromkeys(map(options.outcome_name, entries)))


def _weighted_parts(contents: ReportContents, options: ReportOptions) -> list[str]:
    """Name the parts of the report that are under any sampling weights of the main design."""
    models = [model.fits[0].model for model in contents.models if model.design is None]
    weighted = [not model.all_rows.weights_left_out for model in models]
    parts = []
    if contents.outcomes or any(weighted):
        parts.append("the estimates" + " (but for the unweighted models)" * (not all(weighted)))
    return parts + ["the table of characteristics"] * bool(options.table_one.get("weighted", True))


def _aim(contents: ReportContents, sample: Sample, options: ReportOptions) -> Sentences:
    study, outcomes = sample.study, _names(contents.outcomes, options)
    outcomes = outcomes or [*dict.fromkeys(options.name_of(m.outcome) for m in contents.models)]
    treatment = treatment_in_words(study, options)
    # A model's coefficient is conditional on its terms, whatever the design is for.
    whose = "The design's" if contents.models and not contents.outcomes else "The"
    sentences = [
        f"We estimated the effect of {treatment} on {joined(outcomes)}."
        if outcomes
        else f"We designed a comparison for the effect of {treatment}.",
        f"{whose} estimand was {'the ' * study.kind.balances}{population_of(study, options)}.",
    ]
    if contents.design_only:
        sentences.append("No outcome was analysed, so that the design could be settled blind.")
    shared = len(contents.ineligible) - contents.own_criteria
    if shared:
        criteria = criteria_in_words(contents.ineligible[:shared])
        sentences.append(
            f"The criteria of eligibility were, in this order, {criteria}."
            if shared > 1
            else f"The criterion of eligibility was {criteria}."
        )
    if narrower := contents.ineligible[shared:]:
        sentences.append(
            f"The main analysis was restricted to those who met {criteria_in_words(narrower)}; the "
            "further designs were not, unless that is said of them."
        )
    return [*sentences, *participant_sentences(study, _weighted_parts(contents, options))]


def _definition(entry: OutcomeReport, main: Sample, options: ReportOptions) -> Sentences:
    """Say what is special about an outcome: what competes with it, and who has it."""
    outcome, sample, sentences = entry.outcome, entry.fits[0].sample, []
    name = options.outcome_name(entry)
    if isinstance(outcome, TimeToEvent) and outcome.reading and outcome.reading.competing:
        column = outcome.reading.column
        levels = [options.labels.of_level(column, level) for level in outcome.reading.competing]
        are_named = not any(level[:1].isdigit() for level in levels)
        others = f" ({joined(levels)})" if are_named else " of another kind"
        sentences.append(f"For {name}, an earlier event{others} was a competing event.")
    if isinstance(outcome, TimeToEvent) and outcome.reading and outcome.reading.censored[1:]:
        column = outcome.reading.column
        levels = [
            f"\u201c{options.labels.of_level(column, level)}\u201d"
            for level in outcome.reading.censored
        ]
        sentences.append(
            f"For {name}, the values {joined(levels)} of {options.labels.of_term(column)} were all "
            "taken as censoring, as if the event could still have followed."
        )
    study = sample.study
    if study.whole.cohort.sampled and not main.study.whole.cohort.sampled:
        sentences.append(f"For {name}, people were {done_again(study)}, under sampling weights.")
    elif study.whole.afresh != main.study.whole.afresh:
        rows = people_in(study, study.source_cohort.with_set_aside().size)
        sentences.append(
            f"For {name}, {rows} had complete data, and those were {done_again(study)}."
        )
    if sample.study.view is not main.study.view:
        sentences += [
            f"For {name}, {text[0].lower()}{text[1:]}"
            for text in view_sentences(sample.study, options, entry.restriction)
        ]
    return sentences


def _outcomes(contents: ReportContents, main: Sample, options: ReportOptions) -> Sentences:
    sentences = []
    for role, (one, several) in _ROLES.items():
        if names := _names((entry for entry in contents.outcomes if entry.role == role), options):
            sentences.append(f"The {several if len(names) > 1 else one} {joined(names)}.")
    if any(entry.role == "negative control" for entry in contents.outcomes):
        sentences.append(
            "The treatment is not expected to affect a negative control, so an apparent effect on "
            "one points to bias."
        )
    measures: dict[str, list[str]] = {}
    for entry in contents.outcomes:
        measure, _ = options.measure_and_unit(entry.answer, entry.outcome, options.time_unit(entry))
        article = "an" if measure.startswith("odds") else "a"
        measures.setdefault(options.outcome_name(entry), []).append(f"{article} {measure}")
    sentences += [
        f"The effect on {name} was expressed as {joined(list(dict.fromkeys(kinds)))}."
        for name, kinds in measures.items()
    ]
    definitions = [
        text for entry in contents.outcomes for text in _definition(entry, main, options)
    ]
    return [*sentences, *dict.fromkeys(definitions)]


_FROM_THE_WIDTH = (
    "Where a subgroup had few events, that test took its standard error from the width of its "
    "score interval."
)


def _subgroups(contents: ReportContents, main: Sample, options: ReportOptions) -> Sentences:
    columns = dict.fromkeys(line.by for entry in contents.outcomes for line in entry.subgroups)
    if not columns:
        return []
    has_score_intervals = any(
        isinstance(fit.interval, ScoreInterval)
        for entry in contents.outcomes
        for line in entry.subgroups
        for fit in line.reported.fits
    )
    study = main.study
    is_fitted = study.score is not None and study.cohort.given_score is None
    return [
        f"In each subgroup of {' and of '.join(map(options.labels.of, columns))}, "
        f"{'the score was fitted and ' * is_fitted}people were {done_again(study)}.",
        "Heterogeneity was tested by Wald's test, for ratios on the log scale.",
        *[_FROM_THE_WIDTH] * has_score_intervals,
    ]


def _further_design(
    name: str, contents: ReportContents, main: Sample, options: ReportOptions, cite: Citations
) -> list[Sentences]:
    """Give a design's own treatment, people, covariates and variance."""
    design = contents.further_designs()[name]
    sample, study = design.samples[0], design.samples[0].study
    treatment, covariates = treatment_in_words(study, options), covariate_sentences(study, options)
    is_same = treatment == treatment_in_words(main.study, options)
    estimand = population_of(study, options) + among(design)
    sentences = [
        f"The analysis named \u201c{name}\u201d used {study.whole.kind.name}.",
        *[f"Its treatment was {treatment}."] * (not is_same),
        *[f"Its estimand was the {estimand}."] * study.kind.balances,
    ]
    if design.restriction and not study.kind.balances:
        sentences.append(f"People also had to meet {criteria_in_words(design.restriction)}.")
    parts = ["the estimates"] * bool(contents.outcomes)
    usual, here = (participant_sentences(each, parts) for each in (main.study, study))
    sentences += [text for text in here if text not in usual]
    if main.study.cohort.sampled and not study.cohort.sampled:
        sentences.append("It did not use the sampling weights.")
    if main.study.cohort.frequency is not None and study.cohort.frequency is None:
        sentences.append("It did not use the frequency weights.")
    if main.study.source_cohort.incomplete_rows and not study.source_cohort.incomplete_rows:
        sentences.append("Nobody was excluded from it for missing covariates.")
    if covariates and covariates == covariate_sentences(main.study, options):
        covariates = ["The covariates were those of the main design."]
    sentences += [
        *covariates,
        *design_sentences(sample, options, cite),
        *size_sentences(study, main.study),
    ]
    shared, *special = EffectMethods(contents, options, cite).under_another_design(name)
    return [[*sentences, *shared], *special]


def _imputation(contents: ReportContents, samples: Sequence[Sample]) -> Sentences:
    if len(samples) == 1:
        return []
    study = samples[0].study
    done = (
        f"People were {study.kind.verb}" if study.whole.kind.balances else "The arms were compared"
    )
    pooled = ", and estimates were pooled by Rubin's rules" * bool(
        contents.outcomes or contents.models
    )
    return [
        f"{done} within each of {len(samples)} imputed data sets{pooled}.",
        "Apart from the balance, the figures in these methods are those of the first.",
    ]


def _closing(
    contents: ReportContents, main: Sample, options: ReportOptions, cite: Citations
) -> Sentences:
    sentences = []
    if contents.outcomes or contents.models:
        sentences.append(f"Intervals are at {100 * options.level:g}%, and p-values are two-sided.")
        if any(entry.holm_p_value is not None for entry in contents.outcomes):
            sentences.append(
                f"The outcomes' p-values were also adjusted by Holm's rule {cite(HOLM)}; the "
                "intervals were not."
            )
        elif len(contents.outcomes) > 1 or any(entry.subgroups for entry in contents.outcomes):
            sentences.append("No allowance was made for multiple comparisons.")
        if main.study.kind.balances or contents.models:
            sentences.append("A causal reading assumes no unmeasured confounding.")
        elif any(
            each.samples[0].study.kind.balances for each in contents.further_designs().values()
        ):
            sentences.append(
                "The crude contrast has no causal reading, and the others have one only if there "
                "is no unmeasured confounding."
            )
        else:
            sentences.append("This contrast has no causal reading.")
    if options.privacy:
        sentences.append(
            f"Counts of 1 to {options.privacy.least - 1} people are hidden, and so are the figures "
            "from which they could be worked out."
        )
    return [*sentences, f"The analysis was done with {software()}."]


def methods_blocks(
    contents: ReportContents,
    samples: Sequence[Sample],
    balance: pd.DataFrame,
    options: ReportOptions,
) -> list[Block]:
    """Return the methods of the main `samples` and of all that follows from them."""
    main, cite = samples[0], Citations()
    study, effects = main.study, EffectMethods(contents, options, cite)
    with naming(options.labels.variables), hiding_counts(bool(options.privacy)):
        sections = {
            "Design and participants": [_aim(contents, main, options)],
            "Outcomes": [_outcomes(contents, main, options)],
            capitalised(study.whole.kind.noun if study.whole.kind.balances else "comparison"): [
                [*covariate_sentences(study, options), *design_sentences(main, options, cite)],
                balance_sentences(study, balance, options),
            ],
            "Missing data": [_imputation(contents, samples)],
            "Estimands": effects.estimands(),
            "Estimation": effects.estimation(),
            "Uncertainty": effects.uncertainty(),
            "Subgroups": [_subgroups(contents, main, options), effects.in_subgroups()],
            "Sensitivity analyses": [
                paragraph
                for name in contents.further_designs()
                for paragraph in _further_design(name, contents, main, options, cite)
            ],
            "Adjusted models": [
                model_sentences(model, study, options, cite) for model in contents.models
            ],
            "Inference and software": [_closing(contents, main, options, cite)],
        }
    blocks: list[Block] = []
    for heading, paragraphs in sections.items():
        if texts := [" ".join(sentences) for sentences in paragraphs if sentences]:
            blocks += [Heading(heading, 2), *map(Paragraph, texts)]
    return [*blocks, Heading("References", 2), References(cite.works)] if cite.works else blocks
