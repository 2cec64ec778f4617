from pathlib import Path

import calmatch


def test_the_public_names_are_documented():
    reference = (Path(__file__).parents[1] / "docs" / "reference.md").read_text(encoding="utf-8")
    for name in calmatch.__all__:
        assert getattr(calmatch, name).__doc__
        assert f"`{name}" in reference
    package = Path(calmatch.__file__).parent
    assert {path.stem for path in package.glob("[a-z]*")} == {"datasets", "py"}
