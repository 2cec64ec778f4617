"""The examples in the README and the manual."""

import contextlib
import io
import re
import shlex
from pathlib import Path

from calmatch._frontdoors.cli import main

ROOT = Path(__file__).parents[2]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}


def blocks(page, *languages):
    text = PAGES[page].read_text(encoding="utf-8")
    found = re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    return [(language, code) for language, code in found if language in languages]


def run_examples(page, *, with_r):
    """Run a page's Python and calmatch commands in order; return what they printed."""
    names = {}
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        for language, code in blocks(page, "python", "sh"):
            if language == "python" and (with_r or "rpy2" not in code):
                exec(compile(code, page, "exec"), names)
            elif code.startswith("calmatch "):
                assert main(shlex.split(code.replace("\\\n", ""))[1:]) == 0
    return printed.getvalue()
