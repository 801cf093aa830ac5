import re

import pytest
from helpers import run_python


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_tests_marked_parallel_pass_on_several_ranks(ranks):
    output = run_python(
        "-m", "pytest", "-qs", "-m", "parallel", "--share", "-p", "no:cacheprovider", ranks=ranks
    )
    assert len(re.findall(r"\d+ passed", output)) == ranks


def test_charge_is_conserved_in_every_cell_on_two_ranks():
    program = """
import ymhybrid as ym
from helpers import assert_conserved, square_data
for family, hybrid in [("full", "fields"), ("full", "charges"), ("broken", "charges")]:
    problem = ym.YangMills(ym.square(4), ym.su(2), family=family)
    assert_conserved(ym.Simulation(problem, square_data, hybrid=hybrid).run(0.5))
print(f"ranks: {problem.mesh.comm.size}")  # in one write, as the ranks' outputs mix
"""
    assert "ranks: 2" in run_python("-c", program, ranks=2)


@pytest.mark.slow
def test_a_callback_that_strands_other_ranks_aborts_the_job():
    program = """
import ymhybrid as ym
ym.driver.callbacks._PATIENCE = 1
sim = ym.Simulation(ym.YangMills(ym.square(3), ym.su(2)), 0)
sim.run(1, callbacks=[lambda sim: 1 / sim.problem.mesh.comm.rank + sim.energy()])
"""
    assert "ZeroDivisionError" in run_python("-c", program, ranks=2, succeeds=False)
