"""A network of cosmic strings forms from random data, and coarsens in an expanding box."""

import numpy as np
from _common import flags, run, start
from matplotlib.figure import Figure

import ymhybrid as ym

args = flags(__doc__, n=16, degree=4, until=40.0).parse_args()

SIDE, START, COOLED = 40.0, 1.0, 5.0
mesh = ym.torus(args.n, 3, length=SIDE, cell_type="hexahedron")
higgs = ym.Higgs(ym.u1().fundamental, lambda s: (s - 1) ** 2 / 8)
problem = ym.YangMills(
    mesh,
    ym.u1(),
    args.degree,
    family="links",
    higgs=higgs,
    scale_factor=lambda t: (t + 30) / 40,  # radiation dominates
)
phi0 = ym.random_field([SIDE] * 3, 2, lambda k: 100 * np.exp(-2 * k * k), k_max=2)
sim = start(args, problem, 0, phi0=phi0, t0=START)

record = {"record": {"length": lambda sim: sim.defects().length}, "record_every": 2}
if not args.resume:
    sim.run(min(COOLED, args.until), damping=1, **record)  # so that the strings stand out
first = sim.t, sim.defects()
history = run(args, sim, **record)
last = sim.t, sim.defects()

if mesh.comm.rank == 0:
    figure = Figure((12, 4), layout="constrained")
    for place, (t, strings) in enumerate((first, last), 1):
        axes = figure.add_subplot(1, 3, place, projection="3d", title=f"t = {t:g}")
        axes.scatter(*strings.points.T, s=1, c=strings.points[:, 1], cmap="viridis")
        axes.set(xlim=(0, SIDE), ylim=(0, SIDE), zlim=(0, SIDE), box_aspect=(1, 1, 1))
    axes = figure.add_subplot(1, 3, 3, xlabel="t", ylabel="√(volume / length)")
    axes.plot(history.t, np.sqrt(SIDE**3 / history["length"].clip(1)), "o-")
    axes.set(title="the strings' mean separation", ylim=0)
    figure.savefig(args.out / "strings.png", dpi=110)
