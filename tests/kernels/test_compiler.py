"""Finding a compiler, and a cache on disks that misbehave."""

import ctypes
import errno
import os
import platform
import shutil
import uuid
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from helpers import run_python

from ymhybrid.kernels.jit import cache as disk
from ymhybrid.kernels.jit import compiler, linker, toolchain

CC = shutil.which("cc") or shutil.which("gcc") or shutil.which("clang")
EVERY_KIND_OF_STEP = """
import ufl, warnings, ymhybrid as ym
warnings.filterwarnings("error", ".*slower assembler")
for cell, family in (("triangle", "full"), ("triangle", "broken"), ("quadrilateral", "broken")):
    mesh = ym.square(3, cell_type=cell)
    x = ufl.SpatialCoordinate(mesh)
    A0 = ufl.as_matrix([[ufl.sin(x[1]), 0], [0, ufl.sin(x[0])], [0, 0]])
    sim = ym.Simulation(ym.YangMills(mesh, ym.su(2), family=family, natural=True), A0, dt=0.01)
    sim.step()
    print("energy", sim.energy(), abs(sim.cell_charges().rho_hat).max())
"""


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def answer():
    """Calls a library that no other test has built."""
    source = f"// {uuid.uuid4()}\n#ifndef N\n#define N 42\n#endif\nint answer(void) {{ return N; }}"
    return lambda: compiler.library(MPI.COMM_SELF, source, lambda: source, ()).answer()


@pytest.mark.parametrize(
    "damage",
    [lambda code: code[:5000], lambda code: b"", lambda code: code[:999].ljust(len(code), b"\0")],
    ids=["cut off", "empty", "zeroed"],
)
def test_a_damaged_library_is_built_again(damage, answer, cache, tmp_path, monkeypatch):
    # A loaded library mustn't change, so the damage is done to a copy of the cache.
    answer()
    copy = shutil.copytree(cache, tmp_path / "copy")
    (library,) = copy.rglob("*.so")
    library.write_bytes(broken := damage(library.read_bytes()))
    monkeypatch.setenv("XDG_CACHE_HOME", str(copy))
    assert answer() == 42
    assert any(path.read_bytes() != broken for path in copy.rglob("*.so"))


def test_a_cache_that_cannot_be_made_is_done_without(answer, cache):
    cache.write_text("not a folder")
    assert answer() == 42


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EDQUOT, errno.EROFS])
def test_a_cache_that_cannot_be_written_is_done_without(number, answer, cache, monkeypatch):
    plain = Path.open

    def guarded(path, mode="r", *arguments, **keywords):
        if "w" in mode and path.is_relative_to(cache):
            raise OSError(number, os.strerror(number))
        return plain(path, mode, *arguments, **keywords)

    monkeypatch.setattr(Path, "open", guarded)
    assert answer() == 42
    assert not list(cache.rglob("*.so"))


def test_a_disk_that_fills_under_the_compiler_is_done_without(answer, cache, tmp_path, monkeypatch):
    script = tmp_path / "compiler"
    full = f'case "$*" in *{cache}*) echo No space left on device >&2; exit 1;; esac'
    script.write_text(f'#!/bin/sh\n{full}\nexec {CC} "$@"\n')
    script.chmod(0o755)
    monkeypatch.setenv("CC", str(script))
    assert answer() == 42


def test_code_in_a_noexec_cache_runs_from_elsewhere(answer, cache, monkeypatch):
    load, noexec = ctypes.CDLL, [cache]

    def guarded(path):
        if Path(path).is_relative_to(noexec[0]):
            raise OSError(f"{path}: failed to map segment from shared object")
        return load(path)

    monkeypatch.setattr(ctypes, "CDLL", guarded)
    assert answer() == answer() == 42
    noexec[0] = Path("/")
    compiler._dlopen.cache_clear()
    with pytest.raises(RuntimeError, match="XDG_CACHE_HOME or TMPDIR"):
        answer()


@pytest.mark.parametrize(
    ("variable", "expected"), [("", 42), ("  ", 42), (f"{CC} -DN=7", 7), ("-DN=8 -g", 8)]
)
def test_CC_may_be_blank_or_hold_flags(variable, expected, answer, cache, monkeypatch):
    monkeypatch.setenv("CC", variable)
    assert answer() == expected


def wrapper(path, script):
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)
    return str(path)


def value_of(expression, flags=toolchain.CHOICES[0]):
    source = f"int value(void) {{ return {expression}; }}"
    return compiler.library(MPI.COMM_SELF, source, lambda: source, flags).value()


def test_two_compilers_of_one_name_have_entries_of_their_own(cache, tmp_path, monkeypatch):
    monkeypatch.setenv("CC", "")
    search = os.environ["PATH"]
    for n in (4, 8):
        wrapper(tmp_path / str(n) / "cc", f'exec {CC} "$@" -DWIDTH={n}')
        monkeypatch.setenv("PATH", f"{tmp_path / str(n)}{os.pathsep}{search}")
        assert value_of("WIDTH") == n


def test_one_wrapper_has_an_entry_for_each_target(cache, tmp_path, monkeypatch):
    monkeypatch.setenv("CC", wrapper(tmp_path / "cc", f'exec {CC} "$@" -DWIDTH=$WIDTH'))
    for n in (4, 8):
        toolchain._target.cache_clear()  # as in a new job, with another module loaded
        monkeypatch.setenv("WIDTH", str(n))
        assert value_of("WIDTH") == n


