"""Every view of a result tells the same story, and independent code can retell it."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

from calmatch._presentation.export import as_json
from tests.checks.catalogue import DESIGNS, EFFECTS, each_design, result_of, sample_of, study, used
from tests.support.reading import facts, row_of


def _shown(text):
    """Match a number as it was printed, to four digits."""
    return pytest.approx(float(text.split()[0].replace(",", "")), rel=6e-4)


def _matched(name):
    return sample_of(name).matched_data(study())


@each_design
def test_the_estimate_can_be_rebuilt_from_the_matched_data(name):
    rows = _matched(name)
    if DESIGNS[name].repeats:
        rows = rows.assign(weights=rows.weights / rows["count"])
        rows = rows.loc[rows.index.repeat(rows["count"])]
    for label, effect in EFFECTS.items():
        assert result_of(name, label).estimate == pytest.approx(effect.by_hand(rows)), label


@each_design
def test_weights_status_pairs_and_matched_data(name):
    sample, rows, result = sample_of(name), _matched(name), result_of(name, "difference")
    assert list(rows.index) == list(sample.weights.index[sample.weights > 0])
    assert list(rows.index) == list(
        sample.status.index[sample.status == used(name)]
    ) or name.endswith("ATE, exact")
    np.testing.assert_allclose(result.unit_weights[rows.index], rows.weights)
    if not DESIGNS[name].has_sets:
        assert not hasattr(sample, "n_pairs")
        return
    pairs, data = sample.pairs(), study()
    assert len(pairs) == sample.n_pairs
    assert {*pairs.treated, *pairs.control} == set(rows.index)
    if not DESIGNS[name].scale_free:
        gaps = data.y[pairs.treated].to_numpy() - data.y[pairs.control].to_numpy()
        assert np.average(gaps, weights=pairs.weight) == pytest.approx(result.estimate)
    if sample.subclass is not None:
        assert list(sample.subclass[pairs.treated]) == list(sample.subclass[pairs.control])
    if hasattr(sample, "get_matches"):
        scale = sample.get_matches().groupby("id").weights.sum() / rows.weights
        assert (scale.groupby(rows.d).std() < 1e-9).all()


@each_design
def test_balance_table_one_and_the_love_plot(name):
    sample, rows = sample_of(name), _matched(name)
    balance, table = sample.balance("x1"), sample.table_one(["x1"], data=study())
    for k, arm in enumerate(("control", "treated")):
        own = rows[rows.d == k]
        mean = np.average(own.x1, weights=own.weights)
        assert balance.loc["x1", f"mean_{arm}_after"] == pytest.approx(mean)
        assert float(table.loc["x1, mean (SD)", f"After: {arm}"].split()[0]) == pytest.approx(
            mean, abs=0.051
        )
        assert float(table.loc["n", f"After: {arm}"]) == pytest.approx(own.weights.sum(), abs=0.051)
    assert table.loc["x1, mean (SD)", "After: SMD"] == f"{abs(balance.smd_after['x1']):.3f}"
    ax = sample.plot_balance(Figure().subplots(), "x1")
    noun = "weighting" if used(name) == "weighted" else "matching"
    noun = "the design" if name.startswith("crude") else noun
    drawn = {line.get_label(): line.get_xdata() for line in ax.lines}
    labels = [label.get_text() for label in ax.get_yticklabels()]
    for stage in ("before", "after"):
        np.testing.assert_allclose(
            drawn[f"{stage.capitalize()} {noun}"], balance[f"smd_{stage}"][labels]
        )


@each_design
def test_summary_tidy_and_json(name):
    rows = _matched(name)
    for label, effect in EFFECTS.items():
        result = result_of(name, label)
        said, row = facts(result.summary(0.9)), json.loads(as_json(result.tidy(0.9), one_row=True))
        low, high = result.conf_int(0.9)
        assert (row["estimate"], row["conf_low"], row["conf_high"]) == (result.estimate, low, high)
        assert result.estimate == _shown(next(iter(said.values())))
        assert [low, high] == list(map(_shown, said["90% interval"].split(" to ")))
        assert (
            said[used(name).capitalize()] == f"{rows.d.sum()} treated, {(1 - rows.d).sum()} control"
        )
        if "Interval" not in said:
            scale = np.log if effect.is_ratio else np.asarray
            law = stats.t(min(result.df, 1e12), scale(result.estimate), result.std_error)
            assert scale([low, high]) == pytest.approx(law.interval(0.9))
            assert result.p_value == pytest.approx(2 * min(law.cdf(0), law.sf(0)), rel=1e-6)
        if effect.of_arm is not None and label != "odds ratio":
            means = [effect.of_arm(rows[rows.d == k]) for k in (1, 0)]
            assert [row["mean_treated"], row["mean_control"]] == pytest.approx(means)
            assert list(result.arm_means().estimate) == pytest.approx(means)
        if label == "hazard ratio" and not DESIGNS[name].repeats:
            for fact, cause in (("Events", 1), ("Competing events", 2)):
                control, treated = (rows.cause == cause).groupby(rows.d).sum()
                assert said[fact].startswith(f"{treated} treated, {control} control")


@each_design
def test_curves_and_their_figure(name):
    result, rows = result_of(name, "risk ratio"), _matched(name)
    at_three = result.curves(3).set_index("arm")
    assert list(at_three.risk) == pytest.approx(list(result.arm_means().estimate))
    shares = (rows.weights * (rows.time >= 3)).groupby(rows.d).sum() / rows.groupby(
        "d"
    ).weights.sum()
    at_start = result.curves(0).weight_at_risk.to_numpy()
    assert list(at_three.weight_at_risk / at_start) == pytest.approx(list(shares[::-1]))
    ax = result.plot_curves(Figure().subplots())
    for line in ax.lines:
        times, risks = map(np.asarray, line.get_data())
        arm = {"Treated": "treated", "Controls": "control"}[line.get_label()]
        assert risks[times <= 3][-1] == pytest.approx(at_three.risk[arm])
    units = rows["count"] if DESIGNS[name].repeats else pd.Series(1, rows.index)
    texts = [text.get_text() for text in ax.texts]
    for label, k in (("Treated", 1), ("Controls", 0)):
        assert texts[texts.index(label) + 1] == str(units[rows.d == k].sum())


@pytest.mark.parametrize(("name", "label"), list(zip(DESIGNS, [*EFFECTS] * 9, strict=False))[::2])
def test_the_report(name, label):
    result, rows = result_of(name, label), _matched(name)
    page = result.report(level=0.9)
    people, *_, effect, _ = row_of(page, f"{used(name).capitalize()}: Treated")
    assert (
        people == f"{rows['count'][rows.d == 1].sum() if DESIGNS[name].repeats else rows.d.sum()}"
    )
    shown = [float(own) for own in re.findall(r"-?[\d.]+", effect.replace("\u2212", "-"))]
    scale, half_unit = (
        1000 if "rate" in label else 1,
        0.5 / 10 ** len(effect.split()[0].partition(".")[2]),
    )
    assert shown == pytest.approx(
        scale * np.array([result.estimate, *result.conf_int(0.9)]), abs=half_unit
    )
    assert row_of(page, "Variance") == [facts(result.summary())["Variance"]]
    assert row_of(page, used(name).capitalize())[:2] == [str(rows.d.sum()), str((1 - rows.d).sum())]
    first = result.matched_sample.table_one().iloc[1]
    assert [cell.replace("\u2212", "-") for cell in row_of(page, first.name)] == list(first)
    assert page.count('class="warning"') == len(result.warnings)
