"""How often each default test rejects, under each design, when the treatment does nothing.

    python benchmarks/levels.py [runs] [design ...]

A cell is the share of runs that reject at 5%. None may be over 7% without a warning; where some of
the rejections came with one, the share without follows in brackets. A dash is a refusal.
"""

import sys
import warnings
import zlib
from typing import Any

import numpy as np
from markdown_table import row, table
from null_designs import DESIGNS, VERBS, draw

import calmatch

LEVEL, LIMIT = 0.05, 0.07
# The other tests in VERBS sum their influence exactly as one of these does.
TESTS = (
    "difference", "hazard ratio", "logistic model", "Cox within sets", "conditional logit",
    "Fine-Gray model", "standardised Cox", "log-rank", "log-rank within sets", "McNemar",
    "Rosenbaum",
)  # fmt: skip
# Other warnings, such as of unmatched rows, do not say that a test may fail.
FITTING = (
    calmatch.BiasWarning,
    calmatch.ModelWarning,
    calmatch.OverlapWarning,
    calmatch.VarianceWarning,
)


def _is_warned(verb: str, sample: Any, more: dict[str, Any]) -> bool:
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        VERBS[verb](sample, **more)
    return any(issubclass(warning.category, FITTING) for warning in heard)


def _run(design: str, run: int) -> np.ndarray:
    """Return, for each verb, whether it rejected and whether it did so without a warning."""
    data = draw(np.random.default_rng([zlib.crc32(design.encode()), run]))
    sample, more = DESIGNS[design](data), {"data": data} if design == "Match" else {}
    outcomes = np.full((len(TESTS), 2), np.nan)
    for k, verb in enumerate(TESTS):
        try:
            # The checks change no p-value, so they are run only where it matters.
            rejects = VERBS[verb](sample, check_model=False, **more).p_value < LEVEL
        except calmatch.CalmatchError:
            continue
        outcomes[k] = rejects, rejects and not _is_warned(verb, sample, more)
    return outcomes


def _cell(outcomes: np.ndarray) -> str:
    given = outcomes[~np.isnan(outcomes[:, 0])]
    if not len(given):
        return "-"
    rejected, unwarned = given.mean(axis=0)
    text = f"{100 * rejected:.1f}" + f" ({100 * unwarned:.1f})" * bool(rejected > LIMIT)
    return f"**{text}**" if unwarned > LIMIT else text


def main(runs: int, designs: list[str]) -> None:
    warnings.simplefilter("ignore")
    table("design", *TESTS)
    for design in designs or DESIGNS:
        outcomes = np.array([_run(design, run) for run in range(runs)])
        row(design, *(_cell(outcomes[:, k]) for k in range(len(TESTS))))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000, sys.argv[2:])