def test_a_warm_start_runs_only_the_preprocessor_and_only_once(cache, tmp_path, monkeypatch):
    log = tmp_path / "log"
    monkeypatch.setenv("CC", wrapper(tmp_path / "cc", f'echo "$*" >> {log}; exec {CC} "$@"'))
    for _ in range(2):
        log.write_text("")
        toolchain._target.cache_clear()
        assert [value_of(n) for n in (1, 2)] == [1, 2]
    (call,) = log.read_text().splitlines()
    assert "-E" in call.split()


def test_a_compiler_that_cannot_list_its_macros_still_serves(answer, cache, tmp_path, monkeypatch):
    script = f'case "$*" in *-dM*) exit 1;; esac; exec {CC} "$@"'
    monkeypatch.setenv("CC", wrapper(tmp_path / "cc", script))
    assert answer() == 42


@pytest.mark.slow
def test_kernels_of_different_widths_are_not_linked(monkeypatch):
    link = linker.Linker(MPI.COMM_SELF, np.zeros(1))
    monkeypatch.setenv("CC", f"{CC} -DPORTABLE")
    with pytest.raises(RuntimeError, match=r"vectors of [48] and 1 numbers"):
        link._library("STEP(nothing) {}")


@pytest.mark.slow
def test_a_compiler_that_rejects_march_native_gets_vector_code(cache, tmp_path, monkeypatch):
    script = f'case "$*" in *=native*) exit 1;; esac; exec {CC} "$@"'
    monkeypatch.setenv("CC", wrapper(tmp_path / "cc", script))
    link = linker.Linker(MPI.COMM_SELF, np.zeros(1))
    assert link.has_vectors and link._library("STEP(nothing) {}").vector_width() >= 4


def test_rejected_flags_are_tried_only_once(cache, tmp_path, monkeypatch):
    log = tmp_path / "log"
    script = f'echo "$*" >> {log}; case "$*" in *=native*) exit 1;; esac; exec {CC} "$@"'
    monkeypatch.setenv("CC", wrapper(tmp_path / "cc", script))
    for _ in range(2):
        log.write_text("")
        library, flags = compiler.best_library(MPI.COMM_SELF, "int value(void) { return 7; }")
        assert library.value() == 7 and flags == toolchain.CHOICES[2]
    assert not log.read_text()


def test_a_compiler_that_was_repaired_gets_the_best_flags(cache, tmp_path, monkeypatch):
    source = "int value(void) { return 7; }"
    monkeypatch.setenv("CC", wrapper(tmp_path / "cc", "exit 1"))
    with pytest.raises(compiler.CompilationError):
        compiler.best_library(MPI.COMM_SELF, source)
    wrapper(tmp_path / "cc", f'exec {CC} "$@"')
    assert compiler.best_library(MPI.COMM_SELF, source)[1] in toolchain.CHOICES[:2]


@pytest.mark.parametrize("launcher", ["", "nice -n 1"])
@pytest.mark.parametrize(
    ("flag", "macro"), [("-march=x86-64", "__AVX__"), ("-O0", "__OPTIMIZE__")], ids=["cpu", "level"]
)
def test_the_users_flags_win(launcher, flag, macro, cache, monkeypatch):
    if "x86" in flag and platform.machine() != "x86_64":
        pytest.skip("needs x86")
    monkeypatch.setenv("CC", f"{launcher} {CC} {flag}")
    assert value_of(f"\n#ifdef {macro}\n1\n#else\n0\n#endif\n") == 0


@pytest.mark.parametrize("has_links", [True, False])
@pytest.mark.parametrize("is_late", [False, True], ids=["while compiling", "while storing"])
def test_a_library_that_another_job_stored_first_is_kept(
    has_links, is_late, answer, cache, monkeypatch
):
    answer()
    (library,) = cache.rglob("*.so")
    inode, intact, link = library.stat().st_ino, disk.intact, os.link
    misses = [None] * (1 + is_late)

    def guarded(*paths):
        if not has_links:
            raise OSError(errno.EPERM, "no hard links")
        link(*paths)

    def racing(entry):
        return misses.pop() if misses and entry.is_relative_to(cache) else intact(entry)

    monkeypatch.setattr(disk, "intact", racing)
    monkeypatch.setattr(os, "link", guarded)
    assert answer() == 42
    assert list(cache.rglob("*.so")) == [library] and library.stat().st_ino == inode


def test_a_disk_without_hard_links_holds_a_cache(answer, cache, monkeypatch):
    def refuse(*paths):
        raise OSError(errno.EPERM, "no hard links")

    monkeypatch.setattr(os, "link", refuse)
    assert answer() == answer() == 42
    assert len(list(cache.rglob("*.so"))) == 1


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("clang"), reason="needs Clang")
def test_a_machine_with_clang_alone_gives_the_same_answer(tmp_path):
    for name in ("clang", "ld", "sh"):
        (tmp_path / name).symlink_to(shutil.which(name))
    usual, by_clang = (
        [
            float(word)
            for line in output.splitlines()
            if "energy" in line
            for word in line.split()[1:]
        ]
        for output in (
            run_python("-c", EVERY_KIND_OF_STEP),
            run_python("-c", EVERY_KIND_OF_STEP, PATH=str(tmp_path), CC=" "),
        )
    )
    assert len(usual) == 6 and by_clang == pytest.approx(usual, rel=1e-12, abs=1e-13)
