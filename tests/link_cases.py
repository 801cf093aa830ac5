"""Theories, data and measurements that the tests of the link family share."""

import numpy as np
from helpers import by_position, deformed, largest, pi, random_field
from scipy.integrate import solve_bvp

import ymhybrid as ym

U1, SU2, ELECTROWEAK = ym.u1(), ym.su(2), ym.su(2) + ym.u1(coupling=0.4)
CELLS = {2: "quadrilateral", 3: "hexahedron"}


def hat(s):
    return (s - 1) ** 2 / 2


THEORIES = {
    "u(1)": (U1, U1.fundamental),
    "su(2)": (SU2, None),
    "doublet": (SU2, SU2.fundamental),
    "triplet": (SU2, SU2.adjoint),
    "su(3)": (ym.su(3), None),
    "electroweak": (ELECTROWEAK, ELECTROWEAK.fundamental),
    "so(5)": (ym.so(5), ym.so(5).fundamental),
    "adjoint only": (ym.LieAlgebra(ym.su(3).structure_constants, coupling=-0.7), None),
}


def torus(n, dim=2, **options):
    return ym.torus(n, dim, cell_type=CELLS[dim], **options)


def graded(dim, n=3, turned=False, **options):
    """The box of side π, with uneven cells that are numbered and oriented at random."""
    rotation = np.linalg.qr(np.random.default_rng(1).normal(size=(dim, dim)))[0]
    powers = np.array([1.4, 0.8, 1.2][:dim])
    move = lambda x: pi * x**powers @ (rotation if turned else np.eye(dim))  # noqa: E731
    return deformed(CELLS[dim], n, move, **options)


def problem_of(theory, mesh, degree, family="links", **options):
    algebra, T = THEORIES[theory]
    higgs = None if T is None else ym.Higgs(T, hat)
    return ym.YangMills(mesh, algebra, degree, family=family, higgs=higgs, **options)


def data_of(problem, size=1.0, walls=False):
    """Smooth random A0, E0, phi0 and pi0, which don't obey Gauss's law."""
    gdim, m = problem.mesh.geometry.dim, problem.higgs and problem.higgs.generators.shape[1]
    shapes = {"A0": (problem.algebra.dim, gdim), "E0": (problem.algebra.dim, gdim)}
    shapes |= {"phi0": (m,), "pi0": (m,)} if m else {}

    def scaled(seed, name):
        field = random_field(shapes[name], seed)
        fades = walls and name != "phi0"
        return lambda x: size * field(x) * (np.sin(x[:gdim]).prod(axis=0) if fades else 1)

    return {name: scaled(seed, name) for seed, name in enumerate(shapes)}


def started(theory, mesh, degree, size=1.0, family="links", natural=False, **options):
    problem = problem_of(theory, mesh, degree, family, natural=natural)
    walls = problem._discrete.has_walls
    return ym.Simulation(problem, **data_of(problem, size, walls), **options)


def scramble(sim, seed=0):
    """Apply a random group element at each point off the walls, the same on any ranks."""
    d = sim.problem._discrete
    points, rng = d.grid.points, np.random.default_rng(seed)
    x = np.zeros((points.layout.size, d.cells.gdim))
    x[points.dofmap] = np.cos(2 * d.cells.points(d.grid.reference_points) + 1).round(6)
    xi = 4 * np.sin(1e3 * x @ rng.normal(size=(d.cells.gdim, d.dim)))
    points.share(xi)
    sim._state.links.transform(d.group.exp(xi))
    return sim


def gauss_defect(sim):
    """The largest defect of Gauss's law at a point off the walls, over the largest momentum.

    It is measured link by link with dense matrices, apart from the kernels' own sums.
    """
    d, links = sim.problem._discrete, sim._state.links
    links.share_momenta()
    grid, p = d.grid, links.by_line(links.fields["p"])
    whole = np.insert(p, grid.line.base, -p.sum(axis=1), axis=1)
    whole *= (grid.line_sums.local / np.maximum(grid.line_weights, 1e-300))[:, None, None]
    charges = grid.points.zeros(d.dim)
    V = links.transporters(np.arange(links.count))
    np.add.at(charges, grid.line_points, d.group.act(V, whole, inverse=True))
    grid.points.layout.combine(charges)
    if d.higgs:
        charges -= np.einsum(
            "aij,xj,xi->xa", d.higgs.generators, *map(links.fields.get, ("phi", "P"))
        )
    charges[grid.points.fixed] = 0
    return largest(charges[: grid.points.layout.owned]) / largest(p)


def scattered(count, dim, length=pi):
    return length * np.random.default_rng(5).random((count, dim))


def invariants(sim, x=None):
    """Values at points that no gauge changes, of one field or of two together."""
    x = scattered(40, sim.problem.mesh.geometry.dim) if x is None else x
    E, B = (sim.probe(x, name).reshape(len(x), sim.problem.algebra.dim, -1) for name in "EB")
    found = [sim.probe(x, "energy_density"), np.einsum("xai,xaj->xij", E, B), (B**2).sum(axis=1)]
    if higgs := sim.problem.higgs:
        phi, rate = sim.probe(x, "phi"), sim.probe(x, "pi")
        found += [
            (phi**2).sum(axis=1),
            np.einsum("xi,aij,xj,xak->xk", rate, higgs.generators, phi, E),
        ]
    return found


