"""An arm whose weights grow over time, so that those who stay stand for those who were censored.

In each piece of time a unit's factor is exp(H), the inverse of its chance of having stayed. H sums
its hazards of dropping out, of deviating and of starting the treatment (Robins and Finkelstein
2000). The factors are then scaled to leave the arm's weight at risk as it was. That stabilises
them by time alone, which keeps the effect marginal.

Where a piece spans several times of leaving, an event still gets its exact factor. That matters:
a short illness can raise both hazards within one piece. The weight at risk is a sum over everyone,
in which such changes average out.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Bools, Floats, in_threads, sum_by, take, total, weighted
from calmatch._base.by_arm import ARMS, CONTROL, TREATED, ByArm
from calmatch._effects.capping import Capped, cap_hazards, move_to_quantiles
from calmatch._effects.cells import ArmRows
from calmatch._effects.dropout import CensoringData, HazardDerivative, Period, dropout_periods
from calmatch._effects.followed import Followed, Martingale, PairCensored, Spells
from calmatch._effects.leaving import ExitDerivative, LeavingModel, leaving_model
from calmatch._effects.pieces import (
    DirectDerivative,
    EventFactors,
    Factors,
    Piece,
    pieces_by_events,
    pieces_by_updates,
)
from calmatch._inputs.leaving_plan import Cause
from calmatch._inputs.model_matrix import ModelMatrix
from calmatch._inputs.outcome import Crossover, Outcome, TimeToEvent
from calmatch._inputs.surv import TIME_ROUNDING
from calmatch._matching.matching import Matching
from calmatch._models.basis import orthonormal_basis
from calmatch._models.risk_sets import RiskSets, ratio_or_zero, risk_sets_of

# exp() of a larger cumulative hazard would only overflow.
_LARGEST_HAZARD = 50.0


class WeightRange(NamedTuple):
    """The factors of the units at risk, and the smallest chance of being followed among them."""

    smallest: float
    largest: float
    # The largest share of the weight at risk that a unit with a large factor has.
    largest_share: float
    smallest_chance: float
    # Whether a model was fitted on visits.
    on_visits: bool


class Reweighted(Followed):
    """An arm under models for dropping out, for deviating, for starting, or several of those."""

    LARGE_FACTOR = 10

    def __init__(
        self, matching: Matching, k: int, outcome: TimeToEvent, sets: RiskSets, at: float | None
    ) -> None:
        super().__init__(matching, k, outcome, sets)
        self.by_exit = arm_by_exit(self)
        order = self._order = self.by_exit.places
        self._slots, self._weights = self.slots[order], self.weights[order]
        self._exits, self._entries = self.time[order], take(sets.entries, self.by_exit.rows)
        self._starting = outcome.crossover.hazard if outcome.crossover and k == CONTROL else None
        self._quantiles = outcome.cap
        has_events = sets.sum_by_slot(None, outcome.any_event() & matching.has_weight()) > 0
        pieces = pieces_by_events(sets, has_events, at)
        last_event = float(sets.times[pieces[-1].last]) if pieces else 0.0
        self.period_ends = [at, last_event] if at else [last_event]
        self.periods = self._dropout(outcome)
        self.leaving: dict[Cause, LeavingModel] = {
            cause: leaving_model(self.by_exit, outcome, cause, visits, at, self.period_ends)
            for cause, visits in outcome.models_over_time().items()
        }
        self._models: list[Period | LeavingModel] = [*self.periods, *self.leaving.values()]
        if self.leaving:
            updates = [model.updates.times for model in self.leaving.values()]
            if self._starting is not None:
                updates.append(sets.times[[piece.last for piece in pieces]])
            pieces = pieces_by_updates(sets, [*updates, np.array([at or np.inf])])
        are_stale = not all(model.is_exact for model in self.leaving.values())
        self._cases = np.flatnonzero(outcome.any_event()[self.by_exit.rows] & are_stale)
        self._exact_hazard = np.zeros(len(order))
        for model in self.leaving.values():
            self._exact_hazard[self._cases] += model.exact_hazard(
                self._cases, self._exits[self._cases]
            )
        # Which of the stretches spells() has listed.
        self._has_length: Bools = np.ones(0, dtype=bool)
        self._parts = [self._factors(piece) for piece in pieces]
        # What an event's own factor adds to that of its piece.
        at_exit, self._excess = np.ones(len(order)), np.zeros(len(order))
        for part in self._parts:
            at_exit[part.rows] = part.factors
            self._excess[part.events.places] = part.events.factors - part.replaced
        self.at_exit = self._in_arm_order(at_exit + self._excess)

    def _in_arm_order(self, values: Floats) -> Floats:
        placed = np.empty(len(values))
        placed[self._order] = values
        return placed

    def _dropout(self, outcome: TimeToEvent) -> list[Period]:
        """Fit the model for drop-out on covariates at baseline, if there is one."""
        if not isinstance(outcome.censoring, ModelMatrix):
            return []
        arm = self.by_exit
        matrix = outcome.censoring.matrix.T.take(arm.rows, axis=1).T
        whitened = orthonormal_basis(matrix, self._weights).matrix[:, 1:]
        if not whitened.shape[1]:
            return []
        data = CensoringData(
            time=self._exits,
            entry=arm.entry,
            lost=outcome.dropped_out()[arm.rows],
            weights=arm.weights,
            copies=arm.copies,
            matrix=whitened,
        )
        return dropout_periods(data, self.period_ends, outcome.censoring.names)

    def _rows_of(self, piece: Piece) -> slice:
        if piece.since is None:
            return slice(int(self._slots.searchsorted(piece.before, "right")), None)
        return slice(
            int(self._exits.searchsorted(piece.since * (1 + TIME_ROUNDING), "right")), None
        )

    def _factors(self, piece: Piece) -> Factors:
        rows = self._rows_of(piece)
        weights = self._weights[rows]
        if self._entries is not None:
            weights = weights * (self._entries[rows] < piece.last)
        hazard = np.zeros(len(weights))
        for model in self._models:
            hazard += model.hazard(piece.time, rows)
        bounds = self._slots[self._cases].searchsorted([piece.before, piece.last], "right")
        cases = self._cases[slice(*bounds)]
        cases = cases[cases >= rows.start]
        exact = self._exact_hazard[cases]
        if self._starting is not None:
            starting = self._starting(piece.time, self.by_exit.rows[rows])
            hazard, exact = hazard + starting, exact + starting[cases - rows.start]
        capped: list[Capped] = []
        capped_events: list[Capped] = []
        if self._quantiles is not None and weights.any():
            units = weighted(weights > 0, take(self.by_exit.copies, rows))
            capped, capped_events = cap_hazards(hazard, exact, units * 1.0, self._quantiles)
        largest = min(float(hazard.max(where=weights > 0, initial=0)), _LARGEST_HAZARD)
        factors = np.exp(np.minimum(hazard, largest, out=hazard), out=hazard)
        exact = np.exp(
            np.minimum(exact, np.where(self._weights[cases] > 0, _LARGEST_HAZARD, largest))
        )
        scale = weights.sum() / (weights @ factors) if weights.any() else 1.0
        factors *= scale
        events = EventFactors(cases, exact * scale, capped_events)
        return Factors(piece, rows, factors, weights, math.exp(-largest), capped, events)

    def _sets_of(self, part: Factors) -> tuple[slice, RiskSets]:
        """Return a piece's slots, and risk sets that know of those alone."""
        before, last = part.piece.before, part.piece.last
        exits = np.minimum(self._slots[part.rows], last) - before
        entries = (
            None
            if self._entries is None
            else np.clip(self._entries[part.rows], before, last) - before
        )
        times = self.risk_sets.times[before : last + 1]
        return slice(before + 1, last + 1), RiskSets(times=times, slots=exits, entries=entries)

    def _weight_at_risk(self) -> Floats:
        weight = super()._weight_at_risk()
        for part in self._parts:
            slots, sets = self._sets_of(part)
            weight[slots] = sets.at_risk(None, part.weights * part.factors)[1:]
        return weight + sum_by(self._slots, self._weights * self._excess, len(weight))

    def _exposure_in(self, part: Factors, values: Floats) -> Floats:
        slots, sets = self._sets_of(part)
        return part.factors * sets.while_at_risk(None, np.r_[0, values[slots]])

    def exposure(self, values: Floats) -> Floats:
        """Sum values of the slots over each row's time at risk, times its factor then."""
        sums = self._excess * values[self._slots]
        for part in self._parts:
            sums[part.rows] += self._exposure_in(part, values)
        return self._in_arm_order(sums)

    def _through_factors(self, direct: Iterable[DirectDerivative]) -> Floats:
        """Return an effect's derivative in each row's weight, by way of the factors alone."""
        values, of_exact, of_hazards = np.zeros(len(self._order)), np.zeros(len(self._order)), []
        for part, of_rows, of_events in direct:
            of_events = self._weights[part.events.places] * of_events
            # The scaling of the factors takes back what a piece's rows would move all together.
            common = (part.weights @ of_rows + of_events.sum()) / part.weights.sum()
            scaled = common * part.factors
            if self._entries is not None:
                scaled *= self._entries[part.rows] < part.piece.last
            values[part.rows] += common * (part.weights > 0) - scaled
            if self._models:
                of_hazard = part.weights * (of_rows - scaled)
                move_to_quantiles(of_hazard, part.capped, of_hazard)
                move_to_quantiles(of_events, part.events.capped, of_hazard)
                of_hazards.append(HazardDerivative(part.piece.time, part.rows, of_hazard))
                of_exact[part.events.places] = of_events
        at_exit = ExitDerivative(self._cases, self._exits[self._cases], of_exact[self._cases])
        influences = [period.influence(of_hazards) for period in self.periods]
        influences += [model.influence(of_hazards, at_exit) for model in self.leaving.values()]
        return values + sum(ratio_or_zero(influence, self._weights) for influence in influences)

    def derivative(self, parts: Martingale) -> Floats:
        """Return an effect's derivative in each row's weight, through the fitted models too."""
        jumps, direct = parts.jumps[self._order], np.zeros(len(self._order))

        def in_pieces() -> Iterator[DirectDerivative]:
            for part in (part for part in self._parts if part.weights.any()):
                of_rows = -self._exposure_in(part, parts.expected)
                slots = self._slots[part.rows]
                leaving = slice(*slots.searchsorted([part.piece.before, part.piece.last], "right"))
                of_rows[leaving] += jumps[part.rows][leaving] * part.factors[leaving]
                places = part.events.places
                in_last_slot = jumps[places] - parts.expected[self._slots[places]]
                of_rows[places - part.rows.start] -= in_last_slot * part.replaced
                direct[part.rows] += of_rows
                direct[places] += in_last_slot * part.events.factors
                yield DirectDerivative(part, of_rows, in_last_slot * part.events.factors)

        indirect = self._through_factors(in_pieces())
        return self._in_arm_order(direct + indirect)

    def through_weights(self, influence: Floats) -> Floats:
        """Return what each row adds to the `influence` of the spells, by moving their weights."""
        if not self._parts:
            return super().through_weights(influence)
        blocks = [(len(part.factors), len(part.events.places)) for part in self._parts]
        values = np.zeros(len(self._has_length))
        values[self._has_length] = influence
        ends = len(values) - np.cumsum(np.ravel(blocks)[::-1])[::-1]
        by_block = np.split(values, ends)[1:]
        direct = (
            DirectDerivative(
                part,
                ratio_or_zero(of_rows, part.weights),
                ratio_or_zero(of_events, self._weights[part.events.places]),
            )
            for part, of_rows, of_events in zip(
                self._parts, by_block[::2], by_block[1::2], strict=True
            )
            if part.weights.any()
        )
        return self._in_arm_order(self._weights * self._through_factors(direct))

    def factors_at(self, time: float) -> Floats:
        """Return the factor on each row's weight at a time at which it is at risk."""
        factors = np.ones(len(self._order))
        for part in self._parts:
            if self._start_of(part.piece) < time:
                factors[part.rows] = part.factors
        return self._in_arm_order(factors)

    def weight_ranges(self, at: float | None) -> Iterator[WeightRange]:
        """Describe the factors of each piece up to a time."""
        units = self.unit_weights[self._order]
        for part in self._parts:
            if part.piece.time <= (at or np.inf) and (used := part.weights > 0).any():
                has_weight = self._weights[part.events.places] > 0
                factors = np.r_[part.factors[used], part.events.factors[has_weight]]
                heavy = (
                    np.r_[units[part.rows][used], units[part.events.places[has_weight]]] * factors
                )
                share = heavy.max(where=factors > self.LARGE_FACTOR, initial=0) / part.weights.sum()
                yield WeightRange(
                    factors.min(), factors.max(), share, part.smallest_chance, bool(self.leaving)
                )

    def _start_of(self, piece: Piece) -> float:
        since = self.risk_sets.times[piece.before] if piece.since is None else piece.since
        return max(float(since), 0.0)

    def spells(self) -> Spells:
        """List the stretches before the first piece, and then each piece's rows and events."""
        if not self._parts:
            return super().spells()
        order, exits = self._order, self._exits
        starts = [*(self._start_of(part.piece) for part in self._parts), np.inf]
        firsts = [*(part.rows.start for part in self._parts), len(order)]

        def stretches(rows: slice, start: float, factors: Floats | None, k: int) -> Spells:
            """End them where piece k starts, unless the row leaves before that."""
            ends = exits[rows].copy()
            ends[firsts[k] - rows.start :] = starts[k]
            factors = np.ones(len(ends)) if factors is None else factors
            return Spells(order[rows], np.full(len(ends), start), ends, factors)

        listed = [stretches(slice(0, None if starts[0] > 0 else firsts[0]), 0.0, None, 0)]
        replaced = [np.zeros(len(listed[0].places), dtype=bool)]
        for k, part in enumerate(self._parts):
            of_rows, places = (
                stretches(part.rows, starts[k], part.factors, k + 1),
                part.events.places,
            )
            # An event's own factor holds from the last event or change of weights before it.
            changes = [model.last_change(exits[places]) for model in self.leaving.values()]
            since = np.max([self.risk_sets.times[self._slots[places] - 1], *changes], axis=0)
            since = np.maximum(since, starts[k])
            of_rows.exit[places - part.rows.start] = since
            listed += [of_rows, Spells(order[places], since, exits[places], part.events.factors)]
            replaced.append(np.zeros(len(part.factors) + len(places), dtype=bool))
            replaced[-1][places - part.rows.start] = since == starts[k]
        self._has_length = ~np.concatenate(replaced)
        return Spells(
            *(np.concatenate(values)[self._has_length] for values in zip(*listed, strict=True))
        )


