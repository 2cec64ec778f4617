"""Studies with drop-out, late entry, or a treatment that starts during follow-up.

A table keeps its potential times, from which the truths follow. The roll-outs have no effect.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import calmatch

SCORE = "d ~ x1 + x2 + x3 + x4"
AT, RATIO = 3.0, 0.7


@cache
def _real_covariates() -> np.ndarray:
    columns = calmatch.datasets.load_nhefs()[["age", "smokeintensity", "wt71", "sex"]]
    return ((columns - columns.mean()) / columns.std()).to_numpy()


def covariates(rng: np.random.Generator, rows: int, real: bool) -> np.ndarray:
    return rng.choice(_real_covariates(), rows) if real else rng.normal(size=(rows, 4))


def leaving(
    rng: np.random.Generator,
    rows: int = 2000,
    *,
    faster: float = 1.0,
    real: bool = False,
    square: float = 0.0,
    competing: float = 0.0,
    late: bool = False,
    staggered: bool = False,
) -> pd.DataFrame:
    """The treated leave `faster` for each SD of prognosis. t0 and t1 are the potential times."""
    x = covariates(rng, rows, real)
    prognosis = x @ [0.7, 0.4, -0.3, 0.5]
    bend = square * (x[:, 0] ** 2 - 1)
    d = rng.random(rows) < expit(-0.8 + x @ [0.5, -0.3, 0.2, 0.3] + bend)
    t0 = rng.exponential(size=rows) / (0.12 * np.exp(0.7 * prognosis + bend))
    other = (
        rng.exponential(size=rows) / (competing * np.exp(0.3 * x[:, 1]))
        if competing
        else np.full(rows, np.inf)
    )
    end = rng.uniform(2, 8, rows) if staggered else 5
    lost = np.minimum(rng.exponential(size=rows) / (0.12 * faster ** (d * prognosis)), end)
    ends = np.array([lost, np.where(d, t0 / RATIO, t0), other])
    data = pd.DataFrame(x, columns=["x1", "x2", "x3", "x4"]).assign(
        d=d * 1,
        time=ends.min(axis=0),
        status=ends.argmin(axis=0),
        t0=t0,
        t1=t0 / RATIO,
        other=other,
    )
    # Entry is unrelated to everything, and half are followed from the start.
    data["entry"] = late * rng.uniform(-1, 1, rows).clip(0)
    data["site"], data["weight"] = rng.integers(0, 60, rows), rng.uniform(1, 3, rows)
    return data[data.time > data.entry]


def truths(draw: Callable[..., pd.DataFrame]) -> dict[str, float]:
    """Return the effects in the treated, from their potential times."""
    options = {key: value for key, value in draw.keywords.items() if key not in ("late", "rows")}
    data = leaving(np.random.default_rng(0), 4_000_000, **options).query("d == 1")
    event_at = [np.where(data[name] < data.other, data[name], np.inf) for name in ("t0", "t1")]
    risks = [np.mean(times <= AT) for times in event_at]
    kept = [np.minimum(times, AT).mean() for times in event_at]
    # The hazard ratio is that of a trial with the same, but independent, censoring.
    part = data[:600_000]
    lost = np.minimum(np.random.default_rng(1).exponential(1 / 0.12, len(part)), AT)
    ends = [np.array([lost, part[name], part.other]) for name in ("t0", "t1")]
    trial = pd.concat(
        pd.DataFrame({"d": k, "time": times.min(axis=0), "event": times.argmin(axis=0) == 1})
        for k, times in enumerate(ends)
    )
    crude = calmatch.radius_match("d ~ 1", trial.reset_index(drop=True)).crude
    return {
        "risk": risks[1] - risks[0],
        "restricted mean": kept[1] - kept[0],
        "hazard ratio": crude.estimate("Surv(time, event)").estimate,
    }


class Leaving(NamedTuple):
    draw: Callable[..., pd.DataFrame]
    design: dict = {}  # noqa: RUF012
    effect: dict = {"censoring": True}  # noqa: RUF012


def _leaving(**options: object) -> Callable[..., pd.DataFrame]:
    return partial(leaving, **options)


LEAVING = {
    "independent censoring": Leaving(_leaving()),
    "moderate drop-out": Leaving(_leaving(faster=1.5)),
    "strong drop-out": Leaving(_leaving(faster=2)),
    "strong, 6,000 rows": Leaving(_leaving(faster=2, rows=6000)),
    "strong, NHEFS covariates": Leaving(_leaving(faster=2, real=True)),
    "strong, staggered ends": Leaving(_leaving(faster=2, staggered=True)),
    "moderate, competing events": Leaving(_leaving(faster=1.5, competing=0.08)),
    "moderate, clusters": Leaving(_leaving(faster=1.5), {"cluster": "site"}),
    "moderate, survey": Leaving(
        _leaving(faster=1.5), {"survey": calmatch.Survey("weight", "site")}
    ),
    "late entry": Leaving(_leaving(late=True), effect={}),
    "`bias_adjust`": Leaving(_leaving(), effect={"bias_adjust": True}),
    "wrong score": Leaving(_leaving(square=0.5), effect={}),
    "wrong score, `flexible`": Leaving(_leaving(square=0.5), {"flexible": True, "seed": 1}, {}),
}


def roll_out(
    rng: np.random.Generator,
    people: int = 4000,
    *,
    days: int = 60,
    uptake: float = 0.012,
    real: bool = False,
    changing: bool = False,
    ratio: float = 1.0,
) -> pd.DataFrame:
    """The sicker start sooner. With `changing`, their prognosis worsens on a day of their own."""
    x = covariates(rng, people, real)
    band = rng.integers(0, 4, people)
    turn = rng.integers(1, 2 * days, people) if changing else np.full(people, days)
    began, exit, death = np.full(people, np.nan), np.full(people, days), np.zeros(people, int)
    for day in range(days):
        alive, worse = death == 0, 0.8 * (day >= turn)
        rate = uptake * np.exp(x @ [0.5, 0.2, 0, 0.2] + worse + 0.2 * band - 0.3)
        began[alive & np.isnan(began) & (rng.exponential(size=people) < rate)] = day
        hazard = 0.004 * np.exp(x @ [0.6, 0, 0.3, 0.2] + worse + 0.2 * band - 0.3)
        dies = alive & (rng.exponential(size=people) < hazard * np.where(np.isnan(began), 1, ratio))
        death[dies], exit[dies] = 1, day + 1
    data = pd.DataFrame(x, columns=["x1", "x2", "x3", "x4"]).assign(
        person=np.arange(people), band=band, began=began, entry=0, exit=exit, death=death, worse=0
    )
    cut = turn < exit
    later = data[cut].assign(entry=turn[cut], worse=1)
    earlier = data.assign(exit=np.minimum(exit, turn), death=death * ~cut)
    return pd.concat([earlier, later], ignore_index=True)


ROLL_OUTS = {
    "normal covariates": partial(roll_out),
    "NHEFS covariates": partial(roll_out, real=True),
    "a covariate that changes": partial(roll_out, changing=True),
    "fast uptake": partial(roll_out, uptake=0.025),
}
