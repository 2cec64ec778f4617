"""Rules of docs/architecture.md that the import contracts cannot express."""

import ast
from pathlib import Path

import calmatch

PACKAGE = Path(calmatch.__file__).parent
# Names that say nothing of what they hold.
VAGUE = {"own", "found"}


def _nodes():
    for path in sorted(PACKAGE.rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            yield path.relative_to(PACKAGE).as_posix(), node


def test_only_designs_and_rows_know_of_timelines_and_no_name_is_vague():
    may_know = (
        "_designs/",
        "_pipeline/rows/",
        "_inputs/cohort.py",
        "_presentation/r_check/risk_sets.py",
    )
    asking, vague = set(), set()
    for path, node in _nodes():
        if isinstance(node, ast.Attribute) and node.attr in ("timeline", "repeats_rows"):
            asking |= set() if path.startswith(may_know) else {path}
        if getattr(node, "id", None) in VAGUE or getattr(node, "arg", None) in VAGUE:
            vague.add(path)
    assert (asking, vague) == (set(), set())
