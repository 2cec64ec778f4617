"""A study's folder is written whole or not at all, and nobody's work is lost."""

import json
import os
import warnings
from pathlib import Path

import pytest

from calmatch import CalmatchError
from calmatch._base.files import write_atomically
from calmatch._frontdoors.study.folder import check_folder, write_folder

OUT = Path("out")
FIRST = {"report.html": "1", "report.docx": b"1", "tables/a.csv": "1", "figures/old.png": b"1"}
SECOND = {"report.html": "2", "report.docx": b"2", "tables/a.csv": "2", "tables/new.csv": "2"}


@pytest.fixture(autouse=True)
def _in_a_folder(study_folder):
    Path("study.toml").write_text("")


def write(files, study="study.toml", inputs=(), withholds=False):
    """Return what the run said."""
    check_folder(OUT, Path(study))
    with warnings.catch_warnings(record=True, action="always") as said:
        record = {"versions": {"calmatch": "0"}}
        write_folder(OUT, files, record, [Path(study), *inputs], withholds=withholds)
    return " ".join(str(warning.message) for warning in said)


def held(folder=OUT):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def without_record(files):
    return {name: text for name, text in files.items() if not name.endswith("record.json")}


def test_a_rerun_replaces_its_own_files_in_silence():
    write(FIRST)
    (OUT / "notes.txt").write_text("mine")
    assert write(SECOND) == ""
    assert without_record(held()) == dict.fromkeys(SECOND, "2") | {"notes.txt": "mine"}
    assert not (OUT / "figures").exists()


@pytest.mark.parametrize("name", ["report.docx", "figures/old.png", "tables/new.csv"])
def test_an_edited_or_foreign_file_is_moved_aside(name):
    write(FIRST)
    for number in (1, 2):
        (OUT / name).write_text(f"edit {number}")
        said = write(SECOND)
        assert f"Moved '{name}' to {OUT / 'earlier' / str(number)}" in said
        write(FIRST)
    assert held(OUT / "earlier") == {f"1/{name}": "edit 1", f"2/{name}": "edit 2"}


def test_an_edit_of_the_record_is_kept_too():
    write(FIRST)
    edited = json.dumps(json.loads((OUT / "record.json").read_text()) | {"note": "mine"}, indent=2)
    (OUT / "record.json").write_text(edited + "\n")
    write(SECOND)
    assert held(OUT / "earlier") == {"1/record.json": edited + "\n"}


def test_another_studys_output_is_kept_whole():
    write(FIRST)
    before = held()
    assert "another study file" in write(SECOND, "other.toml")
    assert held(OUT / "earlier/1") == before


def test_another_programs_record_gives_no_right_to_delete():
    OUT.mkdir()
    (OUT / "record.json").write_text(theirs := '{"files": ["data.csv"]}')
    (OUT / "data.csv").write_text("theirs")
    with pytest.raises(CalmatchError, match="not the output of an earlier run"):
        write(FIRST)
    (OUT / "data.csv").unlink()
    write(FIRST)
    assert held(OUT / "earlier") == {"1/record.json": theirs}


@pytest.mark.parametrize("name", ["report.docx", "tables", "figures"])
def test_nothing_is_written_or_removed_through_a_link(name):
    write(FIRST)
    Path("mine").mkdir()
    (OUT / name).rename(Path("mine", name))
    (OUT / name).symlink_to(Path("mine", name).resolve())
    before = held("mine")
    write(SECOND)
    assert held("mine") == before
    assert (OUT / "report.docx").read_text() == (OUT / "tables/a.csv").read_text() == "2"


def test_a_folder_that_withholds_counts_keeps_no_older_files_inside():
    write(FIRST)
    for edit in ("one", "two"):
        (OUT / "report.html").write_text(edit)
        write(SECOND, withholds=edit == "two")
    assert without_record(held()) == dict.fromkeys(SECOND, "2")
    assert sorted(held("out_earlier").values()) == ["one", "two"]


@pytest.mark.parametrize("withholds", [True, False])
def test_without_the_record_no_older_table_stays_among_the_new(withholds):
    older = FIRST | {"tables/old.csv": "1", "check/rows.csv": "1", "check/.RData": "1"}
    write(older)
    (OUT / "record.json").unlink()
    assert "had no record.json" in write(SECOND, withholds=withholds)
    kept = Path("out_earlier") if withholds else OUT / "earlier"
    assert held(kept / "1") == dict.fromkeys(older, "1")
    assert {name for name in without_record(held()) if "earlier" not in name} == SECOND.keys()


@pytest.mark.parametrize("place", ["check", "figures", "tables", "."])
def test_the_drafts_of_a_killed_run_go_wherever_they_lie(place):
    write(FIRST)
    (OUT / place).mkdir(exist_ok=True)
    (OUT / place / ".0123456789abcdef.part").write_text("everyone's rows")
    assert write(SECOND, withholds=True) == ""
    assert without_record(held()).keys() == SECOND.keys()
    assert not (OUT / "check").exists()


def test_a_folder_that_withholds_counts_names_whatever_else_it_holds():
    write(FIRST)
    for name in ("report copy.docx", "tables/unrecorded.csv", ".gitkeep"):
        (OUT / name).write_text("1")
    assert "also holds 'report copy.docx', which" in write(SECOND, withholds=True)
    assert held("out_earlier") == {"1/tables/unrecorded.csv": "1"}


def test_an_input_is_never_moved():
    write(FIRST)
    with pytest.raises(CalmatchError, match="would displace"):
        write(SECOND, inputs=[OUT / "figures/old.png"])


@pytest.mark.parametrize("left", [".gitkeep", "tables/.0123456789abcdef.part", "report.html"])
def test_a_folder_that_git_or_a_killed_run_left_is_used(left):
    (OUT / left).parent.mkdir(parents=True)
    (OUT / left).write_text("2")
    assert write(SECOND) == ""
    assert without_record(held()).keys() - {".gitkeep"} == SECOND.keys()


@pytest.mark.parametrize("error", [PermissionError(13, "Denied"), KeyboardInterrupt()])
@pytest.mark.parametrize("locked", ["report.docx", "record.json"])
@pytest.mark.parametrize("is_first", [True, False])
def test_a_failure_part_way_changes_nothing(monkeypatch, error, locked, is_first):
    if not is_first:
        write(FIRST)
        (OUT / "report.html").write_text("mine")
    before, replace = (held(), sorted(Path().rglob("*"))), os.replace

    def refuse(source, target):
        if Path(target).name == locked:
            raise error
        replace(source, target)

    monkeypatch.setattr(os, "replace", refuse)
    with pytest.raises((CalmatchError, KeyboardInterrupt)) as raised:
        write(SECOND)
    assert raised.type is KeyboardInterrupt or "close it" in str(raised.value)
    assert (held(), sorted(Path().rglob("*"))) == before
    with pytest.raises((CalmatchError, KeyboardInterrupt)):
        write_atomically({"study.toml": "new", locked: "new"})
    assert Path("study.toml").read_text() == ""
