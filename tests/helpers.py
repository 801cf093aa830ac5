"""Data, meshes and measurements that many tests share. Measurements go through DOLFINx alone."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import fem

import ymhybrid as ym

ROOT, DATA = Path(__file__).parents[1], Path(__file__).with_name("data")
COMM, pi = MPI.COMM_WORLD, np.pi


def square_data(x):
    x, y = x[0], x[1]
    return [[y * (pi - y), x * (pi - x)], [y**2 * (pi - y), x**2 * (pi - x)], [0, 0]]


def torus_data(x):
    return [[np.sin(4 * x[0] + 2 * x[1]), 1], [1, np.sin(2 * x[0] + 6 * x[1])], [0, 0]]


def sphere_data(x):
    first, second, third = square_data(x)
    return [[*first, x[2]], [*second, 0], [*third, 0]]


PAPER = {"square": square_data, "torus": torus_data, "sphere": sphere_data}


def random_field(shape, seed=0, walls=False):
    """A smooth field of period π, which may move in time. With `walls`, it vanishes on them."""
    rng = np.random.default_rng(seed)
    k, phase = 2 * rng.integers(-1, 2, (*shape, 3)), rng.uniform(0, 2 * pi, (*shape, 1))

    def field(x, t=0.0):
        envelope = np.sin(x[: shape[-1]]).prod(axis=0) if walls else 1
        return envelope * np.sin(k @ x + phase + 2 * t)

    return field


def mesh_from(cells, x, comm=COMM, ghosts=True):
    cell = {3: "triangle", 4: "tetrahedron"}[cells.shape[1]]
    element = basix.ufl.element("P", cell, 1, shape=(x.shape[1],))
    return _distributed(cells, x, element, comm, ghosts)


def _distributed(cells, x, element, comm, ghosts):
    mode = dolfinx.mesh.GhostMode.shared_facet if ghosts else dolfinx.mesh.GhostMode.none
    if comm.rank > 0:
        cells, x = cells[:0], x[:0]
    return dolfinx.mesh.create_mesh(
        comm, cells, element, x, dolfinx.mesh.create_cell_partitioner(mode, 2)
    )


def arrays_of(mesh):
    """The cells and points of a serial mesh."""
    return mesh.geometry.dofmaps[0].astype(np.int64), mesh.geometry.x[:, : mesh.geometry.dim].copy()


def shuffled(cells, x, seed=0):
    """The same mesh, with its vertices renumbered and each cell's listed in any order."""
    rng = np.random.default_rng(seed)
    new = rng.permutation(len(x))
    return rng.permuted(new[cells], axis=1)[rng.permutation(len(cells))], x[np.argsort(new)]


def unstructured(dim, n, seed=0, comm=COMM, ghosts=True):
    """The square or cube, with its inner vertices moved and everything renumbered."""
    cells, x = arrays_of((ym.square if dim == 2 else ym.cube)(n, comm=MPI.COMM_SELF))
    inner = (x > 1e-9) & (x < pi - 1e-9)
    x += inner * np.random.default_rng(seed).uniform(-0.2, 0.2, x.shape) * pi / n
    return mesh_from(*shuffled(cells, x, seed), comm, ghosts)


def deformed(cell, n, move, order=1, seed=0, comm=COMM, ghosts=True):
    """The unit square or cube under a map of points [point, axis], as cells of some order.

    Nodes and cells are shuffled, and each cell is turned or mirrored, unless the seed is None.
    """
    kind = basix.CellType[cell]
    vertices = basix.geometry(kind)
    dim, variant = vertices.shape[1], basix.LagrangeVariant.equispaced
    create = dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube
    cells, x = arrays_of(create(MPI.COMM_SELF, *[n] * dim, dolfinx.mesh.CellType[cell]))
    rng = np.random.default_rng(seed or 0)
    if seed is not None and len(vertices) == dim + 1:
        cells = rng.permuted(cells, axis=1)
    elif seed is not None:
        bits = 1 << rng.permuted(np.tile(range(dim), (len(cells), 1)), axis=1)
        turned = bits @ vertices.astype(int).T ^ rng.integers(0, 2**dim, (len(cells), 1))
        cells = np.take_along_axis(cells, turned, axis=1)
    points = basix.create_element(basix.ElementFamily.P, kind, order, variant).points
    weights = basix.create_element(basix.ElementFamily.P, kind, 1).tabulate(0, points)[0, :, :, 0]
    grid = np.rint(weights @ x[cells] * n * order).reshape(-1, dim)
    grid, nodes = np.unique(grid, axis=0, return_inverse=True)
    nodes, x = nodes.reshape(len(cells), -1), move(grid / (n * order))
    if seed is not None:
        new = rng.permutation(len(x))
        nodes, x = new[nodes][rng.permutation(len(nodes))], x[np.argsort(new)]
    element = basix.ufl.element("P", cell, order, variant, shape=(x.shape[1],))
    return _distributed(nodes, x, element, comm, ghosts)


def bent(x):
    """A smooth map of the unit square or cube, which curves every cell."""
    return x + 0.08 * np.sin(3 * np.roll(x, 1, axis=1) + 2 * x + 1)


