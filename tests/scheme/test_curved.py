"""The schemes on curved cells."""

import numpy as np
import pytest
import ufl
from helpers import (
    assert_conserved,
    bent,
    cell_integrals,
    deformed,
    disk,
    fitted_rate,
    largest,
    norm,
    random_field,
)
from scipy import special

import ymhybrid as ym


def bessel_mode():
    """H = J₁(ωr) cos θ cos ωt along ξ0, in the unit disk."""
    omega = special.jnp_zeros(1, 1)[0]

    def curl(x):
        """Of J₁(ωr) cos θ, over ω."""
        r, theta = np.hypot(x[0], x[1]), np.arctan2(x[1], x[0])
        J0, J2 = special.jv(0, omega * r), special.jv(2, omega * r)
        return np.array([-J2 * np.sin(2 * theta), J2 * np.cos(2 * theta) - J0]) / 2

    def H(x, t):
        shape = special.jv(1, omega * np.hypot(x[0], x[1])) * np.cos(np.arctan2(x[1], x[0]))
        return [shape * np.cos(omega * t), 0, 0]

    return ym.solutions.Solution(
        disk,
        2,
        lambda x, t: [curl(x) * np.cos(omega * t) / omega, [0, 0], [0, 0]],
        lambda x, t: [curl(x) * np.sin(omega * t), [0, 0], [0, 0]],
        H,
    )


@pytest.mark.slow
@pytest.mark.parametrize("r", [2, *(r for r in (3, 4))])
@pytest.mark.parametrize("make", [ym.solutions.hedgehog, bessel_mode])
def test_cells_of_matching_order_keep_the_rate(make, r):
    exact, sizes, errors = make(), (3, 6), []
    for n in sizes:
        problem = ym.YangMills(exact.mesh(n, order=r), exact.algebra, r)
        sim = ym.Simulation(problem, exact.A, exact.E, order=4, dt=0.1 / n, hybrid="charges")
        sim.run(0.5)
        errors.append(exact.error(sim))
    assert fitted_rate(sizes, errors) > r - 0.2


@pytest.mark.slow
@pytest.mark.parallel
@pytest.mark.parametrize(
    ("cell", "hybrid", "initial"),
    [
        ("triangle", "fields", "project"),
        ("triangle", "charges", "interpolate"),
        ("tetrahedron", "charges", "project"),
        pytest.param("tetrahedron", "fields", "interpolate", marks=pytest.mark.slow),
    ],
)
def test_charge_is_conserved_in_curved_cells_with_sources(cell, hybrid, initial):
    mesh = deformed(cell, 2, bent, 2)
    n = mesh.topology.dim
    problem = ym.YangMills(
        mesh,
        ym.su(2),
        epsilon=lambda x: 1 + x[0] ** 2,
        current=random_field((3, n), 3),
        natural=True,
        boundary_H=random_field((3, n), 4) if n == 3 else lambda x, t: np.sin(x + t),
    )
    A0, E0 = random_field((3, n), 1), random_field((3, n), 2)
    sim = ym.Simulation(problem, A0, E0, hybrid=hybrid, initial=initial, dt=0.01)
    assert_conserved(sim.run(0.1), 1e-12)
    if n == 2:
        charges = sim.cell_charges()
        for name in ("rho", "rho_hat"):
            difference = cell_integrals(getattr(sim, name), mesh, 12) - getattr(charges, name)
            assert largest(difference) < 1e-13


@pytest.mark.slow
@pytest.mark.parallel
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_the_broken_family_conserves_charge_in_curved_cells(cell):
    mesh = deformed(cell, 2, bent, 2)
    A0, E0 = (random_field((3, mesh.topology.dim), seed) for seed in (1, 2))
    problem = ym.YangMills(mesh, ym.su(2), 2, family="broken", natural=True)
    assert_conserved(ym.Simulation(problem, A0, E0, dt=0.005).run(0.05), 1e-12)


@pytest.mark.parametrize("initial", ["interpolate", "project"])
def test_a_constant_field_is_held_exactly_by_cells_of_matching_order(initial):
    mesh = deformed("triangle", 2, bent, 2)
    problem = ym.YangMills(mesh, ym.u1(), 2, natural=True)
    sim = ym.Simulation(problem, [[1, 2]], initial=initial, hybrid="off")
    assert norm(sim.A - ufl.as_matrix([[1, 2]]), mesh) < 1e-12


def test_data_that_breaks_a_curved_wall_is_still_named():
    problem = ym.YangMills(disk(4, 3), ym.u1(), 2)
    with pytest.warns(UserWarning, match="A0 breaks the boundary condition"):
        ym.Simulation(problem, lambda x: [[x[0] + 0.02, x[1]]], hybrid="off")


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"mass": "lumped"}, {"multiplier_degree": 2}])
def test_the_lumped_and_nonconforming_schemes_conserve_charge_in_a_disk(options):
    problem = ym.YangMills(disk(2, 2), ym.su(2), natural=True, **options)
    sim = ym.Simulation(problem, random_field((3, 2), 1), random_field((3, 2), 2), hybrid="charges")
    assert_conserved(sim.run(0.3), 1e-12)
