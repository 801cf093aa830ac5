"""The Nielsen–Olesen instability: a constant colour-magnetic field B tears itself apart.

The two colours across the field are a charged wave of spin one. In its lowest Landau level
ω² = gB - 2gB, so it grows at the rate √(gB), until it has screened the field.
"""

import numpy as np
from _common import flags, run, start

import ymhybrid as ym

parser = flags(__doc__, n=8, degree=6, until=18.0)
parser.add_argument("--field", type=float, default=1.0, help="B, with the coupling g = 1")
args = parser.parse_args()

theory = np.sqrt(args.field)
side = 14 / theory  # the unstable mode is about 2/√(gB) wide


def background(x, t=0):
    """B along ξ2."""
    return [
        [0, 0],
        [0, 0],
        [args.field * (side / 2 - x[1]) / 2, args.field * (x[0] - side / 2) / 2],
    ]


def A0(x):
    """A faint bump in ξ0, of no special shape."""
    bump = 1e-6 * theory * np.exp(-args.field * ((x[0] - side / 2) ** 2 + (x[1] - side / 2) ** 2))
    return [[bump, 0], *background(x)[1:]]


mesh = ym.square(args.n, length=side, cell_type="quadrilateral")
problem = ym.YangMills(mesh, ym.su(2), args.degree, boundary_A=background)
sim = start(args, problem, A0, order=4)
centre = [[side / 2, side / 2]]
history = run(args, sim, record={"central_B": lambda sim: sim.probe(centre, "B")[0, 2]})
sim.plot(args.out / "instability.png", ["B"])

# The background has no E, so the electric energy is the mode's own, and grows at twice its rate.
# Earlier the stable modes still show, and later the growth saturates.
linear = (history.t * theory > 6) & (history.t * theory < 10)
if mesh.comm.rank == 0 and linear.sum() > 1:
    measured = np.polyfit(history.t[linear], np.log(history.electric_energy[linear]), 1)[0] / 2
    print(f"growth rate: measured {measured:.5f}, theory {theory:.5f}")
elif mesh.comm.rank == 0:
    print(f"Run until t = {10 / theory:.3g} to measure the growth rate.")
