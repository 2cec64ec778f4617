import pytest

from calmatch._inputs.formula.functions import allowed_functions
from tests.support.pages import PAGES, ROOT, blocks, run_examples


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_the_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = run_examples(page, with_r=False)
    assert printed
    for _, shown in blocks(page, "text"):
        assert shown in printed
    if page == "tutorial.md":
        figures = {path.name for path in (ROOT / "docs" / "figures").iterdir()}
        assert {path.name for path in tmp_path.iterdir()} >= {
            *figures,
            "report.html",
            "matched.csv",
        }


def test_every_formula_function_is_listed():
    reference = PAGES["reference.md"].read_text(encoding="utf-8")
    assert [name for name in allowed_functions() if f"`{name}`" not in reference] == []
