import pytest

pytest.register_assert_rewrite("helpers")

from helpers import COMM  # noqa: E402


@pytest.fixture
def folder(request):
    """A temporary folder for all ranks. Only one makes it, or they would race to clean up."""
    return COMM.bcast(request.getfixturevalue("tmp_path") if COMM.rank == 0 else None)


@pytest.hookimpl(trylast=True)
def pytest_runtest_logreport(report):
    """A rank that fails alone would leave the others waiting for it."""
    if report.failed and COMM.size > 1:
        print(f"\nRank {COMM.rank} failed {report.nodeid}\n{report.longreprtext}", flush=True)
        COMM.Abort(1)
