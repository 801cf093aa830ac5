"""Generated programs that are kept on disk."""

import functools
import shutil

import pytest
from helpers import ROOT, run_python

from ymhybrid import forms
from ymhybrid.kernels.jit import generated
from ymhybrid.scheme.broken.method import BrokenMethod
from ymhybrid.scheme.broken.passes import Passes
from ymhybrid.scheme.element_state import modes_of

RUNS = """
import ymhybrid as ym
from ymhybrid.kernels.codegen.from_ufl import Graph

graphs, plain = [], Graph.__init__
Graph.__init__ = lambda self: graphs.append(plain(self))
wave, energies = ym.solutions.nonlinear_wave(), []
for cell, family in (("triangle", "full"), ("quadrilateral", "broken")):
    problem = ym.YangMills(wave.mesh(3, cell_type=cell), wave.algebra, 2, family=family)
    energies.append(float(ym.Simulation(problem, wave.A, wave.E).run(0.1).energy[-1]))
print("found:", len(graphs), *energies)
"""


@pytest.fixture
def entries(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return lambda: list(tmp_path.rglob("*.pickle"))


def described(*arguments):
    return repr(generated._described(arguments))


def test_closures_are_told_apart_by_what_they_enclose():
    statements = modes_of("A", 1), modes_of("A", 2), modes_of("E", 1), modes_of(forms.B, 1)
    assert len(set(map(described, statements))) == 4
    assert described(modes_of.__wrapped__("A", 1)) == described(statements[0])


def test_nothing_is_kept_for_a_users_function(entries, monkeypatch):
    ours = modes_of.__wrapped__
    generate = generated.kept(generated._described)
    with pytest.raises(generated._Foreign):
        generate(ours(lambda s: s.A, 1))
    with monkeypatch.context() as patch:
        patch.setattr(forms, "force", lambda s: 0)
        assert generate(1) == 1 and not entries()
    assert generate(2) == 2 and len(entries()) == 1


class Term:
    def __call__(self, s):
        return 0


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (forms, "force", functools.partial(lambda mass, s: 0, 1.5)),
        (forms, "force", functools.cache(lambda s: 0)),
        (forms, "force", Term()),
        (forms, "force", Term().__call__),
        (Passes, "trim", lambda self: None),
        (BrokenMethod, "force_rule", property(lambda self: 9)),
    ],
    ids=["partial", "cached", "callable object", "bound method", "method", "property"],
)
def test_nothing_is_kept_however_a_function_is_replaced(owner, name, value, entries, monkeypatch):
    monkeypatch.setattr(owner, name, value)
    assert generated.kept(generated._described)(1) == 1 and not entries()


@pytest.mark.slow
def test_a_warm_start_translates_no_ufl_until_the_source_changes(tmp_path):
    source = shutil.copytree(ROOT / "src", tmp_path / "src")

    def run():
        output = run_python("-c", RUNS, XDG_CACHE_HOME=str(tmp_path), PYTHONPATH=str(source))
        graphs, *energies = output.split("found:")[1].split()[:3]
        return int(graphs), energies

    (cold, energies), warm = run(), run()
    assert cold > 0 and warm == (0, energies)

    for path in tmp_path.rglob("*.pickle"):
        path.write_bytes(path.read_bytes()[:-9])
    assert run() == (cold, energies)

    path = source / "ymhybrid/scheme/broken/forms.py"
    path.write_text(path.read_text().replace("s.H + s.penalty(", "s.H + 1.01 * s.penalty("))
    graphs, (full, broken) = run()
    assert graphs == cold and full == energies[0] and broken != energies[1]
