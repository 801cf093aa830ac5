from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from helpers import COMM, bent, deformed, disk, pi, random_field, unstructured
from specimens import VARIANTS, at_rest, dimension, linear, open_box, scattered, torus, values

import ymhybrid as ym

ROUGH = {dim: (random_field((3, dim)), random_field((3, dim), 1)) for dim in (2, 3)}


def assert_unchanged(old, new, x, names="AE"):
    for name in names:
        before = old.probe(x, name)
        assert np.abs(new.probe(x, name) - before).max() < 2e-12 * np.abs(before).max()


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("variant", "change"),
    [
        *((variant, {"n": 6}) for variant in VARIANTS if variant != "nonconforming"),
        ("trimmed", {"family": "full"}),
        ("full", {"degree": 3}),
        ("full", {"family": "broken"}),
        ("nonconforming", {"degree": 3}),
        ("quadrilaterals", {"degree": 5}),
        ("hexahedra", {"degree": 4}),
    ],
)
def test_a_finer_mesh_or_a_higher_degree_changes_nothing(variant, change):
    dim = dimension(VARIANTS[variant][0])
    old = at_rest(torus(variant), *ROUGH[dim])
    old.step()
    assert_unchanged(old, old.transfer(torus(variant, **change)), scattered(50, dim))


@pytest.mark.slow
@pytest.mark.parallel
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_curved_cells_and_materials_keep_e_too(cell):
    def problem(degree, seed):
        mesh, epsilon = deformed(cell, 3, bent, 2, seed), lambda x: 1 + 3 * x[0]
        return ym.YangMills(mesh, ym.su(2), degree, family="broken", natural=True, epsilon=epsilon)

    old = at_rest(problem(2, 0), *ROUGH[2])
    assert_unchanged(old, old.transfer(problem(3, 1)), bent(0.02 + scattered(30, 2, length=0.96)))


@pytest.mark.parallel
def test_a_mesh_that_dolfinx_refined_keeps_the_fields_and_each_cells_charge():
    mesh = unstructured(2, 3)
    data = (random_field((3, 2), seed, walls=True) for seed in (0, 1))
    old = ym.Simulation(ym.YangMills(mesh, ym.su(2), 2), *data)
    old.run(0.2)
    new = old.transfer(ym.YangMills(dolfinx.mesh.refine(mesh)[0], ym.su(2), 2))
    assert_unchanged(old, new, x := scattered(50, 2))
    new.run(0.3)
    assert new.history.rho_hat == pytest.approx(old.history.rho_hat[0], rel=1e-9)
    assert new.history.max_drift.max() < 1e-11
    assert new.probe(x, "D_hat") == pytest.approx(new.probe(x, "D"), abs=0.6)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("source", "target"), [("full", "quadrilaterals"), ("quadrilaterals", "trimmed")]
)
@pytest.mark.slow
def test_a_run_goes_on_across_meshes_that_do_not_match(source, target):
    wave = ym.solutions.nonlinear_wave()
    old = ym.Simulation(torus(source, n=9, degree=3), wave.A, wave.E, order=4)
    old.run(0.3, record={"A": lambda sim: sim.probe([[1, 2]]).sum()})
    new = old.transfer(torus(target, n=11, degree=3))
    assert new.t == 0.3
    history = new.run(0.6)
    assert wave.error(new, relative=True) < 5e-3
    assert history.energy == pytest.approx(history.energy[0], rel=1e-3)
    # On a torus the fields fix the total, which is the only charge that there is.
    totals = np.linalg.norm(history.total_charge, axis=1)
    assert history.rho_hat == pytest.approx(totals / pi, abs=1e-10)
    assert history["A"][: len(old.history.t)].tolist() == old.history["A"].tolist()
    assert old.t == old.history.t[-1] == 0.3


@pytest.mark.parallel
def test_ranks_may_differ_and_have_no_cells():
    A0, x = linear((3, 2)), scattered(20, 2)
    sim = at_rest(open_box("quadrilaterals"), A0)
    for mesh in (ym.square(2, comm=MPI.COMM_SELF), unstructured(2, 1), unstructured(2, 4)):
        sim = sim.transfer(ym.YangMills(mesh, ym.su(2), 2, natural=True))
        assert sim.probe(x) == pytest.approx(values(A0, x), abs=1e-11)


@pytest.mark.parallel
@pytest.mark.slow
def test_meshes_of_a_curved_shape_need_not_cover_each_other():
    def on(mesh, **options):
        return ym.YangMills(mesh, ym.u1(), 2, family="broken", **options)

    old = at_rest(on(disk(2, 1), natural=True), [[1, 2]])
    assert old.transfer(on(disk(5, 2), natural=True)).probe([[0.7, 0.7]]) == pytest.approx(
        np.array([[[1, 2]]])
    )
    old = at_rest(on(ym.sphere(3, 2)), lambda x: [[-x[1], x[0], 0]])
    new = old.transfer(on(ym.sphere(4, 2)))
    assert new.probe([[0.6, 0, 0.8]])[0, 0] == pytest.approx([0, 0.6, 0], abs=0.02)