def arm_by_exit(arm: Followed) -> ArmRows:
    """Sort an arm's rows, so that those at risk at any time are the last so many."""
    order = np.argsort(arm.time)
    weights, copies = arm.weights[order], take(arm.frequency, order)
    return ArmRows(
        places=order,
        rows=arm.rows[order],
        entry=take(arm.entry, order),
        weights=weights * total(weights > 0, copies) / weights.sum(),
        copies=copies,
    )


def followed_arms(matching: Matching, outcome: Outcome, at: float | None) -> ByArm[Followed]:
    """Return both arms, under whatever the outcome says about those who are censored."""
    assert isinstance(outcome, TimeToEvent)
    crossover = outcome.crossover or Crossover("ignore")
    sets = risk_sets_of(outcome, matching.has_weight())
    has_models = outcome.censoring is not None or outcome.adherence is not None

    def of_arm(k: int) -> Followed:
        if crossover.pairs is not None and k == TREATED:
            return PairCensored(matching, k, outcome, sets)
        if not has_models and (crossover.hazard is None or k == TREATED):
            return Followed(matching, k, outcome, sets)
        return Reweighted(matching, k, outcome, sets, at)

    return ByArm(*in_threads(of_arm, ARMS, matching.rows if has_models else 0))


def weight_range(arms: ByArm[Followed], at: float | None) -> WeightRange | None:
    """Describe the factors of both arms; None if neither has any."""
    reweighted = [arm for arm in arms if isinstance(arm, Reweighted)]
    if not (ranges := [of_piece for arm in reweighted for of_piece in arm.weight_ranges(at)]):
        return None
    low, high = np.min(ranges, axis=0).tolist(), np.max(ranges, axis=0).tolist()
    return WeightRange(low[0], high[1], high[2], low[3], bool(high[4]))
