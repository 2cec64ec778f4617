import pytest

from tests.support.study_files import work_in


@pytest.fixture(autouse=True)
def _no_images(request, tmp_path, monkeypatch):
    """Drawing takes most of a report's time, so only the tests that ask for `images` do it."""
    if "images" not in request.fixturenames:
        work_in(tmp_path, monkeypatch)


@pytest.fixture
def images():
    """Let a test's reports draw their figures."""
