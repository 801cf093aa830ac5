"""Starting times, copies, a user's own columns, and what a run shows as it goes."""

import logging
import sys
import time
import types

import numpy as np
import pytest
from helpers import COMM, assert_close, pi, portrait, random_field, square_data

import ymhybrid as ym
from ymhybrid.runtime import logs

pytestmark = pytest.mark.parallel


def small(family="full", **options):
    problem = ym.YangMills(ym.square(3), ym.su(2), family=family, current=random_field((3, 2)))
    return ym.Simulation(problem, square_data, random_field((3, 2), 1, walls=True), **options)


@pytest.mark.parametrize("t0", [-2.0, 1e6])
def test_a_run_from_t0_meets_the_sources_at_their_own_times(t0, folder):
    problem = ym.YangMills(ym.torus(3), ym.u1(), current=lambda x, t: [[t - t0, 0]])
    sim = ym.Simulation(problem, 0, t0=t0, dt=0.1, hybrid="off")
    sim.run(t0 + 0.5, record_every=0.25, checkpoint=folder / "state")
    history = ym.Simulation.load(folder / "state", problem).run(t0 + 1, record_every=0.25)
    assert history.t - t0 == pytest.approx([0, 0.3, 0.5, 0.8, 1], abs=1e-9)
    assert history.energy == pytest.approx(pi**2 / 8 * (history.t - t0) ** 4, rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "hybrid"), [("full", "fields"), ("full", "charges"), ("broken", "charges")]
)
def test_a_copy_goes_on_as_its_original_would_and_leaves_it_alone(family, hybrid):
    sim = small(family, hybrid=hybrid)
    sim.run(0.3)
    before, twin = portrait(sim), sim.copy()
    theirs = twin.run(0.8)
    assert sim.t == sim.history.t[-1] == 0.3
    assert_close(portrait(sim), before, 0)
    ours = sim.run(0.8)
    assert_close(portrait(twin), portrait(sim), 0)
    assert_close([theirs.t, theirs.rho_hat], [ours.t, ours.rho_hat], 1e-13)


def test_a_users_columns_reach_the_history_its_table_its_plot_and_checkpoints(folder):
    sim = small(dt=0.1, hybrid="off")
    sim.run(0.1)
    sim.run(0.3, record={"twice": lambda sim: 2 * sim.t}, checkpoint=folder / "state")
    history = ym.Simulation.load(folder / "state", sim.problem).run(0.4)
    expected = pytest.approx([np.nan, 0.2, 0.4, 0.6, np.nan], nan_ok=True)
    assert history["twice"] == expected
    history.to_csv(folder / "history.csv")
    figure = history.plot()
    if COMM.rank == 0:
        assert np.genfromtxt(folder / "history.csv", delimiter=",", names=True)["twice"] == expected
        assert figure.axes[-1].get_title() == "twice"


@pytest.mark.parametrize(
    ("record", "error", "cause"),
    [
        ({"=1+1": lambda sim: 0}, ValueError, "identifier"),
        ({"energy": lambda sim: 0}, ValueError, "of its own"),
        ({"pair": lambda sim: [1, 2]}, TypeError, r"record\['pair'\] must return one real number"),
        ({"number": 3}, TypeError, "functions"),
    ],
)
def test_a_bad_column_is_refused_before_the_first_step(record, error, cause):
    sim = small(dt=0.1, hybrid="off")
    with pytest.raises(error, match=cause):
        sim.run(1, record=record)
    assert sim.t == 0


def test_a_notebook_gets_a_progress_bar_where_a_log_file_gets_none(monkeypatch, capsys):
    sim = small(dt=0.1, hybrid="off")
    sim.run(0.1)
    assert capsys.readouterr() == ("", "")
    shell = types.SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    sim.run(0.2)
    assert ("t = 0.1" in capsys.readouterr().out) == (COMM.rank == 0)


def test_set_up_is_logged_and_a_terminal_is_told_of_a_long_stage(caplog, capsys, monkeypatch):
    with caplog.at_level(logging.INFO, "ymhybrid"):
        sim = small()
    for words in ("Setting up the scheme", f"The step is dt = {sim.dt:g}"):
        assert (words in caplog.text) == (COMM.rank == 0)
    monkeypatch.setattr(logs, "_LONG", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with logs.stage(COMM, "Waiting"):
        time.sleep(0.2)
    assert ("Waiting ..." in capsys.readouterr().err) == (COMM.rank == 0)
