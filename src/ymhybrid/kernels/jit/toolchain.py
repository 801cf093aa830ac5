"""The C compiler: finding it, its flags, and what it targets."""

import functools
import os
import platform
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

from ymhybrid.runtime.parallel import together

_FAST = ("-O3", "-ffp-contract=fast", "-fno-signed-zeros")
PLAIN = ("-O2",)
# The sets of flags to try, best first. Compilers for POWER and some for Arm know only -mcpu.
CHOICES = ((*_FAST, "-march=native"), (*_FAST, "-mcpu=native"), _FAST, PLAIN)
_CPU_FLAGS = ("-march=", "-mcpu=")
_CLOCK_MACROS = ("__DATE__", "__TIME__", "__TIMESTAMP__")
_LIBC = platform.libc_ver()  # a library built on a newer one may not load
_found: dict[tuple[str, str | None], str] = {}


def _which(name: str) -> str | None:
    """Find a program. Searching PATH is slow, so one that is still there isn't sought again."""
    key = name, os.environ.get("PATH")
    if key in _found and os.access(_found[key], os.X_OK):
        return _found[key]
    if path := shutil.which(name):
        _found[key] = path
    return path


def compiler_words() -> list[str]:
    """Return the compiler, with any flags that the user gave in CC."""
    try:
        words = shlex.split(os.environ.get("CC", ""))
    except ValueError as error:
        raise ValueError(f"The CC environment variable is not a command: {error}.") from None
    names = [words.pop(0)] if words and not words[0].startswith("-") else ["cc", "gcc", "clang"]
    for name in names:
        if _which(name):
            return [name, *words]
    raise RuntimeError(
        f"ymhybrid compiles its forms at run time, but found no C compiler ({', '.join(names)}). "
        "Install one, as with `apt install gcc`, or name it in the CC environment variable."
    )


def run(command: Sequence[str], **variables: str) -> subprocess.CompletedProcess[str]:
    """Run the compiler with these environment variables, and capture its output."""
    return subprocess.run(
        command,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        env=os.environ | {"LC_ALL": "C"} | variables,
        start_new_session=True,  # keeps Ctrl-C, which a run defers, from killing the compiler
    )


@functools.cache
def _cpu() -> str:
    """Return this CPU's model and features, as a cluster's nodes may differ."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().split("\n\n")[0].splitlines() if info.exists() else []
    wanted = ("model", "cpu family", "flags", "Features", "CPU part")
    return platform.machine() + "".join(line for line in lines if line.startswith(wanted))


class _Setup(NamedTuple):
    """What can be known of a compiler without running it."""

    command: tuple[str, ...]
    files: tuple[tuple[str, int, int], ...]  # the path, size and time of each program in CC
    machine: str


def _setup(flags: Sequence[str]) -> _Setup:
    words = compiler_words()
    found = {i: _which(word) for i, word in enumerate(words) if not word.startswith("-")}
    programs = {i: path for i, path in found.items() if path}
    # The later of two flags wins, so ours go before the user's. CC may start with a launcher that
    # has flags of its own, as in "nice -n 5 gcc".
    later = range(max(programs), len(words))
    first = next((i for i in later if words[i].startswith("-")), len(words))
    if any(word.startswith(_CPU_FLAGS) for word in words):  # these don't override each other
        flags = [flag for flag in flags if not flag.startswith(_CPU_FLAGS)]
    files = [(path, os.stat(path)) for path in programs.values()]
    return _Setup(
        (*words[:first], *flags, *words[first:], "-std=gnu11", "-fPIC"),
        tuple((path, status.st_size, status.st_mtime_ns) for path, status in files),
        repr((_cpu(), _LIBC)),
    )


@functools.cache
def _target(setup: _Setup) -> str:
    """Describe the compiler by its predefined macros, which name its version and instruction sets.

    The command alone doesn't tell these, since one name may stand for many compilers or wrappers.
    """
    macros = []
    try:
        done = run([*setup.command, "-E", "-dM", "-x", "c", os.devnull])
    except OSError:
        pass  # the compilation reports this, if one is needed
    else:
        lines = done.stdout.splitlines() if done.returncode == 0 else []
        macros = sorted(
            line
            for line in lines
            if line.startswith("#define") and not any(name in line for name in _CLOCK_MACROS)
        )
    return repr((setup.command, setup.machine, macros or setup.files))


def command_and_target(comm: MPI.Comm, flags: Sequence[str]) -> tuple[list[str], str]:
    """Return the command that builds a library, and a description for the cache key. Collective."""
    with together(comm):
        setup = _setup(flags)
        of_root = (setup, _target(setup)) if comm.rank == 0 else None
    # Ranks like rank 0 take its answer, so that a large job doesn't start a compiler on each core.
    root_setup, target = comm.bcast(of_root)
    return [*setup.command, "-shared"], target if setup == root_setup else _target(setup)
