"""Outcome models in words and tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from calmatch._base.wording import Facts, count, number
from calmatch._inputs.outcome import TimeToEvent
from calmatch._models.glm import GlmFit
from calmatch._pipeline.imputed.models import PooledCoefficients
from calmatch._pipeline.models.regression import Coefficients, Regression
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
from calmatch._presentation.time_words import CROSSOVERS
from calmatch._presentation.words import estimand_of


def coefficient_frame(found: Coefficients, exponentiate: bool, level: float) -> pd.DataFrame:
    """Return a row for each term. As in R's broom, the standard error is never exponentiated."""
    rows = [
        (term, own.linear, own.std_error, own.statistic, own.p_value, *own.limits(level))
        for term, own in found.intervals().items()
    ]
    names = ["term", "estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high"]
    table = pd.DataFrame(rows, columns=pd.Index(names))
    if exponentiate:
        with np.errstate(over="ignore"):
            for name in ("estimate", "conf_low", "conf_high"):
                table[name] = np.exp(table[name])
    return table.assign(df=found.df) if isinstance(found, PooledCoefficients) else table


def _ratio(regression: Regression) -> str | None:
    family = regression.model.family
    if regression.link == family.links[0]:
        return family.ratio
    return {"log": "ratio", "cloglog": "hazard ratio"}.get(regression.link)


def _variance(regression: Regression) -> str:
    sandwich = regression.sandwich
    if sandwich is None:
        return "the model's own"
    if sandwich.survey is not None:
        return f"from the survey's design, with {sandwich.survey_df:,} degrees of freedom"
    clusterings = [
        f"{way.name} ({size:,})"
        for way, size in zip(sandwich.clusterings, sandwich.counts, strict=True)
    ]
    how = f"clustered by {' and by '.join(clusterings)}" if clusterings else "by row"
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
        ("Family", kind + ", Efron's ties" * family.is_timed),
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
        if outcome.crossover is not None:
            rule = outcome.crossover.rule
            facts.append(("Crossover", f'"{rule}": {CROSSOVERS[rule][0]}'))
        if outcome.competes and family.ratio == "hazard ratio":
            facts.append(("Competing events", "end follow-up, so the ratios are cause-specific"))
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


def _first(found: Coefficients) -> Regression | None:
    part = found.parts[0] if isinstance(found, PooledCoefficients) else found
    return part if isinstance(part, Regression) else None


def _facts_over(regression: Regression, imputations: int) -> Facts:
    facts = model_facts(regression)
    if imputations == 1:
        return facts
    varying = ("Rows", "Events", "Theta", "Standard errors")
    facts = [
        (label, text + ", in the first imputation" * (label in varying)) for label, text in facts
    ]
    return [("Imputations", f"{imputations}, pooled by Rubin's rules"), *facts]


def _warnings_over(warnings: Sequence[str], imputations: int) -> list[Paragraph]:
    return warning_paragraphs(once_over_imputations(warnings) if imputations > 1 else warnings)


def regression_summary(found: Coefficients, level: float) -> Document:
    """Lay out the coefficients, with their ratios where the model has any."""
    first = _first(found)
    ratio = _ratio(first) if first else None
    scaled, rows = coefficient_frame(found, ratio is not None, level), []
    for (term, own), row in zip(found.intervals().items(), scaled.to_dict("records"), strict=True):
        cells = [cell("{:4s}", own.linear), cell("{:4s}", own.std_error)]
        cells += [cell("{:4s}", row["estimate"])] * (ratio is not None)
        cells += [
            cell("{:4s} to {:4s}", row["conf_low"], row["conf_high"]),
            cell("{:p}", own.p_value),
        ]
        if np.isnan(own.std_error):
            cells = [
                cell("none") if np.isnan(own.linear) else cells[0],
                *[BLANK] * (len(cells) - 1),
            ]
        rows.append(Row(term, cells))
    names = ["Coefficient", "Standard error", *([capitalised(ratio)] if ratio else [])]
    table = Table(
        rows=rows, columns=[Column(n) for n in (*names, f"{100 * level:g}% interval", "p-value")]
    )
    imputations = len(found.parts) if isinstance(found, PooledCoefficients) else 1
    if first is None:
        return Document(f"{imputations} models, pooled by Rubin's rules", [table])
    title = f"{capitalised(first.model.family.words)} of {first.model.data.outcome.name}"
    facts = facts_table(_facts_over(first, imputations))
    return Document(title, [table, facts, *_warnings_over(found.warnings, imputations)])


def standardised_summary(found: Standardised, level: float) -> Document:
    """Lay out a marginal contrast, and the model behind it."""
    control, treated = (number(arm.estimate) for arm in found.arms)
    own = [*findings(found, level), ("Arms", f"{treated} treated, {control} control")]
    model = [
        fact
        for fact in _facts_over(found.regression, found.imputations)
        if fact[0] != "Coefficients"
    ]
    return Document(
        f"Effect on {found.regression.model.data.outcome.name}, by standardisation",
        [facts_table(own), facts_table(model), *_warnings_over(found.warnings, found.imputations)],
    )
