"""Running a study file, and reading its folder as a user would."""

import contextlib
import io
from functools import cache
from pathlib import Path

import pandas as pd

from calmatch._frontdoors import cli
from calmatch._frontdoors.study import report_files


@cache
def _dot():
    from PIL import Image

    Image.new("1", (1, 1)).save(content := io.BytesIO(), "png")
    return content.getvalue()


def work_in(folder, monkeypatch, word=False):
    """Work in a folder, without the slow figures and Word file. The manual's example has them."""
    monkeypatch.chdir(folder)
    monkeypatch.setattr("calmatch._presentation.documents.Figure.image", lambda *_: _dot())
    if not word:
        empty_archive = b"PK\x05\x06" + bytes(18)
        monkeypatch.setattr(report_files, "as_word", lambda _: empty_archive)


def run(text, *flags):
    """Write study.toml and run it. Return the exit status, and all that was printed."""
    Path("study.toml").write_text(text, encoding="utf-8")
    said = io.StringIO()
    with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
        return cli.main(["run", "study.toml", *flags]), said.getvalue()


def run_well(text, *flags):
    status, said = run(text, *flags)
    assert status == 0, said
    return said


def estimates(folder="results"):
    return pd.read_csv(f"{folder}/tables/estimates.csv")


def table(name, folder="results"):
    """Return one of the report's tables, as text."""
    path = f"{folder}/tables/{name}.csv"
    return pd.read_csv(path, index_col=0, dtype=str, keep_default_na=False)


def contents(folder="results"):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
