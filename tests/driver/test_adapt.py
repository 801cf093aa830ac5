"""Adaptive meshes."""

import warnings

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from helpers import COMM, arrays_of, bent, deformed, disk, mesh_from, pi, random_field
from link_cases import moving_vortex
from PIL import Image

import ymhybrid as ym
from ymhybrid.driver import relax
from ymhybrid.driver.adapt import remeshing

parallel, slow = pytest.mark.parallel, pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("ignore:.*is too few for the tolerance")
U1, SU2, QUADS = ym.u1(), ym.su(2), "quadrilateral"
POINTS = np.random.default_rng(0).uniform(0.2, 0.8, (300, 3))
LOOSE = 1e9  # a tolerance that leaves the mesh to `where`


def higgs_of(algebra):
    return ym.Higgs(algebra.fundamental, lambda s: (s - 1) ** 2 / 8)


def cell_count(sim):
    return sim.mesh.topology.index_map(sim.mesh.topology.dim).size_global


def packet(x):
    """A divergence-free bump in the middle of [0, π]²."""
    u, v = x[:2] - pi / 2
    return [np.exp(-12 * (u * u + v * v)) * np.array([v, -u])]


@parallel
@pytest.mark.parametrize(
    ("cell", "family", "order"),
    [
        ("triangle", "broken", 1),
        pytest.param("triangle", "full", 2, marks=slow),
        pytest.param("quadrilateral", "broken", 2, marks=slow),
        pytest.param("hexahedron", "broken", 1, marks=slow),
        pytest.param("tetrahedron", "trimmed", 1, marks=slow),
    ],
)
def test_refining_alone_changes_no_field(cell, family, order):
    n, wanted = 3 if "hedron" in cell else 2, [0]
    mesh = deformed(cell, 5 - n, bent, order)
    problem = ym.YangMills(mesh, U1, 2, family=family, higgs=higgs_of(U1), natural=True)
    adapt = ym.Adapt(LOOSE, 2, lambda x, t: wanted[0] * (x[0] < 0.4))
    data = {"phi0": random_field((2,), 3), "pi0": random_field((2,), 4), "hybrid": "charges"}
    sim = ym.Simulation(problem, *(random_field((1, n), i) for i in (1, 2)), **data, adapt=adapt)
    names, x = ("A", "E", "phi", "pi"), POINTS[:, :n]
    before, count = [sim.probe(x, name) for name in names], cell_count(sim)

    def free_charge():
        return COMM.allreduce((sim.cell_charges().rho_hat - sim._state.scalar_charge()).sum())

    charge = free_charge()
    wanted[0] = 4 - n
    assert sim._evolution.adapt_mesh() and cell_count(sim) > 2 * count
    for name, values in zip(names, before, strict=True):
        assert np.abs(sim.probe(x, name) - values).max() < 1e-11 * np.abs(values).max()
    assert free_charge() == pytest.approx(charge, 1e-11)
    assert sim.problem is problem and sim.A.function_space.mesh is sim.mesh is not mesh


