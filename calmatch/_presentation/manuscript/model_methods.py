"""The methods' paragraph on an adjusted model."""

import numpy as np

from calmatch._base.citations import Citations
from calmatch._base.tallies import tally
from calmatch._base.wording import joined
from calmatch._designs.study import Study
from calmatch._inputs.outcome import TimeToEvent
from calmatch._pipeline.models.regression import Regression
from calmatch._presentation.manuscript.contents import ModelReport
from calmatch._presentation.manuscript.design_methods import view_sentences
from calmatch._presentation.manuscript.outcomes import AFTER_COMPETING
from calmatch._presentation.manuscript.report_options import ReportOptions, kind_of_model
from calmatch._presentation.time_unit import counting_time_in
from calmatch._presentation.time_words import follow_up_sentences


def _incomplete_rows(fit: Regression) -> int:
    """Count the rows that a model could have had, and dropped for gaps."""
    kept = fit.model.kept
    return 0 if kept is None else int(fit.model.all_rows.chosen.sum()) - len(np.unique(kept))


def _rows_sentences(fit: Regression, options: ReportOptions) -> list[str]:
    """Describe any subset, strata and offset, and the weights."""
    model, labels, sentences = fit.model, options.labels, []
    if (subset := model.request.subset) is not None:
        who = f"those with {labels.of_term(subset)}" if isinstance(subset, str) else "a part of it"
        sentences.append(f"It was restricted to {who}.")
    if incomplete := _incomplete_rows(fit):
        # Only rows with some follow-up can be cut into stretches.
        reason = "missing values" + " or no follow-up" * (model.first_stretches is not None)
        sentences.append(f"We left out {tally(incomplete, 'row')} with {reason}.")
    if model.data.strata is not None:
        strata = [labels.of_term(node.label()) for node in model.formula.strata]
        strata = ["matched set" if name == "subclass" else name for name in strata]
        sentences.append(f"It was stratified by {joined(strata) or 'matched set'}.")
    if offsets := [labels.of_term(node.label()) for node in model.formula.offsets]:
        sentences.append(f"The offset was {joined(offsets)}.")
    if model.all_rows.weights_left_out:
        sampling = ""
        if model.request.survey is not None:
            sampling = ", and the survey's were kept"
        elif model.sample.study.cohort.sampled:
            sampling = ", and so were the sampling weights"
        sentences.append(f"The design's weights were left out{sampling}.")
    elif model.is_weighted:
        sentences.append("People were weighted, and the design's weights were taken as fixed.")
    return sentences


def _time_sentences(model: ModelReport, options: ReportOptions, cite: Citations) -> list[str]:
    fit, outcome = model.fits[0], model.outcome
    if not isinstance(outcome, TimeToEvent):
        return []
    sentences = [f"Ties were handled by {fit.options.ties.capitalize()}'s method."]
    if outcome.competes and fit.model.family.ratio == "hazard ratio":
        sentences.append("Competing events ended follow-up, so the ratios are cause-specific.")
    if fit.model.weight_influence is not None:
        outcome = fit.model.weight_influence.outcome
    if outcome.crossover or outcome.deviation or outcome.censoring is not None:
        with counting_time_in(options.unit_of(outcome, model.time_unit)):
            sentences += follow_up_sentences(outcome, None, cite, given="given the model's terms")
    return sentences


def _errors_sentence(fit: Regression, options: ReportOptions) -> str:
    if fit.sandwich is None:
        return "Standard errors were the model's own."
    if fit.sandwich.survey is not None:
        return "Standard errors came from the survey's design."
    names = [options.labels.of(str(clusters.name)) for clusters in fit.sandwich.clusterings]
    clustered = f", clustered by {' and by '.join(names)}" * bool(names)
    return f"Standard errors were robust{clustered}."


def model_sentences(
    model: ModelReport, main: Study, options: ReportOptions, cite: Citations
) -> list[str]:
    """Say what was fitted, to whom, and how its errors were found."""
    fit, study = model.fits[0], model.fits[0].model.sample.study
    terms = [options.labels.of_term(term) for term in dict.fromkeys(fit.model.data.design.terms)]
    names = [f"\u201c{model.label}\u201d"] * bool(model.label)
    names += [f"model {options.model_numbers[model]}"] if model in options.model_numbers else []
    subject = f"For {', '.join(names)}, we" if names else "We"
    rows = f"the sample of \u201c{model.design}\u201d" if model.design else "the analysed sample"
    if model.design is None and (study.afresh, study.view is None) != (
        main.afresh,
        main.view is None,
    ):
        rows = "the design's whole sample, before any outcome's restriction or missing values"
    sentences = [
        f"{subject} fitted a {kind_of_model(fit)} of {options.name_of(model.outcome)} to {rows}.",
        *[f"Its {'terms were' if len(terms) > 1 else 'one term was'} {joined(terms)}."]
        * bool(terms),
        *(view_sentences(study, options) if study.view is not main.view else ()),
        *_rows_sentences(fit, options),
        *_time_sentences(model, options, cite),
        _errors_sentence(fit, options),
    ]
    if model.standardised is not None:
        covariates = (
            "allows for the sampling of the covariates"
            if model.standardised.population
            else "takes the covariates as fixed"
        )
        sentences.append(
            "The standardised effect contrasts the model's average predictions under each arm, and "
            f"its interval {covariates}."
        )
        if model.standardised.models_competing_events:
            sentences.append("Its risks also rest on a Cox model of the competing events.")
        if model.standardised.effect == "rmst_difference" and model.outcome.competes:
            sentences.append(AFTER_COMPETING)
    return sentences
