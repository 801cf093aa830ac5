"""The runs of the restart tests. As a script, it takes every case one leg further."""

import sys
from pathlib import Path

import numpy as np
from helpers import random_field

import ymhybrid as ym

DT = 0.03
CASES = [(d, h) for d in ("square", "sphere", "cube") for h in ("fields", "charges", "off")]


def problem(domain):
    mesh = getattr(ym, domain)(4 if domain == "square" else 2)
    return ym.YangMills(
        mesh, ym.su(2), natural=True, current=random_field((3, mesh.geometry.dim), 3)
    )


def start(domain, hybrid):
    shape = (3, 2 if domain == "square" else 3)
    return ym.Simulation(
        problem(domain), random_field(shape, 1), random_field(shape, 2), dt=DT, hybrid=hybrid
    )


def archived_problem():
    """That of data/version-1-*.ymh, with every kind of fingerprint."""
    return ym.YangMills(
        ym.square(2),
        ym.su(2),
        epsilon=lambda x: 1 + x[0],
        current=lambda x, t: [[t, 0], [0, x[0]], [0, 0]],
        natural=True,
        boundary_H=lambda x, t: [0, np.sin(t), x[1]],
    )


def archived_start(hybrid):
    def A0(x):
        return [[np.sin(x[1]), 1], [0.5, np.cos(x[0])], [0, 0]]

    return ym.Simulation(archived_problem(), A0, dt=0.1, hybrid=hybrid, hybrid_length=1)


if __name__ == "__main__":
    for domain, hybrid in CASES:
        path = Path(sys.argv[1], f"{domain}-{hybrid}")
        sim = ym.Simulation.load(path, problem(domain)) if path.exists() else start(domain, hybrid)
        sim.run(sim.t + 2 * DT, checkpoint=path)