@slow
@pytest.mark.parametrize(
    ("domain", "family", "algebra", "changes"),
    [
        ("triangles", "full", U1, 100),
        ("quadrilaterals", "broken", SU2, 100),
        ("torus", "broken", U1, 100),
        pytest.param("torus", "broken", SU2, 6, marks=parallel),
        ("sphere", "broken", SU2, 6),
        pytest.param("sphere", "full", U1, 6, marks=parallel),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(fixing the gauge has|gauge is spoiling)")
def test_lawful_data_stays_lawful(domain, family, algebra, changes):
    mesh = {
        "triangles": lambda: ym.square(3),
        "quadrilaterals": lambda: ym.square(3, cell_type=QUADS),
        "torus": lambda: ym.torus(4, cell_type=QUADS),
        "sphere": lambda: ym.sphere(2),
    }[domain]()
    is_sphere, T = domain == "sphere", algebra.fundamental
    problem = ym.YangMills(mesh, algebra, 3, family=family, higgs=higgs_of(algebra))
    side = [0]
    adapt = ym.Adapt(LOOSE, 1, lambda x, t: x[side[0]] < (0 if is_sphere else 1))

    def pi0(x):  # with no net charge
        return np.outer(T[0, :, 0], x[0] if is_sphere else np.sin(2 * x[:2]).prod(axis=0))

    phi0 = np.eye(len(T[0]))[0]
    sim = ym.Simulation(problem, 0, phi0=phi0, pi0=pi0, hybrid="charges", adapt=adapt)
    sim.enforce_gauss()
    for side[0] in np.arange(1, changes + 1) % 2:
        assert sim._evolution.adapt_mesh(is_moving=False)
        sim.run(sim.t + 2 * sim.dt)
        sim.fix_gauge()
    history = sim.run(sim.t + sim.dt)
    assert history.free_charge.max() < 1e-10 * history.rho_hat.max()
    assert history.max_drift.max() < 1e-10 * history.rho_hat.max()
    assert history["num_dofs"].max() < 3.5 * problem.num_dofs


@slow
@pytest.mark.parametrize(
    ("cell", "family"),
    [("triangle", "full"), ("triangle", "broken"), pytest.param(QUADS, "broken", marks=parallel)],
)
def test_the_error_falls_with_the_tolerance(cell, family):
    x, until = pi * np.random.default_rng(0).random((2000, 2)), 0.2
    cubes = ym.YangMills(ym.square(12, cell_type="quadrilateral"), U1, 10)
    truth = ym.Simulation(cubes, packet, order=4)
    truth.run(until, record_every=1)
    truth, errors = truth.probe(x, "E"), []
    for tolerance in (0.3, 0.03, 0.003):
        problem = ym.YangMills(ym.square(4, cell_type=cell), U1, 3, family=family)
        sim = ym.Simulation(
            problem, packet, dt=4e-3, order=4, hybrid="off", adapt=ym.Adapt(tolerance, 5)
        )
        sim.run(until, record_every=1)
        assert COMM.allreduce(sim.cell_errors().max(), MPI.MAX) < 1.5 * tolerance
        errors.append(np.linalg.norm(sim.probe(x, "E") - truth) / np.linalg.norm(truth))
    assert errors[2] < errors[1] < errors[0] and errors[2] < min(errors[0] / 10, 0.003)


@slow
@pytest.mark.parametrize(
    ("cell", "family"), [("triangle", "full"), pytest.param(QUADS, "broken", marks=parallel)]
)
def test_the_mesh_follows_a_vortex(cell, family):
    adapt, mesh = ym.Adapt(3e-2, 3), ym.box((8, 8), (64, 64), cell_type=cell)
    sim = moving_vortex(family, 3, 0.5, mesh=mesh, adapt=adapt, hybrid="off")

    def cells_near(x):
        centres = sim.mesh.geometry.x[sim.mesh.geometry.dofmaps[0]].mean(axis=1)[:, :2]
        owned = sim.mesh.topology.index_map(2).size_local
        return COMM.allreduce(np.sum(np.linalg.norm(centres[:owned] - (x, 10.1), axis=1) < 4))

    behind, ahead = cells_near(10.3), cells_near(35.3)
    history = sim.run(50, record_every=5)
    line = np.column_stack([np.linspace(30, 40, 2001), np.full(2001, 10.1)])
    assert line[np.linalg.norm(sim.probe(line, "phi"), axis=1).argmin(), 0] == pytest.approx(
        35.3, abs=0.03
    )
    assert history["num_dofs"].max() < 4**adapt.levels * sim.problem.num_dofs / 3
    assert cells_near(10.3) < behind / 2 and cells_near(35.3) > 2 * ahead


@slow
@parallel
@pytest.mark.parametrize(
    ("cell", "n", "degree", "left"),
    [(QUADS, 4, 4, 0.02), ("triangle", 4, 4, 0.1), ("hexahedron", 3, 3, 0.02)],
)
@pytest.mark.filterwarnings("ignore:.*(does not resolve|changes of the mesh)")
def test_refining_for_the_errors_closes_the_jumps(cell, n, degree, left):
    gdim, higgs = 3 if cell == "hexahedron" else 2, ym.Higgs(SU2.adjoint, lambda s: s)
    mesh = deformed(cell, n, bent, 2)
    problem = ym.YangMills(mesh, SU2, degree, family="broken", higgs=higgs, natural=True)
    A0, E0 = (random_field((3, gdim), seed) for seed in (0, 1))
    sim = ym.Simulation(problem, A0, E0, phi0=random_field((3,), 2), adapt=ym.Adapt(1e-9, 0))
    sim.run(0.2, record_every=1)

    def changes(adapt):
        other = sim.copy()
        other._evolution._mesher._adapt = adapt
        assert other._evolution.adapt_mesh() and cell_count(other) == 2**gdim * cell_count(sim)
        jumps = [COMM.allreduce(x._state.jump_energy()) for x in (other, sim)]
        return jumps[0] / jumps[1], abs(other.energy() - sim.energy())

    exact, closed = changes(ym.Adapt(LOOSE, 1, lambda x, t: 1)), changes(ym.Adapt(1e-9, 1))
    assert exact[0] == pytest.approx(2, rel=0.05) and closed[0] < left
    assert closed[1] < exact[1]  # both also hold the coarse cells' error in quadrature


@slow
@pytest.mark.parametrize(
    ("cell", "degree", "tolerance"),
    [pytest.param(QUADS, 4, 0.1, marks=parallel), (QUADS, 4, 0.01), ("triangle", 3, 0.03)],
)
def test_a_pulse_that_starts_as_a_rate_needs_no_more_cells_than_a_uniform_mesh(
    cell, degree, tolerance
):
    """Refining late would freeze its errors in, and chasing those would fill the box."""

    def run(n, **options):
        mesh, higgs = ym.box((n, n), (12, 12), cell_type=cell), higgs_of(U1)
        problem = ym.YangMills(mesh, U1, degree, family="broken", higgs=higgs)
        pi0 = lambda x: [np.exp(-2 * ((x[0] - 6) ** 2 + (x[1] - 5) ** 2)), 0]  # noqa: E731
        sim = ym.Simulation(problem, 0, phi0=[1, 0], pi0=pi0, order=4, **options)
        record = {"worst": lambda sim: COMM.allreduce(sim.cell_errors().max(), MPI.MAX)}
        return sim, sim.run(4, record=record, record_every=0.25)["worst"].max()

    (sim, worst), (uniform, _) = run(6, adapt=ym.Adapt(tolerance, 4)), run(24)
    assert worst < tolerance and sim.num_dofs < uniform.num_dofs


@slow
def test_a_collapsing_bubble_is_not_refined_for_the_errors_that_it_has_made():
    higgs = ym.Higgs(U1.singlet, lambda s: (s - 1) ** 2 / 8)
    problem = ym.YangMills(ym.box((8, 8), (32, 32), cell_type=QUADS), U1, 4, higgs=higgs)
    phi0 = lambda x: [np.tanh((np.hypot(x[0] - 16.3, x[1] - 15.6) - 7) / 2)]  # noqa: E731
    sim = ym.Simulation(problem, 0, phi0=phi0, order=4, adapt=ym.Adapt(0.03, 4))
    history = sim.run(20, record_every=1)
    assert history.energy == pytest.approx(history.energy[0], rel=2e-3)
    assert history["num_dofs"].max() < 4**4 * problem.num_dofs / 8


@slow
@parallel
@pytest.mark.parametrize("cell", [QUADS, "triangle"])
def test_a_layer_that_ends_within_a_cell_keeps_its_charge_to_itself(cell):
    mesh, side = ym.box((4, 3), (4, 3), cell_type=cell), [0]
    problem = ym.YangMills(
        mesh, U1, 3, family="broken", higgs=higgs_of(U1), natural=True, absorbing={"x-": 1.4}
    )
    adapt = ym.Adapt(LOOSE, 1, lambda x, t: side[0])
    phi0 = lambda x: [1 + 0 * x[0], 0.3 * np.cos(pi * x[0] / 4)]  # noqa: E731
    sim = ym.Simulation(problem, 0, phi0=phi0, adapt=adapt)
    for side[0] in (0, 1, 0, 1):
        sim._evolution.adapt_mesh(is_moving=False)
        history = sim.run(sim.t + 0.5)
    assert np.count_nonzero(np.diff(history["num_dofs"])) == 3
    assert history.free_charge.max() < 1e-10 * history.rho_hat.max()


def L_shape(n):
    cells, x = arrays_of(ym.box((2 * n, 2 * n), (2, 2), comm=MPI.COMM_SELF))
    used, kept = np.unique(
        cells[(x[cells].mean(axis=1)[:, :2] < 1).any(axis=1)], return_inverse=True
    )
    return mesh_from(kept.reshape(-1, 3), x[used, :2])


@slow
@parallel
def test_the_first_mode_of_an_L_shape_converges_faster_than_on_uniform_meshes():
    """Its ω² is 1.47562182408, in Dauge's benchmark computations for Maxwell's equations."""

    def E0(x):  # with the mode's singularity, ∇(r^⅔ sin ⅔θ), and no tangential part on the walls
        u, v = x[:2] - 1
        r, angle = np.hypot(u, v), (np.arctan2(v, u) - pi / 4) % (2 * pi) - pi / 4
        turn, cut_off = angle / 3 + pi / 2, np.cos(pi / 2 * u) * np.cos(pi / 2 * v)
        return [cut_off * np.maximum(r, 1e-3) ** (-1 / 3) * np.array([-np.sin(turn), np.cos(turn)])]

    def error(n, levels):
        adapt = ym.Adapt(0.1, levels) if levels else None
        sim = ym.Simulation(ym.YangMills(L_shape(n), U1, 2), 0, E0, hybrid="off", dt=1, adapt=adapt)
        assert sim.num_dofs < 3000
        state, space = sim._state, sim._state.discrete.space
        free, rows = (
            np.setdiff1d(range(space.layout.owned), space.fixed),
            space.layout.global_rows(),
        )

        def acceleration(row):
            A = 1.0 * (rows == row)[:, None]
            return state.inverse_mass(state.gradient({"A": A}))["A"][free, 0]

        mine = np.array(list(map(acceleration, np.concatenate(COMM.allgather(rows[free])))))
        squares = np.linalg.eigvals(np.hstack(COMM.allgather(mine))).real
        return sim.num_dofs, abs(squares[squares > 0.1].min() - 1.47562182408)

    def rate(*runs):
        (coarse, before), (fine, after) = runs
        return np.log(before / after) / np.log(fine / coarse)

    uniform = rate(first := error(2, 0), error(4, 0))
    assert uniform == pytest.approx(2 / 3, abs=0.1) and rate(first, error(2, 4)) > 1.5 * uniform


def short_run(comm=COMM, cell="triangle", **options):
    mesh = ym.box((8, 4), (2 * pi, pi), periodic=(False, cell == QUADS), cell_type=cell, comm=comm)
    problem = ym.YangMills(mesh, U1, 2, family="broken")
    return ym.Simulation(problem, packet, **{"adapt": ym.Adapt(0.1, 2)} | options)


@parallel
@pytest.mark.parametrize("cell", [QUADS, pytest.param("triangle", marks=slow)])
def test_ranks_records_copies_and_checkpoints_give_one_run(cell, folder):
    whole, alone, halved = (short_run(x, cell, dt=2**-8) for x in (COMM, MPI.COMM_SELF, COMM))
    sizes = whole.run(1.25)["num_dofs"]
    alone.run(1.25, record_every=1)
    halved.run(0.25, checkpoint=folder / "half.ymh")
    loaded = ym.Simulation.load(folder / "half.ymh", halved.problem)
    elsewhere = ym.Simulation.load(folder / "half.ymh", alone.problem)
    assert loaded.num_dofs == halved.num_dofs < sizes[-1] and loaded.problem is halved.problem
    x = pi * POINTS[:, :2]
    for sim in (halved.copy(), loaded, elsewhere, alone):
        sim.run(1.25)
        assert sim.num_dofs == whole.num_dofs
        assert np.abs(sim.probe(x) - whole.probe(x)).max() < 1e-12
    other = ym.YangMills(ym.square(3), U1, 2, family="broken")
    with pytest.raises(ValueError, match="different problem: the mesh"):
        ym.Simulation.load(folder / "half.ymh", other)


def test_the_step_follows_the_finest_cells():
    plain, automatic, given = short_run(adapt=None), short_run(), short_run(dt=0.1)
    assert automatic.dt == given.dt == pytest.approx(plain.dt / 4, rel=0.3)
    assert short_run(dt=1e-4).dt == 1e-4
    energy = given.run(0.5, record_every=0.1).energy
    assert energy == pytest.approx(energy[0], rel=0.02)


@parallel
def test_too_few_levels_are_reported_once_with_the_place():
    sim = short_run(adapt=ym.Adapt(1e-3, 1))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sim.run(0.5, record_every=1)
    (message,) = [str(w.message) for w in caught if "levels" in str(w.message)]
    x, y = map(float, message.split("near (")[1].split(")")[0].split(","))
    assert "levels=1 is too few" in message and np.hypot(x - pi / 2, y - pi / 2) < 0.5


@parallel
@pytest.mark.filterwarnings("ignore:.*changes of the mesh have changed the energy")
def test_a_mesh_that_outgrows_the_memory_leaves_a_saved_run(folder, monkeypatch):
    sim = short_run(adapt=ym.Adapt(LOOSE, 2, lambda x, t: 2 * (t > 0.7)))
    with monkeypatch.context() as patch:
        patch.setattr(remeshing, "has_room", lambda comm, size: not comm.allreduce(size))
        with pytest.raises(MemoryError, match=r"outgrow the memory.*saved in .*run\.ymh"):
            sim.run(2, checkpoint=folder / "run.ymh")
    with pytest.warns(UserWarning, match="where, which no file can hold"):
        assert ym.Simulation.load(folder / "run.ymh", sim.problem).t == sim.t > 0
    resumed = ym.Simulation.load(folder / "run.ymh", sim.problem, adapt=ym.Adapt(0.1, 1))
    assert resumed.run(sim.t + 0.1)["num_dofs"][-1] > sim.num_dofs


@slow
@parallel
def test_materials_walls_and_sources_follow_the_cells():
    """Refined everywhere, the run is that of the finer mesh."""

    def run(mesh, **options):
        right = dolfinx.mesh.locate_entities(mesh, 2, lambda x: x[0] > 0.5 - 1e-9)
        tags = dolfinx.mesh.meshtags(mesh, 2, right, np.full(len(right), 7, np.int32))
        x = ufl.SpatialCoordinate(mesh)
        given = {"epsilon": (tags, {7: 3.0}), "mu": 1 + x[1] ** 2, "natural": "x+"}
        sources = {"current": random_field((1, 2)), "boundary_H": lambda x, t: [t * x[1]]}
        sources["boundary_A"] = lambda x, t: [[0, t**3 * x[1]]]
        problem = ym.YangMills(mesh, U1, 3, **given, **sources)
        A0 = [[x[1] * (1 - x[1]), 0]]
        sim = ym.Simulation(problem, A0, dt=2e-3, hybrid="charges", **options)
        return sim.run(0.3, record_every=1)

    adapt = ym.Adapt(LOOSE, 2, lambda x, t: 1 + (t > 0.3))
    ours, theirs = (
        run(ym.box((4, 4), (1, 1)), adapt=adapt),
        run(fine := ym.box((16, 16), (1, 1))),
    )
    assert ours["num_dofs"][0] < ours["num_dofs"][-1] == ym.YangMills(fine, U1, 3).num_dofs
    assert ours.energy == pytest.approx(theirs.energy, rel=1e-3)
    assert ours.max_drift.max() < 1e-10


@slow
@parallel
def test_relax_adapts():
    """A critically coupled vortex has the energy π."""

    def phi0(x):
        return (x[:2] - 12) / np.sqrt(9 + np.square(x[:2] - 12).sum(axis=0))

    def A0(x):
        u, v = x[:2] - 12
        return [U1.fundamental[0, 1, 0] * np.array([v, -u]) / (9 + u * u + v * v)]

    problem = ym.YangMills(ym.box((3, 3), (24, 24)), U1, 2, higgs=higgs_of(U1), natural=True)
    sim = ym.Simulation(problem, A0, phi0=phi0, hybrid="off", adapt=ym.Adapt(0.1, 3))
    assert sim.relax(tolerance=1e-5) == pytest.approx(pi, rel=1e-2)
    assert COMM.allreduce(sim.cell_errors().max(initial=0), MPI.MAX) < 0.1
    assert sim.num_dofs < problem.num_dofs * 4**3 / 2


@slow
@parallel
def test_pictures_movies_and_paraview_show_the_current_mesh(folder):
    import meshio

    sim = short_run()
    first = cell_count(sim)
    sim.run(0.8, movie=folder / "run.gif", movie_every=0.4, output=folder / "run.pvd")
    figure = sim.plot()
    if COMM.rank == 0:
        frames = (folder / "run_frames").rglob("*.vtu")
        assert sum(len(meshio.read(path).cells[0]) for path in frames) == first + cell_count(sim)
        assert Image.open(folder / "run.gif").n_frames == 3
        (panel,) = [axes for axes in figure.axes if "widths" in axes.get_title()]
        widths = np.unique(panel.images[0].get_array().round(6))
        assert widths[0] == 0 and widths[1] == pytest.approx(pi / 16, 1e-5)


@parallel
@pytest.mark.parametrize(
    ("mesh", "options", "cause"),
    [
        (lambda: ym.square(2, cell_type=QUADS), {"family": "links"}, "does not combine with adapt"),
        (lambda: ym.torus(3), {}, "Periodic meshes"),
        (lambda: ym.square(2), {"mass": "lumped"}, "does not combine with adapt"),
    ],
)
def test_what_cannot_adapt_is_refused(mesh, options, cause):
    with pytest.raises(ValueError, match=cause):
        ym.Simulation(ym.YangMills(mesh(), SU2, **options), 0, adapt=ym.Adapt())


@parallel
def test_bad_arguments_are_named():
    problem = ym.YangMills(mesh := ym.square(2), U1, 2, family="broken")
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("P", 1, (1, 2))))
    with pytest.raises(ValueError, match="A0 is tied to the cells"):
        ym.Simulation(problem, function, adapt=ym.Adapt())
    with pytest.raises(TypeError, match="adapt must be an Adapt"):
        ym.Simulation(problem, 0, adapt=True)
    with pytest.raises(ValueError, match=r"where\(x, t=0\) must be real"):
        ym.Simulation(problem, 0, adapt=ym.Adapt(where=lambda x, t: x))
    for options in ({"tolerance": 0}, {"levels": -1}, {"levels": 99}, {"where": lambda x: 1}):
        with pytest.raises((TypeError, ValueError), match=next(iter(options))):
            ym.Adapt(**options)


