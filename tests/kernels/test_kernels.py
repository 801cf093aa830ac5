"""The two routes from forms to machine code, and the cache."""

import os

import pytest
from helpers import assert_close, portrait, random_field, run_python, unstructured

import ymhybrid as ym

ONE_STEP = """
import ymhybrid as ym
problem = ym.YangMills(ym.square(2), ym.u1(), natural=True)
sim = ym.Simulation(problem, lambda x: [[0, x[0]]], dt=0.1, hybrid="off")
print(f"energy {sim.energy():.8f}")
sim.step()
"""


@pytest.mark.slow
@pytest.mark.parametrize(("dim", "n"), [pytest.param(2, 17, marks=pytest.mark.parallel), (3, 2)])
def test_dolfinxs_assembler_agrees_with_the_vector_kernels(dim, n, monkeypatch):
    mesh, runs = unstructured(dim, n), []
    for route in ("vector", "dolfinx"):
        monkeypatch.setenv("YMHYBRID_KERNELS", route)
        problem = ym.YangMills(mesh, ym.su(2), natural=True)
        sim = ym.Simulation(problem, random_field((3, dim)), dt=0.01)
        sim.run(0.02)
        runs.append(portrait(sim, ("A", "E", "D_hat", "H_hat")))
    assert_close(*runs, 1e-11)


def compiler(folder, script):
    path = folder / "compiler"
    path.write_text(f'#!/bin/sh\n{script}\nexec {os.environ.get("CC", "cc")} "$@"\n')
    path.chmod(0o755)
    return {"CC": str(path), "XDG_CACHE_HOME": str(folder)}


@pytest.mark.slow
def test_a_compiler_without_vector_support_falls_back_and_says_so_once(folder):
    refusal = """case "$*" in *-DPORTABLE*) ;; *) for word; do
        case $word in *.c) grep -q 'double batch __attribute__' $word && exit 1;; esac
    done;; esac"""
    plain = compiler(folder, refusal)
    output = run_python("-c", ONE_STEP, ranks=2, **plain)
    assert output.count("slower assembler") == 1
    assert output.count("energy 4.93480220") == 2  # π²/2


@pytest.mark.slow
def test_a_killed_compilation_does_not_block_the_next_run(folder):
    flag = folder / "kill"
    kill = f"[ -e {flag} ] && rm {flag} && kill -9 $PPID && exit 1"
    settings = compiler(folder, f'case "$*" in *-shared*) {kill};; esac')
    flag.touch()
    run_python("-c", ONE_STEP, succeeds=False, **settings)
    assert "energy 4.93480220" in run_python("-c", ONE_STEP, **settings)
    # Now everything is cached, so nothing is compiled.
    flag.touch()
    assert "energy 4.93480220" in run_python("-c", ONE_STEP, ranks=2, **settings)


@pytest.mark.parallel
def test_a_missing_compiler_is_named(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(RuntimeError, match="no C compiler"):
        ym.YangMills(ym.square(2), ym.u1())


def test_missing_dolfinx_is_named():
    program = "import sys; sys.modules['dolfinx'] = None; import ymhybrid"
    assert "ymhybrid needs DOLFINx 0.11" in run_python("-c", program, succeeds=False)
