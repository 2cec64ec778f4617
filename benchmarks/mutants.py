"""Break the code at random with cosmic-ray's operators, and see whether the tests notice.

Run it with `tox -e mutants`, which needs R. It works on a copy of the tree. A mutant meets
only the tests that run its line, for a limited time, so the rate is a lower bound.
"""

import argparse
import compileall
import importlib
import json
import multiprocessing
import os
import random
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib.util import cache_from_source
from pathlib import Path
from typing import Any, NamedTuple

import coverage
import pytest
from cosmic_ray import plugins
from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code

ROOT = Path(__file__).parents[1]
FOLDERS = ("_models", "_effects", "_variance", "_designs", "_pipeline", "_results", "_presentation")
# Most other swaps, such as a shift for a sum, crash at once and would flatter the rate.
PLAUSIBLE = re.compile(
    r"core/(ReplaceBinaryOperator_(Add_Sub|Sub_Add|Mul_Div|Div_Mul|Pow_Mul|BitAnd_BitOr)"
    r"|ReplaceComparisonOperator_(Eq_NotEq|NotEq_Eq|Lt_Gt|Gt_Lt|LtE_Gt|GtE_Lt|Is_IsNot|IsNot_Is)"
    r"|ReplaceUnaryOperator_Delete_\w+|AddNot|Replace(True|False|And|Or)With\w+|NumberReplacer"
    r"|ZeroIterationForLoop)$"
).match
# Declarations hold no behaviour: a record's flags, and imports that only type checkers see.
DECLARATION = re.compile(r"@dataclass|TYPE_CHECKING|^\s*assert |strict=").search
LIBRARIES = ("pandas", "scipy.stats", "statsmodels.formula.api", "matplotlib.pyplot", "hypothesis")
# Only R can tell whether a script that we write for it is right.
TESTS_OF_CHECK_R = ("tests/live_r/test_exported_options.py", "tests/live_r/test_exported_script.py")


class Mutant(NamedTuple):
    path: str
    line: int
    operator: str
    occurrence: int

    def source(self) -> str:
        operator = plugins.get_operator(self.operator)()
        return mutate_code(Path(self.path).read_text("utf-8"), operator, self.occurrence)


def all_mutants() -> list[Mutant]:
    found = []
    for path in sorted(p for name in FOLDERS for p in Path("calmatch", name).rglob("*.py")):
        text = path.read_text("utf-8")
        nodes, lines = list(ast_nodes(get_ast(text))), text.splitlines()
        for name in filter(PLAUSIBLE, sorted(plugins.operator_names())):
            operator = plugins.get_operator(name)()
            places = [start[0] for node in nodes for start, _ in operator.mutation_positions(node)]
            found += [
                Mutant(str(path), line, name, k)
                for k, line in enumerate(places)
                if not DECLARATION(lines[line - 1])
            ]
    return found


def map_the_tests() -> None:
    """Run the tests once, to learn which lines each one runs and how long it takes."""
    options = ["--cov=calmatch", "--cov-context=test", "--cov-report=", "--durations=0", "-vv"]
    command = [sys.executable, "-m", "pytest", "-n", "auto", *options]
    printed = "".join(
        subprocess.run([*command, *more], capture_output=True, text=True, check=True).stdout
        for more in ([], ["--cov-append", "-m", "r", *TESTS_OF_CHECK_R])
    )
    seconds = {test: float(s) for s, test in re.findall(r"(?m)^([\d.]+)s call +(.*?) *$", printed)}
    Path("seconds.json").write_text(json.dumps(seconds))


def tests_for(mutant: Mutant) -> list[str]:
    """List the tests that may notice a change in a line, the quick ones first."""
    data, seconds = coverage.CoverageData(), json.loads(Path("seconds.json").read_text())
    data.read()
    by_line = data.contexts_by_lineno(str(Path(mutant.path).resolve()))
    # A constant is set on import, and any test of its file may depend on it.
    contexts = set(filter(None, by_line.get(mutant.line, ()))) or set().union(*by_line.values())
    run = {context.rpartition("|")[0] for context in contexts if context}
    # Tests share results, of which only the first is seen to run the line. So the rest of each
    # file comes last.
    files = {test.split("::")[0] for test in run}
    neighbours = {test for test in seconds if test.split("::")[0] in files} - run
    return [*_in_turns(run, seconds), *_in_turns(neighbours, seconds)]


