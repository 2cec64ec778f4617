"""The manual's R code."""

import contextlib
import io
import os
import re
import subprocess
import sys

import pytest

from tests.support.pages import ROOT, blocks, run_examples

pytestmark = pytest.mark.r


@pytest.fixture(autouse=True)
def _scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def _rscript(code):
    with open("example.R", "w") as script:
        script.write(code)
    environment = os.environ | {"RETICULATE_PYTHON": sys.executable}
    return subprocess.check_output(["Rscript", "example.R"], env=environment, text=True)


def test_the_matching_scripts_print_the_same():
    printed = run_examples("migration.md", with_r=True)
    _, script = (code for _, code in blocks("migration.md", "r"))
    assert "KS Bootstrap" in printed
    assert _rscript(script) == printed.split("\n", 2)[2]


def test_the_matchit_scripts_print_the_same():
    script, _ = (code for _, code in blocks("migration.md", "r"))
    save, analyse, *_ = (code for _, code in blocks("migration.md", "python"))
    names = {}
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(save + analyse, names)
    assert "Hazard ratio" in _rscript(script)
    # The pairs of Debian's MatchIt 4.5.1 are no reference, so R goes on from ours. The golden
    # cases check those against 4.7.2.
    names["matched"].to_csv("matched.csv")
    on_our_pairs = script.replace("match.data(m)", 'read.csv("matched.csv")')
    assert _rscript(on_our_pairs) == printed.getvalue()


def test_the_recipes():
    printed = run_examples("recipes.md", with_r=True)
    assert "AI SE" in printed
    (cox,) = (code for _, code in blocks("recipes.md", "r"))
    in_python = [float(value) for value in re.search(r"Cox: (.*)", printed)[1].split()]
    assert [float(value) for value in _rscript(cox).split()] == pytest.approx(in_python, rel=1e-8)


def test_the_four_studies_print_the_same():
    printed = run_examples("scripts.md", with_r=True)
    assert printed.count("\n") == 12
    pairs = (ROOT / "r_reference" / "greedy_pairs.R").read_text()
    assert _rscript("\n".join([pairs, *(code for _, code in blocks("scripts.md", "r"))])) == printed


def test_the_mixed_model_is_lmers():
    names = {}
    for _, code in blocks("recipes.md", "python")[:3]:
        exec(code, names)
    names["rows"].to_csv("rows.csv")
    fit = 'lme4::lmer(wt82_71 ~ qsmk + age + (1 | clinic), read.csv("rows.csv"))'
    wanted = map(float, _rscript(f"cat(coef(summary({fit}))[2, 1:2])").split())
    mixed = names["mixed"]
    assert [mixed.params["qsmk"], mixed.bse["qsmk"]] == pytest.approx(list(wanted), rel=1e-2)
