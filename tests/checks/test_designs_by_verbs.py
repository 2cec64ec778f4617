"""Every design under every verb: the figures agree with those by hand, or the call is refused.

The errors of estimate() are checked here with the weights taken as fixed. Its default errors have
references in tests/variance, and test_spread.py compares them with the spread of the estimates.
"""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import calmatch
from calmatch._base.frozen import record_of
from calmatch._designs.kinds import DESIGNS
from calmatch._effects.measures import MEASURES
from calmatch._pipeline.models.families import FAMILIES
from tests.checks import crossed
from tests.checks.crossed import CROSSED, data_of, more_columns, parts_of, sample_of
from tests.checks.verbs import AT, VERBS, Figures

pytestmark = pytest.mark.unchecked
CELLS = [(name, verb) for name in CROSSED for verb in VERBS]
# The members that estimate and test nothing themselves. test_views.py checks them.
DESCRIBE = {
    "balance", "crude", "estimand", "flow", "get_matches", "matched_data", "methods", "n_pairs",
    "pairs", "plot_balance", "plot_flow", "plot_overlap", "report", "rows", "score", "seed",
    "status", "subclass", "subset", "summary", "table_one", "unweighted", "warnings", "weights",
    "estimate_many", "weight_summary", "plot_weights",
}  # fmt: skip


@cache
def _table(name, part, within_sets, late_entry):
    return crossed.table_of(name, *parts_of(name)[part], within_sets, late_entry)


def _by_hand(name, verb, part):
    design, sample = CROSSED[name], parts_of(name)[part][0]
    rows = _table(name, part, verb.within_sets, verb.late_entry)
    if design.crossover == "weight" and verb.is_timed:
        rows = crossed.in_stretches(rows, sample, **{"at": AT} if "at" in verb.options else {})
    rows.attrs["target"] = {"ATT": [1], "ATC": [0]}.get(sample.estimand, [0, 1])
    return verb.by_hand(rows, design)


def _pooled(parts, is_test):
    """Rubin's rules, and for chi-squared statistics the rule of Li and others."""
    first, second, m = *np.array(parts).T, len(parts)
    if not is_test:
        return Figures(first.mean(), np.sqrt(np.mean(second**2) + (1 + 1 / m) * first.var(ddof=1)))
    r = (1 + 1 / m) * np.sqrt(first).var(ddof=1)
    statistic = max((first.mean() - (m + 1) / (m - 1) * r) / (1 + r), 0)
    return Figures(statistic, stats.f.sf(statistic, 1, (m - 1) * (1 + 1 / r) ** 2))


@pytest.mark.parametrize(("name", "label"), CELLS)
def test_a_cell_agrees_or_is_refused(name, label):
    design, verb = CROSSED[name], VERBS[label]
    given = more_columns(name, data_of(name))
    if words := verb.refusal(design):
        with pytest.raises(calmatch.CalmatchError, match=words):
            verb.on(sample_of(name), design, **given)
        return
    parts = [_by_hand(name, verb, part) for part in range(len(parts_of(name)))]
    wanted = parts[0] if len(parts) == 1 else _pooled(parts, verb.is_test)
    got = verb.figures(verb.on(sample_of(name), design, **given))
    assert got == pytest.approx(wanted, rel=1e-6)


def test_every_design_has_its_cells():
    samples = [sample for name in CROSSED for sample, _ in parts_of(name)]
    assert set(DESIGNS) <= {record_of(sample).study.kind for sample in samples}


def test_every_verb_has_its_cells():
    covered = {name for verb in VERBS.values() for name in verb.covers}
    members = {name for name in dir(calmatch.MatchedSample) if not name.startswith("_")}
    wanted = members - DESCRIBE | set(FAMILIES) | {measure.name for measure in MEASURES}
    assert wanted - covered == set()
