"""A gauged Q-ball stays as it is with links, while its gauge spoils the broken family's."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.integrate import solve_bvp

import ymhybrid as ym

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--n", type=int, default=12, help="cells on a side")
parser.add_argument("--degree", type=int, default=6, help="polynomial degree of A")
parser.add_argument("--until", type=float, default=600, help="final time")
parser.add_argument("--out", type=Path, default="out/q_ball", help="folder for the picture")
args = parser.parse_args()

COUPLING, OMEGA, RADIUS = 0.1, 0.95, 21


def radial(r, y):
    """The equations of |φ| = f and of the electric potential a, for V = s/2 - s²/4 + s³/16."""
    f, df, a, da = y
    spin = OMEGA - COUPLING * a
    ddf = (1 - f**2 + 3 * f**4 / 8 - spin**2) * f - df / r
    return [df, ddf, da, -COUPLING * spin * f**2 - da / r]


r = np.linspace(1e-6, RADIUS, 300)
guess = np.array([1.3 / np.cosh(r / 2), 0 * r, np.log(RADIUS / (r + 2)) / 2, 0 * r])
ball = solve_bvp(radial, lambda a, b: [a[1], a[3], b[0], b[2]], r, guess, tol=1e-8, max_nodes=9999)


def profile(x):
    return ball.sol(np.minimum(np.hypot(x[0] - RADIUS, x[1] - RADIUS), RADIUS))


def pi0(x):
    f, _, a, _ = profile(x)
    return [0, (OMEGA - COUPLING * a) * f]


algebra = ym.u1(coupling=COUPLING)
higgs = ym.Higgs(algebra.fundamental, lambda s: s / 2 - s**2 / 4 + s**3 / 16)
mesh = ym.square(args.n, length=2 * RADIUS, cell_type="quadrilateral")
line = np.column_stack([np.linspace(0, 2 * RADIUS, 400), np.full(400, RADIUS + 0.1)])
exact = profile(line.T)[0]


def size(sim):
    return np.linalg.norm(sim.probe(line, "phi"), axis=1)


figure = Figure((9, 3.4), layout="constrained")
shape, errors = figure.subplots(1, 2)
shape.plot(line[:, 0], exact, color="0.8", lw=5, label="exact")
for family in ("links", "broken"):  # the second one warns that the gauge is spoiling it
    problem = ym.YangMills(mesh, algebra, args.degree, family=family, higgs=higgs)
    sim = ym.Simulation(problem, 0, phi0=lambda x: [profile(x)[0], 0], pi0=pi0, order=4, dt=0.08)
    sim.enforce_gauss()  # which gives it its electric field
    error = {"error": lambda sim: abs(size(sim) - exact).max() / exact.max()}
    history = sim.run(args.until, record=error, record_every=5)
    shape.plot(line[:, 0], size(sim), label=family)
    errors.semilogy(history.t, history["error"])
    if mesh.comm.rank == 0:
        print(f"{family}: the error in |phi| reaches {history['error'].max():.1e}")

if mesh.comm.rank == 0:
    shape.set(xlabel="x", ylabel=f"|φ| at t = {args.until:g}")
    shape.legend(frameon=False)
    errors.set(xlabel="t", ylabel="relative error in |φ|")
    args.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(args.out / "q_ball.png", dpi=100)
