"""How often the intervals hold. Run it with `tox -e simulations`."""

import argparse
import dataclasses
import multiprocessing
import os
import warnings
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any

import cases
import coverage_adherence
import coverage_models
import coverage_safeguards
import coverage_time
import coverage_weights
import effect_designs
import numpy as np
from acic import acic
from cases import Case, covered, percent, usual_practice
from designs import DESIGNS
from hard_designs import AWKWARD, FEW_EVENTS, PUBLISHED
from markdown_table import row, table
from tqdm import tqdm

import calmatch

ESTIMANDS = ("ATE", "ATT")
PAPER = {"caliper": "auto", "split": True, "variance": "kernel"}
# Their scores stay inside (0, 1). Only the first has a density that is positive at both ends too.
BOUNDED = ("flat density", "uniform", "nonlinear")
RIGHT_MODELS = [
    Case(name, DESIGNS[name].draw, lambda e, _, name=name: DESIGNS[name].truth()[e], "d ~ . - y")
    for name in ("nonlinear", "normal", "binary", "discrete")
]
_GROUPS = (FEW_EVENTS, AWKWARD, PUBLISHED, RIGHT_MODELS, *effect_designs.CASES.values())
CASES = {case.name: case for group in _GROUPS for case in group}


def draw(name: str, run: int, n: int | None = None) -> Any:
    design = dataclasses.replace(DESIGNS[name], n=n or DESIGNS[name].n)
    return design.draw(np.random.default_rng([zlib.crc32(name.encode()), run]))


def arrays(name: str, data: Any) -> tuple[Any, Any, Any]:
    return data.y, data.d, DESIGNS[name].score(data.filter(like="x").to_numpy().T)


def estimates(name: str, options: dict[str, Any], n: int | None, run: int) -> Any:
    """Return, for each estimand, the estimate, its standard error and its two warnings."""
    design, data, found = DESIGNS[name], draw(name, run, n), []
    for estimand in ESTIMANDS:
        settings = design.options | options | {"estimand": estimand, "seed": run}
        result = calmatch.estimate(f"d ~ {design.terms}", data, "y", **settings)
        value = result.estimate if result.effect == "difference" else np.log(result.estimate)
        biased = abs(result.leftover_bias) > result.std_error / 2
        wrong_model = any("score model looks wrong" in text for text in result.warnings)
        found.append((value, result.std_error, biased, wrong_model))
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


