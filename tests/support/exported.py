"""Running many exported checks in one R process, since R takes a second to load its packages."""

import os
import subprocess
from typing import NamedTuple

_RUN_EACH = """
local(for (folder in readLines("folders.txt")) {
  rm(list = ls(globalenv()), envir = globalenv())
  sink(file.path(folder, "printed.txt"))
  problem <- tryCatch({
    suppressWarnings(suppressMessages(source(file.path(folder, "check.R"), chdir = TRUE)))
    ""
  }, error = conditionMessage)
  sink()
  cat(problem, file = file.path(folder, "problem.txt"))
})
"""
# Another R can be named, such as one with a current MatchIt.
RSCRIPT = os.environ.get("CALMATCH_RSCRIPT", "Rscript")


class Ran(NamedTuple):
    printed: str
    problem: str


def run_checks(folders, where):
    """Take folders by name, and return what each one's check.R printed and any error."""
    (where / "folders.txt").write_text("".join(f"{folder}\n" for folder in folders.values()))
    (where / "each.R").write_text(_RUN_EACH)
    subprocess.run([RSCRIPT, "each.R"], cwd=where, check=True)
    return {
        name: Ran(*((folder / file).read_text() for file in ("printed.txt", "problem.txt")))
        for name, folder in folders.items()
    }


def exported_and_run(results, where):
    """Take results by name."""
    numbered = enumerate(results.items())
    return run_checks({name: one.export_r(where / str(k)) for k, (name, one) in numbered}, where)


def assert_all_agree(ran):
    failures = [
        f"{name}: {problem}\n" + "".join(x for x in printed.splitlines(True) if "DIFFERENT" in x)
        for name, (printed, problem) in ran.items()
        if problem or "R agrees with calmatch" not in printed
    ]
    assert not failures, "\n".join(failures)
