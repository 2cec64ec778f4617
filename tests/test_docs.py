import ast
import doctest
import re

import pytest

import calmatch
from calmatch._inputs.formula.functions import allowed_functions
from tests.support.pages import PAGES, ROOT, blocks, run_examples
from tests.support.reading import row_of


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_the_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = run_examples(page, with_r=False)
    assert printed
    for _, shown in blocks(page, "text"):
        assert shown in printed
    if page == "README.md":
        assert row_of((tmp_path / "report.html").read_text(), "Rows")[2] == "1,629"
    if page == "tutorial.md":
        figures = {path.name for path in (ROOT / "docs" / "figures").iterdir()}
        assert {path.name for path in tmp_path.iterdir()} >= {
            *figures,
            "report.html",
            "matched.csv",
            "table1.html",
        }


def test_every_formula_function_is_listed():
    reference = PAGES["reference.md"].read_text(encoding="utf-8")
    assert [name for name in allowed_functions() if f"`{name}`" not in reference] == []


def _docstring_examples():
    finder, names = doctest.DocTestFinder(), {"calmatch": calmatch}
    public = [getattr(calmatch, name) for name in calmatch.__all__]
    parents = [base for own in public for base in getattr(own, "__mro__", ())]
    ours = {own for own in parents if own.__module__.startswith("calmatch")} | set(public)
    found = [finder.find(own, globs=names) for own in sorted(ours, key=lambda own: own.__name__)]
    return {test.name: test for tests in found for test in tests if test.examples}


EXAMPLES = _docstring_examples()


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_docstrings_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert doctest.DocTestRunner(verbose=False).run(EXAMPLES[name]).failed == 0


def test_no_docstring_example_escapes_that_test():
    sources = (path.read_text(encoding="utf-8") for path in (ROOT / "calmatch").rglob("*.py"))
    assert sum(source.count("  Examples\n") for source in sources) == len(EXAMPLES)


def test_the_api_page_has_every_name_but_errors_and_warnings():
    page = PAGES["api.md"].read_text(encoding="utf-8")
    wanted = [name for name in calmatch.__all__ if not name.endswith(("Error", "Warning"))]
    assert [name for name in wanted if f"::: calmatch.{name}\n" not in page] == []


def test_the_page_on_warnings_quotes_real_ones():
    texts = [
        node.value
        for path in (ROOT / "calmatch").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    ]
    rows = re.findall(r'(?m)^\| (".*?) \|', PAGES["warnings.md"].read_text(encoding="utf-8"))
    quoted = [words for row in rows for words in re.findall(r'"(.*?)"', row)]
    assert len(quoted) > 20
    assert [words for words in quoted if not any(words in text for text in texts)] == []
