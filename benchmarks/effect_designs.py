"""Survival, rates, clusters and surveys. Every score model here is right."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from cases import Case
from scipy.optimize import brentq
from scipy.special import expit

import calmatch

FORMULA = "d ~ x1 + x2 + x3 + z"
AT, LAST, EARLIEST_CENSORING = 5, 10, 2
SURVIVAL = (
    {},
    {"at": AT},
    {"at": AT, "effect": "risk_ratio"},
    {"at": AT, "effect": "rmst_difference"},
)
RATES = ({"person_time": "years"}, {"person_time": "years", "effect": "rate_difference"})


@dataclass(frozen=True)
class Population:
    """People in clusters, each with a number, a count and a time to event under either arm."""

    rows: int = 2000
    clusters: int | None = None
    unequal: bool = False
    whole_clusters: bool = False
    surveyed: bool = False
    intercept: float = -0.7
    hazard: float = 0.1
    treated_shape: float = 1.0
    competing: float = 0.0
    whole_years: bool = False
    dispersion: float = 0.0
    selection: float = 0.5

    def people(self, rng: np.random.Generator, rows: int, clusters: int) -> pd.DataFrame:
        group = np.arange(rows) % clusters
        if self.unequal:
            sizes = rng.lognormal(0, 0.8, clusters)
            group = rng.choice(clusters, rows, p=sizes / sizes.sum())
        z, level, response = rng.normal(size=(3, clusters))[:, group]
        shared = 0.0 if self.clusters is None else 0.5
        x1, x2, x3 = rng.normal(size=(3, rows))
        own = 0 if self.whole_clusters else 0.6 * x1 + 0.5 * x2 - 0.3 * x3
        p = expit(self.intercept + own + 0.4 * z)
        luck = rng.random(clusters)[group] if self.whole_clusters else rng.random(rows)
        prognosis = 0.5 * x1 + 0.3 * x2 + 0.4 * x3 + 0.3 * z + shared * level
        effect = 0.5 + 0.25 * x1 + shared * response
        columns = {"x1": x1, "x2": x2, "x3": x3, "z": z, "group": group, "p": p, "d": luck < p}
        return pd.DataFrame(columns | {"prognosis": prognosis, "effect": effect})

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        rows = self.rows * (4 if self.surveyed else 1)
        data = self.people(rng, rows, self.clusters or rows)
        risk = np.exp(data.prognosis - data.d * data.effect)
        noise = rng.normal(size=rows)
        data["y"] = 2 * (data.prognosis + data.d * data.effect) + noise
        shape = np.where(data.d, self.treated_shape, 1)
        event = AT * (rng.exponential(size=rows) / (self.hazard * AT * risk)) ** (1 / shape)
        rival = rng.exponential(size=rows) / (self.competing * np.exp(0.4 * data.x1) + 1e-300)
        end = rng.uniform(EARLIEST_CENSORING, LAST, rows)
        times = np.array([end, event, rival])
        # Within a year, events come before censoring.
        times = np.ceil(times) + np.array([[0.5], [0], [0]]) if self.whole_years else times
        data["time"], data["status"] = (
            np.floor(times.min(0)) if self.whole_years else times.min(0),
            times.argmin(0),
        )
        frailty = rng.gamma(1 / self.dispersion, self.dispersion, rows) if self.dispersion else 1
        data["years"] = end
        data["events"] = rng.poisson(self.hazard * end * risk * frailty)
        if not self.surveyed:
            return data
        tilt = self.selection * (noise * (2 * data.d - 1) + 0.6 * data.x1 + (data.status == 1))
        chance = 0.05 + 0.6 * expit(tilt - 1) * (1 + 0.4 * (data.group % 2))
        return data.assign(weight=1 / chance, stratum=data.group % 10)[rng.random(rows) < chance]

    @cache  # noqa: B019
    def _large(self) -> pd.DataFrame:
        return self.people(np.random.default_rng(0), 2_000_000, 2_000_000)

    @cache  # noqa: B019
    def _curves(self, estimand: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return times, and at each the chance in either arm of no event yet, and of the event."""
        data = self._large()[:400_000]
        weights = data.p.to_numpy() if estimand == "ATT" else np.ones(len(data))
        times = np.linspace(0, LAST, (LAST if self.whole_years else 40 * LAST) + 1)
        free, risk = np.ones((2, len(times))), np.zeros((2, len(times)))
        rival = self.competing * np.exp(0.4 * data.x1.to_numpy())
        for arm, shape in enumerate((1, self.treated_shape)):
            scale = self.hazard * AT * np.exp(data.prognosis - arm * data.effect).to_numpy()
            before = np.ones(len(data))
            for j in range(1, len(times)):
                own = scale * ((times[j] / AT) ** shape - (times[j - 1] / AT) ** shape)
                both = own + rival * (times[j] - times[j - 1])
                after = before * np.exp(-both)
                free[arm, j] = weights @ after / weights.sum()
                risk[arm, j] = (
                    risk[arm, j - 1] + weights @ ((before - after) * own / both) / weights.sum()
                )
                before = after
        return times, free, risk

    def _hazard_ratio(self, estimand: str) -> float:
        """Solve the Cox model's equation, with Efron's ties, in an infinite sample."""
        times, free, risk = self._curves(estimand)
        when = times[:-1] if self.whole_years else (times[:-1] + times[1:]) / 2
        followed = np.minimum((LAST - when) / (LAST - EARLIEST_CENSORING), 1)
        events, gone = np.diff(risk), np.linspace(0.01, 0.99, 50)[:, None]
        leaving = events if self.whole_years else -np.diff(free)
        control, treated = (free[arm, :-1] - gone * leaving[arm] for arm in (0, 1))

        def score(ratio: float) -> float:
            share = np.mean(ratio * treated / (control + ratio * treated), axis=0)
            return followed @ (events[1] - events.sum(axis=0) * share)

        return brentq(score, 0.01, 100)

    def survival_truth(self, estimand: str, options: dict) -> float:
        if "at" not in options:
            return self._hazard_ratio(estimand)
        times, _, risk = self._curves(estimand)
        risk = risk[:, times <= AT + 1e-9]
        if options.get("effect") == "rmst_difference":
            heights = risk[:, :-1] if self.whole_years else (risk[:, :-1] + risk[:, 1:]) / 2
            return float(-np.diff(heights.mean(axis=1))[0] * AT)
        control, treated = risk[:, -1]
        return treated / control if options.get("effect") == "risk_ratio" else treated - control

    def mean_truth(self, estimand: str, options: dict) -> float:
        data = self._large()
        weights = data.p if estimand == "ATT" else None
        if "person_time" not in options:
            return 2 * np.average(data.effect, weights=weights)
        control, treated = (
            np.average(np.exp(data.prognosis - arm * data.effect), weights=weights)
            for arm in (0, 1)
        )
        return self.hazard * (treated - control) if "effect" in options else treated / control


