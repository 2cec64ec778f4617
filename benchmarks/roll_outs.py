"""Treatments that start during follow-up, with waves of risk and effects that wane.

Time runs in whole days. A start on day s protects from day s + 1 on. The truths are sums over the
starters of their exact risks, with the hazard going on after the study has ended.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

Curve = Callable[[np.ndarray], np.ndarray]
HORIZON = 400


def flat(level: float) -> Curve:
    return lambda days: np.full(np.shape(days), level)


def wave(peak: float, height: float = 0.007, width: float = 20) -> Curve:
    return lambda days: 0.0005 + height * np.exp(-(((days - peak) / width) ** 2))


def waning(days: np.ndarray) -> np.ndarray:
    """A hazard ratio of 0.2 at first, which is half way back to 1 after three weeks."""
    return 1 - 0.8 * 0.5 ** (days / 21)


STEADY_HAZARD, NO_EFFECT = flat(0.003), flat(1.0)


@dataclass(frozen=True, kw_only=True)
class RollOut:
    """`uptake` gives each person's hazard of starting on each day, and `risk` their frailty."""

    uptake: Callable[[pd.DataFrame, np.ndarray], np.ndarray]
    risk: Callable[[pd.DataFrame], pd.Series]
    hazard: Curve = STEADY_HAZARD
    ratio: Curve = NO_EFFECT
    people: int = 4000
    end: int = 120

    def _cumulative(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the hazard so far by day, and under treatment by day of start and days since."""
        daily = self.hazard(np.arange(HORIZON + self.end) + 0.5)
        since = np.arange(HORIZON)
        treated = daily[np.arange(self.end)[:, None] + since] * self.ratio(since)
        return np.r_[0, np.cumsum(daily)], np.cumsum(treated, axis=1)

    def draw(self, rng: np.random.Generator, people: int | None = None) -> pd.DataFrame:
        n, days = people or self.people, np.arange(self.end)
        data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["age", "x"])
        data["sex"], data["region"] = rng.integers(0, 2, n), rng.choice(list("ABCD"), n)
        uptake = np.broadcast_to(self.uptake(data, days), (n, self.end))
        start = (np.cumsum(uptake, axis=1) < rng.exponential(size=(n, 1))).sum(axis=1)
        untreated, treated = self._cumulative()
        frailty = np.exp(self.risk(data)).to_numpy()
        threshold = rng.exponential(size=n) / frailty
        dies = untreated.searchsorted(threshold)
        starts = start < np.minimum(dies, self.end)
        left = threshold[starts] - untreated[start[starts]]
        dies[starts] = start[starts] + 1 + (treated[start[starts]] < left[:, None]).sum(axis=1)
        return data.assign(
            entry=0,
            exit=np.minimum(dies, self.end),
            died=dies <= self.end,
            began=np.where(starts, start, np.nan),
            frailty=frailty,
        )

    def risks(self, at: int, latest: float = np.inf) -> tuple[float, float]:
        """Return the risks by `at` without and with treatment, in those who start by `latest`."""
        starters = _starters(self).query("began <= @latest")
        start, frailty = starters.began.to_numpy(int), starters.frailty.to_numpy()
        untreated, treated = self._cumulative()
        hazards = untreated[start + at] - untreated[start], treated[start, at - 1]
        without, under = (float(np.mean(-np.expm1(-frailty * hazard))) for hazard in hazards)
        return without, under


@cache
def _starters(design: RollOut) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    return pd.concat(design.draw(rng, 20_000).dropna() for _ in range(15))


def steady(rate: float, predictor: Callable[[pd.DataFrame], pd.Series]) -> Callable:
    """Hazards of starting that are proportional."""
    return lambda data, days: rate * np.exp(predictor(data)).to_numpy()[:, None]


def phased(opens: Callable[[pd.DataFrame], np.ndarray], rate: float = 0.006) -> Callable:
    """Nobody starts before the day on which their group is invited."""

    def uptake(data: pd.DataFrame, days: np.ndarray) -> np.ndarray:
        keen = rate * np.exp(0.6 * data.x.to_numpy())
        return keen[:, None] * (days >= np.asarray(opens(data))[:, None])

    return uptake


def fading(data: pd.DataFrame, days: np.ndarray) -> np.ndarray:
    """The old start first, and by the end the young are the likelier to."""
    slopes = 1.2 - days / 50
    return 0.003 * np.exp(np.outer(data.age, slopes) + 0.6 * data.x.to_numpy()[:, None])
