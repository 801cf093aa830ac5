"""Just-in-time compilation of C for this CPU, or loading it from the cache."""

import atexit
import ctypes
import errno
import functools
import os
import shlex
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from mpi4py import MPI

from ymhybrid.kernels.jit import cache, toolchain
from ymhybrid.runtime.parallel import together

# The flags that worked for each compiler and source, so that a sweep tries the others only once.
_working_choices: dict[tuple[str, str], int] = {}


class CompilationError(RuntimeError):
    """The C compiler ran, but failed to compile the code."""


@functools.cache
def scratch_folder() -> Path:
    """Return a folder private to this process, on a disk that has room and isn't noexec."""
    places = [os.environ.get("TMPDIR"), "/tmp", "/var/tmp", "/dev/shm", cache.folder()]
    for place in filter(None, places):
        with suppress(OSError):
            disk = os.statvfs(place)
            is_noexec = disk.f_flag & getattr(os, "ST_NOEXEC", 0)
            if not is_noexec and disk.f_bavail * disk.f_frsize > 1e7:
                folder = tempfile.mkdtemp(prefix="ymhybrid-", dir=place)
                atexit.register(shutil.rmtree, folder, ignore_errors=True)
                return Path(folder).absolute()
    raise _no_folder_error("each is full, read-only or noexec")


def _no_folder_error(reason: object) -> RuntimeError:
    return RuntimeError(
        f"ymhybrid can't build and run its kernels in the cache or a temporary folder: {reason}. "
        "Set XDG_CACHE_HOME or TMPDIR to a writable folder with room, that isn't mounted noexec."
    )


@contextmanager
def dolfinx_jit() -> Iterator[dict[str, Path]]:
    """Have DOLFINx use our compiler, not the one that built Python. Yields its `jit_options`."""
    before, command = os.environ.get("CC"), shlex.join(toolchain.compiler_words())
    os.environ["CC"] = command
    try:
        # The cache is private, because a killed run would leave a common one locked.
        yield {"cache_dir": scratch_folder()}
    finally:
        if before is None:
            del os.environ["CC"]
        else:
            os.environ["CC"] = before


def _folders() -> Iterator[Path]:
    yield cache.folder()
    yield scratch_folder()


@functools.cache
def _dlopen(path: Path) -> ctypes.CDLL:
    """Load a library once, as each handle is a reference cycle that would linger in a sweep."""
    return ctypes.CDLL(str(path))


def _open(name: str, code: bytes) -> ctypes.CDLL:
    """Load a library from the first folder that can hold it and run it."""
    for folder in _folders():
        try:
            return _dlopen(cache.store(folder / name, code, ".so"))
        except OSError as error:
            failure = error
    raise _no_folder_error(failure)


def _compile(command: list[str], source: str, folder: Path) -> bytes:
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as build:
        code, library = Path(build, "code.c"), Path(build, "code.so")
        code.write_text(source, encoding="utf-8")
        done = toolchain.run([*command, str(code), "-o", str(library), "-lm"], TMPDIR=build)
        if not done.returncode:
            return library.read_bytes()
    for number in (errno.ENOSPC, errno.EDQUOT):
        if os.strerror(number) in done.stderr:
            raise OSError(number, os.strerror(number), str(folder))
    raise CompilationError(
        f"The C compiler failed: {shlex.join(command)}\n{done.stderr[:1500]}\n"
        "Name a working compiler in the CC environment variable."
    )


def _load(command: list[str], key: str, source: Callable[[], str]) -> ctypes.CDLL:
    name = cache.entry_name(key)
    found = cache.intact(cache.folder() / name)
    if not found and scratch_folder.cache_info().currsize:
        found = cache.intact(scratch_folder() / name)
    if found:
        try:
            return _dlopen(found[0])
        except OSError:  # the cache is mounted noexec, or was just deleted
            return _open(name, found[1])
    text = source()
    for folder in _folders():
        try:
            return _open(name, _compile(command, text, folder))
        except OSError as error:
            failure = error
    raise _no_folder_error(failure)


def library(
    comm: MPI.Comm, key: str, source: Callable[[], str], flags: Sequence[str]
) -> ctypes.CDLL:
    """Compile and load `source()`, which is called only if `key` is not cached. Collective."""
    command, target = toolchain.command_and_target(comm, flags)
    # Rank 0 goes first. Others compile only if their CPU or file system differs.
    for my_turn in (comm.rank == 0, comm.rank != 0)[: comm.size]:
        with together(comm):
            if my_turn:
                loaded = _load(command, target + key, source)
    return loaded


def best_library(
    comm: MPI.Comm, source: str, choices: Sequence[Sequence[str]] = toolchain.CHOICES
) -> tuple[ctypes.CDLL, Sequence[str]]:
    """Return `library` with the first choice of flags that works, and those flags. Collective."""
    key = repr((os.environ.get("CC"), os.environ.get("PATH"), choices)), source
    # Ranks may remember different choices, if they have been in different communicators.
    choice = comm.allreduce(_working_choices.get(key, 0), op=MPI.MIN)
    while True:
        try:
            loaded = library(comm, source, lambda: source, choices[choice])
        except CompilationError:
            if (choice := choice + 1) == len(choices):
                raise
        else:
            _working_choices[key] = choice
            return loaded, choices[choice]
