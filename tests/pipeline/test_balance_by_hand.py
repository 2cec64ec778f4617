"""The balance of covariates and codes, and the spread of weights, against NumPy's own sums."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import calmatch
from calmatch._pipeline import balance, code_balance, views
from tests.support.thresholds import Stub, said

RNG = np.random.RandomState(0)
TREATED, BEFORE = np.arange(24) < 10, RNG.randint(1, 4, 24) * 1.0
AFTER = RNG.uniform(0.2, 2, 24) * (np.arange(24) % 7 > 0)
COLUMNS = {
    "count": RNG.poisson(1 + TREATED) / 4,
    "flag": (RNG.rand(24) < 0.4) * 1.0,
    "of controls": RNG.poisson(2, 24) * ~TREATED * 1.0,
}


def cohort_of(frequencies):
    return Stub(
        size=24,
        treated=TREATED,
        weights=BEFORE,
        frequency=BEFORE if frequencies else None,
        kept=None,
    )


def by_hand(x, estimand, frequencies):
    is_binary, row = set(x) <= {0, 1}, {}
    for stage, w in (("before", BEFORE), ("after", AFTER)):
        means, variances, below = [], [], []
        for name, arm in (("control", ~TREATED), ("treated", TREATED)):
            copies = BEFORE[arm].astype(int) if frequencies else 1
            values, weights = np.repeat(x[arm], copies), np.repeat(w[arm] / copies, copies)
            means.append(np.average(values, weights=weights))
            variances.append(np.cov(values, aweights=weights, ddof=1 - is_binary).item())
            below.append(np.average(values <= x[:, None], axis=1, weights=weights))
            row[f"mean_{name}_{stage}"], row[f"sd_{name}_{stage}"] = means[-1], variances[-1] ** 0.5
        own = {"ATC": variances[0], "ATT": variances[1]}.get(estimand)
        row.setdefault("smd_denominator", np.sqrt(own or np.mean(variances)))
        row[f"smd_{stage}"] = (means[1] - means[0]) / row["smd_denominator"]
        row[f"variance_ratio_{stage}"] = np.nan if is_binary else variances[1] / variances[0]
        row[f"ks_{stage}"] = abs(below[1] - below[0]).max()
    return row


@pytest.mark.parametrize("estimand", ["ATT", "ATC", "ATE"])
@pytest.mark.parametrize("frequencies", [False, True])
def test_covariates_and_codes(estimand, frequencies, monkeypatch):
    cohort = cohort_of(frequencies)
    wanted = pd.DataFrame([by_hand(x, estimand, frequencies) for x in COLUMNS.values()])
    table = balance.balance_table(COLUMNS, cohort, AFTER, estimand)
    np.testing.assert_allclose(table[wanted.columns], wanted, atol=1e-12)

    matrix = sparse.csr_matrix(np.c_[pd.DataFrame(COLUMNS), np.zeros(24)])
    cohort.lasso = Stub(codes=Stub(of_rows=lambda _: matrix, names=[*COLUMNS, "unused"]))
    monkeypatch.setattr(balance.Compared, "of", lambda _: Stub(cohort=cohort, weights=AFTER))
    codes = code_balance.code_balance(Stub(cohort=cohort, matching=Stub(smd_estimand=estimand)))
    wanted.loc[[0, 2], ["ks_before", "ks_after"]] = np.nan
    np.testing.assert_allclose(codes[wanted.columns][:3], wanted, atol=1e-12)
    assert codes.smd_after.iloc[3] == 0


def test_a_constant_is_balanced_and_a_gap_is_left_out_of_its_own_row():
    levels = pd.Categorical.from_codes(np.arange(24) % 3 - 1, ["u", "v"])
    table = balance.balance_table(
        {"five": np.full(24, 5.0), "f": levels}, cohort_of(False), AFTER, "ATT"
    )
    assert table.loc["five", ["smd_before", "smd_after", "sd_treated_after"]].tolist() == [0, 0, 0]
    known = TREATED & (levels.codes >= 0)
    wanted = np.average(levels[known] == "u", weights=AFTER[known])
    assert table.mean_treated_after["f: u"] == pytest.approx(wanted)


def test_a_variable_of_the_matchings_rows_is_missing_in_the_others():
    compared = balance.Compared(cohort=Stub(size=4), places=np.array([2, -1, 0]), weights=None)
    np.testing.assert_array_equal(compared.placed(np.array([5.0, 6, 7])), [7, np.nan, 5, np.nan])
    assert compared.placed(pd.Categorical(list("abc"))).codes.tolist() == [2, -1, 0, -1]


def test_a_page_shows_the_covariates_and_the_ten_least_balanced_codes():
    table = pd.DataFrame({"smd_after": [0.01, 0.9, *np.arange(12) * np.tile([0.01, -0.01], 6)]})
    assert code_balance.with_worst_codes(table).index.tolist() == list(range(14))
    table.attrs["codes"] = 12
    assert code_balance.with_worst_codes(table).index.tolist() == [0, 1, *range(13, 3, -1)]


@pytest.mark.parametrize(("score", "wanted"), [(None, ("a", 0.9)), ("fitted", ("b", 0.5))])
def test_the_worst_imbalance_is_never_the_scores(score, wanted, monkeypatch):
    table = pd.DataFrame({"smd_after": {"a": 0.9, "b": -0.5, "c": 0.2}})
    monkeypatch.setattr(code_balance, "full_balance", lambda _: table)
    assert code_balance.worst_imbalance(Stub(score=score)) == wanted


@pytest.mark.parametrize(
    ("sizes", "gap", "warns"),
    [
        ((20, 80), 0.49, False),
        ((20, 80), 0.51, True),
        ((1e5, 1e5), 0.09, False),
        ((1e5, 1e5), 0.11, True),
    ],
)
def test_a_views_imbalance_must_pass_a_tenth_and_twice_its_error(sizes, gap, warns, monkeypatch):
    monkeypatch.setattr(
        views, "balance_of", lambda study, *_: pd.DataFrame({"smd_after": study.gaps})
    )
    whole = Stub(kind=Stub(balances=True), gaps={"a": 0.3, "b": -0.02})
    arms = [Stub(effective_size=size) for size in sizes]
    study = Stub(view=Stub(whole=whole), concentrations=arms, gaps={"a": 0.01, "b": -gap})
    text = said(views._check_balance, study, "")
    assert (f"in b is {gap}, against 0.02" in text) if warns else not text


def test_the_summary_of_weights():
    w = np.r_[0.7, 0, np.linspace(0.1, 3, 200) ** 2]
    data = pd.DataFrame({"d": np.arange(202) == 0, "x": np.arange(202) % 5, "w": w})
    summary, w = calmatch.weight("d ~ x", data, given="w").weight_summary(), w[2:]
    control = summary.loc["control"]
    assert control[["n", "mean", "sd", "capped"]].tolist() == pytest.approx(
        [200, w.mean(), w.std(ddof=1), 0]
    )
    quantiles = np.quantile(w, [0, 0.01, 0.5, 0.99, 1])
    assert control["min":"max"].tolist() == pytest.approx(quantiles)
    assert np.isnan(summary.sd["treated"])