def case_run(name: str, estimands: tuple[str, ...], options: dict[str, Any], run: int) -> Any:
    """Return what was found for each estimand and effect. "usual" is the ATT by pair matching."""
    case = CASES[name]
    data, results = case.data(run), []
    for estimand in estimands:
        try:
            sample = (
                usual_practice(case, data)
                if estimand == "usual"
                else calmatch.radius_match(
                    case.formula, data, estimand=estimand, seed=run, **case.matching, **options
                )
            )
            results.append([cases.found(sample, case.outcome, **effect) for effect in case.effects])
        except calmatch.CalmatchError:
            results.append([cases.Found()] * len(case.effects))
    return results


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
        table(
            "design",
            "n",
            "coverage (%)",
            "bias / SD",
            "SE / SD",
            "bias warning (%)",
            "model warning (%)",
        )
        for name, design in DESIGNS.items():
            found = self.repeat(estimates, name, {}, None)
            covered, bias, ratio = self.summarise(name, found)
            row(
                name,
                f"{design.n:,}",
                both(covered, 1),
                both(bias),
                both(ratio),
                both(100 * found[:, :, 2].mean(axis=0), 0),
                both(100 * found[:, :, 3].mean(axis=0), 1),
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

    def run_case(
        self, case: Case, estimands: tuple[str, ...], runs: int | None = None, **options: Any
    ) -> Any:
        """Return, by estimand and effect, the runs and whether each covered."""
        found = self.repeat(case_run, case.name, estimands, options, runs=runs).transpose(
            1, 2, 0, 3
        )
        truths = [
            [case.truth(e.replace("usual", "ATT"), effect) for effect in case.effects]
            for e in estimands
        ]
        held = [
            [covered(*pair) for pair in zip(a, b, strict=True)]
            for a, b in zip(found, truths, strict=True)
        ]
        return found, np.array(held)

    def coverages(
        self, title: str, effects: list[str], group: list[Case], estimands: tuple[str, ...]
    ) -> None:
        table(f"{title}: coverage (%), {' / '.join(estimands)}", *effects, "model warning (%)")
        for case in group:
            found, held = self.run_case(case, estimands)
            cells = [" / ".join(map(percent, held[:, k])) for k in range(len(effects))]
            row(case.name, *cells, f"{100 * found[..., 4].mean(axis=2).max():.1f}")

    def events(self) -> None:
        self.coverages(
            "few events",
            ["difference", "risk ratio", "odds ratio"],
            FEW_EVENTS,
            (*ESTIMANDS, "usual"),
        )

    def awkward(self) -> None:
        self.coverages("awkward covariates", ["difference"], AWKWARD, (*ESTIMANDS, "usual"))

    def survival(self) -> None:
        effects = ["hazard ratio", "risk difference", "risk ratio", "restricted mean"]
        self.coverages("survival", effects, effect_designs.CASES["survival"], ESTIMANDS)

    def rates(self) -> None:
        self.coverages(
            "rates", ["rate ratio", "rate difference"], effect_designs.CASES["rates"], ESTIMANDS
        )

    def clusters(self) -> None:
        self.coverages(
            "clusters and surveys", ["difference"], effect_designs.CASES["clusters"], ESTIMANDS
        )

    def wrong(self) -> None:
        table(
            "ATT: RMSE / coverage (%)",
            "the default",
            "the usual practice",
            "model warning (% of runs / of misses)",
        )
        for case in PUBLISHED:
            found, held = self.run_case(case, ("ATT", "usual"))
            warned = found[0, 0, :, 4]
            cells = [accuracy(case, found[k, 0], held[k, 0]) for k in (0, 1)]
            row(case.name, *cells, f"{percent(warned)} / {percent(warned[~held[0, 0]])}")

    def flexible(self) -> None:
        """Learners are slow, so they get a quarter of the runs."""
        table("`flexible=True`: RMSE / coverage (%)", *ESTIMANDS)
        for case in [*PUBLISHED, *RIGHT_MODELS]:
            found, held = self.run_case(case, ESTIMANDS, self.runs // 4, flexible=True)
            row(
                case.name,
                *(accuracy(case, found[k, 0], held[k, 0], e) for k, e in enumerate(ESTIMANDS)),
            )

    def acic(self) -> None:
        acic()


def accuracy(case: Case, found: Any, held: Any, estimand: str = "ATT") -> str:
    error = np.sqrt(np.nanmean((found[:, 0] - case.truth(estimand, {})) ** 2))
    return f"{error:.3g} / {percent(held)}"


def both(values: Any, decimals: int = 2) -> str:
    return " / ".join(f"{value:.{decimals}f}" for value in values)


if __name__ == "__main__":
    parts = (
        "defaults",
        "auto",
        "paper",
        "nearest",
        "events",
        "awkward",
        "wrong",
        "flexible",
        "acic",
    )
    elsewhere = {"dropout": coverage_time.dropout, "risk_sets": coverage_time.risk_sets}
    elsewhere |= {"weights": coverage_weights.weights, "codes": coverage_weights.codes}
    elsewhere |= {"further_weights": coverage_weights.further_weights}
    elsewhere |= {"safeguards": coverage_safeguards.safeguards}
    elsewhere |= coverage_adherence.PARTS
    elsewhere |= {"models": lambda workers, runs: coverage_models.from_models(runs, workers.map)}
    parts += ("survival", "rates", "clusters", *elsewhere)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    chosen = parser.parse_args()
    # One process for each core is faster than BLAS's threads on problems this small.
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    quiet = {"initializer": warnings.simplefilter, "initargs": ("ignore", calmatch.CalmatchWarning)}
    warnings.simplefilter("ignore", calmatch.CalmatchWarning)
    print(f"{chosen.runs:,} runs for each design. Pairs of figures are ATE / ATT.")
    with multiprocessing.get_context("spawn").Pool(**quiet) as workers:
        for part in chosen.only:
            if part in elsewhere:
                elsewhere[part](workers, chosen.runs)
            else:
                getattr(Study(workers, chosen.runs), part)()
