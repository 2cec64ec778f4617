"""How often the intervals hold, and the paper's claims. Run it with `tox -e simulations`."""

import argparse
import dataclasses
import multiprocessing
import os
import warnings
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from designs import DESIGNS
from markdown_table import row, table
from tqdm import tqdm

import calmatch

ESTIMANDS = ("ATE", "ATT")
PAPER = {"caliper": "auto", "split": True, "variance": "kernel"}
# Their scores stay inside (0, 1). Only the first has a density that is positive at both ends too.
BOUNDED = ("flat density", "uniform", "nonlinear")


def draw(name: str, run: int, n: int | None = None) -> Any:
    design = dataclasses.replace(DESIGNS[name], n=n or DESIGNS[name].n)
    return design.draw(np.random.default_rng([zlib.crc32(name.encode()), run]))


def arrays(name: str, data: Any) -> tuple[Any, Any, Any]:
    return data.y, data.d, DESIGNS[name].score(data.filter(like="x").to_numpy().T)


def estimates(name: str, options: dict[str, Any], n: int | None, run: int) -> Any:
    """Return, for each estimand, the estimate, its standard error and whether bias was flagged."""
    design, data, found = DESIGNS[name], draw(name, run, n), []
    for estimand in ESTIMANDS:
        settings = design.options | options | {"estimand": estimand, "seed": run}
        result = calmatch.estimate(f"d ~ {design.terms}", data, "y", **settings)
        value = result.estimate if result.effect == "difference" else np.log(result.estimate)
        found.append((value, result.std_error, abs(result.leftover_bias) > result.std_error / 2))
    return found


def given_score(name: str, run: int) -> Any:
    data = arrays(name, draw(name, run))
    methods = ({"caliper": "auto"}, {"distance_tolerance": 0})
    return [
        [calmatch.Match(*data, estimand=e, **method).est for method in methods] for e in ESTIMANDS
    ]


def nearest_on_a_fit(name: str, run: int) -> Any:
    data = draw(name, run)
    match = partial(calmatch.Match, data.y, data.d, data.filter(like="x"), fit_score=True)
    return [(m.est, m.se_fitted_score, m.se) for m in (match(estimand=e) for e in ESTIMANDS)]


def match_counts(name: str, n: int, run: int) -> Any:
    counts = calmatch.Match(*arrays(name, draw(name, run, n)), caliper="auto").match_counts
    return counts.mean(), counts.max()


class Study:
    def __init__(self, pool: Any, runs: int) -> None:
        self.pool, self.runs = pool, runs

    def repeat(self, job: Callable[..., Any], *arguments: Any, runs: int | None = None) -> Any:
        count = runs or self.runs
        results = self.pool.imap(partial(job, *arguments), range(count), chunksize=10)
        return np.array(list(tqdm(results, str(arguments[0]), count, leave=False, disable=None)))

    def summarise(self, name: str, found: Any, column: int = 1) -> tuple[Any, Any, Any]:
        """Return coverage (an undefined interval misses), bias / SD and mean SE / SD."""
        truth = DESIGNS[name].truth()
        errors = found[:, :, 0] - [truth[estimand] for estimand in ESTIMANDS]
        spread, reported = errors.std(axis=0), found[:, :, column]
        covered = np.mean(np.abs(errors) <= 1.959964 * reported, axis=0)
        return 100 * covered, errors.mean(axis=0) / spread, np.nanmean(reported, axis=0) / spread

    def defaults(self) -> None:
        table("design", "n", "coverage (%)", "bias / SD", "SE / SD", "bias warning (%)", "target")
        for name, design in DESIGNS.items():
            found = self.repeat(estimates, name, {}, None)
            covered, bias, ratio = self.summarise(name, found)
            met = np.all((covered >= 93.5) & (covered <= 96.5) & (np.abs(bias) < 0.25))
            row(
                name,
                f"{design.n:,}",
                both(covered, 1),
                both(bias),
                both(ratio),
                both(100 * found[:, :, 2].mean(axis=0), 0),
                "met" if met else "**missed**",
            )

    def auto(self) -> None:
        table('design, under "auto"', "coverage (%)", "bias / SD", "bias warning (% of runs)")
        for name in ("uniform", "normal", "rare"):
            found = self.repeat(estimates, name, {"caliper": "auto"}, None)
            covered, bias, _ = self.summarise(name, found)
            row(name, both(covered, 1), both(bias), both(100 * found[:, :, 2].mean(axis=0), 0))

    def paper(self) -> None:
        table("the paper's procedure", "n", "coverage (%)", "SE / SD", "undefined SE (% of runs)")
        for name in BOUNDED:
            for n in (2000, 20_000):
                found = self.repeat(estimates, name, PAPER, n)
                covered, _, ratio = self.summarise(name, found)
                row(
                    name,
                    f"{n:,}",
                    both(covered, 1),
                    both(ratio),
                    both(100 * np.isnan(found[:, :, 1]).mean(axis=0), 1),
                )
        sizes = (1000, 10_000, 100_000, 1_000_000)
        table("mean / largest M, over log n", *(f"n = {n:,}" for n in sizes))
        for name in BOUNDED[:2]:
            counts = (self.repeat(match_counts, name, n, runs=20) / np.log(n) for n in sizes)
            row(name, *(both(found.mean(axis=0), 1) for found in counts))
        table("given score", 'variance of "auto" / variance of 1:1 matching')
        for name in BOUNDED:
            variances = self.repeat(given_score, name).var(axis=0)
            row(name, both(variances[:, 0] / variances[:, 1]))

    def nearest(self) -> None:
        table(
            "nearest neighbours on a fitted score",
            "`se_fitted_score` coverage (%)",
            "R's `se` coverage (%)",
        )
        for name in (*BOUNDED, "normal", "heteroskedastic"):
            found = self.repeat(nearest_on_a_fit, name)
            row(name, *(both(self.summarise(name, found, column)[0], 1) for column in (1, 2)))


def both(values: Any, decimals: int = 2) -> str:
    return " / ".join(f"{value:.{decimals}f}" for value in values)


if __name__ == "__main__":
    parts = ("defaults", "auto", "paper", "nearest")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    chosen = parser.parse_args()
    # One process for each core is faster than BLAS's threads on problems this small.
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    quiet = {"initializer": warnings.simplefilter, "initargs": ("ignore", calmatch.CalmatchWarning)}
    print(f"{chosen.runs:,} runs for each design. Pairs of figures are ATE / ATT.")
    with multiprocessing.get_context("spawn").Pool(**quiet) as workers:
        for part in chosen.only:
            getattr(Study(workers, chosen.runs), part)()
