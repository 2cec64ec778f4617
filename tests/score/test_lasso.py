"""Scores from sparse codes."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import sparse, special

import calmatch
from calmatch import CalmatchError
from tests.support.data import with_codes
from tests.support.reading import facts

DATA, CODES = with_codes()
NAMES = [f"C{k:02}" for k in range(40)]
LONG = pd.DataFrame(
    {"code": np.array(NAMES)[CODES.indices], "id": DATA.id.to_numpy()[CODES.nonzero()[0]]}
)


@cache
def sample():
    return calmatch.radius_match("d ~ x", DATA, codes=LONG, seed=1)


def test_the_score_is_a_logit_on_the_formula_and_two_lassos():
    import statsmodels.api as sm

    result, columns = sample().estimate("y"), np.c_[np.ones(500), DATA.x, CODES.toarray()]
    penalty, parts = result.tidy().penalty[0], []
    for strength in (penalty, 4 * penalty):
        costs = np.r_[0, 0, np.full(40, 500 * strength)]
        lasso = sm.Logit(DATA.d, columns).fit_regularized(
            alpha=costs, disp=False, acc=1e-10, qc_verbose=False
        )
        parts.append(CODES @ lasso.params.to_numpy()[2:])
    wanted = sm.Logit(DATA.d, np.c_[columns[:, :2], *parts]).fit(disp=False).predict()
    np.testing.assert_allclose(result.score, wanted, atol=1e-3)
    slopes = result.score_coefficients.reindex(["x", *(f"code: {name}" for name in NAMES)]).fillna(
        0
    )
    assert np.ptp(special.logit(result.score) - columns[:, 1:] @ slopes) < 1e-9
    assert f"a penalty of {penalty:.3g}" in facts(result.summary())["Score"]


def test_the_penalty_is_half_of_that_which_predicts_best():
    from sklearn.linear_model import LogisticRegressionCV

    data, codes = with_codes(4000, 150)
    ours = calmatch.estimate("d ~ 1", data, "y", codes=codes, seed=1).tidy().penalty[0]
    options = {"solver": "liblinear", "intercept_scaling": 100, "scoring": "neg_log_loss"}
    # scikit-learn 1.10 has no penalty argument.
    has_penalty = "penalty" in LogisticRegressionCV().get_params()
    options |= {"penalty": "l1"} if has_penalty else {"l1_ratios": (1,)}
    with warnings.catch_warnings(action="ignore"):
        best = LogisticRegressionCV(Cs=np.geomspace(0.02, 0.5, 12), **options).fit(codes, data.d).C_
    assert np.log(2 * ours * 3200 * np.ravel(best)[0]) == pytest.approx(0, abs=np.log(1.5))


def test_every_form_gives_one_score_and_the_seed_repeats_it(tmp_path):
    LONG.to_csv(tmp_path / "codes.csv", index=False)
    columns = pd.DataFrame.sparse.from_spmatrix(CODES, columns=NAMES)
    for codes in (
        CODES.tocoo().astype(bool),
        columns,
        tmp_path / "codes.csv",
        pd.concat([LONG, LONG[:9]]),
    ):
        np.testing.assert_allclose(
            calmatch.radius_match("d ~ x", DATA, codes=codes, seed=1).score, sample().score
        )
    for door in (calmatch.matchit, calmatch.weight):
        np.testing.assert_allclose(door("d ~ x", DATA, codes=CODES, seed=1).score, sample().score)
    from_arrays = calmatch.Match(DATA.y, DATA.d, DATA.x, caliper="adaptive", codes=CODES, seed=1)
    np.testing.assert_allclose(from_arrays.score, sample().score)
    drawn = calmatch.weight("d ~ x", DATA, codes=CODES)
    assert drawn.score.equals(calmatch.weight("d ~ x", DATA, codes=CODES, seed=drawn.seed).score)


def test_codes_that_differ_in_a_last_zero_stay_two(tmp_path):
    LONG.assign(code=LONG.code.map({"C00": "250.1", "C01": "250.10"}).fillna("038")).to_csv(
        tmp_path / "c.csv", index=False
    )
    balance = calmatch.radius_match("d ~ x", DATA, codes=tmp_path / "c.csv").balance()
    assert list(balance.index[2:]) == ["code: 038", "code: 250.1", "code: 250.10"]


def test_balance_covers_every_code():
    counts = CODES.multiply(1 + (np.arange(500) % 3)[:, None] * (np.arange(40) % 2)).tocsr()
    counted = calmatch.weight("d ~ x", DATA, codes=counts, seed=1)
    table = counted.balance(pd.DataFrame(counts.toarray()).add_prefix("dense"))
    np.testing.assert_allclose(
        table[-40:].drop(columns=["ks_before", "ks_after"]),
        table[2:42].drop(columns=["ks_before", "ks_after"]),
        atol=1e-12,
    )
    gaps = sample().balance().smd_after[2:].abs()
    assert facts(sample().summary())["Least balanced codes"].startswith(
        f"{gaps.idxmax()[6:]} ({gaps.max():.3f})"
    )
    points = sample().plot_balance(Figure().subplots()).collections[0].get_offsets()
    np.testing.assert_allclose(points, sample().balance()[["smd_before", "smd_after"]].abs())


def test_a_code_that_gives_the_treatment_away_is_named():
    drug = pd.DataFrame({"code": "the drug", "id": DATA.id[DATA.d == 1][:60]})
    with pytest.warns(
        calmatch.OverlapWarning, match="1 of the codes .*'the drug', in 60 treated and 0 controls"
    ):
        calmatch.radius_match("d ~ x", DATA, codes=pd.concat([LONG, drug]))


def test_a_crowded_formula_is_offered_the_lasso():
    data = pd.DataFrame(CODES.toarray(), columns=NAMES).assign(d=DATA.d)[:250]
    with pytest.warns(
        calmatch.ModelWarning, match=f'40 columns for only {data.d.sum()} treated.*penalty="lasso"'
    ):
        calmatch.radius_match("d ~ .", data)
    as_codes = calmatch.radius_match("d ~ 1", data, codes=CODES[:250], seed=1)
    np.testing.assert_allclose(
        calmatch.radius_match("d ~ .", data, penalty="lasso", seed=1).score,
        as_codes.score,
        atol=1e-3,
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"codes": CODES[1:]}, "codes has 499 rows, and the data 500"),
        ({"codes": LONG.assign(id=LONG.id + 2)}, "of 2 people who are not in 'id'.*: 507, 508"),
        ({"codes": CODES * np.nan}, "missing or infinite"),
        ({"codes": sparse.csr_matrix((500, 2_000_000))}, "limits are 1,000,000 codes"),
        ({"codes": CODES, "split": True}, "codes= does not cover split="),
        ({"codes": CODES, "link": "probit"}, "is a logit"),
        ({"penalty": "ridge"}, "must be one of 'lasso'"),
    ],
)
def test_bad_codes(options, message):
    with pytest.raises(CalmatchError, match=message):
        calmatch.radius_match("d ~ x", DATA, **options)


def test_codes_that_predict_nothing_stay_shrunk(nhefs):
    rng = np.random.default_rng(1)
    noise = sparse.csr_matrix(rng.random((len(nhefs), 300)) < 0.04)
    plain, coded = (
        calmatch.radius_match("qsmk ~ sex + age + wt71", nhefs, codes=codes, seed=1)
        for codes in (None, noise)
    )
    assert "recalibrated" not in str(coded.summary())
    assert coded.score.std() < 1.5 * plain.score.std()
