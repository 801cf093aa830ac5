"""Two pulses meet inside a ring, whose curved wall a lattice could follow only by a staircase.

They start in the colours ξ0 and ξ1, and make ξ2 where they meet. The mesh comes from ring.geo.
"""

from pathlib import Path

import numpy as np
from _common import flags, run, start

import ymhybrid as ym

parser = flags(__doc__, until=3.0, degree=3)
parser.add_argument("--mesh", default=Path(__file__).with_name("ring.msh"), help="a Gmsh file")
args = parser.parse_args()


def pulse(x, angle, axis):
    """A vortex in the middle of the tube. It is 0 on the wall."""
    offset = x.T - [2 * np.cos(angle), 2 * np.sin(angle), 0]
    return 8 * np.cross(axis, offset).T * np.maximum(1 - np.sum(offset**2, axis=1), 0) ** 2


def A0(x):
    return [pulse(x, 0, [0, 1, 0]), pulse(x, np.pi / 3, [0, 0, 1]), [0, 0, 0]]


problem = ym.YangMills(ym.read_mesh(args.mesh), ym.su(2), args.degree)
sim = start(args, problem, A0)
run(args, sim)
sim.plot(args.out / "ring.png", ["A"], z=0)
