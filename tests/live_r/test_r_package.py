"""The R package, as R's own tools build, check and install it."""

import shutil
import sys

import pandas as pd
import pytest

import calmatch
from tests.support.pages import ROOT, blocks, run_examples
from tests.support.r_package import install, run_r, run_script

pytestmark = pytest.mark.r


def test_r_cmd_check(tmp_path):
    built = run_r("R", "CMD", "build", ROOT / "r_package", folder=tmp_path)
    assert built.returncode == 0, built.stderr
    (package,) = tmp_path.glob("calmatch_*.tar.gz")
    assert package.name == f"calmatch_{calmatch.__version__}.tar.gz"
    # The build has just run the vignette.
    options = ("--no-manual", "--no-vignettes", "--no-build-vignettes")
    checked = run_r("R", "CMD", "check", *options, package, folder=tmp_path)
    assert "Status: OK" in checked.stdout, checked.stdout


def test_the_manuals_example(tmp_path, r_library):
    run_script("\n".join(code for _, code in blocks("r.md", "r")), tmp_path, r_library)
    assert (tmp_path / "births.docx").exists()


def test_the_manual_shows_what_the_check_prints(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples("r.md", with_r=False)
    ((_, shown),) = blocks("r.md", "console")
    assert shown in run_r("Rscript", "check/check.R", folder=tmp_path).stdout


def test_the_vignette_has_the_tutorials_numbers(tmp_path, r_library):
    code = f"""
        source(knitr::purl("{ROOT / "r_package/vignettes/study.Rmd"}", quiet = TRUE))
        write.csv(rbind(table, gain), "from_r.csv")
    """
    assert "R agrees with calmatch" in run_script(code, tmp_path, r_library)
    data = calmatch.datasets.load_nhefs(complete=False)
    data["months"] = ((data.yrdth - 83) * 12 + data.modth).where(data.death == 1, 120)
    formula = """qsmk ~ sex + race + factor(education) + factor(exercise) + factor(active)
        + poly(age, 2) + poly(smokeintensity, 2) + poly(smokeyrs, 2) + poly(wt71, 2)"""
    outcomes = ["Surv(months, death)", {"outcome": "Surv(months, death)", "at": 120}]
    table = calmatch.radius_match(formula, data).estimate_many(outcomes, by="sex")
    with pytest.warns(calmatch.DataWarning):
        gain = calmatch.estimate(formula, data, "wt82_71", missing="drop")
    columns = ["estimate", "std_error", "conf_low", "conf_high", "p_value"]
    in_python = pd.concat([table.tidy(), gain.tidy()])[columns].to_numpy()
    in_r = pd.read_csv(tmp_path / "from_r.csv")[columns].to_numpy()
    assert in_r == pytest.approx(in_python, rel=1e-9)


def test_objects_that_an_earlier_release_saved(tmp_path, r_library):
    code = f"""
        library(calmatch)
        saved <- readRDS("{ROOT / "tests/released/stored/r_objects_27df632.rds"}")
        same <- function(a, b) stopifnot(isTRUE(all.equal(a, b, check.attributes = FALSE)))
        objects <- c(saved$designs, saved$effects)
        for (name in names(saved$printed)) {{
          same(capture.output(print(objects[[name]])), saved$printed[[name]])
        }}
        for (name in names(saved$designs)) {{
          effect <- estimate(saved$designs[[name]], MASS::birthwt$bwt)
          same(c(effect$estimate, effect$std_error), saved$on_bwt[[name]])
        }}
        for (effect in saved$effects) {{
          same(member(effect, "tidy")$conf_low, effect$conf_low)
          stopifnot(length(coef(effect)) == nrow(effect), confint(effect, level = 0.5) < Inf)
        }}
        stopifnot(nrow(MatchIt::match.data(saved$designs$pairs)) == 134)
        stopifnot(nrow(curves(saved$effects$hazard_ratio)) > 10)
        stopifnot(length(coef(regress(saved$designs$radius, bwt ~ smoke + age))) == 3)
        report(saved$effects$subgroups, "report.html")
        print(rbind(saved$effects$difference, saved$effects$hazard_ratio)$effect)
    """
    assert '"hazard_ratio"' in run_script(code, tmp_path, r_library)
    assert (tmp_path / "report.html").exists()


def test_it_finds_the_python_of_its_clone_and_compares_versions(tmp_path):
    source = shutil.copytree(ROOT / "r_package", tmp_path / "clone" / "r_package")
    (tmp_path / "clone" / ".venv").symlink_to(sys.prefix)
    description = (source / "DESCRIPTION").read_text()
    (source / "DESCRIPTION").write_text(description.replace(calmatch.__version__, "0.0.9"))
    (library := tmp_path / "library").mkdir()
    install(library, source)
    code = """
        withCallingHandlers(
          calmatch::load_nhefs()[1, 1],
          warning = function(raised) cat(conditionMessage(raised))
        )
    """
    printed = run_script(code, tmp_path, library, python=None)
    assert "The R package is version 0.0.9" in printed
    assert f"bin/python is version {calmatch.__version__}" in printed


def test_a_missing_python(tmp_path, r_library):
    call = "calmatch::matchit(am ~ hp, mtcars)"
    lost = run_r("Rscript", "-e", call, folder=tmp_path, library=r_library, python="/no/python")
    assert 'pip install ".[all]"' in lost.stderr
