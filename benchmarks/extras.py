"""What a scalar, a curved boundary, a run's checks, probes, grids and mesh files cost."""

import tempfile
from functools import partial
from pathlib import Path

from mpi4py import MPI

import basix.ufl
import dolfinx
import meshio
import numpy as np

import ymhybrid as ym
from benchmarks.harness.cases import DIMS, WAVES, case, simulation, sized
from benchmarks.harness.racing import clocked, cpu_seconds, race, timed
from benchmarks.harness.tables import chosen, header, ms, row
from ymhybrid.driver.evolution import Evolution
from ymhybrid.driver.resolution import Resolution
from ymhybrid.driver.timestep.control import Control
from ymhybrid.scheme.error_estimate import ErrorEstimate


def compare_steps(name, plain, extra, options):
    without, with_it = cpu_seconds([plain.step, extra.step], options.rounds or 5, count=4)
    row(name, ms(without), ms(with_it), f"{with_it / without:.2f}")


def higgs(options):
    """A step with an su(2) doublet, over one without."""
    cases = {
        "triangles, r = 1": case("triangle", 96, 1),
        "triangles, r = 2": case("triangle", 64, 2),
        "triangles, r = 2, fields": case("triangle", 48, 2, hybrid="fields"),
        "tetrahedra, r = 1": case("tetrahedron", 10, 1),
        "tetrahedra, r = 2": case("tetrahedron", 6, 2),
        "broken triangles, r = 4": case("triangle", 48, 4, "broken"),
        "broken tetrahedra, r = 4": case("tetrahedron", 6, 4, "broken"),
        "quadrilaterals, r = 7": case("quadrilateral", 48, 7),
        "hexahedra, r = 7": case("hexahedron", 6, 7),
    }
    header("A step with a doublet, in ms", "case", "without", "with", "ratio")
    for name, setting in chosen(cases, options):
        sims = (simulation(**sized(setting, options), scalar=scalar) for scalar in (False, True))
        compare_steps(name, *sims, options)


def bulging(bulge, cells, n, degree, family, hybrid="charges"):
    """A run on the square or cube in cells of order 2, with its sides' midpoints pushed out."""
    dim = DIMS[cells]
    flat = (ym.square if dim == 2 else ym.cube)(n, comm=MPI.COMM_SELF)
    element = basix.ufl.element("P", flat.basix_cell(), 2, shape=(dim,))
    space = dolfinx.fem.functionspace(flat, element)
    x, nodes = space.tabulate_dof_coordinates()[:, :dim], space.dofmap.list.astype(np.int64)
    push = bulge * np.pi / n * (np.isclose(x, np.pi) * 1.0 - np.isclose(x, 0))
    push[nodes[:, : dim + 1]] = 0
    mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, nodes, element, x + push)

    def A0(x):
        envelope = np.sin(x[:dim]).prod(axis=0) ** 4
        return [[envelope * np.cos(x[i] + a) for i in range(dim)] for a in range(3)]

    problem = ym.YangMills(mesh, ym.su(2), degree, family=family)
    return ym.Simulation(problem, A0, dt=1e-3, hybrid=hybrid)


def curved(options):
    """A step on a mesh with a curved boundary, over one on the same mesh made flat."""
    cases = {
        f"{family}, {cells}, r = {r}": case(cells, n, r, family)
        for cells, n, r in (("triangle", 64, 2), ("triangle", 48, 3), ("tetrahedron", 8, 2))
        for family in ("full", "broken")
    } | {"full, triangle, r = 2, fields": case("triangle", 64, 2, hybrid="fields")}
    header("A step with a curved boundary, in ms", "case", "flat", "curved", "ratio")
    for name, setting in chosen(cases, options):
        compare_steps(name, *(bulging(b, **sized(setting, options)) for b in (0, 0.05)), options)


def checks(options):
    """The step control and the error indicator, in a run that records every tenth step."""
    cases = {
        "triangles, r = 1": case("triangle", 64, 1),
        "triangles, r = 2": case("triangle", 32, 2),
        "tetrahedra, r = 2": case("tetrahedron", 6, 2),
        "broken triangles, r = 3": case("triangle", 48, 3, "broken"),
        "quadrilaterals, r = 6": case("quadrilateral", 32, 6),
        "hexahedra, r = 7": case("hexahedron", 4, 7),
        "hexahedra, r = 7, order 4": case("hexahedron", 4, 7, order=4),
        "hexahedra, r = 5, with a doublet": case("hexahedron", 6, 5, scalar=True),
        "triangles, r = 2, with a current": case(
            "triangle", 16, 2, current=lambda x, t: 0.1 * WAVES[2].E(x, t)
        ),
    }
    # No public option turns these off, so they are clocked from inside.
    methods = {
        "control": [(Evolution, name) for name in ("audit", "require_bounded")]
        + [(Control, name) for name in ("admits", "glance", "require_sound")],
        "indicator": [(ErrorEstimate, "__call__"), (Resolution, "indicator")],
    }
    steps = 20 if options.quick else 1024

    def shares(sim):
        run = partial(sim.run, sim.t + steps * sim.dt, record_every=10 * sim.dt, progress=False)
        with clocked(methods) as seconds:
            rest = timed(run)[0]["cpu"] - sum(seconds.values())
        return {"step": rest / steps} | {name: x / rest for name, x in seconds.items()}

    header("What the checks add to a run", "run", "ms a step", *methods)
    for name, setting in chosen(cases, options):
        sim = simulation(**sized(setting, options))
        sim.run(2 * sim.dt, progress=False)  # compiles
        (t,) = race([partial(shares, sim)], options.rounds or 1, warm_up=False)
        row(name, ms(t["step"]), *(f"{t[check]:.1%}" for check in methods))


