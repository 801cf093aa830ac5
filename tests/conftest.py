import pytest

pytest.register_assert_rewrite("helpers")

from helpers import COMM  # noqa: E402


@pytest.fixture
def folder(tmp_path):
    """A temporary folder that all ranks share."""
    return COMM.bcast(tmp_path)


@pytest.hookimpl(trylast=True)
def pytest_runtest_logreport(report):
    """A rank that fails alone would leave the others waiting for it."""
    if report.failed and COMM.size > 1:
        print(f"\nRank {COMM.rank} failed {report.nodeid}\n{report.longreprtext}", flush=True)
        COMM.Abort(1)
