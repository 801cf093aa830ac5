"""Two Nielsen–Olesen vortices collide head-on, and leave at right angles."""

import numpy as np
from _common import flags, run, start
from _vortices import HIGGS, colliding

import ymhybrid as ym

parser = flags(__doc__, n=12, degree=6, until=26.0)
parser.add_argument("--speed", type=float, default=0.4, help="of each vortex")
args = parser.parse_args()

SIDE = 28
mesh = ym.square(args.n, length=SIDE, cell_type="quadrilateral")
problem = ym.YangMills(mesh, ym.u1(), args.degree, higgs=HIGGS, natural=True)
sim = start(args, problem, **colliding(SIDE / 2 * (1 + 1j), gap=10, speed=args.speed))
if not args.resume:
    sim.enforce_gauss()
run(args, sim, movie=args.out / "vortices.gif", movie_every=0.5)
sim.plot(args.out / "vortices.png", ["phi"])

line = np.linspace(0, SIDE, 281)
for name, points in (("x", (line, 0 * line + SIDE / 2)), ("y", (0 * line + SIDE / 2, line))):
    size = np.linalg.norm(sim.probe(np.column_stack(points), "phi"), axis=1)
    if mesh.comm.rank == 0:
        distance = abs(line[size.argmin()] - SIDE / 2)
        print(f"along {name}, |phi| falls to {size.min():.2f}, at {distance:.1f} from the centre")
