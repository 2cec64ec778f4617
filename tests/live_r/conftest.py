import pytest

from tests.support.r_package import install


@pytest.fixture(scope="session")
def r_library(tmp_path_factory):
    """An R library that holds the R package."""
    return install(tmp_path_factory.mktemp("library"))
