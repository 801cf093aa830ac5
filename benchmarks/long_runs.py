"""The energy and the charge over 100,000 steps."""

import numpy as np

import ymhybrid as ym
from benchmarks.harness.cases import DIMS, higgs, random_waves, square_data
from benchmarks.harness.tables import chosen, header, row


def square(options):
    """The paper's data on the square, in each hybrid mode."""
    columns = "mean energy, first tenth", "last tenth", "spread", "largest ρ̂/ρ"
    header("The paper's square", "hybrid", "t", *columns)
    for hybrid, _ in chosen(dict.fromkeys(("charges", "fields")), options):
        problem = ym.YangMills(ym.square(4), ym.su(2), 1 if options.quick else 2)
        sim = ym.Simulation(problem, square_data, dt=0.01, hybrid=hybrid)
        history = sim.run(1 if options.quick else 1000, record_every=10 * sim.dt)
        tenths = history.energy[1:].reshape(10, -1).mean(axis=1)
        energies = (f"{x:.4f}" for x in (tenths[0], tenths[-1], np.ptp(history.energy)))
        row(hybrid, f"{sim.t:g}", *energies, f"{history.rho_hat.max() / history.rho.max():.1e}")


def torus(options):
    """Random waves on the torus, in the broken family or with a Higgs field."""
    cases = {
        "Higgs, quadrilaterals": ("quadrilateral", "broken", True),
        "Higgs, conforming": ("triangle", "full", True),
        "broken triangles": ("triangle", "broken", False),
        "broken tetrahedra": ("tetrahedron", "broken", False),
        "hexahedra": ("hexahedron", "broken", False),
    }
    columns = "energy's swing", "its mean in each fifth, less 1", "worst drift over ρ"
    header("Random waves", "case", *columns)
    for name, (cells, family, has_scalar) in chosen(cases, options):
        dim, algebra = DIMS[cells], ym.u1() if has_scalar else ym.su(2)
        scalar, phi0 = (higgs(algebra), random_waves(2, size=0.5)) if has_scalar else (None, None)
        mesh, A0 = ym.torus(3, dim, cell_type=cells), random_waves(algebra.dim, dim, size=0.5)
        problem = ym.YangMills(mesh, algebra, 4 - dim, family=family, higgs=scalar)
        sim = ym.Simulation(problem, A0, phi0=phi0, dt=0.02, hybrid="charges")
        history = sim.run(5 if options.quick else 2000, record_every=1)
        energy = history.energy / history.energy[0]
        means = ", ".join(f"{part.mean() - 1:.1e}" for part in np.array_split(energy, 5))
        drift = history.max_drift.max() / history.rho.max()
        row(name, f"{np.ptp(energy):.1e}", means, f"{drift:.1e}")


PARTS = {square: 5, torus: 5}
