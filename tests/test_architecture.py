"""The rules of docs/architecture.md."""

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
    "_effects",
    "_variance",
    "_designs",
    "_pipeline",
    "_results",
    "_frontdoors",
    "_rcompat",
]
OUTCOMES = ["_inputs.outcome", "_inputs.survival"]
FITTING = ["_score.sources", "_score.likelihood", "_score.learned."]
MATCHERS = ["_matching.radius", "_matching.nearest", "_matching.pairs"]
KNOWS_NOTHING_OF = {
    "_score": OUTCOMES,
    "_matching": [*OUTCOMES, *FITTING],
    "_effects": [*FITTING, *MATCHERS, "_matching.windows", "_matching.rules"],
    "_variance": [
        *OUTCOMES,
        *FITTING,
        "_effects.measures",
        "_effects.survival",
        "_matching.radius",
    ],
    "_pipeline": [*FITTING, *MATCHERS],
    "_results": [*FITTING, *MATCHERS],
}
PACKAGE = Path(calmatch.__file__).parent
HOOK = PACKAGE / "_results" / "r_hook.py"


def _imports(path):
    """List what a file imports from calmatch, at any depth and by either statement."""
    names = []
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, "a relative import would escape these checks"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
    own = [name.removeprefix("calmatch.") for name in names if name.startswith("calmatch.")]
    return [name for name in own if name != "__version__"]


def test_every_folder_is_a_stage():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(STAGES)


@pytest.mark.parametrize("stage", STAGES)
def test_a_stage_imports_only_from_earlier_ones(stage):
    allowed, barred = STAGES[: STAGES.index(stage) + 1], tuple(KNOWS_NOTHING_OF.get(stage, ()))
    wrong = [
        (path.name, name)
        for path in (PACKAGE / stage).rglob("*.py")
        for name in _imports(path)
        if name.startswith(barred)
        or name.split(".")[0] not in allowed + ["_rcompat"] * (path == HOOK)
    ]
    assert wrong == []


def test_the_public_names_are_documented():
    reference = (Path(__file__).parents[1] / "docs" / "reference.md").read_text(encoding="utf-8")
    for name in calmatch.__all__:
        assert getattr(calmatch, name).__doc__
        assert f"`{name}" in reference
    assert {path.stem for path in PACKAGE.glob("[a-z]*")} == {"datasets", "py"}
