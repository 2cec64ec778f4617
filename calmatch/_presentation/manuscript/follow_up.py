"""The table of how long follow-up lasted, and why it ended."""

import math
from collections.abc import Hashable, Sequence

from calmatch._base.by_arm import CONTROL, TREATED
from calmatch._inputs.outcome import TimeToEvent
from calmatch._pipeline.described import ArmFigures, Ending
from calmatch._pipeline.findings import Effect
from calmatch._pipeline.flow import has_entries
from calmatch._presentation.effect_words import capitalised
from calmatch._presentation.manuscript.comparisons import Comparison, Described
from calmatch._presentation.manuscript.contents import OutcomeReport
from calmatch._presentation.manuscript.outcomes import means_note
from calmatch._presentation.manuscript.report_options import ReportOptions
from calmatch._presentation.privacy import HIDDEN, Privacy
from calmatch._presentation.tables import BLANK, Cell, Column, Row, Table, cell

_CENSORING = [ending for ending in Ending if ending is not Ending.COMPETING]


def follow_up_key(entry: OutcomeReport) -> Hashable:
    """Return what is the same for several measures of one outcome, which share its curves."""
    first = entry.fits[0]
    assert isinstance(first, Effect)
    request, outcome = first.analysis.request, first.analysis.outcome
    # Rules for censoring, and the weights for it, show in the weight that is at risk.
    at_risk = [float(curve.arm.at_risk.sum()) for curve in first.analysis.curves]
    return first.sample, outcome.name, outcome.event_level, request.period, *at_risk


def _cells(comparison: Comparison, k: int, privacy: Privacy, has_reasons: bool) -> list[Cell]:
    arm: ArmFigures = comparison.arms[k]
    counts = {ending: group.value for ending, group in arm.endings.items()}
    reasons = [arm.endings[ending] for ending in _CENSORING if ending in counts]
    competing = [arm.endings[Ending.COMPETING]] if Ending.COMPETING in counts else []
    # Those who were censored are the rest, once the events of both kinds are known.
    shows_censored = comparison.shows_events and privacy.allows(*competing)
    # A risk tells roughly how many were censored early, so no one reason is marked as the rare one.
    shows_reasons = shows_censored and privacy.allows(*reasons)
    endings = {
        why: cell("{:count}", count) if shows_reasons else HIDDEN for why, count in counts.items()
    }
    if competing:
        (endings[Ending.COMPETING],) = privacy.cells([competing[0].value], [shows_censored])
    entries, censored = arm.entries.value, sum(counts.get(ending, 0) for ending in _CENSORING)
    median = cell("{:3s}", arm.median_follow_up)
    return [
        cell("not reached") if math.isnan(arm.median_follow_up) else median,
        cell("{:count}", entries) if comparison.shows_people[k] else privacy.instead_of(entries),
        cell("{:count}", arm.events) if comparison.shows_events else privacy.instead_of(arm.events),
        endings.get(Ending.COMPETING, BLANK),
        cell("{:count} ({:.1f})", censored, 100 * censored / max(entries, 1))
        if shows_censored
        else HIDDEN,
        *(endings.get(ending, BLANK) if has_reasons else BLANK for ending in _CENSORING),
    ]


def _may_censor_other_events(entry: OutcomeReport, options: ReportOptions) -> bool:
    """Tell whether a status lumps several values as censored, by censored= or by a comparison."""
    reading = entry.outcome.reading if isinstance(entry.outcome, TimeToEvent) else None
    if reading is None:
        return False
    return len(reading.censored) > 1 or reading.column not in options.labels.columns


def follow_up_table(outcomes: Sequence[Described], options: ReportOptions) -> Table | None:
    """Tabulate the length and the end of follow-up in the analysed sample."""
    distinct: dict[Hashable, Described] = {}
    for outcome in outcomes:
        if outcome.horizon is not None:
            distinct.setdefault((follow_up_key(outcome.entry), outcome.entry.end), outcome)
    reasons = {why for outcome in distinct.values() for why in outcome.main.arms.treated.endings}
    rows, has_reasons = [], len(reasons.intersection(_CENSORING)) > 1
    for entry, comparison, _ in distinct.values():
        unit, end = options.time_unit(entry), entry.end
        assert unit is not None
        span = unit.plural if end is None else f"until {unit.after(f'{end:g}')}"
        if entry.period is not None:
            start, stop = entry.period
            span = f"after {unit.after(f'{start:g}')}"
            if math.isfinite(last := end or stop):
                span = f"after {start:g} and up to {unit.after(f'{last:g}')}"
        span += f"; censored {options.when_censored(entry)}" * entry.is_of_staying_on
        rows.append(Row(f"{capitalised(options.outcome_name(entry))} ({span})", []))
        rows += [
            Row(options.arms[k], _cells(comparison, k, options.privacy, has_reasons), indented=True)
            for k in (TREATED, CONTROL)
        ]
    if not rows:
        return None
    followed = "Entries" if has_entries(outcomes[0].entry.fits[0].sample.study) else "People"
    names = ("Median follow-up", followed, "Events", Ending.COMPETING.value, "Censored, n (%)")
    note = (
        "The analysed sample, unweighted. The median is by reverse Kaplan-Meier, over all the "
        "follow-up. The censored include those followed to the end."
    )
    if any(outcome.entry.is_of_staying_on for outcome in distinct.values()):
        note += " Those who stopped or switched are counted only if that ended their follow-up."
    headings = {why: why.value for why in _CENSORING}
    if any(_may_censor_other_events(outcome.entry, options) for outcome in distinct.values()):
        headings[Ending.LOST] = "Lost, the data ended, or an event taken as censoring"
    return Table(
        rows=rows,
        columns=[
            *map(Column, names),
            *(Column(heading, "Of the censored") for heading in headings.values()),
        ],
        corner="Outcome",
        caption="Follow-up, and why it ended",
        note=note + means_note(outcomes[0].entry) + options.privacy.note,
        kind="outcomes",
        name="follow_up",
    ).without_blank_columns()
