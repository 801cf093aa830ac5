"""Finding a compiler, and a cache on disks that misbehave."""

import ctypes
import errno
import os
import shutil
import uuid
from pathlib import Path

from mpi4py import MPI

import pytest
from helpers import run_python

from ymhybrid.kernels.jit import compiler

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
    with pytest.raises(RuntimeError, match="XDG_CACHE_HOME or TMPDIR"):
        answer()


@pytest.mark.parametrize(
    ("variable", "expected"), [("", 42), ("  ", 42), (f"{CC} -DN=7", 7), ("-DN=8 -g", 8)]
)
def test_CC_may_be_blank_or_hold_flags(variable, expected, answer, cache, monkeypatch):
    monkeypatch.setenv("CC", variable)
    assert answer() == expected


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
