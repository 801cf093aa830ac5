"""The compiled code of the link family."""

import platform
import shutil

import numpy as np
import pytest
import ufl
from helpers import COMM, assert_close
from link_cases import invariants, started, torus

import ymhybrid as ym
from ymhybrid.kernels.codegen.from_ufl import UnsupportedForm
from ymhybrid.kernels.jit import compiler
from ymhybrid.kernels.jit.linker import Linker
from ymhybrid.scheme.links.kernels.differentiation import MATRIX, operations


def sources_loaded_by(call, monkeypatch):
    """The text and the flags of each library that the call asks for."""
    asked, library = set(), compiler.library

    def noting(comm, key, source, flags):
        asked.add((key, tuple(flags)))
        return library(comm, key, source, flags)

    with monkeypatch.context() as patch:
        patch.setattr(compiler, "library", noting)
        call()
    return asked


def test_one_library_serves_every_degree_dimension_and_number_with_the_best_flags(monkeypatch):
    def set_up(coupling, degree, dim):
        algebra = ym.su(2, coupling=coupling)
        higgs = ym.Higgs(algebra.fundamental, lambda s: coupling * (s - coupling) ** 2)
        return lambda: ym.YangMills(torus(3, dim), algebra, degree, family="links", higgs=higgs)

    first, second = (sources_loaded_by(set_up(*x), monkeypatch) for x in [(1, 2, 2), (0.37, 5, 3)])
    assert first == second
    assert {flags for _, flags in first} == {tuple(Linker(COMM, np.zeros(0))._flags)}


@pytest.mark.slow
@pytest.mark.parametrize("flag", ["-DPORTABLE", "-march=haswell"])
def test_narrower_vectors_give_the_same_run(flag, monkeypatch):
    if flag.startswith("-march") and platform.machine() != "x86_64":
        pytest.skip("This flag is for x86.")

    def run():
        sim = started("electroweak", torus(3), 4, 0.5)
        sim.enforce_gauss()
        return [sim.run(0.5).error_indicator, *invariants(sim)]

    native = run()
    monkeypatch.setenv("CC", f"{shutil.which('cc')} {flag}")
    assert_close(run(), native, 1e-11)


@pytest.mark.parametrize(
    ("energy", "message"),
    [
        (lambda X: ufl.tr(X), r"not ½ inner\(u, u\)"),
        (lambda X: 0.5 * ufl.inner(X, X), "not the square of a slope"),
        (lambda X: 0.5 * ufl.inner(u := ufl.inv(X).dx(0), u), "UFL's Inverse"),
        (lambda X: 0.5 * ufl.inner(u := X.T.dx(0), u), "a transpose outside a product"),
    ],
)
def test_an_energy_that_the_kernels_cannot_take_is_refused_by_name(energy, message):
    with pytest.raises(UnsupportedForm, match=message):
        operations(energy, (MATRIX,))
