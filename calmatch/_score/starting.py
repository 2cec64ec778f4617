"""The score where treatment starts during follow-up: a Cox model for starting (Lu 2005).

A row can start at t if entry <= t < exit and its person has not started before t. Each exact
stratum has its own baseline hazard.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints, row_products, take
from calmatch._base.errors import OverlapWarning, RedundantColumnWarning, listing, warn
from calmatch._inputs.model_matrix import ModelMatrix
from calmatch._models.cox import CoxFit, FollowUp, PartialLikelihood, fit_cox
from calmatch._models.risk_sets import RiskSets


@dataclass(frozen=True, kw_only=True)
class Days:
    """The distinct times at which anyone starts, and each row's stretch [first, stop) of them."""

    times: Floats
    first: Ints
    stop: Ints
    # Whether its person starts in this row, which is then on the day before `stop`.
    starts: Bools

    @classmethod
    def of(cls, entry: Floats, exit: Floats, began: Floats) -> "Days":
        """Place some rows among the days."""
        starts = (entry <= began) & (began < exit)
        times = np.unique(began[starts])
        first = times.searchsorted(entry, "left")
        stop = times.searchsorted(np.minimum(exit, np.nextafter(began, np.inf)), "left")
        return cls(times=times, first=first, stop=np.maximum(stop, first), starts=starts)

    @cached_property
    def risk_sets(self) -> RiskSets:
        """Those who could start on each day, in all strata together."""
        return RiskSets(times=np.r_[0, self.times], slots=self.stop, entries=self.first)

    def period_edges(self, count: int) -> Ints:
        """Cut the days into up to `count` periods of equal starts, and return their limits."""
        so_far = np.cumsum(np.bincount(self.stop[self.starts] - 1))
        cuts = so_far.searchsorted(so_far[-1] * np.arange(1, count) / max(count, 1)) + 1
        return np.unique(np.r_[0, cuts, len(self.times)])

    def spread(self, values: Floats) -> Floats:
        """Return each day's standard deviation of some values, among those who could start."""
        sets, centred = (
            self.risk_sets,
            values - values[self.starts][self.stop[self.starts].argmin()],
        )
        size, first, second = (sets.at_risk(None, centred**power)[1:] for power in (0, 1, 2))
        return np.sqrt(np.maximum(second - first**2 / size, 0) / np.maximum(size - 1, 1))


@dataclass(frozen=True, kw_only=True)
class StartModel:
    """Each row's linear predictor, and each stratum's baseline hazard on the days of its starts."""

    days: Days
    strata: Ints
    predictor: Floats
    coefficients: dict[str, float]
    # Each row's hazard over the baseline's.
    risk: Floats
    # For each slot, its stratum times the number of days, plus its day.
    keys: Ints
    cumulative: Floats

    def baseline(self, strata: Ints, days: Ints) -> Floats:
        """Return the hazard summed until just before some days, with that of earlier strata."""
        return self.cumulative[_count_below(self.keys, strata * len(self.days.times) + days)]

    def expected_starts(self, edges: Ints) -> Floats:
        """Sum each row's hazard over each period of days, with a period to a row."""
        days = self.days
        so_far = [
            self.baseline(self.strata, np.clip(edge, days.first, days.stop)) for edge in edges
        ]
        return np.diff(so_far, axis=0) * self.risk


def _count_below(keys: Ints, wanted: Ints) -> Ints:
    """Count the sorted keys below each wanted one. Where a table is small, it beats a search."""
    size = int(wanted.max(initial=0)) + 1
    if size > len(wanted):
        return keys.searchsorted(wanted)
    return keys.searchsorted(np.arange(size))[wanted]


def _warn_of_columns(fit: CoxFit, design: ModelMatrix, has_strata: bool) -> None:
    if fit.diverging.any():
        warn(
            OverlapWarning,
            f"Separation: {listing(np.array(fit.names)[fit.diverging != 0])} all but decides who "
            "starts, so some people have no counterpart. Merge rare levels, or leave out the "
            "people who could never have had the other treatment.",
            limit="A covariate all but decided who started, so some people had no counterpart.",
        )
    if fit.redundant and not (design.narrowed or has_strata):
        warn(
            RedundantColumnWarning,
            f"Left {listing(design.names[k] for k in fit.redundant)} out of the score model: each "
            "is constant on every day, or a combination of earlier columns.",
        )


def fit_start_model(design: ModelMatrix, days: Days, strata: Ints | None) -> StartModel:
    """Fit the model on the rows that could start on some day."""
    groups = (
        np.zeros(len(days.first), dtype=np.int64) if strata is None else strata.astype(np.int64)
    )
    count, rows = len(days.times), np.flatnonzero(days.stop > days.first)
    offsets, starts = groups[rows] * count, days.starts[rows]
    keys = np.unique((offsets + days.stop[rows] - 1)[starts])
    sets = RiskSets(
        times=np.r_[0, days.times[keys % count]],
        slots=_count_below(keys, offsets + days.stop[rows]),
        entries=_count_below(keys, offsets + days.first[rows]),
    )
    follow_up = FollowUp(risk_sets=sets, event=starts, weights=np.ones(len(rows)))
    slopes: Floats = np.zeros(len(design.names))
    risk = np.ones(len(groups))
    if design.names:
        fitted = replace(design, matrix=design.matrix.T.take(rows, axis=1).T)
        fit = fit_cox(fitted, follow_up, take(strata, rows))
        _warn_of_columns(fit, design, strata is not None)
        slopes, at = fit.coefficients, fit.at_maximum
    else:
        at = PartialLikelihood(follow_up, np.zeros((len(rows), 0)), slopes)
    risk[rows] = at.risk
    return StartModel(
        days=days,
        strata=groups,
        predictor=row_products(design.matrix, slopes, np.zeros(len(slopes))),
        coefficients=dict(zip(design.names, slopes.tolist(), strict=True)),
        risk=risk,
        keys=keys,
        cumulative=np.cumsum(at.hazard),
    )
