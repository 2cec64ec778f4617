"""The manual's table from the paper's symbols to the code names things that exist."""

import pkgutil
import re

import calmatch
from tests.support.pages import PAGES

SECTION = PAGES["method.md"].read_text(encoding="utf-8").split("## From the paper")[1]
SECTION = SECTION.partition("\n## ")[0]


def test_each_function_exists():
    names = re.findall(r"`(_\w+(?:\.\w+)+)`", SECTION)
    assert len(names) > 10
    for name in names:
        assert pkgutil.resolve_name(f"calmatch.{name}").__doc__


def test_each_member_of_a_result_exists():
    public = [row.split(" | ")[1] for row in SECTION.splitlines() if row.startswith("| ")]
    members = re.findall(r"`(\w+)(?:\(\))?`", " ".join(public))
    assert len(members) > 5
    assert [name for name in members if not hasattr(calmatch.RadiusResult, name)] == []
