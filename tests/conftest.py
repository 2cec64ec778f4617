import functools
import os

import pytest
from hypothesis import HealthCheck, settings

import calmatch
from tests.support.data import load, nhefs_with_months
from tests.support.invariants import check_result

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile(
    "quick", derandomize=True, deadline=None, max_examples=60, database=None,
    suppress_health_check=list(HealthCheck),
)  # fmt: skip
settings.load_profile("quick")


def pytest_configure(config):
    if config.getoption("force_regen") or config.getoption("regen_all"):
        raise pytest.UsageError("Golden files come from R alone. Run: tox -e golden")


def pytest_ignore_collect(collection_path, config):
    if collection_path.name == "live_r" and config.getoption("markexpr") == "not r":
        return True
    return None


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and item.get_closest_marker("r"):
        report.outcome, report.longrepr = "failed", "A live R test must not be skipped."
    return report


def _checked(door):
    @functools.wraps(door)
    def call(*arguments, **options):
        result = door(*arguments, **options)
        if not isinstance(result, calmatch.PooledResult):
            check_result(result)
        return result

    return call


@pytest.fixture(autouse=True)
def _check_every_result(request, monkeypatch):
    """Run the invariant checker on whatever the front doors return."""
    if request.node.get_closest_marker("unchecked"):
        return
    for name in ("Match", "Matchby", "estimate"):
        monkeypatch.setattr(calmatch, name, _checked(getattr(calmatch, name)))


@pytest.fixture
def sim():
    return load("sim")


@pytest.fixture
def nhefs():
    return load("nhefs")


@pytest.fixture
def cohort():
    return nhefs_with_months()
