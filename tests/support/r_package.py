"""Running R in a process of its own, with the R package installed."""

import os
import subprocess
import sys

from tests.support.pages import ROOT


def run_r(*command, folder, library=None, python=sys.executable):
    """Run R or Rscript. With `python` None, the R package has to find one by itself."""
    environment = {name: value for name, value in os.environ.items() if name != "RETICULATE_PYTHON"}
    if python is None:
        folders = environment["PATH"].split(os.pathsep)
        environment["PATH"] = os.pathsep.join(f for f in folders if not f.startswith(sys.prefix))
    else:
        environment["RETICULATE_PYTHON"] = str(python)
    libraries = [str(path) for path in (library, os.environ.get("R_LIBS")) if path]
    environment |= {"R_LIBS": os.pathsep.join(libraries), "_R_CHECK_CRAN_INCOMING_": "false"}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def install(library, source=ROOT / "r_package"):
    options = ("--no-docs", "--no-byte-compile", "-l", library)
    done = run_r("R", "CMD", "INSTALL", *options, source, folder=library)
    assert done.returncode == 0, done.stderr
    return library


def run_script(code, folder, library, **options):
    """Run R code that must succeed, and return what it printed."""
    (folder / "script.R").write_text(code, encoding="utf-8")
    done = run_r("Rscript", "script.R", folder=folder, library=library, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout
