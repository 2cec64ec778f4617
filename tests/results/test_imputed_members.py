"""An imputed answer has every member of a single one, or says why not."""

import inspect
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import calmatch
from calmatch import CalmatchError
from tests.reference.models import SCORE, imputations
from tests.support.reading import facts

FRAMES = imputations()[:3]
TIMED = "Surv(time, died)"
COUNTERPARTS = [
    (calmatch.MatchedSample, calmatch.ImputedSample, {"samples"}),
    (
        calmatch.EffectResult,
        calmatch.PooledResult,
        {"results", "imputations", "within_variance", "between_variance"},
    ),
    (calmatch.EffectTable, calmatch.PooledTable, set()),
]
NOT_POOLED = {"mcnemar", "rosenbaum_bounds", "sensitivity", "plot_sensitivity"}


@cache
def sample():
    return calmatch.matchit(SCORE, FRAMES, caliper=0.3)


@cache
def risks(effect="difference"):
    return sample().estimate(TIMED, at=3, effect=effect)


def public(kind):
    return {name for name in dir(kind) if not name.startswith("_")}


def rubin_limits(results, scale=float):
    estimates = np.array([scale(result.estimate) for result in results])
    added = (1 + 1 / 3) * estimates.var(ddof=1)
    total = np.mean([result.std_error**2 for result in results]) + added
    return stats.t.interval(0.95, 2 * (total / added) ** 2, estimates.mean(), np.sqrt(total))


@pytest.mark.parametrize(("single", "imputed", "extra"), COUNTERPARTS)
def test_a_member_of_one_is_a_member_of_the_other(single, imputed, extra):
    """If this fails, declare the new member in the imputed class: one line will usually do."""
    assert public(imputed) - extra == public(single)


def test_each_member_answers_or_says_why_not():
    for answer in (sample(), risks()):
        for name in sorted(public(type(answer))):
            member = getattr(answer, name)
            if name in NOT_POOLED:
                with pytest.raises(CalmatchError, match=rf"not pooled.*s\[0\].{name}"):
                    member("died")
            elif inspect.ismethod(member) and not name.startswith(("plot", "report", "table")):
                parameters = inspect.signature(member).parameters.values()
                if not any(p.default is p.empty and p.kind != p.VAR_KEYWORD for p in parameters):
                    assert member() is not None
    with pytest.raises(CalmatchError, match=r"samples\[0\].match_matrix"):
        sample().match_matrix  # noqa: B018
    assert not hasattr(sample(), "no_such_member")
    assert pickle.loads(pickle.dumps(risks())).matched_sample.n_pairs == sample().n_pairs


def test_rows_are_given_for_each_imputation():
    second, rows = sample().samples[1], sample().rows(TIMED)
    theirs = rows[rows.imputation == 2].drop(columns="imputation")
    pd.testing.assert_frame_equal(theirs, second.rows(TIMED))
    assert sample().subclass[2].equals(second.subclass.rename(2))
    assert list(risks().score[2]) == list(second.score)
    assert risks().matched_sample.samples == sample().samples
    assert sample().n_pairs == pytest.approx(np.mean(sample().weights.sum() / 2))
    label = sample().plot_overlap(Figure().subplots()).get_xlabel()
    assert label.endswith("The first of 3 imputations")


def test_a_subset_on_an_imputed_column_is_taken_in_each():
    rows = sample().matched_data().query("x2 > 0")
    gaps = rows.groupby(["imputation", "d"]).y.mean().unstack().diff(axis=1)[1]
    assert sample().subset("x2 > 0").unweighted.estimate("y").estimate == pytest.approx(gaps.mean())


def test_later_data_can_be_a_list_or_a_stack():
    more = [frame.assign(z=frame.x2 * k) for k, frame in enumerate(FRAMES, 1)]
    stack = pd.concat([frame.assign(_mi_m=k) for k, frame in enumerate(more, 1)])
    rows = sample().matched_data(stack)
    assert list(rows.z) == list(rows.x2 * rows.imputation)
    assert sample().balance([frame[["z"]] for frame in more]).smd_after["z"] == pytest.approx(
        sample().balance().smd_after["x2"]
    )


def test_what_follows_from_a_pooled_risk():
    low, high = rubin_limits(risks().results)
    assert risks().conf_int() == pytest.approx((low, high))
    needed = risks("risk_ratio").number_needed_to_treat()
    assert (needed.estimate, needed.conf_low) == pytest.approx(
        (2 / abs(low + high), 1 / max(-low, high))
    )
    ratio = np.exp(abs(np.mean(rubin_limits(risks("risk_ratio").results, np.log))))
    for effect in ("risk_ratio", "odds_ratio"):
        assert risks(effect).e_value == pytest.approx(ratio + np.sqrt(ratio * (ratio - 1)))
    parts = risks().variance_components
    assert sum(parts.values()) / risks().n == pytest.approx(risks().std_error ** 2)


def test_a_pooled_summary_says_what_was_done():
    capped = calmatch.weight(SCORE, FRAMES, "ATE", cap=0.9, trim=0.1).estimate("y")
    shown = facts(capped.summary())
    assert shown["Estimand"].endswith("with a score of 0.1 to 0.9")
    assert shown["Weights capped"].endswith("(first imputation)")
    plain = calmatch.weight(SCORE, FRAMES, "ATE", trim=0.1).estimate("y")
    assert float(shown["Without the cap"].split()[0]) == pytest.approx(plain.estimate, rel=1e-3)


def test_designs_are_compared_over_imputations():
    designs = {"pairs": sample(), "entropy": calmatch.weight(SCORE, FRAMES, method="entropy")}
    table = calmatch.compare(designs, "y")
    rows = table.tidy().set_index("design")
    for name, design in designs.items():
        limits = rubin_limits([each.estimate("y") for each in design.samples])
        assert tuple(rows.loc[name, ["conf_low", "conf_high"]]) == pytest.approx(limits)
    worst = sample().balance().smd_after_worst[["x1", "x2", "b"]].abs().max()
    assert rows.worst_smd["pairs"] == pytest.approx(worst)
    assert f"{worst:.3f}" in facts(table.summary())["pairs"]
    assert f"{rows.estimate['entropy']:.3g}" in table.report()
    assert len(table.plot(Figure().subplots()).get_yticklabels()) == 3
    with pytest.raises(CalmatchError, match="'pairs' has 3, 'one' has none"):
        calmatch.compare({"pairs": sample(), "one": sample().samples[0]}, "y")
