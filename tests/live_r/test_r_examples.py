"""The manual's R code."""

import os
import re
import subprocess
import sys

import pytest

from tests.support.pages import blocks, run_examples

pytestmark = pytest.mark.r


@pytest.fixture(autouse=True)
def _scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def _rscript(code):
    with open("example.R", "w") as script:
        script.write(code)
    environment = os.environ | {"RETICULATE_PYTHON": sys.executable}
    return subprocess.check_output(["Rscript", "example.R"], env=environment, text=True)


def test_the_migration_scripts_print_the_same():
    printed = run_examples("migration.md", with_r=True)
    ((_, script),) = blocks("migration.md", "r")
    assert "KS Bootstrap" in printed
    assert _rscript(script) == printed


def test_the_recipes():
    printed = run_examples("recipes.md", with_r=True)
    assert "AI SE" in printed
    survival, reticulate = (code for _, code in blocks("recipes.md", "r"))
    in_python = [float(value) for value in re.findall(r"^[01] (0\.\d+)$", printed, re.MULTILINE)]
    in_r = _rscript(survival)
    assert [float(value) for value in in_r.split()[1:3]] == pytest.approx(in_python, rel=1e-8)
    assert "exp(coef)" in in_r
    low, estimate, high = map(
        float, _rscript(reticulate + "cat(interval[1], estimate, interval[2])").split()
    )
    assert low < estimate < high
