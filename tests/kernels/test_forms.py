"""Compiling forms: one force for both families, run-time constants, and unsupported UFL."""

import math

import numpy as np
import pytest
import ufl
from helpers import random_field
from scipy.integrate import solve_ivp
from scipy.stats import ortho_group

import ymhybrid as ym
from ymhybrid import forms
from ymhybrid.kernels import assembler
from ymhybrid.kernels.codegen.from_ufl import UnsupportedForm
from ymhybrid.kernels.jit import compiler
from ymhybrid.maths.calculus import d, pair
from ymhybrid.maths.couplings import separate
from ymhybrid.scheme.broken import passes

FAMILIES = [("full", "triangle"), ("broken", "triangle"), ("broken", "quadrilateral")]


@pytest.fixture
def add_to_force(monkeypatch):
    """Return a function that adds a term to `forms.force`, and to no other form."""

    def clear():
        assembler._program.cache_clear()
        passes.program.cache_clear()

    def add(term):
        force = forms.force
        monkeypatch.setattr(forms, "force", lambda s: force(s) + term(s))
        clear()

    yield add
    clear()


@pytest.mark.parallel
@pytest.mark.filterwarnings("ignore:.*has drifted")  # the energy lacks the mass term
@pytest.mark.parametrize(("family", "cell"), FAMILIES)
@pytest.mark.parametrize("rule", [None, 8], ids=["the force's rule", "a rule of its own"])
def test_a_mass_term_in_the_force_gives_the_massive_frequency(family, cell, rule, add_to_force):
    mass, k = 1.5, 2

    def term(s):
        dx = s.dx(rule) if rule else s.dx_force
        return forms.integral(s, mass**2 * pair(s.v, s.star(s.A)), dx)

    add_to_force(term)
    problem = ym.YangMills(ym.torus(5, cell_type=cell), ym.u1(), 4, family=family)
    sim = ym.Simulation(problem, lambda x: [[0, np.cos(k * x[0])]], dt=0.01, order=4, hybrid="off")
    sim.run(0.6, record_every=1)
    x = np.random.default_rng(0).uniform(0, np.pi, (500, 2))
    shape = np.cos(k * x[:, 0])
    amplitude = sim.probe(x)[:, 0, 1] @ shape / (shape @ shape)
    assert np.arccos(amplitude) / sim.t == pytest.approx(np.hypot(k, mass), rel=1e-5)


def run(algebra, potential, family, cell):
    higgs = potential and ym.Higgs(algebra.fundamental, potential)
    problem = ym.YangMills(ym.torus(3, 2, cell_type=cell), algebra, family=family, higgs=higgs)
    data = [random_field((algebra.dim, 2), seed) for seed in (0, 1)]
    phi0 = higgs and random_field(higgs.generators.shape[1:2])
    sim = ym.Simulation(problem, *data, phi0=phi0)
    sim.run(1e-3)
    return sim.energy()


@pytest.fixture
def libraries(monkeypatch):
    """Collect the keys of the requested libraries. Only a new key is ever compiled."""
    keys, library = set(), compiler.library

    def noting(comm, key, *arguments):
        keys.add(key)
        return library(comm, key, *arguments)

    monkeypatch.setattr(compiler, "library", noting)
    return keys


@pytest.mark.parametrize(("family", "cell"), FAMILIES[::2])
def test_a_new_coupling_compiles_nothing(family, cell, libraries):
    energies = {run(ym.su(2), None, family, cell)}
    first = set(libraries)
    energies |= {run(ym.su(2, coupling=g), None, family, cell) for g in (2, -1, 0.3)}
    assert libraries == first and len(energies) == 4


@pytest.mark.slow
@pytest.mark.parametrize(("family", "cell"), FAMILIES)
@pytest.mark.parametrize("algebra", [ym.u1, lambda coupling: ym.su(2) + ym.u1(coupling=coupling)])
def test_a_new_number_in_a_potential_compiles_nothing(algebra, family, cell, libraries):
    """This holds even if the numbers happen to be 1, are equal, or change their order."""
    cases, energies = [(0.7, 0.3, 2, 5), (1, 1, 1, 1), (0.5, 8, 0.5, 0.1), (-2, 2, -1, 2)], set()
    for i, (g, a, b, c) in enumerate(cases):

        def potential(s, a=a, b=b, c=c):
            return a * (s - b) ** 2 + s / c + c * ufl.exp(-a * s) + b * s ** (1.5 + a / 100)

        energies.add(run(algebra(coupling=g), potential, family, cell))
        if not i:
            first = set(libraries)
    assert libraries == first and len(energies) == len(cases)


