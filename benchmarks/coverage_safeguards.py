"""The coverage study's part on the safeguards: each answer holds, or says why it may not.

Run alone as: python benchmarks/coverage_safeguards.py RUNS [WORDS OF THE DESIGNS TO RUN]
"""

import sys
import warnings
import zlib
from functools import cache, partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from markdown_table import row, table
from wrong_models import RIGHT, SIGNS, WRONG, Trial, follow

# A user follows the advice, and does so again if a second warning comes.
ROUNDS = 2


def _heard(trial: Trial, drawn: Any) -> tuple[bool, list[str]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        covered = trial.run(drawn)
    return covered, [str(warning.message) for warning in caught]


def _drawn(trial: Trial, name: str, run: int) -> Any:
    return trial.draw(np.random.default_rng([zlib.crc32(name.encode()), run]))


def _fitting(trial: Trial, heard: list[str]) -> str | None:
    return next((text for text in heard if any(sign in text for sign in trial.signs)), None)


@cache
def _first_advice(name: str) -> str | None:
    """Return a warning for the runs that had none, so that the remedy is judged on all of them."""
    trial = WRONG[name]
    advice = (_fitting(trial, _heard(trial, _drawn(trial, name, run))[1]) for run in range(20))
    return next(filter(None, advice), None)


def _wrong_run(name: str, run: int) -> tuple[bool, bool, bool]:
    """Return whether the answer holds, whether it is warned, and whether the remedy holds."""
    trial = WRONG[name]
    drawn = _drawn(trial, name, run)
    covered, heard = _heard(trial, drawn)
    remedied, warning = covered, _fitting(trial, heard)
    advice = warning or _first_advice(name)
    for _ in range(ROUNDS):
        if advice is not None:
            trial = follow(trial, advice)
            remedied, heard = _heard(trial, drawn)
            advice = _fitting(trial, heard)
    return covered, warning is not None, remedied


def _right_run(name: str, run: int) -> list[bool]:
    covered, heard = _heard(RIGHT[name], _drawn(RIGHT[name], name, run))
    return [covered, *(any(sign in text for text in heard) for sign in SIGNS)]


def safeguards(workers: Any, runs: int, only: tuple[str, ...] = ("",)) -> None:
    table("what is wrong", "covers (%)", "warned (%)", "missed, unwarned (%)", "remedy covers (%)")
    for name in (name for name in WRONG if any(words in name for words in only)):
        figures = workers.map(partial(_wrong_run, name), range(runs))
        covered, warned, remedied = np.array(figures).T
        shares = covered, warned, ~covered & ~warned, remedied
        row(name, *(f"{100 * share.mean():.1f}" for share in shares))
    table("with right models", "covers (%)", "commonest warning (%)", "which")
    for name in (name for name in RIGHT if any(words in name for words in only)):
        covered, *alarms = 100 * np.mean(workers.map(partial(_right_run, name), range(runs)), 0)
        which = SIGNS[np.argmax(alarms)] if max(alarms) else ""
        row(name, f"{covered:.1f}", f"{max(alarms):.1f}", which)


if __name__ == "__main__":
    in_turn = SimpleNamespace(map=lambda job, items: list(map(job, items)))
    safeguards(in_turn, int(sys.argv[1]), tuple(sys.argv[2:]) or ("",))
