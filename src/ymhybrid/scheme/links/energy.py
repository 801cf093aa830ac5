"""The link family's potential energy in UFL. The forces are generated from it, as its derivatives.

The symbols are matrices and columns at the Lobatto points of one line or plane of a cell. `.dx(i)`
is the slope of the polynomial through their entries. Only values that have been transported to one
point are ever differentiated, so the energy is exactly gauge invariant. docs/links.md derives it.
"""

from ufl import dot, inner
from ufl.core.expr import Expr


def magnetic(X0: Expr, Y: Expr, Y0: Expr, X: Expr) -> Expr:
    """½ |F|², with F = ∂y(∂x W W⁻¹).

    X and Y transport a point (x, y) along its two lines to their base points, and X0 and Y0
    transport those on to the plane's. So W is the holonomy round a rectangle. An inverse is an
    adjoint, written `.T`.
    """
    W = dot(dot(X0, Y), dot(Y0, X).T)
    F = dot(W.dx(0), W.T).dx(1)
    return 0.5 * inner(F, F)


def abelian_magnetic(X0: Expr, Y: Expr, Y0: Expr, X: Expr) -> Expr:
    """The same for u(1), whose transporters are stored as the real numbers ∫A, which add."""
    W = X0 + Y - Y0 - X
    F = W.dx(0).dx(1)
    return 0.5 * F * F


def scalar_gradient(V: Expr, phi: Expr) -> Expr:
    """½ |d_A φ|² along a line, on which V transports φ to the base point."""
    d_A_phi = dot(V, phi).dx(0)
    return 0.5 * inner(d_A_phi, d_A_phi)