@pytest.mark.parametrize("seed", [5, 6, 7])
def test_a_rotated_basis_has_one_structure_for_all_couplings(seed):
    """The small structure constants carry the round-off of the large ones."""
    Q, f = ortho_group.rvs(15, random_state=seed), ym.su(4).structure_constants
    f = np.einsum("ai,bj,ck,ijk->abc", Q, Q, Q, f, optimize=True)
    structure, _ = separate(ym.LieAlgebra(f), None)
    assert structure.size == math.comb(15, 3)
    for coupling in (-1, 0.3, 1 / 3, 1e-5, 7e8, np.pi):
        couplings, constants = separate(ym.LieAlgebra(f, coupling=coupling), None)
        assert couplings == structure
        rebuilt = np.zeros_like(f)
        for i, entries in couplings.bracket.groups:
            for a, b, c, sign in entries:
                rebuilt[a, b, c] = sign * constants[i]
        assert np.abs(rebuilt / coupling - f).max() < 1e-14


@pytest.mark.slow
def test_su3_shares_its_kernels_between_couplings(libraries):
    run(ym.su(3), None, "broken", "quadrilateral")
    first = set(libraries)
    for coupling in (0.37, 1 / 3, 1e-5):
        run(ym.su(3, coupling=coupling), None, "broken", "quadrilateral")
    assert libraries == first


@pytest.mark.slow
@pytest.mark.parametrize(
    ("potential", "slope"),
    [
        (lambda s: 3 * s * (2 * s) / (1 + s), lambda s: 6 * s * (s + 2) / (1 + s) ** 2),
        (lambda s: 2**s + (s - 1) ** 8, lambda s: np.log(2) * 2**s + 8 * (s - 1) ** 7),
        (lambda s: ufl.conditional(ufl.And(s > 0.1, s < 9), s**3 / 3, 0), lambda s: s**2),
        (lambda s: ufl.max_value(ufl.sqrt(1 + 4 * s), 0.5), lambda s: 2 / np.sqrt(1 + 4 * s)),
    ],
)
def test_a_potential_keeps_its_value_with_run_time_numbers(potential, slope):
    higgs = ym.Higgs(ym.u1().fundamental, potential)
    problem = ym.YangMills(ym.torus(3, cell_type="quadrilateral"), ym.u1(), higgs=higgs)
    sim = ym.Simulation(problem, 0, phi0=[0.9, 0], dt=0.005, order=6)
    sim.run(0.2)
    exact = solve_ivp(
        lambda t, y: [y[1], -2 * slope(y[0] ** 2) * y[0]],
        (0, 0.2),
        [0.9, 0],
        rtol=1e-12,
        atol=1e-12,
    )
    assert sim.probe([[1, 1]], "phi")[0, 0] == pytest.approx(exact.y[0, -1], abs=1e-10)


def first(u):
    return u.values[0, 0]


@pytest.mark.parametrize(
    ("term", "name"),
    [
        (lambda s: ufl.bessel_J(0, first(s.A)) * first(s.v) * s.dx(2), "BesselJ"),
        (
            lambda s: ufl.SpatialCoordinate(s.dx(2).ufl_domain())[0] * first(s.v) * s.dx(2),
            "Spatial",
        ),
        (lambda s: ufl.dot(*(ufl.as_vector(u[0]) for u in (s.A, s.v))) * s.dx(2), "Dot"),
        (lambda s: first(s.v) * ufl.ds(s.dx(2).ufl_domain()), "exterior_facet"),
        (lambda s: first(s.v) * ufl.dx, "Symbols.dx"),
        (lambda s: ufl.sin(first(s.A)).dx(0) * first(s.v) * s.dx(2), "derivative of sin"),
        (lambda s: first(s.v) * first(s.v) * s.dx(2), "not linear"),
        (lambda s: ufl.sin(first(s.v)) * s.dx(2), "not linear"),
        (lambda s: first(s.A) * s.dx(2), "not linear"),
    ],
)
@pytest.mark.parametrize(("family", "cell"), FAMILIES[:2])
def test_ufl_that_the_kernels_lack_is_refused_by_name(term, name, family, cell, add_to_force):
    problem = ym.YangMills(ym.square(2, cell_type=cell), ym.u1(), family=family)
    add_to_force(term)
    with pytest.raises(UnsupportedForm, match=name):
        ym.Simulation(problem, 0, hybrid="off").step()


@pytest.mark.parametrize(
    "term",
    [
        lambda s: first(s.A).dx(1) * first(s.v) * s.dx_force,
        lambda s: first(s.A) * first(s.v).dx(1) * s.dx_force,
        lambda s: first(d(s.v)) * first(s.A) * s.dx(9),
    ],
)
def test_the_broken_force_refuses_a_derivative_that_would_miss_the_jumps(term, add_to_force):
    problem = ym.YangMills(ym.square(2), ym.u1(), family="broken")
    add_to_force(term)
    with pytest.raises(UnsupportedForm, match="broken family's force"):
        ym.Simulation(problem, 0).step()