def probes(options):
    """Probing 1,000 fixed points beside a step, at about 100,000 values."""
    cases = {
        "triangles, r = 1, lumped": case("triangle", 75, 1, mass="lumped"),
        "triangles, r = 2": case("triangle", 47, 2),
        "tetrahedra, r = 2": case("tetrahedron", 8, 2),
        "broken tetrahedra, r = 3": case("tetrahedron", 5, 3, "broken"),
        "quadrilaterals, r = 3": case("quadrilateral", 32, 3),
        "hexahedra, r = 3": case("hexahedron", 6, 3),
        "hexahedra, r = 7": case("hexahedron", 3, 7),
    }
    header("Probes, in ms", "case", "values", "first probe", "step", "A", "E", "B")
    for name, setting in chosen(cases, options):
        sim = simulation(**sized(setting, options))
        points = np.random.default_rng(0).uniform(0, np.pi, (1000, DIMS[setting["cells"]]))
        first = timed(partial(sim.probe, points))[0]["cpu"]
        tasks = [sim.step, *(partial(sim.probe, points, field) for field in "AEB")]
        later = cpu_seconds(tasks, options.rounds or 5, count=8)
        row(name, f"{sim.problem.num_dofs:,}", *map(ms, [first, *later]))


def grids(options):
    """A set-up from random A0 and E0, and samples on a grid with a point for each value."""
    cases = {
        "hexahedra, r = 5": case("hexahedron", 12, 5),
        "quadrilaterals, r = 5": case("quadrilateral", 100, 5),
        "links in 3D, r = 5": case("hexahedron", 12, 5, "links"),
        "broken tetrahedra, r = 4": case("tetrahedron", 8, 4, "broken"),
        "triangles, r = 3": case("triangle", 60, 3),
    }
    header("Grids, in steps", "case", "set-up", "first sample", "A", "E", "B")
    for name, setting in chosen(cases, options):
        setting = sized(setting, options)
        problem, dim = simulation(**setting).problem, DIMS[setting["cells"]]
        data = ym.random_field([np.pi] * dim, (3, dim), lambda k: 0.01 / k**2, 2 * setting["n"])
        start = partial(ym.Simulation, problem, data, data, hybrid="charges")
        sim, count = start(), round((problem.num_dofs / 3 / dim) ** (1 / dim))
        sim.sample("A", 2)  # compiles
        first = timed(partial(sim.sample, "A", count))[0]["cpu"]
        tasks = [sim.step, start, *(partial(sim.sample, field, count) for field in "AEB")]
        step, set_up, *later = cpu_seconds(tasks, options.rounds or 3)
        row(name, *(f"{seconds / step:.1f}" for seconds in (set_up, first, *later)))


def reading(options):
    """Reading Gmsh files of 100,000 cells and of a million."""
    sizes = {"triangle": (ym.square, 224, 708), "tetra": (ym.cube, 26, 56)}
    cases = {
        f"{kind}, {version}, {'binary' if is_binary else 'text'}": (kind, version, is_binary)
        for kind in sizes
        for version, is_binary in (("4.1", True), ("4.1", False), ("2.2", False))
    }
    header("CPU seconds to read a file, scaled to these cells", "file", "1e5", "1e6", "ratio")
    for name, (kind, *encoding) in chosen(cases, options):
        make, *sides = sizes[kind]
        with tempfile.TemporaryDirectory() as folder:
            tasks, counts = [], []
            for n in (4, 8) if options.quick else sides:
                geometry, path = make(n).geometry, Path(folder, f"{n}.msh")
                cells = geometry.dofmaps[0]
                ones = [np.ones(len(cells), int)]
                tags = {"gmsh:physical": ones, "gmsh:geometrical": ones}
                mesh = meshio.Mesh(geometry.x, {kind: cells}, cell_data=tags)
                meshio.gmsh.write(path, mesh, *encoding)
                tasks.append(partial(ym.read_mesh, path))
                counts.append(len(cells))
            small, large = np.divide(cpu_seconds(tasks, options.rounds or 1), counts) * [1e5, 1e6]
        row(name, f"{small:.2f}", f"{large:.2f}", f"{large / small:.1f}")


PARTS = {higgs: 1, curved: 1, checks: 2, probes: 0.5, grids: 1, reading: 4}
