import ast
from pathlib import Path

import pytest

import calmatch

STAGES = [
    "_base",
    "datasets",
    "_inputs",
    "_score",
    "_matching",
    "_inference",
    "_results",
    "_rcompat",
    "_frontdoors",
]
PACKAGE = Path(calmatch.__file__).parent


@pytest.mark.parametrize("stage", STAGES)
def test_a_stage_imports_only_from_earlier_ones(stage):
    trees = [
        ast.parse(path.read_text(encoding="utf-8")) for path in (PACKAGE / stage).rglob("*.py")
    ]
    imports = [
        node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)
    ]
    names = [f"{node.module}.{alias.name}".split(".") for node in imports for alias in node.names]
    used = {name[1] for name in names if name[0] == "calmatch"} - {"__version__"}
    assert used <= set(STAGES[: STAGES.index(stage) + 1])


def test_the_public_names_are_documented():
    reference = (Path(__file__).parents[1] / "docs" / "reference.md").read_text(encoding="utf-8")
    for name in calmatch.__all__:
        assert getattr(calmatch, name).__doc__
        assert f"`{name}" in reference
    assert {path.stem for path in PACKAGE.glob("[a-z]*")} == {"datasets", "py"}
