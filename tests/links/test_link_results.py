"""What users do with a run of links, in a smooth gauge and in a rough one."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from helpers import COMM, assert_close, by_position, integral, largest, pi
from link_cases import (
    SU2,
    THEORIES,
    U1,
    cell_errors,
    data_of,
    gauss_defect,
    graded,
    invariants,
    problem_of,
    scattered,
    scramble,
    screened_charge,
    started,
    torus,
)

import ymhybrid as ym

pytestmark = [pytest.mark.parallel, pytest.mark.slow]
LOOP = np.array(
    [
        [0.2, 0.3, 0.4],
        [2.9, 0.1, 1.0],
        [pi / 3, 2 * pi / 3, 2.0],
        [pi / 3, 3, pi / 3],
        [0, pi / 2, 0],
    ]
)


def rough_warning():
    return pytest.warns(UserWarning, match=r"The gauge is rough.*fix_gauge\(\)")


@pytest.mark.parametrize(("theory", "dim"), [("doublet", 2), ("electroweak", 3)])
def test_any_ranks_and_numbering_give_the_serial_answer(theory, dim):
    def run(**options):
        sim = started(theory, graded(dim, **options), 3, natural=lambda x: x[0] < 1e-9)
        sim.enforce_gauss(lambda x: np.ones((sim.problem.algebra.dim, 1)) * x[0])
        history, mesh = sim.run(0.5), sim.problem.mesh
        sim.fix_gauge()
        found = [
            history.energy,
            history.error_indicator,
            history.rho_hat,
            cell_errors(sim),
            *invariants(sim),
        ]
        return found, [sim.probe(scattered(9, dim)), by_position(sim.cell_charges().rho_hat, mesh)]

    ours, serial = run(), run(comm=MPI.COMM_SELF, seed=None)
    assert_close(ours[0], serial[0], 1e-10)
    assert_close(ours[1], serial[1], 1e-5)


def test_a_rank_may_have_no_cell():
    sim = started("doublet", ym.square(1, cell_type="quadrilateral"), 9, size=0.3)
    sim.enforce_gauss()
    history, finer = sim.run(0.3), sim.transfer(problem_of("doublet", sim.problem.mesh, 11))
    sim.fix_gauge()
    assert (
        finer.energy() == pytest.approx(sim.energy(), rel=1e-4)
        and 0 < history.error_indicator[-1] < 0.1
    )
    assert sim.relax() < history.energy[-1] and abs(sim.wilson_loop(LOOP[:, :2])) <= 1


def test_a_turned_box_is_as_good_as_an_upright_one():
    rotation = np.linalg.qr(np.random.default_rng(1).normal(size=(2, 2)))[0]
    wave, mesh = ym.solutions.gauged_cavity_mode(), graded(2, turned=True)
    A0 = lambda x: np.einsum("aip,ij->ajp", wave.A(np.vstack([rotation @ x[:2], x[2:]])), rotation)  # noqa: E731
    sim, x = (
        ym.Simulation(ym.YangMills(mesh, SU2, 8, family="links"), A0, order=4),
        scattered(20, 2),
    )
    sim.run(1)
    exact = np.moveaxis(wave.A(np.vstack([x.T, 0 * x[:, 0]]), 1), -1, 0) @ rotation
    assert_close([sim.probe(x @ rotation)], [exact], 1e-4)


@pytest.mark.parametrize("theory", ["u(1)", "triplet"])
def test_the_public_functions_have_the_right_norms_in_any_gauge(theory):
    plain = started(theory, torus(4), 5, size=0.3)
    rough, mesh = scramble(plain.copy()), plain.problem.mesh
    for name in ("E", "B", "phi", "pi"):
        norms = [
            integral(ufl.inner(u, u), mesh) for u in (getattr(sim, name) for sim in (plain, rough))
        ]
        assert norms[1] == pytest.approx(norms[0], rel=1e-6)
    assert integral(rough.energy_density, mesh) == pytest.approx(plain.energy(), rel=1e-12)
    exact = data_of(plain.problem, 0.3)["phi0"]
    x = plain.phi.function_space.tabulate_dof_coordinates().T
    assert largest(plain.phi.x.array - exact(x).T.ravel()) < 1e-3


def test_ufl_data_serves_as_a_callable_does():
    problem = problem_of("su(2)", graded(2), 4, natural=True)
    x = ufl.SpatialCoordinate(problem.mesh)
    A = lambda x, sin: [[sin(x[1]), 1], [x[0], sin(2 * x[0])], [0, x[0] * x[1]]]  # noqa: E731
    given = ym.Simulation(problem, A(x, ufl.sin), A(x, ufl.cos))
    called = ym.Simulation(
        problem, lambda x: A(x, np.sin), lambda x: A(x, np.cos), initial="project"
    )
    assert_close(invariants(given), invariants(called), 1e-9)


@pytest.mark.parametrize(
    ("theory", "dim"),
    [
        ("u(1)", 2),
        ("su(2)", 2),
        *((x, 3) for x in ("su(2)", "su(3)", "electroweak", "so(5)", "adjoint only")),
    ],
)
def test_wilson_loops_are_those_of_A_in_any_gauge(theory, dim):
    algebra, loop = THEORIES[theory][0], LOOP[:, :dim]
    links, broken = (
        started(theory, torus(3, dim), 14 - 2 * dim, 0.4, family) for family in ("links", "broken")
    )
    rough, winding = scramble(links.copy()), [np.ones(dim), np.ones(dim) + pi * np.eye(dim)[0]]
    other = 0.3 * algebra.fundamental if theory == "u(1)" else algebra.adjoint
    for T in [other] + [None] * (theory != "adjoint only"):
        for corners in (loop, winding):
            assert links.wilson_loop(corners, T) == pytest.approx(
                broken.wilson_loop(corners, T), abs=1e-5
            )
            assert rough.wilson_loop(corners, T) == pytest.approx(
                links.wilson_loop(corners, T), abs=1e-11
            )


def test_a_loop_near_minus_one_is_right_and_a_spinor_of_so5_is_refused():
    sim = ym.Simulation(problem_of("su(2)", torus(3), 3), [[0, 0], [0, 0], [2, 0]])
    line = [[0, 1], [pi, 1]]
    assert [sim.wilson_loop(line), sim.wilson_loop(line, SU2.adjoint)] == pytest.approx([-1, 1])
    x, y, z, one = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]], np.eye(2)])
    gamma = [np.kron(x, s) for s in (x, y, z)] + [np.kron(s, one) for s in (y, z)]
    spinor = [gamma[k] @ gamma[j] / 2 for k in range(5) for j in range(k)]
    with pytest.raises(ValueError, match="leaves the sign or phase"):
        started("so(5)", torus(3), 1).wilson_loop(line, spinor)


@pytest.mark.parametrize(
    ("theory", "mesh"),
    [
        ("u(1)", "torus"),
        ("doublet", "walls"),
        ("su(2)", "torus"),
        ("su(3)", "torus"),
        ("electroweak", "walls"),
        ("su(2)", "3D"),
        ("triplet", "natural"),
    ],
)
def test_fix_gauge_smooths_a_rough_gauge_and_changes_nothing_invariant(theory, mesh):
    dim = 3 if mesh == "3D" else 2
    cells = torus(3, dim) if mesh in ("torus", "3D") else graded(2)
    plain = started(theory, cells, 10 - 2 * dim, 0.2, natural=mesh == "natural")
    rough, x = scramble(plain.copy()), scattered(20, dim)
    before, residual = invariants(rough), rough.gauss_residual() if mesh == "walls" else None
    for sim in (plain, rough):
        sim.fix_gauge()
    assert_close(invariants(rough), before, 1e-11)
    assert residual is None or rough.gauss_residual() == pytest.approx(residual, rel=1e-9)
    squares = [np.square(sim.probe(x)).sum(axis=1) for sim in (rough, plain)]
    assert_close(squares[:1], squares[1:], 1e-4)
    A, mesh = rough.A, rough.problem.mesh
    divergence = ufl.as_vector([ufl.div(A[a, :]) for a in range(A.ufl_shape[0])])
    assert integral(ufl.inner(divergence, divergence), mesh) < 1e-3 * integral(
        ufl.inner(ufl.grad(A), ufl.grad(A)), mesh
    )


def test_a_pure_gauge_is_fixed_to_zero_and_chern_simons_counts_a_winding():
    def xi(x):
        r = np.linalg.norm(x - pi / 2, axis=0) + 1e-30
        return 4 * pi * (x - pi / 2) / r * np.tanh(1.2 * r + r**3) / 2

    A0, _ = ym.gauge_transform(SU2, xi, np.zeros((3, 3)))
    sim = ym.Simulation(
        problem_of("su(2)", ym.cube(5, cell_type="hexahedron"), 7, natural=True), A0
    )
    assert abs(sim.chern_simons()) == pytest.approx(1, abs=2e-3) and sim.energy() < 1e-12
    with rough_warning():
        scramble(sim).chern_simons()
    sim.fix_gauge()
    assert largest(sim.probe(scattered(20, 3))) < 1e-6


def test_what_depends_on_a_rough_gauge_warns(folder):
    sim = scramble(started("doublet", torus(3), 4, 0.3))
    for ask in (
        lambda: sim.A,
        lambda: sim.probe([[1, 1]]),
        sim.spectrum,
        lambda: sim.spectrum("phi"),
        lambda: sim.plot(names="B"),
    ):
        with rough_warning():
            ask()
    sim.fix_gauge()
    assert sim.spectrum().power.sum() == pytest.approx(2 * sim.run(0).electric_energy[0], rel=1e-3)


def test_spectra_are_those_of_the_broken_family():
    links, broken = (started("doublet", torus(3), 8, 0.3, family) for family in ("links", "broken"))
    for name in ("A", "E", "phi", "energy_density"):
        assert_close([links.spectrum(name).power], [broken.spectrum(name).power], 1e-6)
    assert_close(
        [scramble(links).spectrum("energy_density").power], [broken.spectrum(name).power], 1e-6
    )


@pytest.mark.parametrize("theory", ["u(1)", "doublet"])
def test_pictures_movies_and_paraview_need_no_smooth_gauge(theory, folder):
    plain = started(theory, torus(3), 4, 0.3)
    rough = scramble(plain.copy())
    figures = [
        sim.plot(names=None if theory == "doublet" else ["phi", "B"]) for sim in (plain, rough)
    ]
    if COMM.rank == 0:
        images = [
            [image.get_array() for axes in figure.axes for image in axes.images]
            for figure in figures
        ]
        assert len(images[0]) == 2
        assert_close(*images, 1e-11)
    rough.run(0.2, movie=folder / "run.gif", movie_every=0.1, output=folder / "run.pvd")
    COMM.barrier()
    assert (folder / "run.gif").stat().st_size > 10_000 and (folder / "run.pvd").exists()


@pytest.mark.parametrize("theory", ["doublet", "electroweak"])
def test_copies_and_checkpoints_continue_identically(theory, folder):
    sim = scramble(started(theory, graded(2), 3, natural=lambda x: x[0] < 1e-9, order=4))
    sim.run(0.2, checkpoint=folder / "run.ymh")
    alone = problem_of(
        theory, graded(2, comm=MPI.COMM_SELF, seed=4), 3, natural=lambda x: x[0] < 1e-9
    )
    copy, loaded = sim.copy(), ym.Simulation.load(folder / "run.ymh", alone)
    histories = [x.run(0.5) for x in (sim, copy, loaded)]
    assert (histories[1].energy == histories[0].energy).all()
    assert_close(
        [*invariants(loaded), histories[2].rho_hat], [*invariants(sim), histories[0].rho_hat], 1e-12
    )
    assert histories[2].max_drift.max() < 1e-12
    with pytest.raises(ValueError, match="family was 'links'"):
        ym.Simulation.load(folder / "run.ymh", problem_of(theory, graded(2), 3, "broken"))


def test_enforce_gauss_gives_the_field_of_a_charge_in_any_gauge():
    """The potential sin x sin y, along an abelian direction."""
    problem, x = problem_of("su(2)", graded(2), 8), scattered(20, 2)
    sim = ym.Simulation(problem, 0)
    sim.enforce_gauss(lambda x: [2 * np.sin(x[0]) * np.sin(x[1]), 0, 0])
    assert_close([sim.probe(x, "E")[:, 0]], [-np.cos(x) * np.sin(x[:, ::-1])], 1e-6)
    assert COMM.allreduce(sim.cell_charges().rho_hat.sum(axis=0)) == pytest.approx([8, 0, 0])
    plain = started("doublet", torus(3), 5)
    rough = scramble(plain.copy())
    assert rough.gauss_residual() == pytest.approx(plain.gauss_residual(), rel=1e-10)
    plain.enforce_gauss(), rough.enforce_gauss()
    assert_close(invariants(rough), invariants(plain), 1e-9)
    assert gauss_defect(rough) < 1e-12


@pytest.mark.parametrize("theory", ["u(1)", "doublet"])
def test_a_net_charge_with_no_wall_is_refused_in_any_gauge(theory):
    problem = problem_of(theory, torus(3), 4)
    phi = np.eye(problem.higgs.generators.shape[1])[0]
    spin = problem.higgs.generators[-1] @ phi
    charged, neutral = (
        scramble(
            ym.Simulation(
                problem, 0, phi0=phi, pi0=lambda x, c=c: np.outer(spin, c + np.sin(2 * x[0]))
            )
        )
        for c in (0.01, 0)
    )
    energy = charged.energy()
    with pytest.raises(ValueError, match="has the net charge"):
        charged.enforce_gauss()
    assert charged.energy() == energy
    neutral.enforce_gauss()
    assert gauss_defect(neutral) < 1e-12


def test_flux_through_the_boundary_is_no_charge():
    for natural in (True, lambda x: np.isclose(x[1] % pi, 0) | np.isclose(x[1], pi)):
        problem = ym.YangMills(graded(2), U1, 3, family="links", natural=natural)
        history = ym.Simulation(problem, 0, [[2, 0]]).run(1)
        assert history.rho_hat.max() < 1e-11 and history.energy == pytest.approx(2 * pi**2)


@pytest.mark.parametrize("theory", ["u(1)", "doublet", "electroweak"])
def test_a_transfer_between_links_works_in_any_gauge(theory):
    problem = problem_of(theory, torus(3), 8)
    old = ym.Simulation(problem, **data_of(problem, 0.3) | {"pi0": None})
    old.enforce_gauss()
    old.run(0.3)
    new = problem_of(theory, torus(4), 7)
    plain, rough = old.transfer(new), scramble(old.copy()).transfer(new)
    assert_close(invariants(rough), invariants(plain), 1e-7)
    assert_close(invariants(plain), invariants(old), 1e-3)
    x = scattered(20, 2)
    assert_close([plain.probe(x), plain.probe(x, "phi")], [old.probe(x), old.probe(x, "phi")], 1e-3)
    assert gauss_defect(rough) < 1e-12 and rough.gauss_residual() < 1e-12
    assert rough.run(0.5).max_drift.max() < 1e-11


@pytest.mark.parametrize("hybrid", ["charges", "off"])
@pytest.mark.parametrize("natural", [False, True])
def test_a_transfer_keeps_gauss_law_at_any_sides(natural, hybrid):
    old = started("doublet", graded(2), 5, 0.3, natural=natural, hybrid=hybrid)
    old.enforce_gauss()
    for n in (3, 4):
        new = old.transfer(problem_of("doublet", graded(2, n), 5, natural=natural))
        assert new.gauss_residual() < 1e-11
        assert new.energy() == pytest.approx(old.energy(), rel=1e-3 if n == 3 else 1e-2)


@pytest.mark.parametrize("hybrid", ["charges", "off"])
def test_a_transfer_keeps_a_small_flux_through_natural_sides_and_an_outside_charge(hybrid):
    problem, x = ym.YangMills(graded(2), U1, 7, family="links", natural=True), scattered(20, 2)
    for extra in (lambda x: 0.01, lambda x: 0.01 * np.sin(x[0])):

        def E0(x, extra=extra):
            return [[np.sin(x[0]) * np.cos(x[1]) + extra(x), -np.cos(x[0]) * np.sin(x[1])]]

        old = ym.Simulation(problem, 0, E0, hybrid=hybrid)
        assert_close([old.transfer(problem).probe(x, "E")], [old.probe(x, "E")], 1e-5)


@pytest.mark.parametrize("size", [1e-4, 1e-5, 1e-8])
def test_enforce_gauss_takes_a_weak_field_on_a_torus(size):
    """Its net charge ∫ [A, E] is tiny, but so is the A through which E must balance it."""
    sim, limit = (started("su(2)", torus(3), 4, x) for x in (size, 1e-3))
    sim.enforce_gauss(), limit.enforce_gauss()
    assert sim.energy() / size**2 == pytest.approx(limit.energy() / 1e-6, rel=1e-3)
    assert gauss_defect(sim) < 1e-11


def test_a_net_charge_is_refused_where_a_weak_field_would_need_a_huge_E():
    with pytest.raises(ValueError, match="net charge"):
        started("su(2)", torus(3), 4, 1e-8).enforce_gauss([1e-8, 0, 0])


@pytest.mark.parametrize("size", [1e-4, 1e-5, 1e-6])
@pytest.mark.parametrize("theory", ["doublet", "electroweak"])
def test_a_transfer_of_weak_waves_keeps_their_energy(theory, size):
    """Truncation leaves a net charge, which a weak A can only balance with a large E."""
    problem = problem_of(theory, torus(4), 5)
    data = data_of(problem, size)
    old = ym.Simulation(problem, data["A0"], phi0=lambda x: data["phi0"](x) + np.eye(4)[:, :1])
    old.run(1)
    new = old.transfer(problem_of(theory, torus(5), 5))
    assert new.energy() == pytest.approx(old.energy(), rel=2e-4, abs=0)


def test_a_transfer_keeps_an_outside_charge_that_sums_to_zero_in_each_cell():
    problem = ym.YangMills(ym.square(2, cell_type="quadrilateral"), U1, 8, family="links")
    old = ym.Simulation(problem, 0, lambda x: [[np.sin(x[1]), 0]])
    old.enforce_gauss(lambda x: [0.3 * np.sin(4 * x[0])])
    assert old.transfer(problem).gauss_residual() == pytest.approx(old.gauss_residual(), rel=1e-6)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_transfer_keeps_the_walls_and_may_cut_out_a_turned_part(dim):
    old = scramble(started("triplet", graded(dim), 10 - 2 * dim, 0.3))
    same = old.transfer(old.problem)
    assert_close(invariants(same), invariants(old), largest(old.cell_errors()) / 3)
    part = graded(dim, 2, turned=True)
    part.geometry.x[:, :dim] = part.geometry.x[:, :dim] / 5 + pi / 2
    x = (
        scattered(20, dim) @ np.linalg.qr(np.random.default_rng(1).normal(size=(dim, dim)))[0] / 5
        + pi / 2
    )
    inner = old.transfer(problem_of("triplet", part, 3, natural=True))
    assert_close(invariants(inner, x)[:1], invariants(old, x)[:1], 0.1 if dim == 3 else 0.02)
    with pytest.raises(ValueError, match="outside the old one"):
        inner.transfer(old.problem)


@pytest.mark.parametrize("family", ["broken", "full"])
def test_transfers_to_and_from_the_other_families(family):
    links = started("doublet", torus(3), 8, 0.3)
    links.enforce_gauss()
    other = problem_of(
        "doublet",
        torus(4) if family == "broken" else ym.torus(6),
        8 if family == "broken" else 5,
        family,
    )
    there, x = links.transfer(other), scattered(20, 2)
    assert_close([there.probe(x)], [links.probe(x)], 1e-3)
    back = there.transfer(links.problem)
    assert_close([back.probe(x), *invariants(back)], [links.probe(x), *invariants(links)], 3e-3)
    there.enforce_gauss()
    assert gauss_defect(there.transfer(links.problem)) < 1e-12
    assert_close(invariants(scramble(links).transfer(other)), invariants(links), 3e-3)


def test_a_wound_up_run_is_unwound_for_the_broken_family():
    sim, _ = screened_charge()
    sim.run(16, record_every=16)
    broken = sim.transfer(screened_charge("broken")[0].problem)
    assert broken.energy() == pytest.approx(sim.energy(), rel=1e-6)


@pytest.mark.parametrize("is_rough", [False, True])
def test_relax_finds_the_monopole_from_far_away(is_rough):
    monopole = ym.solutions.monopole()
    mesh = ym.cube(2, length=5, cell_type="hexahedron")
    mesh.geometry.x[:] -= 2.5
    problem = ym.YangMills(mesh, SU2, 6, family="links", **monopole.options)
    exact, bump = (
        ym.Simulation(problem, monopole.A, phi0=monopole.phi),
        lambda x: np.cos(pi * x / 5).prod(axis=0),
    )
    sim = ym.Simulation(problem, lambda x: monopole.A(x) * (1 + 5 * bump(x)), phi0=monopole.phi)
    energy = exact.energy()
    assert (scramble(sim) if is_rough else sim).energy() > 3 * energy
    assert sim.relax() == pytest.approx(energy, rel=1e-5)
    assert sim.run(1).electric_energy.max() < 1e-6 * energy and gauss_defect(sim) < 1e-9


@pytest.mark.parametrize("theory", ["u(1)", "su(2)"])
def test_cell_errors_do_not_depend_on_the_width_of_thin_cells(theory):
    def errors(width, size):
        mesh = ym.box((4, 3), (pi, width), periodic=True, cell_type="quadrilateral")
        problem = problem_of(theory, mesh, 4)
        dim, scalar = problem.algebra.dim, {"phi0": 0} if problem.higgs else {}

        def A0(x):
            return [[np.cos(2 * x[0]), size * np.sin(2 * x[0])]] + [[0, 0]] * (dim - 1)

        return largest(ym.Simulation(problem, A0, **scalar).cell_errors())

    assert errors(1e-4, 1) == pytest.approx(errors(1, 1), rel=0.01) and errors(1, 1) > 1e-4
    assert errors(1e-4, 0) < 1e-6  # a pure gauge
