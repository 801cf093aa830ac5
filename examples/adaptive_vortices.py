"""Two vortices collide in a large box, on a mesh that follows them."""

from _common import flags, run, start
from _vortices import HIGGS, colliding

import ymhybrid as ym

args = flags(__doc__, n=8, degree=4, until=60.0).parse_args()

SIDE = 64
mesh = ym.square(args.n, length=SIDE, cell_type="quadrilateral")
problem = ym.YangMills(mesh, ym.u1(), args.degree, higgs=HIGGS, natural=True)
data = colliding(SIDE / 2 * (1 + 1j), gap=30, speed=0.5)
sim = start(args, problem, **data, adapt=ym.Adapt(tolerance=0.02, levels=3))
if not args.resume:
    sim.enforce_gauss()
history = run(args, sim, record_every=1, movie=args.out / "vortices.gif", movie_every=1)

if mesh.comm.rank == 0:
    share = history["num_dofs"].max() / (4**3 * problem.num_dofs)
    print(f"The mesh had at most {share:.0%} of the unknowns of a uniform one as fine.")
