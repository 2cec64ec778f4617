"""Whether a reader of the output can work out a hidden count, on many small studies.

Run it with: python -m benchmarks.small_counts [studies]
"""

import sys
import tempfile
import warnings
from collections import Counter

import pytest

from tests.support.outsider import DESIGNS, pinned_down, small_study, write_output
from tests.support.study_files import work_in

LEAST = 11


def main(studies: int) -> None:
    """Print, for each design, how many small counts are pinned down with and without min_count."""
    warnings.simplefilter("ignore")
    pinned: Counter[tuple[str, int | None]] = Counter()
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        work_in(folder, patch)
        for seed in range(studies):
            design, data = list(DESIGNS)[seed % len(DESIGNS)], small_study(seed)
            for min_count in (None, LEAST):
                write_output(data, design, min_count)
                counts = pinned_down(data, design, LEAST)
                pinned[design, min_count] += len(counts)
                if counts and min_count:
                    print(f"Study {seed} gives away {counts}")
    for design in DESIGNS:
        print(
            f"{design}: {pinned[design, None]} without min_count, {pinned[design, LEAST]} with it"
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 90)