def _matching(population: Population) -> dict:
    if population.surveyed:
        return {"survey": calmatch.Survey("weight", "group", "stratum")}
    return {"cluster": "group"} if population.clusters else {}


def _survival(name: str, **settings: float) -> Case:
    population = Population(**settings)
    effects = tuple(effect | ({"event": 1} if population.competing else {}) for effect in SURVIVAL)
    return Case(
        name,
        population.draw,
        population.survival_truth,
        FORMULA,
        "Surv(time, status)",
        effects,
        _matching(population),
    )


def _rates(name: str, **settings: float) -> Case:
    population = Population(**settings)
    return Case(
        name,
        population.draw,
        population.mean_truth,
        FORMULA,
        "events",
        RATES,
        _matching(population),
    )


def _means(name: str, **settings: float) -> Case:
    population = Population(**settings)
    return Case(
        name, population.draw, population.mean_truth, FORMULA, matching=_matching(population)
    )


def _oversampled_groups(rng: np.random.Generator, rows: int = 4000) -> pd.DataFrame:
    """Sixteen cells, whose sampling weights differ sixfold. The effect is 1."""
    race, age = rng.choice(4, rows, p=[0.3, 0.4, 0.22, 0.08]), rng.integers(0, 4, rows)
    d = rng.random(rows) < expit(-0.5 + np.array([0, 0.3, 0.6, 0.65])[race] + 0.17 * age)
    noise = rng.normal(size=rows)
    weight = np.array([1, 4, 1, 6])[race] * np.exp(0.3 * noise + 0.2 * rng.normal(size=rows))
    y = np.array([0, 1, -2, 3])[race] + 0.3 * age + d + noise
    return pd.DataFrame({"race": race, "age": age, "d": d, "weight": weight, "y": y})


CASES = {
    "survival": [
        _survival("n = 2,000"),
        _survival("n = 500", rows=500),
        _survival("crossing hazards", treated_shape=1.8),
        _survival("times in whole years", whole_years=True),
        _survival("rare event, n = 4,000", rows=4000, hazard=0.006),
        _survival("about 5% exposed, n = 6,000", rows=6000, intercept=-3.3),
        _survival("competing events", competing=0.08),
        _survival("50 clusters with frailty", clusters=50),
        _survival("survival in a survey, 100 PSUs", clusters=100, surveyed=True),
    ],
    "rates": [
        _rates("Poisson counts"),
        _rates("overdispersed counts", dispersion=2.0),
        _rates("rare counts", hazard=0.002),
        _rates("counts in 50 clusters", clusters=50),
    ],
    "clusters": [
        _means("100 clusters of 20", clusters=100),
        _means("30 clusters of 70", rows=2100, clusters=30),
        _means("12 clusters of 100", rows=1200, clusters=12),
        _means("50 clusters of very unequal size", clusters=50, unequal=True),
        _means("200 clusters, each wholly in one arm", clusters=200, whole_clusters=True),
        _means("60 clusters, each wholly in one arm", clusters=60, whole_clusters=True),
        _means("survey, 60 PSUs", clusters=60, surveyed=True),
        _means("survey, 300 PSUs", clusters=300, surveyed=True),
        _means("survey, 300 PSUs, strong selection", clusters=300, surveyed=True, selection=1.5),
        Case(
            "survey, oversampled groups",
            _oversampled_groups,
            lambda *_: 1.0,
            "d ~ factor(race) + factor(age)",
            matching={"survey": calmatch.Survey("weight")},
        ),
    ],
}
