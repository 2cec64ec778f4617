"""The same calls in this tree and in an earlier release, on a million rows.

    python benchmarks/side_by_side.py <checkout of the release>

Checks that the release lacks are turned off here; speed_checks.py times those.
"""

import inspect
import json
import os
import subprocess
import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from markdown_table import row, table
from speed_effects import SURV, cohort
from timing import MILLION, study, timer

import calmatch


def _unchecked(method: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
    has_checks = "check_model" in inspect.signature(method).parameters
    return partial(method, *arguments, **{"check_model": False} if has_checks else {})


def _calls() -> dict[str, Callable[[], Any]]:
    formula, data = cohort(MILLION, 10)
    sample, pairs = calmatch.radius_match(formula, data), calmatch.matchit(formula, data)
    began = np.floor(np.random.default_rng(1).exponential(400, MILLION))
    people = data.assign(entry=0, exit=120, began=np.where(began < 120, began, np.nan))
    small = data.iloc[:5000]
    return {
        "`Match()` on a score": partial(calmatch.Match, *study(MILLION), caliper="auto"),
        "`estimate()`, a mean": partial(calmatch.estimate, formula, data, "y"),
        "The same on 5,000 rows": partial(calmatch.estimate, formula, small, "y"),
        "`matchit()`": partial(calmatch.matchit, formula, data),
        "`weight()`": partial(calmatch.weight, formula, data),
        "`risk_set_match()`": partial(
            calmatch.risk_set_match, "began ~ x0", people, ratio=1, seed=1
        ),
        "A hazard ratio": partial(sample.estimate, SURV),
        "A risk, with `censoring=`": _unchecked(
            partial(sample.estimate, at=1, censoring="x0"), SURV
        ),
        "A Cox model": _unchecked(sample.regress, f"{SURV} ~ d + x0 + x1"),
        "A log-rank test within pairs": _unchecked(pairs.logrank, SURV, True),
    }


def _seconds() -> dict[str, float]:
    warnings.simplefilter("ignore")
    return {name: min(timer(call)() for _ in range(3)) for name, call in _calls().items()}


def _in_tree(tree: Path) -> dict[str, float]:
    environment = os.environ | {"PYTHONPATH": str(tree)}
    return json.loads(subprocess.check_output([sys.executable, __file__], env=environment))


if __name__ == "__main__":
    if not sys.argv[1:]:
        sys.exit(print(json.dumps(_seconds())))
    then, now = _in_tree(Path(sys.argv[1])), _in_tree(Path(__file__).parents[1])
    table("work", "release (s)", "now (s)", "ratio")
    for name in now:
        row(name, f"{then[name]:.3f}", f"{now[name]:.3f}", f"{now[name] / then[name]:.2f}x")
