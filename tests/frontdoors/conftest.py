import pytest

from tests.support.study_files import work_in


@pytest.fixture
def study_folder(tmp_path, monkeypatch):
    work_in(tmp_path, monkeypatch)
