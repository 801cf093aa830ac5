"""The electroweak sphaleron is found by relaxation, and then decays into open space."""

import numpy as np
from _common import flags, run, start
from matplotlib.figure import Figure

import ymhybrid as ym

args = flags(
    __doc__, n=2, degree=5, until=14.0, n_means="half the cells along a radius"
).parse_args()

M_H, M_W, V = 125.1, 80.4, 246.22  # in GeV; lengths are in units of 1/m_W
algebra = ym.su(2)
higgs = ym.Higgs(algebra.fundamental, lambda s: (M_H / M_W) ** 2 * (s - 4) ** 2 / 32)
mesh = ym.ball(args.n, radius=8, order=4, cell_type="hexahedron")
problem = ym.YangMills(mesh, algebra, args.degree, higgs=higgs, natural=True, absorbing=4)


def profile(x, width):
    r = np.maximum(np.linalg.norm(x, axis=0), 1e-9)
    return np.tanh(r / width) / r


def A0(x):
    return 2 * np.einsum("aij,jp->aip", algebra.structure_constants, x) * profile(x, 1.6) ** 2


def phi0(x):
    """A hedgehog: the algebra's x·ξ, acting on a fixed doublet."""
    return 4 * np.einsum("ai,ap->ip", algebra.fundamental[:, :, 0], x) * profile(x, 1.15)


guess = ym.Simulation(problem, A0, phi0=phi0)
energy = guess.relax(tolerance=1e-4)  # the guess's symmetry keeps it on the saddle
# An E along B changes the Chern–Simons number, and so tips it over.
sim = start(args, problem, guess.A, 1e-3 * guess.B, phi0=guess.phi, gauge="coulomb")
if not args.resume:
    sim.enforce_gauss()
history = run(args, sim, record_every=0.1)

if mesh.comm.rank == 0:
    print(f"The sphaleron has the energy {energy * V**2 / (4000 * M_W):.3f} TeV.")
    t, electric = history.t, history.electric_energy
    is_growing = (np.maximum.accumulate(electric) < 1e-2 * energy) & (electric > 1e-4 * energy)
    if is_growing.sum() > 2:
        rate = np.polyfit(t[is_growing], np.log(electric[is_growing]), 1)[0] / 2
        print(f"It decays at the rate {rate:.3f} m_W, so omega^2 = {-(rate**2):.2f} m_W^2.")
    figure = Figure((10, 3.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.semilogy(t, electric)
    left.set(xlabel="$m_W t$", title="the electric energy")
    right.plot(t, history.energy, label="in the ball")
    right.plot(t, history.absorbed_energy, label="radiated")
    right.set(xlabel="$m_W t$", title="the energy")
    right.legend(frameon=False)
    figure.savefig(args.out / "sphaleron.png", dpi=110)
