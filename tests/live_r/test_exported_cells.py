"""R redoes every cell of the table of designs by verbs, from the files of export_r()."""

import pytest

from tests.checks.crossed import CROSSED, data_of, more_columns, sample_of
from tests.checks.verbs import VERBS
from tests.support.exported import assert_all_agree, exported_and_run

pytestmark = [pytest.mark.r, pytest.mark.unchecked]


@pytest.mark.parametrize("name", CROSSED)
def test_every_verb(name, tmp_path):
    design, given, results = CROSSED[name], more_columns(name, data_of(name)), {}
    for label, verb in VERBS.items():
        # Rosenbaum's bounds are a plain table.
        if not verb.refusal(design) and "rosenbaum_bounds" not in verb.covers:
            results[label] = verb.on(sample_of(name), design, **given)
    for label in ("difference", "hazard ratio"):
        if label in results:
            results[f"{label}, default variance"] = VERBS[label].on(
                sample_of(name), design, **given, variance=None
            )
    ran = exported_and_run(results, tmp_path)
    assert_all_agree(ran)
    assert not [label for label, (printed, _) in ran.items() if "ITSELF" in printed]
