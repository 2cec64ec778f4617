"""Outcome models in words and tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from calmatch._base.wording import Facts, count, number
from calmatch._effects.e_values import EValues
from calmatch._inputs.outcome import TimeToEvent
from calmatch._models.cox import CoxFit
from calmatch._models.glm import GlmFit
from calmatch._models.subdistribution import SubdistributionSets
from calmatch._pipeline.imputed.models import PooledCoefficients
from calmatch._pipeline.models.confounding import model_e_values, standardised_e_values
from calmatch._pipeline.models.regression import Coefficients, Regression, regressions_of
from calmatch._pipeline.models.standardise import Standardised
from calmatch._pipeline.rows.verbs import RowKind
from calmatch._presentation.documents import (
    Document,
    Paragraph,
    once_over_imputations,
    warning_paragraphs,
)
from calmatch._presentation.effect_words import capitalised, findings, reading_in_words
from calmatch._presentation.tables import BLANK, Column, Row, Table, cell, facts_table
from calmatch._presentation.time_words import follow_up_facts
from calmatch._presentation.words import estimand_of

_VARYING = ("Rows", "Events", "Theta")
_COVARIATES = {
    False: "fixed, so the interval is for people like these (see population=True)",
    True: "sampled, so the interval is for the population that they were drawn from",
}


def coefficient_frame(fitted: Coefficients, exponentiate: bool, level: float) -> pd.DataFrame:
    """Return a row for each term. As in R's broom, the standard error is never exponentiated."""
    rows = [
        (
            term,
            interval.linear,
            interval.std_error,
            interval.statistic,
            interval.p_value,
            *interval.limits(level),
        )
        for term, interval in fitted.intervals().items()
    ]
    names = ["term", "estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high"]
    table = pd.DataFrame(rows, columns=pd.Index(names))
    if exponentiate:
        with np.errstate(over="ignore"):
            for name in ("estimate", "conf_low", "conf_high"):
                table[name] = np.exp(table[name])
    return table.assign(df=fitted.df) if isinstance(fitted, PooledCoefficients) else table


def ratio_name(regression: Regression) -> str | None:
    """Say what the exponential of a coefficient is, if it is a ratio."""
    family = regression.model.family
    if regression.link == family.links[0]:
        return family.ratio
    return {"log": "ratio", "cloglog": "hazard ratio"}.get(regression.link)


def _variance(regression: Regression, with_counts: bool = True) -> str:
    sandwich = regression.sandwich
    if sandwich is None:
        return "the model's own"
    if sandwich.survey is not None:
        return (
            "from the survey's design"
            + f", with {sandwich.survey_df:,} degrees of freedom" * with_counts
        )
    clusterings = [
        f"{way.name}" + f" ({size:,})" * with_counts
        for way, size in zip(sandwich.clusterings, sandwich.counts, strict=True)
    ]
    how = f"clustered by {' and by '.join(clusterings)}" if clusterings else "by row"
    if sandwich.through_weights is not None:
        return f"robust, {how}; they allow for the fit of the weights over time, not the design's"
    return f"robust, {how}; they take the weights as fixed"


def _reading(regression: Regression) -> str:
    model = regression.model
    given = [*(["its other terms"] if len(set(model.data.design.terms)) > 1 else [])]
    if model.data.strata is not None:
        given.append("the strata" if model.formula.strata else "the matched sets")
    if not given:
        return "marginal"
    also = "" if model.family.within_sets else "; standardise() gives a marginal effect"
    return f"conditional on {' and '.join(given)}{also}"


def _censoring_curves(regression: Regression) -> Facts:
    """Say how a stratified Fine-Gray model weighs those who had a competing event."""
    fit = regression.fit
    if not isinstance(fit, CoxFit) or regression.model.data.strata is None:
        return []
    if not isinstance(sets := fit.at_maximum.follow_up.risk_sets, SubdistributionSets):
        return []
    if sets.censoring_by_stratum:
        return [("Censoring", "one curve for each stratum")]
    return [("Censoring", "one curve for all strata, since they are small")]


def _e_value_facts(values: EValues | None) -> Facts:
    if values is None:
        return []
    return [("E-value", f"{values.estimate:.2f} ({values.limit:.2f} for the interval)")]


