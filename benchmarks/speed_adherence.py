"""What weights for stopping cost, against one Cox fit on the visits and against R.

Run alone: python benchmarks/speed_adherence.py [--people 1000000]
"""

import argparse
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from drug_designs import SCORE, SURV, DrugStudy
from markdown_table import row, table
from timing import MILLION, peak

import calmatch

REFERENCE = Path(__file__).parents[1] / "r_reference" / "adherence_weights.R"
DAILY = DrugStudy(in_days=True)


def _seconds(function: Callable[[], Any]) -> float:
    start = time.process_time()
    function()
    return time.process_time() - start


def _staying_on(sample: Any, visits: Any, at: float, **options: Any) -> Callable[[], Any]:
    """Return the whole work after the design, from reading the history on."""
    options = {"deviation": "stopped", "adherence": "age + marker", "at": at} | options
    return lambda: sample.estimate(SURV, history=calmatch.History(visits, "pid", "day"), **options)


def _cox_on_visits(people: Any, visits: Any) -> Callable[[], Any]:
    """Return one Cox fit with the same two covariates, on a row for each visit."""
    rows = visits.sort_values(["pid", "day"]).merge(
        people[["pid", "age", "drug", "time", "status"]]
    )
    rows["stop"] = rows.groupby("pid").day.shift(-1).fillna(rows.time)
    rows = rows[rows.stop > rows.day].eval("event = (status == 1) & (stop == time)")
    sample = calmatch.crude("drug ~ age", rows)
    return lambda: sample.regress("Surv(day, stop, event) ~ age + marker", variance="model")


def _seconds_in_r(sample: Any, visits: Any, at: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        sample.matched_data().to_csv(Path(folder, "people.csv"), index=False)
        visits.to_csv(Path(folder, "visits.csv"), index=False)
        script = f"""source("{REFERENCE.as_posix()}")
            people <- read.csv("people.csv"); visits <- read.csv("visits.csv")
            cat(sum(system.time(risks_of(
                weighted_intervals(people, visits, "age + marker"), {at}))[1:2]))"""
        return float(subprocess.check_output(["Rscript", "-e", script], cwd=folder))


def adherence(size: int = MILLION) -> None:
    table("work", "against", "ours (CPU s)", "theirs (CPU s)", "ratio")
    people, visits = DAILY.draw(np.random.default_rng(1), size)
    sample, cox = calmatch.radius_match(SCORE, people), _seconds(_cox_on_visits(people, visits))
    work = f"risks with `adherence=`, {size:,} people, {len(visits):,} visits, in days"
    for name, options in ((work, {}), ("without the checks", {"check_model": False})):
        ours = _seconds(_staying_on(sample, visits, DAILY.year, **options))
        row(name, "one Cox fit on the visits", f"{ours:.1f}", f"{cox:.1f}", f"{ours / cox:.1f}x")
    monthly = replace(DAILY, in_days=False)
    people, visits = monthly.draw(np.random.default_rng(1), 20_000)
    sample = calmatch.radius_match(SCORE, people)
    ours, theirs = _seconds(_staying_on(sample, visits, 12)), _seconds_in_r(sample, visits, 12)
    faster = f"{theirs / ours:.0f}x faster"
    row("20,000 people, in months", "the R reference", f"{ours:.2f}", f"{theirs:.1f}", faster)


def adherence_memory() -> None:
    table("people", "visits", "distinct times", "peak bytes for each visit")
    for size, stretch in ((25_000, 1), (25_000, 100), (100_000, 1)):
        people, visits = DAILY.draw(np.random.default_rng(1), size)
        # The same visits on a finer clock, on which few people share a time.
        offset = np.arange(size) % stretch
        people = people.assign(
            time=people.time * stretch + offset, stopped=people.stopped * stretch + offset
        )
        visits["day"] *= stretch
        sample = calmatch.radius_match(SCORE, people)
        used = peak(_staying_on(sample, visits, DAILY.year * stretch))
        row(
            f"{size:,}",
            f"{len(visits):,}",
            f"{people.time.nunique():,}",
            f"{used / len(visits):.0f}",
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, default=MILLION)
    warnings.simplefilter("ignore", calmatch.CalmatchWarning)
    adherence(parser.parse_args().people)
    adherence_memory()
