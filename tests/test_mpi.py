import re

import pytest
from helpers import run_python


@pytest.mark.parametrize("ranks", [2, 3])
def test_tests_marked_parallel_pass_on_several_ranks(ranks):
    output = run_python(
        "-m", "pytest", "-qs", "-m", "parallel", "-p", "no:cacheprovider", ranks=ranks
    )
    assert len(re.findall(r"\d+ passed", output)) == ranks
