import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom

import calmatch
from calmatch import CalmatchError, matchit

MODEL = "d ~ x1 + x2 + b"
STUDIES = st.lists(st.tuples(st.booleans(), st.integers(1, 9)), min_size=2, max_size=12).map(
    lambda rows: pd.DataFrame([(True, 5), (False, 5), *rows], columns=["d", "p"])
)


@given(STUDIES, st.integers(1, 3), st.sampled_from(["largest", "smallest"]), st.integers(0, 4))
def test_the_one_pass_search_equals_the_general_one(data, ratio, order, caliper):
    options = {"distance": data.p, "ratio": ratio, "m_order": order, "std_caliper": False}
    fast = matchit("d ~ 1", data, caliper=caliper, **options)
    # A second caliper that never binds takes the call down the general route.
    general = matchit("d ~ 1", data, caliper={"": caliper, "p": 100}, **options)
    pd.testing.assert_frame_equal(fast.match_matrix, general.match_matrix)


@given(STUDIES.filter(lambda data: data.d.sum() <= min(4, (~data.d).sum()) and len(data) < 11))
def test_optimal_pairs_have_the_least_total_gap(data):
    pairs = matchit("d ~ 1", data, "optimal", data.p).pairs()
    treated, controls = data.p[data.d].to_numpy(), data.p[~data.d].to_numpy()
    least = min(np.abs(treated - c).sum() for c in itertools.permutations(controls, len(treated)))
    assert pairs["control"].is_unique
    assert np.abs(data.p[pairs["treated"]].to_numpy() - data.p[pairs["control"]]).sum() == least


def test_a_rule_as_the_caliper_gives_radius_matching(sim):
    radius = matchit(MODEL, sim, caliper="adaptive", estimand="ATE").estimate("y")
    assert radius.conf_int() == calmatch.estimate(MODEL, sim, "y", estimand="ATE").conf_int()


def test_a_random_order_is_seeded(sim):
    first = matchit(MODEL, sim, m_order="random", seed=1)
    assert first.subclass.equals(matchit(MODEL, sim, m_order="random", seed=1).subclass)
    assert not first.subclass.equals(matchit(MODEL, sim, m_order="random", seed=2).subclass)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "full"}, 'nearest is caliper="adaptive"'),
        ({"distance": "gbm"}, "flexible=True"),
        ({"estimand": "ATE"}, "Pairs cannot target the ATE"),
        ({"distance": "mahalanobis", "caliper": 0.2}, "unnamed caliper"),
        ({"caliper": "adaptive", "ratio": 2}, "ratio cannot apply"),
        ({"method": "optimal", "replace": True}, "cannot apply"),
        ({"caliper": {"x9": 1}}, "x9"),
        ({"caliper": 0}, "found a partner"),
        ({"ratoi": 2}, "ratio"),
    ],
)
def test_refusals(sim, options, message):
    with pytest.raises((CalmatchError, TypeError), match=message):
        matchit(MODEL, sim, **options)


def test_optimal_matching_states_its_limit():
    data = pd.DataFrame({"d": np.arange(12_000) % 2, "x": np.arange(12_000.0)})
    with pytest.raises(CalmatchError, match="25,000,000"):
        matchit("d ~ 1", data, "optimal", data.x)


def test_matched_data_and_get_matches():
    data = pd.DataFrame({"d": [1, 0, 1, 0, 0], "p": [0.5, 0.45, 0.3, 0.38, 0.9]}, list("abcde"))
    sample = matchit("d ~ 1", data, distance=data.p.rename("s"), ratio=2, replace=True)
    assert list(sample.matched_data()) == ["d", "p", "distance", "weights"]
    matches = sample.get_matches()
    assert list(matches) == ["id", "subclass", "weights", "d", "p", "distance"]
    assert "".join(matches["id"]) == "abdcbd"
    assert list(matches["weights"]) == [1, 0.5, 0.5] * 2
    assert sample.summary().nn.loc["Unmatched"].tolist() == [1, 0]


def test_rosenbaums_bounds_for_an_event_are_binomial(sim):
    sample = matchit(MODEL, sim, caliper=0.2)
    pairs = sample.pairs()
    gaps = sim.event[pairs["treated"]].to_numpy() - sim.event[pairs["control"]].to_numpy()
    more, discordant = np.sum(gaps > 0), np.sum(gaps != 0)
    bounds = sample.rosenbaum_bounds("event", [2]).iloc[0]
    expected = binom.sf(more - 1, discordant, [1 / 3, 2 / 3])
    assert [bounds["p_low"], bounds["p_high"]] == pytest.approx(expected)
    with pytest.raises(CalmatchError, match="1:1 pairs"):
        matchit(MODEL, sim, replace=True).mcnemar("event")


def test_table_one_shows_the_cells_of_a_journal(sim, tmp_path):
    data = sim.assign(site=sim.site.map(dict(enumerate(["<n>", "e", "s", "w"]))))
    sample = matchit(MODEL, data, caliper=0.2)
    table = sample.table_one(["x1", "x2", "b", "site"], median="x2", path=tmp_path / "t.csv")
    treated, kept = data[data.d == 1], data[(sample.weights > 0) & (data.d == 0)]
    low, middle, high = kept.x2.quantile([0.25, 0.5, 0.75])

    def numbers(row, column):
        cell = table[table.index.str.strip().str.startswith(row)].iloc[0, column]
        return [float(part.strip("()[],")) for part in cell.split()]

    # A spread of 1 or more is printed to one decimal.
    assert numbers("x1", 0) == pytest.approx([treated.x1.mean(), treated.x1.std()], abs=0.05)
    assert numbers("x2", 4) == pytest.approx([middle, low, high], abs=0.05)
    assert numbers("b,", 4) == pytest.approx([kept.b.sum(), 100 * kept.b.mean()], abs=0.06)
    assert numbers("w", 0)[0] == (treated.site == "w").sum()
    gap = treated.x1.mean() - data.x1[data.d == 0].mean()
    assert numbers("x1", 2) == pytest.approx([gap / treated.x1.std()], abs=0.006)
    assert pd.read_csv(tmp_path / "t.csv").shape == (len(table), 7)
    sample.table_one(["site"], path=tmp_path / "t.html")
    assert "&lt;n&gt;" in (tmp_path / "t.html").read_text()


def test_verbose_prints_the_steps_and_changes_nothing(sim, capsys):
    quiet = matchit(MODEL, sim)
    assert capsys.readouterr().out == ""
    assert matchit(MODEL, sim, verbose=True).subclass.equals(quiet.subclass)
    printed = capsys.readouterr().out
    assert "300 rows: fitting the score and matching" in printed
    assert f"{2 * sim.d.sum()} rows carry weight" in printed
    with pytest.raises(CalmatchError, match="verbose"):
        matchit(MODEL, sim, verbose="loud")


def test_a_labelled_column_is_a_factor_unless_it_is_made_numeric(sim, tmp_path):
    data = sim.assign(smoking=sim["count"] ** 2)[["d", "x1", "smoking"]]
    labels = {"smoking": {1: "never", 4: "former", 9: "current"}}
    data.to_stata(tmp_path / "study.dta", write_index=False, value_labels=labels)
    labelled = calmatch.read_table(tmp_path / "study.dta")
    for term, in_statsmodels in ("smoking", "C(smoking)"), ("as.numeric(smoking)", "smoking"):
        wanted = smf.logit(f"d ~ x1 + {in_statsmodels}", data).fit(disp=False).predict()
        np.testing.assert_allclose(matchit(f"d ~ x1 + {term}", labelled).distance, wanted, 1e-6)
