"""The report's table of balance."""

import re
from functools import cache

import numpy as np
import pytest
from scipy import stats

import calmatch
from calmatch import Radius
from tests.support.data import QUITTING, simulate, with_codes, with_follow_up
from tests.support.reading import row_of

MODEL, TIMED = "d ~ x1 + x2", "Surv(time, died)"


@pytest.fixture(scope="module")
def data():
    return simulate(400, seed=3)


@pytest.fixture
def result(sim):
    return calmatch.estimate("d ~ x1 + x2 + b", sim, "y", caliper=Radius(0.003))


def _means(data, column, weights):
    return [np.average(data[column][data.d == k], weights=weights[data.d == k]) for k in (1, 0)]


@cache
def sample():
    return calmatch.radius_match(MODEL, with_follow_up(400))


def test_a_covariate_that_is_constant_in_the_treated_takes_the_pooled_sd(data):
    rows = data.assign(z=data.x1 * (1 - data.d))
    smd = calmatch.radius_match(MODEL, rows).balance("z").smd_before["z"]
    controls = rows.z[rows.d == 0]
    assert smd == pytest.approx(-controls.mean() / np.sqrt(controls.var() / 2))


def test_the_reports_tables(sim, result):
    page, weights, ones = result.report(), result.weights, np.ones(300)
    before, after = _means(sim, "x1", ones), _means(sim, "x1", weights)
    treated, control = sim.x1[sim.d == 1], sim.x1[sim.d == 0]
    cells = row_of(page, "x1")
    shown = [float(cell.split()[0]) for cell in cells]
    assert [shown[k] for k in (0, 1, 5, 6)] == pytest.approx([*before, *after], rel=5e-3)
    assert cells[0].endswith(f"({treated.std():#.3g})")
    smds = [(a - b) / treated.std() for a, b in (before, after)]
    assert [shown[2], shown[7]] == pytest.approx(smds, abs=5e-4)
    assert shown[3] == pytest.approx(treated.var() / control.var(), abs=5e-3)
    assert shown[4] == pytest.approx(stats.ks_2samp(treated, control).statistic, abs=5e-4)
    assert row_of(page, "b")[:2] == [f"{share:.1%}" for share in _means(sim, "b", ones)]
    assert row_of(page, "Rows") == [str(len(treated)), str(len(control)), "300"]
    assert f"difference was {result.estimate:.2f} (95% CI" in page
    assert result.warnings[0][:30] in page


def test_the_reports_balance_and_flow(cohort):
    sample = calmatch.matchit(QUITTING, cohort, caliper=0.01)
    page, rows = sample.report(), cohort[sample.weights > 0]
    headings = re.findall(r"<th(?: colspan=\S+)?>([^<]*)</th>", page)
    stages = ["Before matching", "After matching"]
    assert headings == [
        *stages,
        "Characteristic",
        *["Treated", "Control", "SMD"] * 2,
        "Treated",
        "Control",
        "Total",
        *stages,
        *["Treated", "Control", "SMD", "VR", "KS"] * 2,
    ]
    pairs = len(rows) // 2
    assert row_of(page, "Rows") == ["403", "1,163", "1,566"]
    assert row_of(page, "Without a match") == [str(403 - pairs), "0", str(403 - pairs)]
    assert row_of(page, "Not used as a match") == ["0", str(1163 - pairs), str(1163 - pairs)]
    assert "Effective sample size" not in page  # whole people need no such row
    treated, control = (rows.wt71[rows.qsmk == k] for k in (1, 0))
    assert row_of(page, "wt71")[5:] == [
        *(f"{arm.mean():.1f} ({arm.std():.1f})" for arm in (treated, control)),
        f"{(treated.mean() - control.mean()) / cohort.wt71[cohort.qsmk == 1].std():.3f}",
        f"{treated.var() / control.var():.2f}",
        f"{stats.ks_2samp(treated, control).statistic:.3f}",
    ]
    assert row_of(page, "sex")[:2] == [f"{cohort.sex[cohort.qsmk == k].mean():.1%}" for k in (1, 0)]
    assert f"Those without a match ({403 - pairs}) were dropped." in page
    assert "ATT, the average effect in the treated with a match" in page


def test_the_report_lists_the_least_balanced_codes():
    data, codes = with_codes()
    design = calmatch.radius_match("d ~ x", data, codes=codes, seed=1)
    wanted = design.balance().smd_after[2:].abs().nlargest(10).index
    assert re.findall('scope="row">(code: .*?)</th>', design.report()) == list(wanted)


def test_the_reports_balance_has_the_terms_that_were_adjusted_for():
    result, data = sample().estimate("y", bias_adjust="x1 + k1"), with_follow_up(400)
    assert float(row_of(result.report(), "k1")[0].split()[0]) == pytest.approx(
        data.k1[data.d == 1].mean(), rel=0.01
    )