def disk(n, order, comm=COMM):
    """The unit disk, as n rings of triangles in six sectors, each mapped smoothly."""
    variant = basix.LagrangeVariant.equispaced
    element = basix.ufl.element("P", "triangle", order, variant, shape=(2,))
    i, j = np.indices((n, n)).reshape(2, -1)
    origins = np.column_stack([i, j])[:, None]
    upright = origins[i + j < n] + [(0, 0), (1, 0), (0, 1)]
    inverted = origins[i + j < n - 1] + [(1, 0), (1, 1), (0, 1)]
    p = element.basix_element.points
    weights = np.column_stack([1 - p.sum(axis=1), p])
    a, b = np.moveaxis(weights @ np.concatenate([upright, inverted]) / n, 2, 0)
    # The chord from 1 to w moves out to its arc, by an amount that is smooth in a and b.
    w, s = np.exp(1j * pi / 3), (1 + b - a) / 2
    bulge = (np.exp(1j * pi / 3 * s) - (1 - s) - s * w) / np.maximum(s * (1 - s), 1e-9)
    z = (w ** np.arange(6)[:, None, None] * (a + b * w + a * b * bulge)).ravel()
    _, first, nodes = np.unique(z.round(9), return_index=True, return_inverse=True)
    x = np.column_stack([z.real, z.imag])[first]
    return _distributed(nodes.reshape(-1, len(p)), x, element, comm, True)


def integral(integrand, mesh, measure=None):
    form = fem.form(integrand * (measure or ufl.dx(mesh)))
    return mesh.comm.allreduce(fem.assemble_scalar(form))


def norm(u, mesh):
    return integral(ufl.inner(u, u), mesh) ** 0.5


def largest(array, comm=COMM):
    return comm.allreduce(np.abs(array).max(initial=0), op=MPI.MAX)


def owned_cells(mesh):
    return mesh.topology.index_map(mesh.topology.dim).size_local


def cell_integrals(u, mesh, degree=None):
    """Of a vector-valued expression, over the owned cells."""
    space = fem.functionspace(mesh, ("DG", 0, u.ufl_shape))
    form = fem.form(ufl.inner(u, ufl.TestFunction(space)) * ufl.dx(degree=degree))
    values = fem.assemble_vector(form).array.reshape(-1, u.ufl_shape[0])
    return values[space.dofmap.list[: owned_cells(mesh), 0]]


def by_position(values, mesh):
    """Rows for the owned cells of all ranks, in an order that depends on geometry alone."""
    centres = mesh.geometry.x[mesh.geometry.dofmaps[0][: owned_cells(mesh)]].mean(axis=1)
    centres, values = (np.concatenate(mesh.comm.allgather(a)) for a in (centres, values))
    return values[np.argsort(centres @ [1, pi**2, np.e**5])]


def cell_values(function):
    """A DG function's mean over its nodes, by position."""
    space = function.function_space
    nodes = function.x.array.reshape(-1, space.dofmap.index_map_bs)[space.dofmap.list]
    return by_position(nodes[: owned_cells(space.mesh)].mean(axis=1), space.mesh)


def portrait(sim, names=("A", "E", "B")):
    """Numbers for every cell, that any partition or numbering should agree on."""
    rho = by_position(sim.cell_charges().rho, sim.problem.mesh)
    return [rho, *(cell_values(getattr(sim, name)) for name in names)]


def assert_close(ours, theirs, tolerance):
    """Each array, relative to its largest entry."""
    for a, b in zip(ours, theirs, strict=True):
        assert np.abs(a - b).max() <= tolerance * np.abs(b).max()


def bracket(algebra, u, v):
    """[u, v], for sequences of UFL scalars."""
    f = algebra.structure_constants
    return ufl.as_vector(
        [
            sum(float(f[a, b, c]) * u[a] * v[b] for a, b in np.argwhere(f[:, :, c]).tolist())
            for c in range(algebra.dim)
        ]
    )


def charge_density(sim, flux):
    """div flux + [A_i, D_i]."""
    dim, gdim = flux.ufl_shape
    divergence = ufl.as_vector([ufl.div(flux[a, :]) for a in range(dim)])
    return sum(
        (bracket(sim.problem.algebra, sim.A[:, i], sim.D[:, i]) for i in range(gdim)), divergence
    )


def normal_jump(flux, mesh):
    """The L² norm over inner facets. On a surface, each side has its own conormal."""
    n = ufl.FacetNormal(mesh)
    jump = ufl.dot(flux("+"), n("+")) + ufl.dot(flux("-"), n("-"))
    return integral(ufl.inner(jump, jump), mesh, ufl.dS(mesh)) ** 0.5


def assert_conserved(history, tolerance=1e-10):
    """ρ̂ follows ρ̃ in every cell, in a run where ρ is far from doing so."""
    assert np.abs(history.rho - history.rho_hat).max() > 1e-4
    assert history.max_drift.max() < tolerance * history.rho.max()


def fitted_rate(sizes, errors):
    return -np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def python_command(*arguments, ranks=1):
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    launcher = [shutil.which("mpiexec", path=search), "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, *map(str, arguments)]


def environment(**changes):
    """That of this process before MPI started, so that children can start their own."""
    oversubscribe = {"PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe"}  # for Open MPI
    path = os.pathsep.join(str(ROOT / folder) for folder in ("tests", "src"))
    return os.environ | oversubscribe | {"PYTHONPATH": path} | changes


def run_python(*arguments, ranks=1, cwd=ROOT, succeeds=True, **changes):
    done = subprocess.run(
        python_command(*arguments, ranks=ranks),
        cwd=cwd,
        env=environment(**changes),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=1500,
    )
    assert (done.returncode == 0) == succeeds, done.stdout[-6000:] + done.stderr[-3000:]
    return done.stdout + done.stderr
