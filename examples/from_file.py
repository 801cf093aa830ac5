"""A pulse passes through a lens, on a Gmsh mesh, with a time series for ParaView.

The mesh comes from lens.geo, which names the groups "glass" and "inlet".
"""

from pathlib import Path

import numpy as np
from _common import flags, run, start

import ymhybrid as ym

parser = flags(__doc__, until=6.0)
parser.add_argument("--mesh", default=Path(__file__).with_name("lens.msh"), help="a Gmsh file")
args = parser.parse_args()


def boundary_H(x, t):
    """A pulse that enters at the inlet, in one colour along the top and another at the bottom."""
    pulse = 3 * np.sin(6 * t) * np.exp(-4 * (t - 1.2) ** 2)
    return [pulse * np.cos(x[1] / 2), pulse * np.sin(x[1] / 2), 0]


mesh = ym.read_mesh(args.mesh)
problem = ym.YangMills(
    mesh, ym.su(2), args.degree, epsilon={"glass": 2.5}, natural="inlet", boundary_H=boundary_H
)
sim = start(args, problem, A0=0)
run(args, sim, output=args.out / "fields.pvd", output_every=0.25)
sim.plot(args.out / "lens.png", ["B"])
