"""The paper's Table 1: L² errors of A, dA and H at t = π, against a run on a finer mesh.

Finished runs are kept in --out, so the study goes on where it stopped.
"""

import argparse
import csv
import warnings
from itertools import product
from pathlib import Path

from mpi4py import MPI

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from matplotlib.figure import Figure

import ymhybrid as ym

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--full", action="store_true", help="use the paper's reference, N = 256")
parser.add_argument("--reference", type=int, default=128, choices=[8, 16, 32, 64, 128])
parser.add_argument("--out", type=Path, default="out/convergence", help="folder for the results")
args = parser.parse_args()
warnings.filterwarnings("ignore", ".*does not resolve")  # as the first rows set out to show

comm, pi, TRIANGLE = MPI.COMM_WORLD, np.pi, basix.CellType.triangle
FIELDS = ("A", "dA", "H")
reference = 256 if args.full else args.reference
DT = 0.0015 * 256 / reference  # one step for all meshes, so that its error cancels between them
INITIAL = {
    "square": lambda x, y: [
        [y * (pi - y), x * (pi - x)],
        [y**2 * (pi - y), x**2 * (pi - x)],
        [0, 0],
    ],
    "torus": lambda x, y: [[np.sin(4 * x + 2 * y), 1], [1, np.sin(2 * x + 6 * y)], [0, 0]],
}


def lagrange(r):
    """An element that holds all three fields exactly."""
    return basix.create_element(
        basix.ElementFamily.P, TRIANGLE, 2 * r, basix.LagrangeVariant.gll_warped
    )


def interpolated_as_in_the_paper(data, mesh, r):
    """By tangential values at equispaced points inside each edge, where ymhybrid takes moments."""
    nedelec = basix.create_element(
        basix.ElementFamily.N2E, TRIANGLE, r, basix.LagrangeVariant.legendre
    )
    x, M, s = nedelec.x, nedelec.M, np.arange(1, r + 2)[:, None] / (r + 2)
    for edge, (a, b) in enumerate(basix.geometry(TRIANGLE)[basix.topology(TRIANGLE)[1]]):
        x[1][edge] = a + s * (b - a)
        M[1][edge] = np.einsum("ip,c->icp", np.eye(r + 1), b - a)[..., None].copy()
    element = basix.ufl.custom_element(
        TRIANGLE,
        [2],
        nedelec.wcoeffs,
        x,
        M,
        0,
        nedelec.map_type,
        nedelec.sobolev_space,
        False,
        r,
        r,
    )
    space = fem.functionspace(mesh, element)
    rows = [fem.Function(space) for _ in range(3)]
    for a, row in enumerate(rows):
        row.interpolate(
            lambda x, a=a: np.array([entry + 0 * x[0] for entry in data(x[0], x[1])[a]])
        )
        row.x.scatter_forward()
    return ufl.as_tensor(rows)


def solve(domain, r, n):
    """Run, unless that is done, and return the file of each cell's corners and nodal values."""
    path = args.out / f"{domain}-r{r}-n{n}-dt{DT:g}.npz"
    if comm.bcast(path.exists()):
        return path
    mesh = getattr(ym, domain)(n)
    A0 = interpolated_as_in_the_paper(INITIAL[domain], mesh, r)
    sim = ym.Simulation(ym.YangMills(mesh, ym.su(2), r), A0, dt=DT, hybrid="off")
    sim.run(pi, record_every=pi)
    cells = np.arange(mesh.topology.index_map(2).size_local, dtype=np.int32)
    dA = ufl.as_vector([ufl.curl(sim.A[a, :]) for a in range(3)])
    arrays = {"corners": mesh.geometry.x[mesh.geometry.dofmaps[0][cells], :2]}
    for name, field in zip(FIELDS, (sim.A, dA, sim.H), strict=True):
        values = fem.Expression(field, lagrange(r).points).eval(mesh, cells)
        arrays[name] = values.reshape(*values.shape[:2], np.prod(field.ufl_shape))
    gathered = comm.gather(arrays)
    if comm.rank == 0:
        args.out.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(".draft.npz")
        np.savez(draft, **{name: np.concatenate([g[name] for g in gathered]) for name in arrays})
        draft.replace(path)
    return path


