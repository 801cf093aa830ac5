"""Against other implementations."""

import json

import numpy as np
import pytest
from helpers import DATA, PAPER, norm, random_field

import ymhybrid as ym

pytestmark = pytest.mark.parallel


def cases(name):
    listed = json.loads((DATA / f"{name}.json").read_text())["cases"]
    return pytest.mark.parametrize("case", listed, ids=lambda c: f"{c['domain']}-{c['degree']}")


def run(case, hybrid):
    problem = ym.YangMills(getattr(ym, case["domain"])(case["n"]), ym.su(2), case["degree"])
    data = PAPER[case["domain"]]
    sim = ym.Simulation(problem, data, dt=case["dt"], hybrid=hybrid, initial="project")
    return sim, problem.mesh, sim.run(case["steps"] * case["dt"], record_every=1)


@cases("galerkin")
def test_galerkin_step_matches_ngsolve(case):
    sim, mesh, history = run(case, "off")
    ours = {
        "dofs": sim.problem.num_dofs,
        "norm_A": norm(sim.A, mesh),
        "norm_E": norm(sim.E, mesh),
        "norm_F": norm(sim.B, mesh),
        "energy_start": history.energy[0],
        "energy_end": sim.energy(),
        "norm_rho_p0": history.rho[-1],
    }
    assert ours == pytest.approx({key: case[key] for key in ours}, rel=1e-8)
    assert norm(sim.A[2, :], mesh) == pytest.approx(case["norm_A_components"][2], rel=1e-8)
    parts = history.electric_energy[-1], history.magnetic_energy[-1]
    assert np.sqrt(2 * np.array(parts)) == pytest.approx([case["norm_E"], case["norm_F"]], rel=1e-8)


@pytest.mark.slow
@cases("hybrid")
def test_hybrid_fields_match_a_saddle_point_code(case):
    sim, mesh, _ = run(case, "fields")
    ours = {
        "norm_H_hat": norm(sim.H_hat, mesh),
        "norm_D_hat": norm(sim.D_hat, mesh),
        "norm_D_hat_minus_D": norm(sim.D_hat - sim.D, mesh),
    }
    assert ours == pytest.approx({key: case[key] for key in ours}, rel=1e-7)


@pytest.mark.slow
@cases("release")
def test_the_papers_functional_gives_the_released_numbers(case):
    """It is the default on the paper's square and torus, and any mesh has it for a length of 1."""
    domain = case["domain"]
    mesh, data = getattr(ym, domain)(case["n"]), PAPER.get(domain, random_field((3, 3), walls=True))
    problem = ym.YangMills(mesh, ym.su(2), case["degree"], family=case["family"])
    length = None if domain in ("square", "torus") else 1
    sim = ym.Simulation(problem, data, dt=0.02, hybrid_length=length)
    sim.run(0.4)
    ours = {
        "energy": sim.energy(),
        "norm_A": norm(sim.A, mesh),
        "norm_H_hat": norm(sim.H_hat, mesh),
        "norm_D_hat_minus_D": norm(sim.D_hat - sim.D, mesh),
    }
    assert ours == pytest.approx({key: case[key] for key in ours}, rel=1e-10)
