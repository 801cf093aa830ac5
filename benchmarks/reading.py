"""The time to read Gmsh files of 100,000 and of a million cells."""

import argparse
import tempfile
import time
from pathlib import Path

import meshio
import numpy as np
from racing import header, row

import ymhybrid as ym

SIZES = {"triangle": (ym.square, 224, 708), "tetra": (ym.cube, 26, 56)}
FORMATS = {"4.1, binary": ("4.1", True), "4.1, text": ("4.1", False), "2.2, text": ("2.2", False)}


def best_time(path, rounds):
    times = []
    for _ in range(rounds):
        start = time.process_time()
        ym.read_mesh(path)
        times.append(time.process_time() - start)
    return min(times)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--formats", nargs="+", choices=FORMATS, default=list(FORMATS))
parser.add_argument("--rounds", type=int, default=2)
args = parser.parse_args()

header("CPU seconds to read a file", "cells", "format", "100,000", "1,000,000", "ratio")
with tempfile.TemporaryDirectory() as folder:
    for kind, (make, *sizes) in SIZES.items():
        geometries = [make(n).geometry for n in sizes]
        for name in args.formats:
            seconds, path = [], Path(folder, "mesh.msh")
            for geometry, nominal in zip(geometries, (1e5, 1e6), strict=True):
                cells = geometry.dofmaps[0]
                tags = {
                    f"gmsh:{tag}": [np.ones(len(cells), int)] for tag in ("physical", "geometrical")
                }
                mesh = meshio.Mesh(geometry.x, {kind: cells}, cell_data=tags)
                meshio.gmsh.write(path, mesh, *FORMATS[name])
                seconds.append(best_time(path, args.rounds) * nominal / len(cells))
            row(kind, name, *(f"{s:.2f}" for s in seconds), f"{seconds[1] / seconds[0]:.1f}")
