"""The variance that a learned outcome adds."""

from types import SimpleNamespace

import numpy as np
import pytest

from calmatch._base.by_arm import ByArm
from calmatch._variance.folds import between_folds


def test_the_variance_between_folds_is_that_of_each_folds_adjustment():
    by_fold = np.array([[1.0, 0], [3, 0], [8, 3]])
    means = SimpleNamespace(
        adjustments=ByArm(SimpleNamespace(by_fold=by_fold), SimpleNamespace(by_fold=None)),
        imbalance_weights=lambda *_: np.array([2.0, -2]),
    )
    # The adjustments are 1, 3 and 5.
    found = between_folds(SimpleNamespace(target_size=2), means, ByArm(-3.0, 1.0))
    assert found == pytest.approx(9 * 8 / 3)
