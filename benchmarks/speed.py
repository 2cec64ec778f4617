"""Speed and memory, as ratios within one run. Run it with `tox -e speed`."""

import argparse
import contextlib
import os
import platform
import resource
import subprocess
import sys
import warnings
from functools import partial
from importlib import metadata

import numpy as np
import pandas as pd
from markdown_table import row, table
from speed_adherence import adherence, adherence_memory
from speed_checks import checks
from speed_designs import dropout, entropy, lasso, over_time, weighting
from speed_effects import conditional, cox, effects, matchit_peer, pair_peer, pairs
from speed_files import files, r_files
from speed_models import linear_models, model_memory, models, special_likelihoods
from statsmodels.discrete.discrete_model import Logit
from timing import MILLION, compare, comparisons, medians, peak_over_input, r_timer, study, timer

import calmatch


def radius() -> None:
    comparisons()
    data = study(MILLION)
    for rule in ("auto", "adaptive"):
        ours = timer(calmatch.Match, *data, caliper=rule, estimand="ATE")
        compare(f'"{rule}", given score, 1M rows', "`np.argsort`", ours, timer(np.argsort, data[2]))
    data = study(MILLION, 10)
    design = np.c_[np.ones(MILLION), data[2]]
    fit = timer(lambda: Logit(data[1], design).fit(disp=False))
    match = partial(timer, calmatch.Match, *data, estimand="ATE")
    for rule in ("auto", "adaptive"):
        compare(
            f'"{rule}", 10 covariates, 1M rows',
            "statsmodels `Logit`",
            match(caliper=rule),
            fit,
        )
    split = partial(match, caliper="auto", split=True, seed=1)
    compare(
        "kernel variance with split, 1M rows",
        "the default variance",
        split(variance="kernel"),
        split(),
    )
    estimate = partial(calmatch.Match, *study(MILLION, 20), caliper="adaptive")
    compare(
        "`balance()`, 1M rows, 20 covariates",
        "the estimate",
        timer(estimate().balance),
        timer(estimate),
        5,
    )


def peers() -> None:
    from pymatchit import MatchIt

    comparisons()
    for name, columns in (("a score", 0), ("5 covariates", 5)):
        data = study(20_000, columns)
        theirs = r_timer("library(Matching)", "Match(Y, Tr, X)", *data)
        compare(
            f"`Match()` on {name}, 20,000 rows",
            "R's Matching",
            timer(calmatch.Match, *data),
            theirs,
            5,
        )
    data = study(100_000, 5)
    frame = pd.DataFrame(data[2]).add_prefix("x").assign(d=data[1])

    def peer() -> None:
        # With replacement on both sides: without, the peer asks for a 16.5 GiB matrix.
        with contextlib.redirect_stdout(None):
            MatchIt(frame, method="nearest", replace=True).fit("d ~ x0 + x1 + x2 + x3 + x4")

    ours = timer(calmatch.Match, *data, fit_score=True)
    compare("fit and 1:1 match, 100,000 rows", "`pymatchit-causal`", ours, timer(peer))


def growth() -> None:
    table(
        "1M to 10M rows",
        "time grows",
        "`np.argsort` grows",
        "ratio",
        "peak / input",
    )
    for name, columns, rule in (
        ("given", 0, "auto"),
        ("given", 0, "adaptive"),
        ("fitted", 10, "adaptive"),
    ):
        timers, options = [], {"caliper": rule, "estimand": "ATE"}
        for rows in (MILLION, 10 * MILLION):
            data = study(rows, columns)
            timers += [timer(calmatch.Match, *data, **options), timer(np.argsort, data[0])]
        small, small_sort, large, large_sort = medians(*timers, runs=5)
        ours, sort = large / small, large_sort / small_sort
        peak = peak_over_input(*data, **options)
        row(
            f'"{rule}", {name} score',
            f"{ours:.1f}x",
            f"{sort:.1f}x",
            f"{ours / sort:.2f}",
            f"{peak:.1f}",
        )


def shapes() -> None:
    table("shape", "seconds", "against the plain case", "peak / input")
    y, treated, score = plain = study(MILLION)
    adaptive = {"caliper": "adaptive", "estimand": "ATE"}
    tied, strata = (y, treated, np.full(MILLION, 0.3)), np.arange(MILLION) % 10_000
    cases = {
        "all scores tied": (tied, adaptive),
        "10,000 strata": (plain, adaptive | {"exact": strata}),
        "0.1% exposed": (study(MILLION, intercept=-7.2), adaptive),
        "300 covariates, 200,000 rows": (study(200_000, 300), adaptive),
        "kernel variance": (plain, adaptive | {"variance": "kernel"}),
        "nearest neighbours": (plain, {}),
        "nearest neighbours, all scores tied": (tied, {}),
        "nearest neighbours, 10,000 strata": (
            (y, treated, np.c_[score, strata]),
            {"exact": [0, 1]},
        ),
        "nearest neighbours, no replacement": (plain, {"replace": False}),
        "the same with `seed=1`, 400,000 rows": (study(400_000), {"replace": False, "seed": 1}),
    }
    for name, (data, options) in cases.items():
        ours, base = medians(
            timer(calmatch.Match, *data, **options),
            timer(calmatch.Match, *plain, **adaptive),
            runs=3,
        )
        row(name, f"{ours:.2f}", f"{ours / base:.1f}x", f"{peak_over_input(*data, **options):.1f}")


def startup() -> None:
    table("command", "seconds", "against `import pandas`")
    commands = {
        "import pandas": ["-c", "import pandas"],
        "import calmatch": ["-c", "import calmatch"],
        "from calmatch import Match": ["-c", "from calmatch import Match"],
        "calmatch --help": ["-m", "calmatch", "--help"],
    }
    times = medians(
        *(timer(subprocess.check_output, [sys.executable, *c]) for c in commands.values()), runs=7
    )
    for name, seconds in zip(commands, times, strict=True):
        row(f"`{name}`", f"{seconds:.2f}", f"{seconds / times[0]:.2f}x")


def huge() -> None:
    data = study(50 * MILLION)
    seconds = timer(calmatch.Match, *data, caliper="adaptive", estimand="ATE")()
    resident = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        2**30 if sys.platform == "darwin" else 2**20
    )
    size = sum(array.nbytes for array in data) / 2**30
    print(f"\n50M rows: {seconds:.1f} s; {resident:.1f} GiB resident, {size:.1f} GiB of it input.")


if __name__ == "__main__":
    # `huge` goes first, so that the process's peak memory is its own.
    in_order = (huge, radius, effects, cox, pairs, conditional, peers, pair_peer, matchit_peer)
    in_order += (
        models,
        linear_models,
        model_memory,
        special_likelihoods,
        dropout,
        adherence,
        adherence_memory,
        over_time,
        weighting,
        entropy,
        checks,
        lasso,
        growth,
        shapes,
        files,
        r_files,
        startup,
    )
    parts = {part.__name__: part for part in in_order}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    chosen = parser.parse_args().only
    warnings.simplefilter("ignore")
    versions = ", ".join(
        f"{name} {metadata.version(name)}" for name in ("numpy", "scipy", "statsmodels")
    )
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, Python {sys.version.split()[0]}, {versions}"
    )
    for name in chosen:
        parts[name]()