@slow
@pytest.mark.parametrize(
    ("family", "start"), [pytest.param("full", 0, marks=parallel), ("broken", 1)]
)
def test_a_short_pulse_from_rest_is_caught(family, start):
    def current(x, t):
        u, v, phase = x[0] - 1.3, x[1] - 1.4, np.clip(10 * (t - start), 0, pi)
        return [np.exp(-40 * (u * u + v * v)) * np.sin(phase) * np.array([v, -u])]

    def energy(n, adapt=None):
        problem = ym.YangMills(ym.square(n), U1, 3, family=family, current=current)
        sim = ym.Simulation(problem, 0, t0=start / 2, adapt=adapt, hybrid="off")
        return sim.run(start + 0.6, record_every=1).energy[-1]

    assert energy(4, ym.Adapt(0.02, 3)) == pytest.approx(energy(32), rel=0.03)


@parallel
@pytest.mark.parametrize("centre", [(1, 1.35), (1.2, 1.4), (1.3, 1.45)])
def test_a_small_region_of_where_is_found(centre):
    adapt = ym.Adapt(LOOSE, 4, lambda x, t: 4 * (np.hypot(*(x[:2].T - centre).T) < 0.1))
    sim = ym.Simulation(ym.YangMills(ym.square(4), U1, family="broken"), 0, adapt=adapt)
    assert COMM.allreduce(sim._evolution.problem._forest.levels.max(initial=0), MPI.MAX) == 4


