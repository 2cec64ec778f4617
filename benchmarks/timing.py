"""Timers and comparisons that the speed benchmarks share."""

import statistics
import subprocess
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from markdown_table import row, table
from scipy.special import expit

import calmatch

Timer = Callable[[], float]
MILLION = 1_000_000


def study(rows: int, columns: int = 0, intercept: float = -0.8) -> tuple[Any, Any, Any]:
    """Return Y, Tr and either covariates or, with no `columns`, the true score."""
    rng = np.random.default_rng(1)
    x = rng.normal(size=(rows, max(columns, 1)))
    index = x @ np.full(x.shape[1], 0.8 / np.sqrt(x.shape[1]))
    score = expit(intercept + index)
    treated = (rng.random(rows) < score).astype(np.int64)
    return index + treated + rng.normal(size=rows), treated, x if columns else score


def timer(function: Callable[..., Any], *arguments: Any, **options: Any) -> Timer:
    def run() -> float:
        start = time.perf_counter()
        function(*arguments, **options)
        return time.perf_counter() - start

    return run


def r_timer(setup: str, call: str, y: Any, treated: Any, x: Any) -> Timer:
    """Time one R call from inside R, without its start-up or the reading of data."""

    def run() -> float:
        with tempfile.TemporaryDirectory() as folder:
            np.c_[y, treated, x].T.tofile(Path(folder, "data"))
            script = f"""suppressMessages({setup})
                all <- matrix(readBin("data", "double", 2e7), {len(y)})
                Y <- all[, 1]; Tr <- all[, 2]; X <- all[, -(1:2)]
                cat(system.time(suppressWarnings({call}))[["elapsed"]])"""
            return float(subprocess.check_output(["Rscript", "-e", script], cwd=folder))

    return run


def medians(*timers: Timer, runs: int) -> list[float]:
    """Interleave the runs, so that a busy moment slows all sides alike."""
    times = [[run() for run in timers] for _ in range(runs)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def comparisons() -> None:
    table("work", "against", "ours (s)", "theirs (s)", "ratio")


def compare(work: str, against: str, ours: Timer, theirs: Timer, runs: int = 7) -> None:
    ours()
    mine, other = medians(ours, theirs, runs=runs)
    ratio = f"{mine / other:.2f}x" if 5 * mine > other else f"{other / mine:,.1f}x faster"
    row(work, against, f"{mine:.3f}", f"{other:.3f}", ratio)


def peak(function: Callable[..., Any], *arguments: Any, **options: Any) -> int:
    """Return a call's peak allocation in bytes, its result included."""
    tracemalloc.start()
    function(*arguments, **options)
    highest = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return highest


def peak_over_input(*data: Any, **options: Any) -> float:
    """Return Match's peak allocation over the size of its arguments."""
    size = sum(getattr(array, "nbytes", 0) for array in (*data, *options.values()))
    return peak(calmatch.Match, *data, **options) / size
