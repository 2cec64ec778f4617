"""Pooled effects in words and tables."""

from dataclasses import replace

from calmatch._base.by_arm import for_each_arm
from calmatch._base.wording import Facts, number
from calmatch._pipeline.findings import Effect
from calmatch._pipeline.flow import flow
from calmatch._pipeline.imputed.combining import mean
from calmatch._pipeline.imputed.effects import PooledEffects, PooledLine
from calmatch._pipeline.pooling import Pooled
from calmatch._presentation.descriptions import (
    describe_effect,
    describe_effects,
    describe_sample,
    heading_of,
    holm_facts,
    label_of,
)
from calmatch._presentation.documents import Document, once_over_imputations
from calmatch._presentation.effect_words import findings
from calmatch._presentation.imputed import mean_flow, of_the_first
from calmatch._presentation.tables import BLANK, Cell, Column, Row, Table, cell
from calmatch._presentation.weight_facts import pooled_cap_facts
from calmatch._variance.few_events import ScoreInterval
from calmatch._variance.intervals import Interval


def _pooled_findings(pooled: Pooled, level: float) -> Facts:
    facts = [*findings(pooled, level), ("Degrees of freedom", number(pooled.interval.df))]
    if isinstance(pooled.interval, ScoreInterval):
        facts.append(("Interval", "score type, for few events, on the arms' pooled risks"))
    facts += pooled_cap_facts(pooled, level)
    analyses = [fit.analysis for fit in pooled.fits if isinstance(fit, Effect)]
    if analyses and (quantity := analyses[0].measure.quantity).of_each_arm:
        control, treated = for_each_arm(lambda k: mean([each.arm_values[k] for each in analyses]))
        facts.append(
            (f"Arm {quantity.name}s", f"{number(treated)} treated, {number(control)} control")
        )
    if e_values := pooled.e_values(level):
        point, limit = number(e_values.estimate, 3), number(e_values.limit, 3)
        facts.append(("E-value", f"{point} ({limit} for the interval)"))
    return facts


def _settings_over_imputations(settings: Facts) -> Facts:
    return [
        (label, f"within each imputation, {text}" if label == "Variance" else text)
        for label, text in of_the_first(settings)
        # The kind of the pooled interval is among the findings, and need not be the first's.
        if label != "Interval"
    ]


def pooled_summary(pooled: Pooled, level: float) -> Document:
    """Describe an estimate that was pooled over imputations, and the design behind it."""
    first = pooled.fits[0]
    single = (
        describe_effect(first, level)
        if isinstance(first, Effect)
        else describe_sample(first.sample)
    )
    description = replace(
        single,
        title=f"{single.title}: {len(pooled.fits)} imputations, pooled by Rubin's rules",
        findings=_pooled_findings(pooled, level),
        settings=[
            *_settings_over_imputations(single.settings),
            ("Counts below", "means over the imputations"),
        ],
        flow=mean_flow([flow(fit.sample.study) for fit in pooled.fits]),
    )
    return description.summary(once_over_imputations(pooled.warnings))


def interval_cells(interval: Interval, level: float) -> list[Cell]:
    """Return an estimate, its limits and its p-value."""
    return [
        cell("{:3s}", interval.estimate),
        cell("{:3s} to {:3s}", *interval.limits(level)),
        cell("{:p}", interval.p_value),
    ]


def _by_outcome(lines: list[PooledLine]) -> list[list[PooledLine]]:
    groups: list[list[PooledLine]] = []
    for line in lines:
        groups += [[]] if line.first.subgroups is None else []
        groups[-1].append(line)
    return groups


def pooled_tables(lines: list[PooledLine], level: float) -> list[Table]:
    """Tabulate each outcome, overall and in its subgroups."""

    def row(line: PooledLine) -> Row:
        first, cells = line.first, [cell("none"), BLANK, BLANK]
        if line.pooled is not None:
            cells = interval_cells(line.pooled.interval, level)
        leads = first.subgroups is not None and first.level == next(iter(first.subgroups.results))
        return Row(
            label_of(first),
            [*cells, cell("{:p}", line.test.p_value) if leads and line.test else BLANK],
        )

    names = ("Estimate", f"{100 * level:g}% interval", "p-value")
    return [
        Table(
            rows=list(map(row, group)),
            columns=[Column(name) for name in (*names, "Heterogeneity p" * (len(group) > 1))],
            caption=heading_of(group[0].first.overall),
            kind="effects",
        )
        for group in _by_outcome(lines)
    ]


def pooled_effects_summary(pooled: PooledEffects, level: float) -> Document:
    """Lay out several pooled effects."""
    overall = [entry.overall for entry in pooled.tables[0].entries]
    title = (
        f"Effects ({overall[0].estimand}) over {len(pooled.tables)} imputations, by Rubin's rules"
    )
    design = describe_effects(pooled.tables[0], level)
    description = replace(
        design,
        title=title,
        tables=pooled_tables(pooled.lines, level),
        findings=holm_facts(overall, pooled.adjusted_p_values()),
        settings=_settings_over_imputations(design.settings),
    )
    return description.summary(once_over_imputations(pooled.warnings))
