"""What the two kinds of kernel agree on."""

import numpy as np
import ufl

# Values [row, component] and the dofmap [cell, dof] into their rows,
# or values [cell, dof, component] and None.
Operand = tuple[np.ndarray, np.ndarray | None]

# By default FFCx rounds table entries within 1e-6 of 0 or ±1, which would spoil conservation.
FFCX_OPTIONS = {"table_rtol": 1e-15, "table_atol": 2e-14, "scalar_type": "float64"}


def operand_shape(function: ufl.core.expr.Expr) -> tuple[int, int, bool]:
    """Dofs per cell, components per dof, and whether UFL orders them by component first."""
    element = function.ufl_element()
    width = element.num_sub_elements if element.is_mixed else element.block_size
    return element.dim // width, width, element.is_mixed
