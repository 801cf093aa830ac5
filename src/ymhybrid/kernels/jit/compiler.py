"""Just-in-time compilation of C for this CPU, with a lock-free cache on disk."""

import atexit
import ctypes
import errno
import functools
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from mpi4py import MPI

from ymhybrid.runtime.parallel import together

PORTABLE = ("-O2",)
NATIVE = ("-O3", "-march=native", "-ffp-contract=fast", "-fno-signed-zeros")
_LIBC = platform.libc_ver()  # a library built on a newer one may not load


class CompilationError(RuntimeError):
    """The C compiler ran, but failed to compile the code."""


def _compiler() -> list[str]:
    try:
        words = shlex.split(os.environ.get("CC", ""))
    except ValueError as error:
        raise ValueError(f"The CC environment variable is not a command: {error}.") from None
    names = [words.pop(0)] if words and not words[0].startswith("-") else ["cc", "gcc", "clang"]
    for name in names:
        if shutil.which(name):
            return [name, *words]
    raise RuntimeError(
        f"ymhybrid compiles its forms at run time, but found no C compiler ({', '.join(names)}). "
        "Install one, as with `apt install gcc`, or name it in the CC environment variable."
    )


@functools.cache
def cpu() -> str:
    """Return this CPU's model and features for the cache key, as a cluster's nodes may differ."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().split("\n\n")[0].splitlines() if info.exists() else []
    wanted = ("model", "cpu family", "flags", "Features", "CPU part")
    return platform.machine() + "".join(line for line in lines if line.startswith(wanted))


@functools.cache
def scratch_folder() -> Path:
    """Return a folder private to this process, on a disk that has room and isn't noexec."""
    places = [os.environ.get("TMPDIR"), "/tmp", "/var/tmp", "/dev/shm", _cache_folder()]
    for place in filter(None, places):
        with suppress(OSError):
            disk = os.statvfs(place)
            if (
                not disk.f_flag & getattr(os, "ST_NOEXEC", 0)
                and disk.f_bavail * disk.f_frsize > 1e7
            ):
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
    before, command = os.environ.get("CC"), shlex.join(_compiler())
    os.environ["CC"] = command
    try:
        # The cache is private, because a killed run would leave a common one locked.
        yield {"cache_dir": scratch_folder()}
    finally:
        if before is None:
            del os.environ["CC"]
        else:
            os.environ["CC"] = before


def _cache_folder() -> Path:
    folder = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(folder, "ymhybrid").absolute()


def _folders() -> Iterator[Path]:
    yield _cache_folder()
    yield scratch_folder()


def _file_name(code: bytes) -> str:
    return f"{len(code)}-{zlib.crc32(code):08x}.so"


def _read_cached(entry: Path) -> bytes | None:
    """Return a cached library if its checksum is right. A damaged one can crash the process."""
    with suppress(OSError):
        for path in entry.iterdir():
            if path.suffix == ".so" and path.name == _file_name(code := path.read_bytes()):
                return code
    return None


def _store(entry: Path, code: bytes) -> None:
    """Write a library by an atomic rename, so that no other run sees it half written."""
    entry.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=entry) as folder:
        Path(folder, "new").write_bytes(code)
        os.replace(Path(folder, "new"), entry / _file_name(code))


def _open(name: str, code: bytes, stored_in: Path | None) -> ctypes.CDLL:
    for folder in _folders():
        try:
            if folder != stored_in:
                _store(folder / name, code)
            return ctypes.CDLL(str(folder / name / _file_name(code)))
        except OSError as error:
            failure = error
    raise _no_folder_error(failure)


def _compile(command: list[str], source: str, folder: Path) -> bytes:
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as build:
        code, library = Path(build, "code.c"), Path(build, "code.so")
        code.write_text(source, encoding="utf-8")
        done = subprocess.run(
            [*command, str(code), "-o", str(library), "-lm"],
            capture_output=True,
            text=True,
            errors="replace",
            env=os.environ | {"TMPDIR": build, "LC_ALL": "C"},
            start_new_session=True,  # keeps Ctrl-C, which a run defers, from killing the compiler
        )
        if not done.returncode:
            return library.read_bytes()
    for number in (errno.ENOSPC, errno.EDQUOT):
        if os.strerror(number) in done.stderr:
            raise OSError(number, os.strerror(number), str(folder))
    raise CompilationError(
        f"The C compiler failed: {shlex.join(command)}\n{done.stderr[:1500]}\n"
        "Name a working compiler in the CC environment variable."
    )


def _load(key: str, source: Callable[[], str], flags: Sequence[str]) -> ctypes.CDLL:
    command = [*_compiler(), *flags, "-std=gnu11", "-fPIC", "-shared"]
    machine = repr((command, cpu(), _LIBC))
    name = hashlib.sha256((machine + key).encode()).hexdigest()[:32]
    if code := _read_cached(_cache_folder() / name):
        return _open(name, code, _cache_folder())
    if scratch_folder.cache_info().currsize and (code := _read_cached(scratch_folder() / name)):
        return _open(name, code, scratch_folder())
    text = source()
    for folder in _folders():
        try:
            return _open(name, _compile(command, text, folder), None)
        except OSError as error:
            failure = error
    raise _no_folder_error(failure)


def library(
    comm: MPI.Comm, key: str, source: Callable[[], str], flags: Sequence[str]
) -> ctypes.CDLL:
    """Compile and load `source()`, which is called only if `key` is not cached. Collective."""
    # Rank 0 goes first. Others compile only if their CPU or file system differs.
    for my_turn in (comm.rank == 0, comm.rank != 0):
        with together(comm):
            if my_turn:
                loaded = _load(key, source, flags)
    return loaded
