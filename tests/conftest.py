from collections import Counter

import pytest

pytest.register_assert_rewrite("helpers")

from helpers import COMM  # noqa: E402


def pytest_addoption(parser):
    parser.addoption(
        "--share", action="store_true", help="share each test's cases between 2 and 3 ranks"
    )


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """Both runs take a test's first case. Three ranks on two cores are slow, so they take fewer."""
    if config.getoption("share"):
        seen, kept = Counter(), []
        for item in items:
            case = seen[test := item.nodeid.split("[")[0]]
            seen[test] += 1
            if case == 0 or (case % 3 == 0) == (COMM.size == 3):
                kept.append(item)
        items[:] = kept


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
