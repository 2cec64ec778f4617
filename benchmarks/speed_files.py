"""read_table against pandas.read_csv, which is told the dialect."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from markdown_table import row, table
from timing import MILLION, compare, comparisons, medians, peak, timer

import calmatch

CASES = {
    "commas": ({}, {}),
    "`na_values`": ({}, {"na_values": ["-99", "unknown"]}),
    "semicolons and decimal commas": ({"sep": ";", "decimal": ","}, {}),
}


def cohort(rows: int) -> pd.DataFrame:
    """Return 30 columns: measurements with gaps, counts, labels, a date and an identifier."""
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.normal(50, 10, (rows, 16)).round(3)).add_prefix("x")
    frame = frame.mask(rng.random(frame.shape) < 0.01, -99).mask(rng.random(frame.shape) < 0.01)
    counts = {f"k{k}": rng.poisson(3, rows) for k in range(9)}
    labels = {f"g{k}": rng.choice(["never", "former", "current"], rows) for k in range(3)}
    seen = np.datetime64("2020-01-01") + rng.integers(0, 999, rows)
    return frame.assign(**counts, **labels, seen=seen, id=[f"P{k}" for k in range(rows)])


def files() -> None:
    table("30 columns", "rows", "ours (s)", "`read_csv` (s)", "time", "peak memory")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "study.csv")
        for rows in (100_000, MILLION):
            frame = cohort(rows)
            for name, (dialect, options) in CASES.items():
                frame.to_csv(path, index=False, **dialect)
                mine, other = medians(
                    timer(calmatch.read_table, path, **options),
                    timer(pd.read_csv, path, **dialect, **options),
                    runs=3,
                )
                memory = peak(calmatch.read_table, path, **options) / peak(
                    pd.read_csv, path, **dialect, **options
                )
                row(
                    name,
                    f"{rows:,}",
                    f"{mine:.2f}",
                    f"{other:.2f}",
                    f"{mine / other:.2f}x",
                    f"{memory:.2f}x",
                )


def r_files() -> None:
    """Time an .rds of 1M rows and 30 columns, which R writes and reads itself."""
    comparisons()
    with tempfile.TemporaryDirectory() as folder:
        cohort(MILLION).to_csv(Path(folder, "study.csv"), index=False)

        def in_r(script: str) -> str:
            return subprocess.check_output(["Rscript", "-e", script], cwd=folder, text=True)

        in_r('saveRDS(read.csv("study.csv", colClasses = c(seen = "Date")), "study.rds")')
        compare(
            "`.rds`, 1M rows",
            "R's `readRDS`",
            timer(calmatch.read_table, Path(folder, "study.rds")),
            lambda: float(in_r('cat(system.time(readRDS("study.rds"))[["elapsed"]])')),
            3,
        )
