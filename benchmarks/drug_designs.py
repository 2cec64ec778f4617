"""Simulated drug studies in which a marker that the drug lowers makes people stop or start it."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

SCORE, SURV = "drug ~ age + male", "Surv(time, status)"
_FOR_THE_TRUTH = 2_000_000


@dataclass(frozen=True)
class DrugStudy:
    """A year of follow-up. Visits are monthly, or in days at gaps of 20 to 50."""

    in_days: bool = False
    # How far the drug lowers the marker, and the log hazard ratio apart from that.
    lowers: float = 0.5
    direct: float = -0.1
    # The log hazard ratio of deviating for one SD of the marker, and of its square.
    pull: float = 0.6
    curve: float = 0.0
    # The monthly hazards of dropping out and of a competing event.
    drop_out: float = 0.0
    competing: float = 0.0
    # People share a frailty in so many clinics.
    clinics: int = 0

    @property
    def year(self) -> int:
        return 360 if self.in_days else 12

    def draw(self, rng: np.random.Generator, n: int, forced: int | None = None) -> Any:
        """Return the people and their visits. With `forced`, all keep to that arm."""
        age, male = rng.normal(size=n), rng.integers(0, 2, n)
        drug = (rng.random(n) < expit(0.5 * age + 0.3 * male - 0.5)) * 1
        clinic = rng.integers(0, n if forced is not None else max(self.clinics, 1), n)
        frailty = rng.normal(0, 0.3 * bool(self.clinics), n)[clinic]
        arm = drug if forced is None else np.full(n, forced)
        time, status, stopped = np.full(n, self.year), np.zeros(n, int), np.full(n, np.nan)
        level, now, rows, visits = rng.normal(size=n), np.zeros(n, int), np.arange(n), []
        while len(rows):
            size, month = len(rows), self.year / 12
            taking = np.where(np.isnan(stopped[rows]), arm[rows], 1 - arm[rows])
            marker = level + 0.3 * age[rows] - self.lowers * taking
            if forced is None:
                visits.append((rows, now, marker))
            end = np.minimum(now + (rng.integers(20, 51, size) if self.in_days else 1), self.year)
            risk = 0.7 * marker + 0.3 * age[rows] + self.direct * taking + frailty[rows]
            leaving = self.pull * np.where(arm[rows], marker, -marker) + self.curve * marker**2
            hazards = (
                0.02 * np.exp(risk),
                np.full(size, self.competing),
                self.drop_out * np.exp(0.4 * marker),
                0.05 * np.exp(leaving + 0.2 * age[rows]),
            )
            dies, other, lost, stops = (
                now + np.floor(month * rng.exponential(size=size) / np.maximum(hazard, 1e-12))
                for hazard in hazards
            )
            # A value recorded at t bears on leaving from t on, and on events after t.
            lost = np.where((lost < end) & (lost > 0), lost, np.inf)
            exits = np.array([dies + 1, other + 1, lost])
            exit, cause = exits.min(axis=0), np.array([1, 2, 0])[exits.argmin(axis=0)]
            deviates = (stops < np.minimum(end, exit)) & np.isnan(stopped[rows]) & (forced is None)
            stopped[rows[deviates]] = stops[deviates]
            leaves = exit <= end
            time[rows[leaves]], status[rows[leaves]] = exit[leaves], cause[leaves]
            stays = ~leaves & (end < self.year)
            rows, now = rows[stays], end[stays]
            level = 0.85 * level[stays] + rng.normal(0, 0.527, len(rows))
        columns = {"age": age, "male": male, "drug": drug, "clinic": clinic, "time": time}
        people = pd.DataFrame(
            {"pid": np.arange(n), **columns, "status": status, "stopped": stopped}
        )
        history = dict(
            zip(
                ("pid", "day", "marker"),
                map(np.concatenate, zip(*visits, strict=True)),
                strict=False,
            )
        )
        return people, pd.DataFrame(history)


@cache
def truths(study: DrugStudy) -> dict[str, float]:
    """Return the effects in the treated, from a large cohort that is made to keep to each arm."""
    from scipy.optimize import brentq

    if not (study.lowers or study.direct):
        return {"risk difference": 0, "risk ratio": 1, "restricted mean": 0, "hazard ratio": 1}
    risks, events, at_risk = [], [], []
    for arm in (0, 1):
        people, _ = replace(study, drop_out=0).draw(np.random.default_rng(0), _FOR_THE_TRUTH, arm)
        people = people[people.drug == 1]
        events.append(np.bincount(people.time, people.status == 1, study.year + 1))
        at_risk.append(np.bincount(people.time)[::-1].cumsum()[::-1] - events[-1] / 2)
        risks.append(events[-1].cumsum() / len(people))

    def score(ratio: float) -> float:
        share = ratio * at_risk[1] / (ratio * at_risk[1] + at_risk[0])
        return float(np.sum(events[1] - (events[0] + events[1]) * share))

    return {
        "risk difference": risks[1][-1] - risks[0][-1],
        "risk ratio": risks[1][-1] / risks[0][-1],
        "restricted mean": np.sum(risks[0][:-1] - risks[1][:-1]),
        "hazard ratio": brentq(score, 0.1, 10),
    }
