import json
import re
from pathlib import Path

import pytest
from helpers import run_python

PROGRAM = Path(__file__).with_name("allocations.py")


@pytest.mark.slow
def test_a_rank_allocates_as_much_among_eight_ranks_as_among_two(tmp_path):
    def peaks(ranks):
        # Unless they yield, MPICH's waiting ranks spin, and starve those that share their core.
        output = run_python(PROGRAM, tmp_path, ranks=ranks, MPIR_CVAR_ENABLE_HEAVY_YIELD="1")
        return json.loads(re.search("found: (.*)", output)[1])

    two, eight = peaks(2), peaks(8)
    growth = {phase: eight[phase] / two[phase] - 1 for phase in two}
    print(*(f"{x}: {two[x]:,} bytes, {growth[x]:+.0%}" for x in two), sep="\n")
    assert not {phase: x for phase, x in growth.items() if x >= 0.2}
