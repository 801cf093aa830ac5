"""Gauss's weak law, measured through DOLFINx alone."""

import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from helpers import bracket, largest


def covariant_gradient(sim, u):
    rows = [
        u.dx(i) + bracket(sim.problem.algebra, sim.A[:, i], u) for i in range(sim.A.ufl_shape[1])
    ]
    return ufl.as_tensor(rows).T


def scalar_charge(sim, higgs):
    return ufl.as_vector([ufl.dot(ufl.as_matrix(T) * sim.phi, sim.pi) for T in higgs.generators])


class WeakLaw:
    """∫ D·d_A λ + ρ·λ, for each Lagrange basis function λ that is zero on the walls."""

    def __init__(self, sim, degree, rho=None, natural=False):
        mesh = sim.problem.mesh
        self.space = fem.functionspace(mesh, ("P", degree, (sim.problem.algebra.dim,)))
        test = ufl.TestFunction(self.space)
        density = ufl.inner(sim.D, covariant_gradient(sim, test))
        if rho is not None:
            density += ufl.inner(rho, test)
        self._form = fem.form(density * ufl.dx)
        facet = mesh.topology.dim - 1
        mesh.topology.create_connectivity(facet, facet + 1)
        on_walls = dolfinx.mesh.exterior_facet_indices(mesh.topology)[
            : 0 if natural is True else None
        ]
        if callable(natural):
            on_walls = np.setdiff1d(on_walls, dolfinx.mesh.locate_entities(mesh, facet, natural))
        self._fixed = fem.locate_dofs_topological(self.space, facet, on_walls)

    def __call__(self):
        vector = fem.assemble_vector(self._form)
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        values = vector.array.reshape(-1, self.space.dofmap.bs)
        values[self._fixed] = 0
        return values[: self.space.dofmap.index_map.size_local].copy()

    def size(self):
        return largest(self())
