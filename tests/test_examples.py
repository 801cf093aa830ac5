"""The examples, and the code in the docs."""

import re

import numpy as np
import pytest
from helpers import ROOT, run_python

PAGES = [
    path
    for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if "```python" in path.read_text()
]


def test_the_example_in_the_readme_draws_its_pictures(folder):
    output = run_python("examples/square.py", "--n", 4, "--degree", 1, "--out", folder)
    assert float(re.search(r"largest \|rho_hat\| +(\S+)", output)[1]) < 1e-11
    assert {path.name for path in folder.glob("*.png")} == {"charge.png", "fields.png"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "ranks", "size", "pictures"),
    [
        ("square", 1, 4, ["charge", "fields"]),
        ("torus", 2, 4, ["charge"]),
        ("sphere", 3, 2, ["charge"]),
        ("cube", 2, 2, ["slice"]),
        ("collision", 1, 12, ["collision"]),
        ("interface", 2, 8, ["interface"]),
        ("from_file", 2, None, ["lens"]),
        ("ring", 2, None, ["ring"]),
        ("spectral", 1, 3, ["spectral"]),
    ],
)
def test_an_example_conserves_charge_and_resumes(name, ranks, size, pictures, folder):
    arguments = [
        f"examples/{name}.py",
        "--degree",
        1,
        "--out",
        folder,
        *(["--n", size] if size else []),
    ]
    run_python(*arguments, "--until", 0.2, ranks=ranks)
    assert run_python(*arguments, "--until", 0.4, "--resume").count("largest |rho_hat|") == 1
    history = np.genfromtxt(folder / "history.csv", delimiter=",", names=True)
    assert history["t"][[0, -1]].tolist() == [0, 0.4]
    assert history["max_drift"].max() < 1e-10 * history["rho"].max()
    assert all((folder / f"{picture}.png").stat().st_size > 10_000 for picture in pictures)


@pytest.mark.slow
def test_the_vortices_leave_at_right_angles(folder):
    arguments = "examples/vortices.py", "--n", 8, "--out", folder
    run_python(*arguments, "--until", 1, ranks=2)
    output = run_python(*arguments, "--resume")
    assert (folder / "vortices.gif").stat().st_size > 100_000
    (along_x, _), (along_y, distance) = re.findall(r"falls to (\S+), at (\S+)", output)
    assert float(along_x) > 0.9 and float(along_y) < 0.1 and float(distance) > 4


@pytest.mark.slow
def test_the_adaptive_examples_follow_their_solitons(folder):
    output = run_python("examples/adaptive_vortices.py", "--until", 8, "--out", folder, ranks=2)
    assert int(re.search(r"at most (\d+)%", output)[1]) < 15 and "broken" not in output
    output = run_python("examples/moving_monopole.py", "--until", 2, "--out", folder, ranks=2)
    assert float(re.search(r"solution by (\S+)\.", output)[1]) < 2e-3 and "Warning" not in output


@pytest.mark.slow
def test_the_sphaleron_has_its_energy_and_rate_of_decay(folder):
    """They are 9.1 TeV and ω² = -2.7 m_W², in arXiv:2505.05607."""
    output = run_python("examples/sphaleron.py", "--until", 4, "--out", folder, ranks=2)
    energy, rate = map(float, re.findall(r"the (?:energy|rate) ([\d.]+)", output))
    assert energy == pytest.approx(9.1, rel=0.01) and rate == pytest.approx(2.7**0.5, rel=0.02)


@pytest.mark.slow
def test_the_vortex_rings_in_its_shape_mode(folder):
    output = run_python("examples/ringing_vortex.py", "--until", 120, "--out", folder)
    assert float(re.search(r"omega\^2 = ([\d.]+\d)", output)[1]) == pytest.approx(0.7774, rel=0.01)
    assert "Gauss's law is broken" not in output


@pytest.mark.slow
def test_the_string_network_coarsens(folder):
    run_python("examples/string_network.py", "--n", 10, "--until", 9, "--out", folder, ranks=2)
    history = np.genfromtxt(folder / "history.csv", delimiter=",", names=True)
    assert (np.diff(history["length"]) < 0).all() and history["length"][-1] > 100
    assert history["free_charge"].max() < 1e-10 * history["rho_hat"].max()


@pytest.mark.slow
def test_chaos_keeps_gauss_law_and_resumes(folder):
    run_python("examples/chaos.py", "--until", 5, "--out", folder, ranks=2)
    output = run_python("examples/chaos.py", "--until", 20, "--out", folder, "--resume")
    history = np.genfromtxt(folder / "history.csv", delimiter=",", names=True)
    assert history["t"][-1] == 20 and history["max_drift"].max() < 1e-10 * history["rho"].max()
    assert float(re.search(r"law holds to (\S+)", output)[1]) < 1e-12


@pytest.mark.slow
def test_only_links_keep_the_q_ball(folder):
    output = run_python("examples/q_ball.py", "--n", 10, "--until", 350, "--out", folder, ranks=2)
    links, broken = map(float, re.findall(r"reaches (\S+)", output))
    assert links < 5e-3 and broken > 10 * links and "the gauge is spoiling" in output
    assert (folder / "q_ball.png").stat().st_size > 10_000


@pytest.mark.slow
def test_the_monopole_relaxes_to_its_energy(folder):
    output = run_python("examples/monopole.py", "--degree", 4, "--until", 0.2, "--out", folder)
    guess, relaxed, theory = map(float, re.findall(r"(?:guess|relaxed|theory) ([\d.]+)", output))
    assert guess > 1.2 * theory and relaxed == pytest.approx(theory, rel=1e-3)


@pytest.mark.slow
def test_the_convergence_study_resumes_and_nears_the_papers_table(folder):
    arguments = ["examples/convergence.py", "--reference", 16, "--out", folder]
    output = run_python(*arguments, ranks=2)
    written = {path: path.stat().st_mtime_ns for path in folder.glob("*.npz")}
    assert run_python(*arguments) == output
    assert all(path.stat().st_mtime_ns == then for path, then in written.items())
    # At r = 2 this reference is already fine enough for the N = 4 row.
    cells = re.search(r"square, r = 2.*?\n\| 4 \|(.*?)\n", output, re.S)[1].split("|")
    assert list(map(float, cells[0:9:3])) == pytest.approx(list(map(float, cells[2:9:3])), rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_the_code_in_the_docs_runs(page, folder):
    (folder / "examples").symlink_to(ROOT / "examples")
    program = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.S))
    assert run_python("-W", "error::UserWarning", "-c", program, cwd=folder).strip()
