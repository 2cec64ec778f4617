"""A simulated analysis whose answer is known, and the summary of many runs of it."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

import calmatch


@dataclass(frozen=True)
class Case:
    """`truth` takes the estimand and the options of one effect, and gives a ratio as such."""

    name: str
    draw: Callable[[np.random.Generator], pd.DataFrame]
    truth: Callable[[str, dict], float]
    formula: str
    outcome: str = "y"
    effects: tuple[dict, ...] = ({},)
    matching: dict = field(default_factory=dict)

    def data(self, run: int) -> pd.DataFrame:
        return self.draw(np.random.default_rng([zlib.crc32(self.name.encode()), run]))


class Found(NamedTuple):
    """One run's answer. A refusal has NaN, and so counts as a miss."""

    estimate: float = np.nan
    low: float = np.nan
    high: float = np.nan
    std_error: float = np.nan
    model_warning: bool = False


def found(sample: calmatch.MatchedSample, outcome: str, **options: object) -> Found:
    try:
        result = sample.estimate(outcome, **options)
    except calmatch.CalmatchError:
        return Found()
    wrong_model = any("score model looks wrong" in text for text in result.warnings)
    return Found(result.estimate, *result.conf_int(), result.std_error, wrong_model)


def usual_practice(case: Case, data: pd.DataFrame) -> calmatch.MatchedSample:
    """Match 1:1 without replacement, within 0.2 SD of the logit."""
    return calmatch.matchit(case.formula, data, link="linear.logit", caliper=0.2)


def covered(runs: np.ndarray, truth: float) -> np.ndarray:
    """Flag the runs, each a row of `Found`, whose interval holds the truth."""
    return (runs[:, 1] <= truth) & (truth <= runs[:, 2])


def percent(flags: np.ndarray, decimals: int = 1) -> str:
    return f"{100 * np.mean(flags):.{decimals}f}" if len(flags) else "-"
