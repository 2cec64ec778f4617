"""Where the warnings of bias and overlap begin."""

import re

import numpy as np
import pytest

import calmatch
from calmatch import BiasWarning, OverlapWarning, Radius


def test_the_bias_warning_starts_at_half_a_standard_error(sim):
    seen = set()
    for width in np.arange(0.04, 0.3, 0.01):
        result = calmatch.Match(sim.y, sim.d, sim.p, caliper=Radius(width))
        ratio = abs(result.leftover_bias) / result.std_error
        assert any("Loose matches" in text for text in result.warnings) == (ratio > 0.5)
        seen.add(int(ratio * 4))
    assert seen >= {1, 2, 3}
    with pytest.warns(BiasWarning, match=re.escape(f"{ratio:.1f} standard errors")):
        calmatch.Match(sim.y, sim.d, sim.p, caliper=Radius(width))


@pytest.mark.parametrize(("crowd", "warns"), [(10, False), (12, True)])
def test_one_unit_with_over_a_tenth_of_the_weight_is_flagged(crowd, warns, recwarn):
    # 90 treated have a control each, and a crowd shares one more; the effective size is over 30.
    scores = np.r_[np.linspace(0.1, 0.6, 90), 0.9]
    p, d = np.r_[scores, scores, [0.9] * (crowd - 1)], np.arange(181 + crowd) >= 91
    calmatch.Match(np.cos(np.arange(len(p))), d, p, caliper=Radius(0))
    flagged = [str(w.message) for w in recwarn if w.category is OverlapWarning]
    assert len(flagged) == warns
    assert all("control units count as 44.5, and the heaviest has 12%" in text for text in flagged)
