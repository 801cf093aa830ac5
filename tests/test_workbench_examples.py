"""The tutorial notebook, and the example that measures an instability."""

import json
import re

import pytest
from helpers import ROOT, run_python

# What the notebook's text claims, in terms of its own variables.
CLAIMS = """
assert history.rho_hat.max() < 1e-10 < history.rho.max()
assert errors[0] > 3 * errors[1] > 9 * errors[2] > 0
assert abs(third_share(runs[12, 5]) - third_share(runs[24, 5])) < 1e-4
assert history.plot()._repr_png_().startswith(b"\\x89PNG")
"""


@pytest.mark.slow
def test_the_tutorial_runs_from_data_to_a_converged_result(folder):
    cells = json.loads((ROOT / "examples/tutorial.ipynb").read_text(encoding="utf-8"))["cells"]
    program = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    run_python("-W", "error::UserWarning", "-c", program + CLAIMS, cwd=folder)


@pytest.mark.slow
def test_a_magnetic_field_decays_at_the_rate_of_nielsen_and_olesen(folder):
    arguments = "examples/instability.py", "--field", 4, "--n", 6, "--degree", 5, "--out", folder
    assert "Run until t = 5 " in run_python(*arguments, "--until", 1)
    output = run_python(*arguments, "--until", 5, "--resume")
    assert float(re.search(r"measured ([\d.]+)", output)[1]) == pytest.approx(2, rel=1e-3)
    assert (folder / "instability.png").stat().st_size > 10_000
