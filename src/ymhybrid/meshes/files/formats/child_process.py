"""Running a reader from `scripts/` in another process.

h5py and netCDF4 clash with the HDF5 that DOLFINx has loaded, and meshio prints and exits.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from ymhybrid.meshes.files.formats.contents import Unreadable

_MAIN = """
import pathlib, runpy, sys, numpy
try:
    found = runpy.run_path(sys.argv[1])["arrays"](*sys.argv[2:])
    numpy.savez("arrays.npz", *found.values(), names=list(found))
except Exception as error:
    detail = error.name if isinstance(error, ModuleNotFoundError) else error
    pathlib.Path("error").write_text(f"{type(error).__name__}:{detail}", "utf-8", "replace")
"""


def _failure(file: Path, report: str) -> Exception:
    kind, _, detail = report.partition(":")
    if kind == "ModuleNotFoundError":
        package = detail.partition(".")[0]
        return Unreadable(f"reading it needs the package {package}. Run `pip install {package}`.")
    if kind == "ImportError":
        return Unreadable(f"a package that reads it can't be imported ({detail}). Reinstall that.")
    if kind == "BlockingIOError":
        return Unreadable(f"{file} is locked, as it is open for writing. Close it first.")
    if kind == "PermissionError":
        return PermissionError(0, detail, str(file))
    if kind == "ReadError":  # meshio's, which knows only some forms of each format
        return Unreadable(
            f"it is damaged, cut off or in a form that meshio doesn't read ({detail or kind}). "
            f"Try `gmsh {file.name} -save -o {file.stem}.msh`, or save it from ParaView as .vtu."
        )
    if kind == "MemoryError":
        return Unreadable(f"{file} announces more data than fits in memory. Check the file.")
    return ValueError(f"{file.name}: {detail if kind == 'ValueError' else f'{kind} {detail}'}")


def run_script(script: str, file: Path, *arguments: str) -> dict[str, np.ndarray]:
    """Return the script's `arrays(file, *arguments)`. Call this within `parsing`."""
    source = Path(__file__).with_name("scripts") / f"{script}.py"
    # The child works in a scratch folder, where relative paths would mean something else.
    paths = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    packages = os.pathsep.join(map(os.path.abspath, paths))
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(
            [sys.executable, "-P", "-c", _MAIN, source, file.absolute(), *arguments],
            env=os.environ | {"MPI4PY_RC_INITIALIZE": "0", "PYTHONPATH": packages},
            cwd=folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
        )
        if (report := Path(folder, "error")).exists():
            raise _failure(file, report.read_text("utf-8"))
        if done.returncode or not Path(folder, "arrays.npz").exists():
            raise Unreadable(
                f"the process that reads {file} stopped with the code {done.returncode}. "
                "Check the file, and that there is enough memory."
            )
        with np.load(Path(folder, "arrays.npz")) as saved:
            return {str(name): saved[f"arr_{i}"] for i, name in enumerate(saved["names"])}
