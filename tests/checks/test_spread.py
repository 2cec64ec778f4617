"""Each kind of default standard error is about as large as the spread of its estimates.

benchmarks/levels.py measures every design and verb on 1,000 runs. This is its quick form.
"""

import numpy as np
import pytest

from benchmarks.null_designs import DESIGNS, VERBS, draw

RUNS = 70
# The SD of 70 estimates is known to 8.5%, and these limits are three times that from 1. Errors
# that take fitted weights as fixed may be larger still, which is safe.
SMALLEST, LARGEST, LARGEST_IF_FIXED = 0.77, 1.35, 1.7
CASES = {
    "radius": ["difference", "hazard ratio", "linear model"],
    "1:1": ["risk ratio", "Cox within sets"],
    "1:3, replaced": ["conditional logit"],
    "exact": ["conditional logit"],
    "inverse weights": ["risk at a time", "standardised risk"],
    "entropy": ["difference"],
    "risk sets, 1:2 once": ["restricted mean", "Cox within sets"],
}


@pytest.mark.unchecked
@pytest.mark.parametrize("design", CASES)
def test_the_error_is_the_spread(design):
    samples = [DESIGNS[design](draw(np.random.default_rng(run), 400)) for run in range(RUNS)]
    for verb in CASES[design]:
        tests = [VERBS[verb](sample, check_model=False) for sample in samples]
        estimates, errors, _ = np.array(tests).T
        is_of_a_model = verb.endswith(("model", "sets", "logit")) or verb.startswith("standardised")
        ratio = np.sqrt(np.mean(errors**2)) / estimates.std(ddof=1)
        assert SMALLEST < ratio < (LARGEST_IF_FIXED if is_of_a_model else LARGEST), verb
