"""The energy and the charge over 100,000 steps, for the broken family and the Higgs field."""

import argparse

import numpy as np

import ymhybrid as ym

HIGGS = ym.Higgs(ym.u1().fundamental, lambda s: (s - 1) ** 2 / 8)
CASES = {
    "triangles": (2, None, {"family": "broken"}),
    "tetrahedra": (3, None, {"family": "broken"}),
    "hexahedra": (3, "hexahedron", {}),
    "higgs": (2, None, {"higgs": HIGGS}),
    "broken-higgs": (2, "quadrilateral", {"higgs": HIGGS}),
}


def waves(*shape):
    rng = np.random.default_rng(0)
    k, phase = 2 * rng.integers(-1, 2, (*shape, 3)), rng.uniform(0, 2 * np.pi, (*shape, 1))
    return lambda x: 0.5 * np.sin(k @ x + phase)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
print("| case | energy's swing | its mean in each fifth, less 1 | worst drift over ρ |")
for name in parser.parse_args().only:
    dim, cell_type, options = CASES[name]
    algebra, phi0 = (ym.u1(), waves(2)) if "higgs" in options else (ym.su(2), None)
    problem = ym.YangMills(ym.torus(3, dim, cell_type=cell_type), algebra, 4 - dim, **options)
    sim = ym.Simulation(problem, waves(algebra.dim, dim), phi0=phi0, dt=0.02, hybrid="charges")
    history = sim.run(2000, record_every=1)
    energy = history.energy / history.energy[0]
    means = ", ".join(f"{part.mean() - 1:.1e}" for part in np.array_split(energy, 5))
    drift = history.max_drift.max() / history.rho.max()
    print(f"| {name} | {np.ptp(energy):.1e} | {means} | {drift:.1e} |", flush=True)