def _in_turns(tests: set[str], seconds: dict[str, float]) -> list[str]:
    """Order tests by speed, but take one case of each function before a second of any."""
    turns: dict[str, int] = {}
    ranked = []
    for test in sorted(tests, key=lambda test: (seconds.get(test, 0), test)):
        function = test.split("[")[0]
        turns[function] = turns.get(function, 0) + ("golden" not in test and "released" not in test)
        ranked.append((turns[function], test))
    return [test for _, test in sorted(ranked, key=lambda pair: pair[0])]


def _cpu_seconds() -> float:
    """Return this process's time and its children's, which a busy machine does not stretch."""
    return sum(os.times()[:4])


class _Selection:
    def __init__(self, tests: list[str], end: float) -> None:
        self.tests, self.end = tests, end

    def pytest_collection_modifyitems(self, items: list[Any]) -> None:
        by_name = {item.nodeid: item for item in items}
        items[:] = [by_name[test] for test in self.tests if test in by_name]

    def pytest_runtest_setup(self) -> None:
        if _cpu_seconds() > self.end:
            os._exit(0)

    def pytest_runtest_logreport(self, report: Any) -> None:
        if report.failed:
            os._exit(1)


def _run(tests: list[str], seconds: float) -> None:
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    options = ["-x", "-m", "r or not r", "--assert=plain", "-p", "no:cacheprovider"]
    end = _cpu_seconds() + seconds
    # Most mutants fall to the first few tests, and collecting every file takes longer than those.
    for batch in filter(None, (tests[:8], tests[8:64], tests[64:])):
        files = sorted({test.split("::")[0] for test in batch})
        outcome = pytest.main([*options, *files], [_Selection(batch, end)])
        if outcome not in (pytest.ExitCode.OK, pytest.ExitCode.NO_TESTS_COLLECTED):
            os._exit(1)
    os._exit(0)


def _write(path: Path, source: str) -> None:
    path.write_text(source, "utf-8")
    # Bytecode is dated by the second, and could hide a change that keeps the length.
    Path(cache_from_source(str(path))).unlink(missing_ok=True)


def is_killed(seconds: float, unchanged: bool, mutant: Mutant, tests: list[str]) -> bool:
    path, original = Path(mutant.path), Path(mutant.path).read_text("utf-8")
    child = multiprocessing.get_context("fork").Process(target=_run, args=(tests, seconds))
    _write(path, original if unchanged else mutant.source())
    try:
        child.start()
        # Far beyond its time, the mutant is in an endless loop.
        child.join(seconds + 300)
        child.kill()
        child.join()
    finally:
        _write(path, original)
    return child.exitcode != 0


def enter_a_copy(of: Path, inside: str) -> None:
    skipped = shutil.ignore_patterns(".*", "__pycache__", "site")
    os.chdir(shutil.copytree(of, Path(inside, f"tree_{os.getpid()}"), ignore=skipped))
    compileall.compile_dir(".", quiet=2)
    sys.path.insert(0, os.getcwd())
    os.environ["PYTHONPATH"] = os.getcwd()


def try_mutants(chosen: argparse.Namespace, folder: str) -> None:
    """Draw mutants from the mapped tree that we stand in, and print those that survive."""
    for library in LIBRARIES:
        importlib.import_module(library)
    population, killed = all_mutants(), 0
    drawn = dict(enumerate(random.Random(chosen.seed).sample(population, chosen.count), 1))
    numbers = chosen.only or list(drawn)
    mutants = [drawn[number] for number in numbers]
    fork, own_copy = multiprocessing.get_context("fork"), (Path.cwd(), folder)
    with ProcessPoolExecutor(chosen.jobs, fork, enter_a_copy, own_copy) as workers:
        trial = partial(is_killed, chosen.seconds, chosen.unchanged)
        verdicts = workers.map(trial, mutants, map(tests_for, mutants))
        for number, mutant, was_killed in zip(numbers, mutants, verdicts, strict=True):
            killed += was_killed
            if not was_killed:
                line = mutant.source().splitlines()[mutant.line - 1].strip()
                place = f"{mutant.path}:{mutant.line}"
                print(f"{number} survived {place} {mutant.operator[5:]}: {line}", flush=True)
    print(f"{killed} killed of {len(numbers)}, drawn from {len(population):,} mutants.")


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--seconds", type=float, default=120, help="of tests for each mutant")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--only", type=int, nargs="+", help="the numbers of survivors to try again")
    parser.add_argument(
        "--unchanged",
        action="store_true",
        help="a control: break nothing, so none should be killed",
    )
    return parser.parse_args()


def main() -> None:
    chosen = parse_arguments()
    with tempfile.TemporaryDirectory() as folder:
        enter_a_copy(ROOT, folder)
        map_the_tests()
        try_mutants(chosen, folder)


if __name__ == "__main__":
    main()
