"""Compiling C for this CPU, with a cache that needs no lock."""

import atexit
import ctypes
import functools
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from mpi4py import MPI

from ymhybrid.runtime.parallel import together

PORTABLE = ("-O2",)
NATIVE = ("-O3", "-march=native", "-ffp-contract=fast", "-fno-signed-zeros")


class CompilationError(RuntimeError):
    """The C compiler ran, and refused the code."""


def _compiler() -> list[str]:
    names = [os.environ["CC"]] if os.environ.get("CC") else ["cc", "gcc", "clang"]
    for command in map(shlex.split, names):
        if shutil.which(command[0]):
            return command
    raise RuntimeError(
        f"ymhybrid compiles its forms at run time, but found no C compiler ({', '.join(names)}). "
        "Install one, as with `apt install gcc`, or name it in the CC environment variable."
    )


@functools.cache
def cpu() -> str:
    """The model and features of this CPU, since nodes of a cluster may differ."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().split("\n\n")[0].splitlines() if info.exists() else []
    wanted = ("model", "cpu family", "flags", "Features", "CPU part")
    return platform.machine() + "".join(line for line in lines if line.startswith(wanted))


@functools.cache
def scratch_folder() -> Path:
    """A folder of this process alone, for builds that a killed run could leave locked."""
    folder = tempfile.mkdtemp(prefix="ymhybrid-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _cache_folder() -> Path:
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "ymhybrid"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return scratch_folder()
    return folder


def _load(key: str, source: Callable[[], str], flags: Sequence[str]) -> ctypes.CDLL:
    command = [*_compiler(), *flags, "-std=gnu11", "-fPIC", "-shared"]
    name = hashlib.sha256(repr((key, command, cpu())).encode()).hexdigest()[:32] + ".so"
    folder = _cache_folder()
    try:
        return ctypes.CDLL(str(folder / name))
    except OSError:
        if not os.access(folder, os.W_OK):
            folder = scratch_folder()
    # The library appears by an atomic rename, so no run ever sees half of one.
    with tempfile.TemporaryDirectory(dir=folder) as build:
        Path(build, "code.c").write_text(source(), encoding="utf-8")
        files = [os.path.join(build, "code.c"), "-o", os.path.join(build, name)]
        # Its own session keeps Ctrl-C, which a run defers, from killing the compiler.
        done = subprocess.run(
            [*command, *files], capture_output=True, text=True, start_new_session=True
        )
        if done.returncode:
            raise CompilationError(
                f"The C compiler failed: {shlex.join(command)}\n{done.stderr[:1500]}\n"
                "Name a working compiler in the CC environment variable."
            )
        os.replace(files[-1], folder / name)
    return ctypes.CDLL(str(folder / name))


def library(
    comm: MPI.Comm, key: str, source: Callable[[], str], flags: Sequence[str]
) -> ctypes.CDLL:
    """The compiled `source()`, which is called only if `key` is not in the cache. Collective."""
    # Rank 0 goes first. Others compile only if their CPU or file system is not the same.
    for my_turn in (comm.rank == 0, comm.rank != 0):
        with together(comm):
            if my_turn:
                loaded = _load(key, source, flags)
    return loaded
