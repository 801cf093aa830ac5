"""Two Nielsen–Olesen vortices collide head-on, and leave at right angles."""

import numpy as np
from _common import flags, run, start

import ymhybrid as ym

parser = flags(__doc__, n=12, degree=6, until=26.0)
parser.add_argument("--speed", type=float, default=0.4, help="of each vortex")
args = parser.parse_args()

SIDE = 28
CENTRE = SIDE / 2 * (1 + 1j)


def vortex(x, offset):
    """φ, π, A and E of one that moves towards the centre. Vectors in the plane are complex."""
    z, speed = x[0] + 1j * x[1] - CENTRE - offset, -args.speed * np.sign(offset)
    r = np.maximum(abs(z), 1e-9)
    turn = z / r
    f, a = np.tanh(0.58 * r), np.tanh(r / 2)  # near enough to the true profiles of |φ| and √(r|A|)
    slope = turn * (0.58 * (1 - f**2) * turn.real - 1j * f * (1 - a**2) * turn.imag / r)  # d_A φ
    B = -a * (1 - a**2) / r
    return f * turn, -speed * slope, -1j * turn * a**2 / r, 1j * speed * B


def both(x):
    """The scalars multiply, and the gauge fields add."""
    (phi1, pi1, A1, E1), (phi2, pi2, A2, E2) = vortex(x, -5), vortex(x, 5)
    return [[u.real, u.imag] for u in (phi1 * phi2, pi1 * phi2 + phi1 * pi2, A1 + A2, E1 + E2)]


higgs = ym.Higgs(ym.u1().fundamental, lambda s: (s - 1) ** 2 / 8)
mesh = ym.square(args.n, length=SIDE, cell_type="quadrilateral")
problem = ym.YangMills(mesh, ym.u1(), args.degree, higgs=higgs, natural=True)
A0, E0 = lambda x: [both(x)[2]], lambda x: [both(x)[3]]
sim = start(args, problem, A0, E0, phi0=lambda x: both(x)[0], pi0=lambda x: both(x)[1])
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