def grid_index(corners, n):
    """Which triangle of the n × n mesh holds each of these triangles."""
    (i, x), (j, y) = (np.divmod(c, 1) for c in corners.mean(axis=1).T * n / pi)
    return (2 * (i * n + j) + (y > x)).astype(int)


def errors(coarse, fine, r, n):
    """Integrated exactly over the fine cells, in each of which both runs are polynomials."""
    points, weights = basix.make_quadrature(TRIANGLE, 4 * r)
    element, corners = lagrange(r), fine["corners"]
    parent = np.argsort(grid_index(coarse["corners"], n))[grid_index(corners, n)]
    outer = coarse["corners"][parent]
    inverse = np.linalg.inv(outer[:, 1:] - outer[:, :1])
    values = {name: (coarse[name][parent], fine[name]) for name in FIELDS}
    squares = dict.fromkeys(FIELDS, 0.0)
    for point, weight in zip(points, weights, strict=True):
        x = corners[:, 0] + point @ (corners[:, 1:] - corners[:, :1])
        in_parent = element.tabulate(0, np.einsum("ci,cij->cj", x - outer[:, 0], inverse))[
            0, :, :, 0
        ]
        in_cell = element.tabulate(0, point[None])[0, 0, :, 0]
        for name, (theirs, ours) in values.items():
            difference = np.einsum("cn,cnk->ck", in_parent, theirs) - in_cell @ ours
            squares[name] += weight * np.sum(difference**2) * 2 * pi**2 / len(corners)
    return np.sqrt(list(squares.values()))


def report(domain, r, sizes, ours, paper, axes):
    print(f"\n{domain}, r = {r}\n\n| N |" + "".join(f" {f} | rate | paper |" for f in FIELDS))
    print("| ---: " * 10 + "|")
    rates = np.log2(ours[:-1] / ours[1:])
    for k, n in enumerate(sizes):
        rate = [f"{value:.1f}" if k else "" for value in rates[k - 1]] if len(rates) else [""] * 3
        entries = zip(ours[k], rate, paper[k], strict=True)
        print(
            f"| {n} |" + "".join(f" {e:.3f} | {s} | {p:.3f} |" for e, s, p in entries), flush=True
        )
    for i, name in enumerate(FIELDS):
        axes.loglog(sizes, ours[:, i], f"C{i}-", label=name)
        axes.loglog(sizes, paper[:, i], f"C{i}o", fillstyle="none", label=f"{name}, paper")
    axes.set(title=f"{domain}, r = {r}", xlabel="N", ylabel="$L^2$ error")
    axes.set_xticks(sizes, sizes)
    axes.set_xticks([], minor=True)


with open(Path(__file__).with_name("table1.csv")) as file:
    table = {(p["domain"], int(p["degree"]), int(p["n"])): p for p in csv.DictReader(file)}
sizes = [n for n in (4, 8, 16, 32, 64, 128) if n < reference]
figure = Figure((9, 7), layout="constrained")
for (domain, r), axes in zip(product(INITIAL, (1, 2)), figure.subplots(2, 2).flat, strict=True):
    *runs, finest = (solve(domain, r, n) for n in (*sizes, reference))
    if comm.rank == 0:
        fine = dict(np.load(finest))
        ours = np.array([errors(np.load(p), fine, r, n) for p, n in zip(runs, sizes, strict=True)])
        paper = np.array([[float(table[domain, r, n][f]) for f in FIELDS] for n in sizes])
        report(domain, r, sizes, ours, paper, axes)
if comm.rank == 0:
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    figure.savefig(args.out / "convergence.png", dpi=100)
    print(f"\nOur reference has N = {reference}, the paper's 256. Results are in {args.out}")
