"""The coverage study's part on the safeguards: each answer holds, or says why it may not.

Run alone as: python benchmarks/coverage_safeguards.py RUNS [WORDS OF THE DESIGNS TO RUN]
"""

import sys
import warnings
import zlib
from functools import partial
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


def _wrong_run(name: str, advised: Trial | None, run: int) -> tuple[bool, bool, bool, Trial]:
    """Return whether the answer holds, is warned, and holds after any advice; and that trial.

    A run without a warning takes the calls of `advised`, so that the remedy is judged on all runs.
    """
    trial = WRONG[name]
    drawn = _drawn(trial, name, run)
    covered, heard = _heard(trial, drawn)
    remedied, signs = covered, trial.signs
    warned = any(sign in text for text in heard for sign in signs)
    if not warned and advised is not None:
        return covered, warned, _heard(advised, drawn)[0], advised
    for _ in range(ROUNDS):
        if not (fitting := [text for text in heard if any(sign in text for sign in signs)]):
            break
        trial = follow(trial, fitting[0])
        remedied, heard = _heard(trial, drawn)
    return covered, warned, remedied, trial


def _wrong_figures(name: str, advised_run: int | None, run: int) -> tuple[bool, bool, bool]:
    if advised_run is not None and name not in _ADVISED:
        _ADVISED[name] = _wrong_run(name, None, advised_run)[3]
    return _wrong_run(name, _ADVISED.get(name), run)[:3]


_ADVISED: dict[str, Trial] = {}


def _right_run(name: str, run: int) -> list[bool]:
    covered, heard = _heard(RIGHT[name], _drawn(RIGHT[name], name, run))
    return [covered, *(any(sign in text for text in heard) for sign in SIGNS)]


def safeguards(workers: Any, runs: int, only: tuple[str, ...] = ("",)) -> None:
    table("what is wrong", "covers (%)", "warned (%)", "missed, unwarned (%)", "remedy covers (%)")
    for name in (name for name in WRONG if any(words in name for words in only)):
        first = next((run for run in range(20) if _wrong_run(name, None, run)[1]), None)
        figures = workers.map(partial(_wrong_figures, name, first), range(runs))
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
