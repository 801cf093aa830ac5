"""A squeezed vortex rings in its shape mode, and radiates into open space."""

import numpy as np
from _common import flags, run, start
from _vortices import HIGGS, vortex
from matplotlib.figure import Figure
from scipy.optimize import curve_fit

import ymhybrid as ym

args = flags(
    __doc__, n=3, degree=7, until=400.0, n_means="half the cells along a radius"
).parse_args()

mesh = ym.disk(args.n, radius=24, order=4, cell_type="quadrilateral")
problem = ym.YangMills(mesh, ym.u1(), args.degree, higgs=HIGGS, natural=True, absorbing=12)


def squeezed(x, factor=1.15):
    phi, _, A, _ = vortex(factor * x, centre=0)
    return [phi.real, phi.imag], [[factor * A.real, factor * A.imag]]


sim = start(args, problem, lambda x: squeezed(x)[1], phi0=lambda x: squeezed(x)[0])
record = {"B": lambda sim: sim.probe([[0, 0]], "B").item()}
history = run(args, sim, record=record, record_every=0.5)


def ringing(t, omega, mean, cosine, sine, decay):
    return mean + (cosine * np.cos(omega * t) + sine * np.sin(omega * t)) * np.exp(-decay * t)


if mesh.comm.rank == 0:
    t, B = (history[name][history.t > sim.t / 2] for name in ("t", "B"))
    omegas = np.linspace(0.5, 1, 2000)
    peak = omegas[abs(np.exp(1j * np.outer(omegas, t)) @ (B - B.mean())).argmax()]
    omega = curve_fit(ringing, t - t[0], B, [peak, B.mean(), 0, 0, 0])[0][0]
    print(f"The shape mode has omega^2 = {omega**2:.4f}. For a small amplitude it is 0.7774.")
    figure = Figure((10, 3.2), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(2, 1))
    left.plot(history.t, history["B"], linewidth=0.8)
    left.set(xlabel="t", title="B at the centre")
    right.plot(history.t, history.absorbed_energy)
    right.set(xlabel="t", title="the energy radiated")
    figure.savefig(args.out / "ringing.png", dpi=110)