@pytest.mark.parallel
@pytest.mark.parametrize("variant", ["full", "quadrilaterals"])
@pytest.mark.slow
def test_a_scalar_and_its_values_on_the_walls_come_along(variant):
    cell, options = VARIANTS[variant]
    higgs = ym.Higgs(ym.u1().fundamental, lambda s: (s - 1) ** 2 / 8)
    options = options | {"higgs": higgs, "boundary_A": lambda x, t: [[x[1], 1 + t]]}
    problems = [ym.YangMills(ym.square(n, cell_type=cell), ym.u1(), **options) for n in (3, 6)]
    phi0, pi0 = linear((2,)), lambda x: np.sin(x[0]) * np.sin(x[1]) * [[1], [2]]
    old = ym.Simulation(problems[0], lambda x: [[x[1], 1]], [[0, -1]], phi0=phi0, pi0=pi0)
    x = scattered(30, 2)
    assert old.probe(x, "phi") == pytest.approx(values(phi0, x), abs=1e-12)
    new = old.transfer(problems[1])
    assert_unchanged(old, new, x, ["A", "E", "phi", "pi"])
    history = new.run(0.3)
    assert history.total_charge[0] == pytest.approx(
        COMM.allreduce(old.cell_charges().rho_hat.sum()), abs=1e-10
    )
    assert history.max_drift.max() < 1e-10
    edge = x * [1, 0]
    assert new.probe(edge, "phi") == pytest.approx(values(phi0, edge), abs=0.02)


@pytest.mark.parallel
@pytest.mark.parametrize("unit", [1e-9, 1e7])
@pytest.mark.slow
def test_a_slanted_torus_gives_the_same_numbers_in_any_unit(unit):
    def numbers(unit):
        def problem(n):
            mesh = ym.torus(n, length=unit * pi, cell_type="quadrilateral")
            mesh.geometry.x[:, 0] += 2.3 * mesh.geometry.x[:, 1]
            return ym.YangMills(mesh, ym.su(2), 3)

        def data(x):
            return ROUGH[2][0](np.array([x[0] - 2.3 * x[1], x[1], x[2]]) / unit) / unit

        old = at_rest(problem(3), data, lambda x: data(x) / unit)
        new, x = old.transfer(problem(6)), unit * scattered(20, 2, length=20)
        assert_unchanged(old, new, x)
        return [new.wilson_loop(x[:3]), *old.spectrum("A").power]

    assert numbers(unit) == pytest.approx(numbers(1), abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["lumped", "nonconforming", "broken"])
def test_a_transferred_run_conserves_charge_through_a_checkpoint(variant, folder):
    old = ym.Simulation(torus("full", n=4), *ROUGH[2], t0=5)
    old.enforce_gauss()
    old.run(5.1)
    new = old.transfer(problem := torus(variant, n=7))
    new.save(folder / "new.ymh")
    ours, theirs = new.run(5.3), ym.Simulation.load(folder / "new.ymh", problem).run(5.3)
    assert theirs.energy == pytest.approx(ours.energy, rel=1e-11)
    assert ours.t[0] == 5
    assert ours.max_drift.max() < 1e-11 < ours.rho[-1]


def test_a_users_step_is_kept_while_it_is_stable():
    old = at_rest(torus("quadrilaterals"), ROUGH[2][0], dt=0.04)
    assert old.transfer(torus("quadrilaterals", n=4)).dt == 0.04
    new = old.transfer(torus("quadrilaterals", n=18))
    assert new.dt < 0.04
    assert new.run(0.5).energy == pytest.approx(new.history.energy[0], rel=0.01)


@pytest.mark.parallel
def test_problems_that_cannot_take_the_state_are_refused():
    old = at_rest(open_box("full"), linear((3, 2)))
    higgs = ym.Higgs(ym.su(2).adjoint, lambda s: s)
    for problem, message in [
        (ym.YangMills(ym.square(3, length=5), ym.su(2), 2), "outside the old"),
        (open_box("full", ym.su(2, coupling=2)), "another algebra"),
        (open_box("hexahedra"), "3D cells"),
        (open_box("full", higgs=higgs), "Higgs"),
    ]:
        with pytest.raises(ValueError, match=message):
            old.transfer(problem)
    with pytest.raises(TypeError, match="YangMills"):
        old.transfer(old.problem.mesh)
    with pytest.warns(UserWarning, match="breaks the boundary condition"):
        old.transfer(ym.YangMills(ym.square(3), ym.su(2), 2))


def test_a_field_may_go_to_another_abelian_coupling():
    old, new = (ym.YangMills(ym.square(3), ym.u1(coupling=g), natural=True) for g in (1, 2))
    sim = at_rest(old, linear((1, 2)))
    assert sim.transfer(new).energy() == pytest.approx(sim.energy())


@pytest.mark.slow
@pytest.mark.parallel
@pytest.mark.parametrize("family", ["full", "broken"])
@pytest.mark.parametrize("thickness", [0.05, 0.002])
def test_a_higher_degree_keeps_the_energy_in_thin_curved_cells(thickness, family):
    def layers(x):
        angle = 2 * x[:, 0]
        return (1 + thickness * x[:, 1:]) * np.column_stack([np.cos(angle), np.sin(angle)])

    mesh = deformed("triangle", 3, layers, 2)
    old, new = (ym.YangMills(mesh, ym.u1(), r, natural=True, family=family) for r in (2, 3))
    sim = ym.Simulation(old, lambda x: [[-x[1], x[0]]], hybrid="off")
    assert sim.transfer(new).energy() == pytest.approx(sim.energy(), rel=1e-3)
