"""Classical Yang–Mills fields by finite elements, with charge conserved in every cell.

The names in `__all__` are the public API. Every other module is private.
"""

try:
    from mpi4py import MPI as _MPI  # noqa: F401  (it must start before DOLFINx)

    import dolfinx as _dolfinx
    from petsc4py import PETSc as _PETSc

    if not _dolfinx.__version__.startswith("0.11."):
        raise ImportError(f"found DOLFINx {_dolfinx.__version__}")
    if (_scalar := _PETSc.ScalarType.__name__) != "float64":
        raise ImportError(f"found PETSc built for {_scalar}, not for real double precision")
except ImportError as error:
    raise ImportError(
        f"ymhybrid needs DOLFINx 0.11 with mpi4py and a real petsc4py ({error}). On x86_64 Linux, "
        'run `pip install ".[dolfinx]"` in the checkout. Elsewhere, install fenics-dolfinx=0.11 '
        "from conda-forge or use the DOLFINx Docker image: see docs/installation.md."
    ) from error

from ymhybrid import solutions
from ymhybrid.driver.adapt.options import Adapt
from ymhybrid.driver.simulation import Simulation
from ymhybrid.gauge import gauge_transform
from ymhybrid.maths.algebra import LieAlgebra, so, su, u1
from ymhybrid.maths.higgs import Higgs
from ymhybrid.meshes.domains import ball, box, cube, disk, sphere, square, torus
from ymhybrid.meshes.files.read import read_mesh
from ymhybrid.output.history import History
from ymhybrid.periodic_data import grid_field, random_field
from ymhybrid.problem import YangMills

__all__ = [
    "Adapt",
    "Higgs",
    "History",
    "LieAlgebra",
    "Simulation",
    "YangMills",
    "ball",
    "box",
    "cube",
    "disk",
    "gauge_transform",
    "grid_field",
    "random_field",
    "read_mesh",
    "so",
    "solutions",
    "sphere",
    "square",
    "su",
    "torus",
    "u1",
]
