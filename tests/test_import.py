"""What the package asks of its libraries."""

import runpy

import numpy as np
import pytest
from petsc4py import PETSc

import ymhybrid as ym


@pytest.mark.parametrize("scalar", [np.complex128, np.complex64, np.float32])
def test_a_complex_or_single_precision_petsc_is_refused(scalar, monkeypatch):
    monkeypatch.setattr(PETSc, "ScalarType", scalar)
    with pytest.raises(ImportError, match=f"{scalar.__name__}, not for real double precision"):
        runpy.run_path(ym.__file__)
