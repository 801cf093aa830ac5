"""The speed peer: the plain Galerkin step for su(2) on the square, in tuned NGSolve.

Its force is compiled and matrix-free, with the fewest quadrature points that are exact. Its mass
solve is one scalar SuperLU factor for three right-hand sides. It needs g++.
"""

import itertools
import os
import sys

os.environ["PATH"] = os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"]  # ngscxx

import ngsolve as ng
import numpy as np
from netgen import meshing
from ngsolve import CF, TRIG, Cross, curl, dx, pi, x, y
from scipy.sparse import csr_matrix
from scipy.sparse.linalg import splu

INITIAL = [(y * (pi - y), x * (pi - x)), (y * y * (pi - y), x * x * (pi - x)), (0, 0)]
# Orbits (total weight, barycentric a, b) of the symmetric 16-point rule of degree 8.
# NGSolve's own rule of that degree has 25 points.
ORBITS = [
    (0.07215780383889171, 1 / 3, 1 / 3),
    (0.04868774643479753, 0.05054722831703131, 0.05054722831703131),
    (0.14263745140092915, 0.45929258829272246, 0.45929258829272246),
    (0.1548260558020782, 0.17056930775176019, 0.17056930775176019),
    (0.08169094252330332, 0.008394777409956141, 0.26311282963463906),
]


def square(n):
    mesh = meshing.Mesh(dim=2)
    P = {
        (i, j): mesh.Add(meshing.MeshPoint(meshing.Pnt(pi * i / n, pi * j / n, 0)))
        for j, i in itertools.product(range(n + 1), repeat=2)
    }
    cells, rim = mesh.AddRegion("cells", dim=2), mesh.AddRegion("rim", dim=1)
    for j, i in itertools.product(range(n), repeat=2):
        mesh.Add(meshing.Element2D(cells, [P[i, j], P[i + 1, j], P[i + 1, j + 1]]))
        mesh.Add(meshing.Element2D(cells, [P[i, j], P[i + 1, j + 1], P[i, j + 1]]))
    for k, side in itertools.product(range(n), (0, n)):
        mesh.Add(meshing.Element1D([P[k, side], P[k + 1, side]], index=rim))
        mesh.Add(meshing.Element1D([P[side, k], P[side, k + 1]], index=rim))
    return ng.Mesh(mesh)


def exact(degree):
    rule = ng.IntegrationRule(TRIG, degree)
    if degree == 8:
        (centre_weight, *centre), *orbits = ORBITS
        nodes = {tuple(centre): centre_weight}
        for weight, a, b in orbits:
            orbit = sorted(set(itertools.permutations((a, b, 1 - a - b), 2)))
            nodes.update({point: weight / len(orbit) for point in orbit})
        rule = ng.IntegrationRule(list(nodes), list(nodes.values()))
    return dx(intrules={TRIG: rule})


def parts(forms):
    """From three 1-forms, the su(2)-valued x part, y part and curl."""
    return [CF(tuple(map(op, forms))) for op in (lambda a: a[0], lambda a: a[1], curl)]


class Peer:
    def __init__(self, n, degree, dt):
        ng.SetNumThreads(1)
        self.mesh, self.degree, self.dt = square(n), degree, dt
        V = ng.HCurl(self.mesh, order=degree, dirichlet=".*")
        X = V * V * V
        (ax, ay, da), (vx, vy, dv) = map(parts, X.TnT())
        form = (da + Cross(ax, ay)) * (dv + Cross(ax, vy) + Cross(vx, ay)) * exact(4 * degree)
        self.force = ng.BilinearForm(form, nonlinear_matrix_free_bdb=True).Assemble().mat

        u, v = V.TnT()
        M = ng.BilinearForm(u * v * dx, symmetric=True).Assemble()
        free = np.flatnonzero(list(V.FreeDofs()))
        S = csr_matrix(tuple(map(np.array, M.mat.CSR())), shape=(V.ndof, V.ndof))[free][:, free]
        options = {"SymmetricMode": True}
        self.lu = splu(S.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
        self.index = free + V.ndof * np.arange(3)[:, None]

        self.num_dofs = X.ndof
        self.A, self.E, self.load, self.E_dot = (ng.GridFunction(X) for _ in range(4))
        data = sum(CF(a) * v for a, v in zip(INITIAL, X.TestFunction(), strict=True))
        self.solve(ng.LinearForm(data * exact(degree + 3)).Assemble().vec, self.A.vec)

    def solve(self, b, out):
        out.FV().NumPy()[self.index] = self.lu.solve(b.FV().NumPy()[self.index].T).T

    def step(self):
        A, E = self.A.vec, self.E.vec
        A.data -= self.dt / 2 * E
        self.force.Mult(A, self.load.vec)
        self.solve(self.load.vec, self.E_dot.vec)
        E.data += self.dt * self.E_dot.vec
        A.data -= self.dt / 2 * E
