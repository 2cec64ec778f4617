"""R objects into calmatch, and results back into R."""

import numpy as np
import pandas as pd
import pytest
from rpy2 import robjects
from rpy2.robjects import pandas2ri

import calmatch
from calmatch._inputs.foreign import native
from calmatch._presentation.export import as_csv
from tests.inputs.test_files import FILES
from tests.support.r_bridge import call, from_r, r, to_r

pytestmark = pytest.mark.r


@pytest.mark.parametrize("caliper", ["auto", None])
def test_match_takes_r_vectors_matrices_and_frames(sim, caliper):
    x = sim[["x1", "x2", "b"]]
    expected = calmatch.Match(sim.y, sim.d, x, caliper=caliper).est
    for treated, covariates in (
        (to_r(sim.d), to_r(x)),
        (to_r(sim.d == 1), to_r(x.to_numpy())),
        (r["as.integer"](to_r(sim.d)), r["as.matrix"](to_r(x))),
        (r["factor"](to_r(sim.d)), to_r(x.astype({"b": "category"}))),
    ):
        found = calmatch.Match(to_r(sim.y), treated, covariates, caliper=to_r(caliper), M=to_r(1))
        assert found.est == pytest.approx(expected)


@pytest.mark.parametrize(
    "missing", ["NA_integer_", "NA_real_", "NA", "NA_character_", "factor(NA)"]
)
def test_rs_missing_values_are_missing(sim, missing):
    frame = r(f"function(s) {{ s$z <- rep({missing}, 300); s }}")(to_r(sim))
    with pytest.raises(calmatch.CalmatchError, match="'z' is missing in 300"):
        calmatch.estimate("d ~ x1 + z", frame, "y")


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_a_glm_and_an_r_formula(sim, link):
    formula, frame = robjects.Formula("d ~ x1 + I(x1^2) + factor(site) + I(2 * x1)"), to_r(sim)
    model = r["glm"](formula, r["binomial"](link), frame, epsilon=1e-10)
    ours, theirs = (
        calmatch.estimate(formula, frame, "y", link=link),
        calmatch.Match(sim.y, sim.d, model, caliper="adaptive"),
    )
    assert (theirs.est, theirs.se) == pytest.approx((ours.est, ours.se), rel=1e-5)
    nearest = calmatch.Match(sim.y, sim.d, model)
    assert [nearest.se] == pytest.approx(
        from_r(call("Match", Y=sim.y, Tr=sim.d, X=r["fitted"](model))[0])["se"]
    )
    assert nearest.se_fitted_score > 0


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("Match", {}),
        ("Match", {"caliper": 0.01, "estimand": "ATC"}),
        ("Match", {"replace": False}),
        ("Matchby", {"AI": True}),
    ],
)
def test_r_cannot_tell_our_result_from_its_own(sim, name, options):
    arguments = (
        {"Y": sim.y, "Tr": sim.d, "X": sim.p}
        | options
        | ({"by": sim.b} if name == "Matchby" else {})
    )
    ours, theirs = (
        getattr(calmatch, name)(**arguments, seed=1).to_r(),
        call(name, 1, **arguments)[0],
    )
    assert (list(ours.rclass), list(ours.names)) == (list(theirs.rclass), list(theirs.names))
    assert call("summary", object=ours)[1] == call("summary", object=theirs)[1]
    balance = {"formul": robjects.Formula("d ~ x1 + b"), "data": sim, "nboots": 10}
    printed = [call("MatchBalance", 1, **balance, **{"match.out": m})[1] for m in (ours, theirs)]
    assert printed[0] == printed[1]
    assert calmatch.MatchBalance(**balance, match_out=theirs, seed=1).summary() == printed[1]


def test_a_radius_result_works_in_r(sim):
    result = calmatch.estimate("d ~ x1 + x2", sim, "y")
    exported = result.to_r()
    assert f"AI SE......  {result.se:.5g}" in call("summary", object=exported, full=True)[1]
    table = call(
        "MatchBalance",
        formul=robjects.Formula("d ~ x1"),
        data=sim,
        nboots=0,
        **{"match.out": exported},
    )[0]
    assert from_r(table)["AfterMatching"][0]["mean.Co"] == pytest.approx(
        result.balance().mean_control_after["x1"]
    )


def test_a_genmatch_result_and_rs_match_out(sim):
    data = {"Tr": sim.d, "X": sim[["x1", "x2"]].to_numpy()}
    found = call("GenMatch", 1, **data, **{"pop.size": 8, "max.generations": 1, "print.level": 0})[
        0
    ]
    theirs = call("Match", Y=sim.y, **data, **{"Weight.matrix": found})[0]
    for options in ({"Weight_matrix": found}, {"match_out": theirs}):
        ours = calmatch.Match(sim.y, **data, **options)
        np.testing.assert_array_equal(ours.index_control + 1, from_r(theirs)["index.control"])
        assert [ours.se] == pytest.approx(from_r(theirs)["se"], rel=1e-10)


def test_a_frame_through_rpy2_is_the_frame_from_its_file():
    path = FILES / "odd" / "odd.rds"
    expected = calmatch.read_table(path).reset_index(drop=True)
    pd.testing.assert_frame_equal(native(r["readRDS"](str(path))), expected)
    spss = r["readRDS"](str(FILES / "haven_spss.rds"))
    fits = [
        calmatch.estimate("d ~ age + smoker", data, "y", missing="drop").tidy()
        for data in (spss, calmatch.read_table(FILES / "study.rds"))
    ]
    pd.testing.assert_frame_equal(*fits)


def test_a_glm_under_pandas2ri(sim):
    robjects.globalenv["sim"] = to_r(sim)
    code = "glm(d ~ x1 + I(x2 > 0) + factor(site), binomial, sim)"
    plain = r(code)
    expected = calmatch.Match(sim.y, sim.d, plain, caliper="adaptive")
    with (robjects.default_converter + pandas2ri.converter).context():
        for model in (plain, r(code)):
            found = calmatch.Match(sim.y, sim.d, model, caliper="adaptive")
            assert (found.est, found.se) == pytest.approx((expected.est, expected.se))


def test_r_reads_the_matched_file(tmp_path):
    frame = pd.DataFrame({"flag": [True, False], "text": ["a;b", None], "x": [1.5, None]})
    (tmp_path / "a.csv").write_text(as_csv(frame, row_labels=True))
    robjects.globalenv["a"] = r["read.csv"](str(tmp_path / "a.csv"))
    assert list(r("c(is.logical(a$flag), is.na(a$text), is.na(a$x))")) == [1, 0, 1, 0, 1]
