"""The R package, as R's own tools build, check and install it."""

import os
import subprocess
import sys

import pytest

import calmatch
from tests.support.pages import ROOT, blocks

pytestmark = pytest.mark.r


def _r(*arguments, folder, python=sys.executable):
    environment = os.environ | {
        "RETICULATE_PYTHON": python,
        "R_LIBS": str(folder),
        "_R_CHECK_CRAN_INCOMING_": "false",
    }

    return subprocess.run(arguments, cwd=folder, env=environment, capture_output=True, text=True)


def test_r_cmd_check(tmp_path):
    _r("R", "CMD", "build", ROOT / "r_package", folder=tmp_path)
    (package,) = tmp_path.glob("calmatch_*.tar.gz")
    assert package.name == f"calmatch_{calmatch.__version__}.tar.gz"
    checked = _r("R", "CMD", "check", "--no-manual", package, folder=tmp_path)
    assert "Status: OK" in checked.stdout, checked.stdout


def test_the_manuals_example_and_a_missing_python(tmp_path):
    assert (
        _r("R", "CMD", "INSTALL", "-l", tmp_path, ROOT / "r_package", folder=tmp_path).returncode
        == 0
    )
    code = "\n".join(code for _, code in blocks("r.md", "r") if "RETICULATE_PYTHON" not in code)
    (tmp_path / "example.R").write_text(code)
    ran = _r("Rscript", "example.R", folder=tmp_path)
    assert ran.returncode == 0, ran.stderr
    assert (tmp_path / "births.docx").exists()
    lost = _r(
        "Rscript", "-e", "calmatch::matchit(am ~ hp, mtcars)", folder=tmp_path, python="/no/python"
    )
    assert 'pip install ".[all]"' in lost.stderr