@slow
@parallel
def test_a_relaxation_that_fails_on_a_later_mesh_changes_nothing(monkeypatch):
    sim, descend, sizes = short_run(adapt=ym.Adapt(0.1, 1)), relax._descend, []
    before = sim.num_dofs, sim.energy()

    def failing(*arguments):
        sizes.append(sim.num_dofs)
        if len(sizes) > 1:
            raise RuntimeError("no convergence")
        descend(*arguments)

    monkeypatch.setattr(relax, "_descend", failing)
    with pytest.raises(RuntimeError, match="no convergence"):
        sim.relax(tolerance=1e-2)
    assert sizes[1] != sizes[0] and (sim.num_dofs, sim.energy()) == before
    sim.step()


@slow
@parallel
def test_an_outside_charge_follows_the_mesh_but_not_the_gauge():
    problem = ym.YangMills(mesh := ym.square(2), SU2, 2, family="broken")
    sim = ym.Simulation(problem, 0, adapt=ym.Adapt(LOOSE, 1, lambda x, t: 1))
    sim.enforce_gauss([ufl.SpatialCoordinate(mesh)[0], 0, 0])
    assert sim.energy() > 0 and sim.gauss_residual(lambda x: [x[0], 0, 0]) < 1e-8
    sim.step()
    with pytest.warns(UserWarning, match="no longer describes it"):
        sim.gauss_residual([1, 0, 0])