def cell_errors(sim):
    return by_position(sim.cell_errors(), sim.problem.mesh)


def screened_charge(family="links", degree=7, n=6):
    """A nearly static charge, whose A = -Et grows. Also return that E."""
    V = lambda x: 1.5 * np.cos(2 * x[0]) * np.cos(2 * x[1])  # noqa: E731
    size = lambda x: np.sqrt(1 + V(x) ** 2 / 50)  # noqa: E731

    def E(x):
        return [[3 * np.sin(2 * x[0]) * np.cos(2 * x[1]), 3 * np.cos(2 * x[0]) * np.sin(2 * x[1])]]

    higgs = ym.Higgs(U1.fundamental, lambda s: 12.5 * (s - 1) ** 2)
    mesh = ym.torus(n) if family == "full" else torus(n)
    problem = ym.YangMills(mesh, U1, degree, family=family, higgs=higgs)
    scalar = {"phi0": lambda x: [size(x), 0], "pi0": lambda x: [0, -V(x) * size(x)]}
    return ym.Simulation(problem, 0, E, hybrid="off", **scalar), E


def moving_vortex(family, degree, v, length=40, mesh=None, **options):
    """A critically coupled vortex, boosted along x from (10.3, 10.1), in the temporal gauge."""
    r, gamma = np.linspace(1e-3, 40, 800), (1 - v**2) ** -0.5
    profile = solve_bvp(
        lambda r, y: [(1 - y[1]) * y[0] / r, r * (1 - y[0] ** 2) / 2],
        lambda inner, outer: [inner[1], outer[0] - 1],
        r,
        np.array([np.tanh(0.6 * r), np.tanh(0.4 * r) ** 2]),
        tol=1e-7,
        max_nodes=50000,
    ).sol

    def fields(x):
        """Re φ, Im φ, A_x, A_y and A_t. They move with the vortex, so ∂t = -v ∂x."""
        z = gamma * (x[0] - 10.3) + 1j * (x[1] - 10.1)
        r = np.maximum(abs(z), 1e-3)
        f, a = profile(np.minimum(r, 40))
        A = np.sign(U1.fundamental[0, 1, 0]) * a / r**2 * np.array([z.imag, -z.real])
        return np.array([f * z.real / r, f * z.imag / r, gamma * A[0], A[1], -gamma * v * A[0]])

    def slope(x, axis):
        shift = 1e-4 * np.eye(3)[axis, :, None]
        return (fields(x + shift) - fields(x - shift)) / 2e-4

    def E0(x):
        return [np.array([slope(x, 0)[4], slope(x, 1)[4]]) + v * slope(x, 0)[2:4]]

    def pi0(x):
        return -v * slope(x, 0)[:2] + fields(x)[4] * (U1.fundamental[0] @ fields(x)[:2])

    higgs = ym.Higgs(U1.fundamental, lambda s: (s - 1) ** 2 / 8)
    problem = ym.YangMills(
        mesh or ym.box((length // 2, 10), (length, 20), cell_type=CELLS[2]),
        U1,
        degree,
        family=family,
        higgs=higgs,
        natural=True,
    )
    return ym.Simulation(
        problem, lambda x: [fields(x)[2:4]], E0, phi0=lambda x: fields(x)[:2], pi0=pi0, **options
    )


def q_ball(family, height=4.5, ripple=0.0, degree=6):
    """A slab of a gauged Q-ball between walls, and a function that gives the error in its |φ|.

    A higher slab is unstable, and breaks up into lumps. A `ripple` along it starts that.
    """
    e, omega, R = 0.1, 0.95, 12.0

    def rate(x, y):
        f, df, a, da = y
        return [
            df,
            (1 - f**2 + 3 * f**4 / 8 - (omega - e * a) ** 2) * f,
            da,
            -e * (omega - e * a) * f**2,
        ]

    x = np.linspace(0, R, 200)
    f = 0.9 / np.cosh(0.6 * x)
    guess = np.array([f, np.gradient(f, x), 0.1 * (R - x), -0.1 * np.tanh(x)])
    slab = solve_bvp(
        rate, lambda l, r: [l[1], l[3], r[0], r[2]], x, guess, tol=1e-9, max_nodes=20000
    )
    y = lambda x: slab.sol(abs(x[0] - R))  # noqa: E731
    algebra = ym.u1(coupling=e)
    higgs = ym.Higgs(algebra.fundamental, lambda s: s / 2 - s**2 / 4 + s**3 / 16)
    mesh = ym.box((8, 3), (2 * R, height), periodic=(False, True), cell_type=CELLS[2])
    sim = ym.Simulation(
        ym.YangMills(mesh, algebra, degree, family=family, higgs=higgs),
        0,
        lambda x: [[-y(x)[3] * np.sign(x[0] - R), 0]],
        phi0=lambda x: [y(x)[0] * (1 + ripple * np.cos(2 * pi * x[1] / height)), 0],
        pi0=lambda x: [0, (omega - e * y(x)[2]) * y(x)[0]],
        order=4,
        dt=0.05,
    )
    sim.enforce_gauss()
    line = np.column_stack([np.linspace(0.01, 2 * R - 0.01, 400), np.full(400, 0.5)])
    return (
        sim,
        lambda: (
            abs(np.linalg.norm(sim.probe(line, "phi"), axis=1) - y(line.T)[0]).max() / slab.y[0, 0]
        ),
    )
