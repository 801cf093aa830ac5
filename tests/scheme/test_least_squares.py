"""Ĥ against a dense solve of the paper's step 3, in vector proxies and DOLFINx's own spaces."""

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import bracket, norm, random_field, unstructured
from scipy import linalg

import ymhybrid as ym


def in_3d(u):
    """Rows of 3-vectors. In the plane, a scalar points along z and a vector lies in the plane."""
    entries = [u[index] for index in np.ndindex(u.ufl_shape)]
    width = len(entries) // 3
    rows = [entries[a * width : (a + 1) * width] for a in range(3)]
    return ufl.as_matrix([{1: [0, 0, *row], 2: [*row, 0], 3: row}[width] for row in rows])


def covariant_curl(A, u, gdim):
    def derivative(i, j):
        """D_i u_j."""
        plain = u[:, j].dx(i) if i < gdim else ufl.zero(3)
        return plain + bracket(ym.su(2), A[:, i], u[:, j])

    columns = [derivative(i, j) - derivative(j, i) for i, j in [(1, 2), (2, 0), (0, 1)]]
    return ufl.as_matrix([[column[a] for column in columns] for a in range(3)])


class Blocks:
    """Dense assembly, one component of the algebra at a time."""

    def __init__(self, mesh):
        self.row, self.column = (fem.Constant(mesh, np.zeros(3)) for _ in range(2))

    def test(self, space):
        return in_3d(ufl.as_tensor([c * ufl.TestFunction(space) for c in self.row]))

    def trial(self, space):
        return in_3d(ufl.as_tensor([c * ufl.TrialFunction(space) for c in self.column]))

    def __call__(self, form):
        form = fem.form(form)

        def block(a, b):
            self.row.value, self.column.value = np.eye(3)[[a, b]]
            if form.rank == 1:
                return fem.assemble_vector(form).array.copy()
            return fem.assemble_matrix(form).to_dense()

        if form.rank == 1:
            return np.concatenate([block(a, 0) for a in range(3)])
        return np.block([[block(a, b) for b in range(3)] for a in range(3)])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dim", "n", "degree", "family", "H_element", "options", "length"),
    [
        (3, 1, 1, "full", ("N1curl", 3), {}, 1),
        (3, 1, 1, "full", ("N1curl", 3), {}, None),
        (3, 1, 1, "trimmed", ("N2curl", 2), {"natural": lambda x: x[0] < 1e-9}, 1),
        (2, 3, 2, "trimmed", ("P", 3), {}, None),
        (2, 3, 2, "trimmed", ("P", 3), {}, 0.3),
        (2, 2, 1, "full", ("P", 4), {"multiplier_degree": 4}, None),
    ],
)
def test_H_hat_is_the_constrained_minimiser(dim, n, degree, family, H_element, options, length):
    mesh, dt = unstructured(dim, n), 0.05
    problem = ym.YangMills(mesh, ym.su(2), degree, family=family, **options)
    with pytest.warns(UserWarning, match="boundary condition"):
        sim = ym.Simulation(problem, random_field((3, dim)), dt=dt, hybrid_length=length)
    # From rest, the first kick sees the initial A, and Ḋ = D / dt.
    A, H = in_3d(sim.A.copy()), in_3d(sim.H.copy())
    sim.step()
    D_dot = in_3d(sim.D) / dt

    kind = "N2curl" if family == "full" else "N1curl"
    element = basix.ufl.element(kind, mesh.basix_cell(), degree, discontinuous=True)
    hybrid, broken = fem.functionspace(mesh, H_element), fem.functionspace(mesh, element)
    dense = Blocks(mesh)
    u, w, v = dense.trial(hybrid), dense.test(hybrid), dense.test(broken)
    du, dw, dv = (covariant_curl(A, field, dim) for field in (u, w, v))
    dx = ufl.dx(degree=2 * (degree + H_element[1]))
    weight, rate, rate_of_w, target = (length or 1) ** 2, du, dw, D_dot
    if dim == 3 and length is None:
        weight = 9 * abs(ufl.JacobianDeterminant(mesh)) ** (2 / 3)
        rate, rate_of_w, curl_H = (covariant_curl(0 * A, field, dim) for field in (u, w, H))
        target = D_dot - (covariant_curl(A, H, dim) - curl_H)
    K = dense((ufl.inner(u, w) + weight * ufl.inner(rate, rate_of_w)) * dx)
    b = dense((ufl.inner(H, w) + weight * ufl.inner(target, rate_of_w)) * dx)
    # By Stokes's theorem, the first integral is ∮ v ∧ Ĥ.
    C = dense((ufl.inner(dv, u) - ufl.inner(v, du)) * dx)
    residual = dense((ufl.inner(dv, H) - ufl.inner(v, D_dot)) * dx)
    if "natural" in options:
        on_wall = ufl.conditional(ufl.SpatialCoordinate(mesh)[0] < 1e-9, 1, 0)
        wall = dense(on_wall * sum(ufl.cross(v[a, :], u[a, :])[0] for a in range(3)) * ufl.ds)
        C, residual = np.vstack([C, wall]), np.concatenate([residual, 0 * residual])

    particular, free = linalg.lstsq(C, residual, cond=1e-10)[0], linalg.null_space(C, rcond=1e-10)
    dofs = particular + free @ linalg.solve(free.T @ K @ free, free.T @ (b - K @ particular))
    components = [fem.Function(hybrid) for _ in range(3)]
    for component, values in zip(components, dofs.reshape(3, -1), strict=True):
        component.x.array[:] = values
    expected = ufl.as_tensor(components)
    assert norm(sim.H_hat - expected, mesh) < 1e-10 * norm(expected, mesh)