@slow
@pytest.mark.filterwarnings("ignore")  # of the coarse meshes
def test_a_run_can_go_on_with_fewer_levels_or_no_gauge_fixing(folder):
    (sim := short_run()).save(folder / "run.ymh")
    capped = ym.Simulation.load(folder / "run.ymh", sim.problem, adapt=ym.Adapt(1e-3, 0))
    assert capped.run(2, record_every=2)["num_dofs"][-1] == sim.problem.num_dofs < sim.num_dofs
    lumped = sim.transfer(ym.YangMills(ym.box((16, 8), (2 * pi, pi)), U1, mass="lumped"))
    assert lumped._state.settings.gauge == "temporal"


@slow
@parallel
def test_data_that_matches_boundary_A_is_not_refined_at_the_walls():
    problem = ym.YangMills(
        ym.square(3, cell_type=QUADS), U1, 2, boundary_A=lambda x, t: [[x[1], 0]]
    )
    sim = ym.Simulation(problem, lambda x: [[x[1], 0]], adapt=ym.Adapt())
    assert sim.run(0.6)["num_dofs"].max() == problem.num_dofs


@slow
@parallel
def test_observables_see_through_hanging_facets():
    """Refining changes no field, so it changes none of them."""
    problem = ym.YangMills(ym.torus(3, 3, cell_type="hexahedron"), SU2, 4)
    loop, wanted = [[0.1, 0.2, 0.3], [2, 0.4, 1], [1, 3.5, 0.2]], [0]
    adapt = ym.Adapt(LOOSE, 1, lambda x, t: wanted[0] * (np.linalg.norm(x, axis=0) < 0.5))
    sim = ym.Simulation(problem, *(random_field((3, 3), i) for i in (1, 2)), adapt=adapt)

    def observed():
        return [sim.wilson_loop(loop), *sim.spectrum("E").power[:3], sim.chern_simons()]

    before, wanted[0] = observed(), 1
    assert sim._evolution.adapt_mesh(is_moving=False) and cell_count(sim) == 34
    assert observed() == pytest.approx(before, rel=1e-7, abs=1e-4)


@slow
@parallel
def test_a_probe_on_a_round_wall_is_found_beyond_refined_chords():
    problem = ym.YangMills(disk(2, 1), U1, family="broken", natural=True)
    sim = ym.Simulation(problem, [[1, 2]], adapt=ym.Adapt(LOOSE, 3, lambda x, t: 3))
    angles = np.linspace(0, 6, 40)
    assert np.allclose(sim.probe(np.column_stack([np.cos(angles), np.sin(angles)])), [1, 2])
