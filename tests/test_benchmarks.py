"""The benchmarks print sound figures, and the docs quote real commands. No time is judged."""

import importlib.util
import re
import shlex
import shutil
from itertools import groupby

import numpy as np
import pytest
from helpers import ROOT, run_python

from benchmarks.__main__ import NAMES, load, main, parse

DOCS = "\n".join(path.read_text() for path in (ROOT / "README.md", *ROOT.glob("docs/*.md")))
QUOTED = [shlex.split(x) for x in sorted(set(re.findall(r"python -m benchmarks ([^`]+)`", DOCS)))]


def test_the_docs_quote_every_part_and_only_commands_that_exist():
    quoted = set()
    for name, *arguments in QUOTED:
        parts, _ = parse(name, [str(ROOT) if x == "FOLDER" else x for x in arguments])
        quoted |= set(parts) if arguments or len(parts) == 1 else set()
    assert quoted == {part for name in NAMES for part in load(name)[0].PARTS}
    assert all((ROOT / path).exists() for path in re.findall(r"benchmarks/\w+\.py", DOCS))


def test_the_listing_has_every_benchmark(capsys):
    main()
    listed = re.findall(r"^(\w+) +[\d.]+ min  \w", capsys.readouterr().out, re.M)
    assert set(listed) == {path.stem for path in ROOT.glob("benchmarks/[!_]*.py")}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["speed"], "no benchmark 'speed'"),
        (["steps", "kicks"], "no part 'kicks'"),
        (["steps", "--rounds", "0"], "at least 1"),
        (["steps", "--against", str(ROOT / "docs")], "not a checkout"),
    ],
)
def test_a_wrong_command_is_explained(arguments, message, capsys):
    with pytest.raises(SystemExit) as stop:
        main(*arguments)
    assert message in str(stop.value) + capsys.readouterr().err


def quick_tables(name, *arguments):
    """Each printed table, as its columns by heading. All have rows, and no number is nan or inf."""
    output, tables = run_python("-m", "benchmarks", name, "--quick", *arguments), []
    for is_table, lines in groupby(output.splitlines(), lambda line: line.startswith("|")):
        if is_table:
            headings, _, *rows = ([x.strip() for x in line.split("|")[1:-1]] for line in lines)
            assert rows and not re.search(r"\b(nan|inf)\b", str(rows)), output
            tables.append(dict(zip(headings, zip(*rows, strict=True), strict=True)))
    return tables


def numbers(table, *headings):
    return np.array([float(re.sub("[,%]", "", x)) for name in headings for x in table[name]])


@pytest.mark.slow
class TestQuickRuns:
    def test_lattice(self, folder):
        tables = quick_tables("lattice", "--out", folder)
        assert len(tables) == 8 and (folder / "lattice.png").stat().st_size > 10_000
        # By race, by scheme (the lattice, and ours), and by size.
        errors = np.reshape([numbers(runs, "error") for runs in tables[::2]], (4, 2, 2))
        assert (errors[:3, :, 1] < errors[:3, :, 0] / 3).all()
        # The vortices' lattices are too coarse for their errors to fall yet.
        assert errors[3, 1, 1] < errors[3, 1, 0] / 3 and errors[3, 0].max() < 1e-2

    def test_set_up(self):
        small, sources, hardcore3d, large, cold = quick_tables("set_up")
        for table in small, sources:
            assert np.isfinite(numbers(table, "first, wall", "second, CPU")).all()
        assert numbers(hardcore3d, "error") <= numbers(hardcore3d, "target")
        assert numbers(large, "bytes per value") > 8 and cold["case"] == ("broken",)

    def test_steps(self, folder):
        other = folder / "src" / "ymhybrid"
        shutil.copytree(ROOT / "src" / "ymhybrid", other)
        with (other / "__init__.py").open("a") as file:
            file.write(f"open({str(folder / 'imported')!r}, 'w').close()\n")
        families, kick, links, memory, su3, peer = quick_tables("steps", "--against", folder)
        assert (folder / "imported").exists()
        assert np.isfinite([numbers(families, "this over the other"), numbers(kick, "ratio")]).all()
        assert numbers(links, "dt over its") >= 1 and numbers(memory, "bytes each") > 8
        assert numbers(su3, "error") < 0.5
        assert np.isfinite(numbers(peer, "force", "mass", "moments", "hybrid")).all()

    def test_peer(self):
        if not importlib.util.find_spec("ngsolve"):
            pytest.skip("needs NGSolve")
        (peer,) = quick_tables("steps", "peer")
        assert np.isfinite(numbers(peer, "peer", "ratio")).all()

    def test_extras(self):
        higgs, curved, checks, probes, grids, reading = quick_tables("extras")
        assert (numbers(grids, "set-up", "A", "E", "B") > 0).all()
        assert np.isfinite([numbers(table, "ratio") for table in (higgs, curved, reading)]).all()
        assert np.isfinite([*numbers(checks, "control", "indicator"), *numbers(probes, "B")]).all()

    def test_gauss(self):
        enforce, wave, square, fixing = quick_tables("gauss")
        assert numbers(fixing, "fixed") < numbers(fixing, "never fixed") / 10
        assert (numbers(enforce, "ρ̂ left") < 1e-12).all()
        galerkin, constrained, _ = numbers(wave, "weak law")
        assert constrained < 1e-12 < galerkin and numbers(wave, "cell charge")[2] < 1e-11
        longer, shorter = (numbers(square, f"energy, Δt = {dt}")[:3] for dt in (0.02, 0.01))
        assert longer / shorter == pytest.approx(4, rel=0.1)

    def test_adaptive(self):
        monopole, tolerances = quick_tables("adaptive")
        assert np.ptp(numbers(monopole, "error in φ's size")) < 0.01
        assert numbers(tolerances, "0.01") < numbers(tolerances, "0.1")

    def test_convergence(self):
        surfaces, volumes, nonconforming, broken = quick_tables("convergence")
        rates = numbers(surfaces, "A"), numbers(volumes, "A"), numbers(nonconforming, "last rate")
        assert np.min(rates) > 0.9 and numbers(broken, "r = 3") > 2.5

    def test_distortion(self):
        rates, stalled = quick_tables("distortion")
        assert numbers(rates, "A", "with φ: A") == pytest.approx(2, abs=0.3)
        both = np.linalg.norm(numbers(stalled, "E", "B"))
        assert numbers(stalled, "estimate") == pytest.approx(both, rel=0.5)

    def test_long_runs(self):
        square, torus = quick_tables("long_runs")
        assert numbers(square, "largest ρ̂/ρ") < 1e-12 and numbers(torus, "energy's swing") < 1e-2
        assert numbers(torus, "worst drift over ρ") < 1e-12

    def test_indicator(self):
        (table,) = quick_tables("indicator")
        least, greatest = map(float, table['`"full"`'][0].split(" to "))
        assert 0.1 < least < greatest < 3