def model_facts(regression: Regression) -> Facts:
    """State the model, its rows, its weights and its errors."""
    model, outcome = regression.model, regression.model.data.outcome
    study, family = model.sample.study, model.family
    fitted = model.rows if model.first_stretches is None else np.unique(model.rows)
    treated = int(study.cohort.treated[fitted].sum())
    kind = f"{family.words}, {regression.link} link" if family.distribution else family.words
    rows = f"{treated:,} treated, {len(fitted) - treated:,} control (unweighted)"
    facts = [
        ("Model", model.formula.text),
        ("Family", kind + f", {regression.options.ties.capitalize()}'s ties" * family.is_timed),
        ("Design", f"{study.kind.name}; {estimand_of(study)}"),
        ("Rows", rows + ", one for each set that a person serves" * model.all_rows.entries.by_set),
    ]
    if model.request.subset is not None:
        given = model.request.subset
        facts.append(("Subset", given if isinstance(given, str) else "the rows that were marked"))
    if family.distribution != "Gaussian":
        facts.append(("Events", f"{count(float(outcome.values.sum()))} (unweighted)"))
    if isinstance(outcome, TimeToEvent):
        facts.append(("Status", reading_in_words(outcome)))
        weighting = model.weight_influence
        facts += follow_up_facts(outcome if weighting is None else weighting.outcome)
        if outcome.competes and family.ratio == "hazard ratio":
            facts.append(("Competing events", "end follow-up, so the ratios are cause-specific"))
        facts += _censoring_curves(regression)
    else:
        if outcome.event_level is not None:
            facts.append(("Event", f"{outcome.name} = {outcome.event_level}"))
        if RowKind.OWN_TIME_ZERO in model.kinds:
            facts.append(("Crossover", "ignored: controls who start the treatment stay controls"))
    weights = "used" if model.is_weighted else "all equal"
    if model.all_rows.weights_left_out:
        weights = "the design's weights were left out"
        weights += ", since the model compares within sets" * family.within_sets
    facts += [("Weights", weights), ("Coefficients", _reading(regression))]
    if isinstance(regression.fit, GlmFit) and regression.fit.theta is not None:
        facts.append(("Theta", number(regression.fit.theta)))
    return [*facts, ("Standard errors", _variance(regression))]


def _facts_over(regression: Regression, imputations: int) -> Facts:
    if imputations == 1:
        return model_facts(regression)
    facts = [("Imputations", f"{imputations}, pooled by Rubin's rules")]
    for label, text in model_facts(regression):
        if label == "Standard errors":
            facts.append((label, f"pooled; within each imputation, {_variance(regression, False)}"))
        else:
            facts.append((label, text + ", in the first imputation" * (label in _VARYING)))
    return facts


def _warnings_over(warnings: Sequence[str], imputations: int) -> list[Paragraph]:
    return warning_paragraphs(once_over_imputations(warnings) if imputations > 1 else warnings)


def regression_summary(fitted: Coefficients, level: float) -> Document:
    """Lay out the coefficients, with their ratios where the model has any."""
    first = next(iter(regressions_of(fitted)), None)
    ratio = ratio_name(first) if first else None
    scaled, rows = coefficient_frame(fitted, ratio is not None, level), []
    for (term, interval), row in zip(
        fitted.intervals().items(), scaled.to_dict("records"), strict=True
    ):
        cells = [cell("{:4s}", interval.linear), cell("{:4s}", interval.std_error)]
        cells += [cell("{:4s}", row["estimate"])] * (ratio is not None)
        cells += [
            cell("{:4s} to {:4s}", row["conf_low"], row["conf_high"]),
            cell("{:p}", interval.p_value),
        ]
        if np.isnan(interval.std_error):
            cells = [
                cell("none") if np.isnan(interval.linear) else cells[0],
                *[BLANK] * (len(cells) - 1),
            ]
        rows.append(Row(term, cells))
    names = ["Coefficient", "Standard error", *([capitalised(ratio)] if ratio else [])]
    table = Table(
        rows=rows, columns=[Column(n) for n in (*names, f"{100 * level:g}% interval", "p-value")]
    )
    imputations = len(fitted.parts) if isinstance(fitted, PooledCoefficients) else 1
    if first is None:
        return Document(f"{imputations} models, pooled by Rubin's rules", [table])
    title = f"{capitalised(first.model.family.words)} of {first.model.data.outcome.name}"
    facts = facts_table(
        [*_facts_over(first, imputations), *_e_value_facts(model_e_values(fitted, level))]
    )
    return Document(title, [table, facts, *_warnings_over(fitted.warnings, imputations)])


def standardised_summary(effect: Standardised, level: float) -> Document:
    """Lay out a marginal contrast, and the model behind it."""
    control, treated = (number(arm.estimate) for arm in effect.arms)
    results = [*findings(effect, level), ("Arms", f"{treated} treated, {control} control")]
    results += _e_value_facts(standardised_e_values(effect, level))
    results.append(("Covariates", _COVARIATES[effect.population]))
    if effect.models_competing_events:
        results.append(
            ("Risks", "from this model and one of the competing events, on the same terms")
        )
    model = [
        fact
        for fact in _facts_over(effect.regression, effect.imputations)
        if fact[0] != "Coefficients"
    ]
    return Document(
        f"Effect on {effect.regression.model.data.outcome.name}, by standardisation",
        [
            facts_table(results),
            facts_table(model),
            *_warnings_over(effect.warnings, effect.imputations),
        ],
    )
