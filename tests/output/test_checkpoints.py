import os
import signal
import struct
import subprocess
import time

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import restart
from helpers import (
    COMM,
    DATA,
    assert_close,
    bent,
    by_position,
    deformed,
    environment,
    portrait,
    python_command,
    random_field,
    run_python,
    square_data,
    unstructured,
)

import ymhybrid as ym

parallel = pytest.mark.parallel


def everything(sim, hybrid):
    history, charges = sim.run(sim.t), sim.cell_charges()
    arrays = portrait(sim, ("A", "E", "D_hat", "H_hat") if hybrid == "fields" else ("A", "E"))
    arrays += [history.t, history.energy, history.rho, np.array(sim.dt)]
    if hybrid != "off":
        arrays += [by_position(q, sim.problem.mesh) for q in (charges.rho_hat, charges.rho_tilde)]
        arrays += [history.rho_hat, history.total_charge]
    return arrays


@pytest.fixture(scope="module")
def relayed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("relay")
    for ranks in (2, 3):
        run_python(restart.__file__, folder, ranks=ranks)
    return folder


@pytest.mark.slow
@pytest.mark.parametrize(("domain", "hybrid"), restart.CASES)
def test_a_run_on_2_then_3_then_1_ranks_is_the_uninterrupted_run(domain, hybrid, relayed):
    resumed = ym.Simulation.load(relayed / f"{domain}-{hybrid}", restart.problem(domain))
    whole = restart.start(domain, hybrid)
    for steps in (4, 6):
        for sim in (resumed, whole):
            sim.run(steps * restart.DT)
        assert_close(everything(resumed, hybrid), everything(whole, hybrid), 1e-11)


@parallel
@pytest.mark.parametrize("hybrid", ["fields", "charges"])
def test_format_version_1_still_opens(hybrid):
    resumed = ym.Simulation.load(DATA / f"version-1-{hybrid}.ymh", restart.archived_problem())
    whole = restart.archived_start(hybrid)
    for until in (0.3, 0.5):
        for sim in (resumed, whole):
            sim.run(until)
        assert_close(everything(resumed, hybrid), everything(whole, hybrid), 1e-11)


def test_new_columns_follow_the_released_ones_and_read_nan_for_their_rows(folder):
    sim = ym.Simulation.load(DATA / "version-1-charges.ymh", restart.archived_problem())
    rows = len(sim.history.error_indicator)
    sim.run(sim.t + sim.dt).to_csv(folder / "history.csv")
    table = np.genfromtxt(folder / "history.csv", delimiter=",", names=True)
    assert table.dtype.names[-2:] == ("total_charge_2", "error_indicator")
    assert np.isnan(table["error_indicator"]).tolist() == [True] * rows + [False]


@parallel
def test_a_run_between_walls_that_are_now_joined_names_the_way_to_open_it(folder):
    def problem(**options):
        return ym.YangMills(ym.read_mesh(DATA / "gallery/periodic.msh", **options), ym.u1())

    ym.Simulation(problem(periodic=False), 0, t0=1, hybrid="off").save(folder / "state")
    with pytest.raises(ValueError, match=r"different problem.*periodic=False"):
        ym.Simulation.load(folder / "state", problem())
    assert ym.Simulation.load(folder / "state", problem(periodic=False)).t == 1


@pytest.mark.slow
@parallel
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "hexahedron"])
def test_the_broken_family_resumes_on_other_ranks_and_numberings(cell, folder):
    def problem(seed, comm):
        mesh = deformed(cell, 2, bent, seed=seed, comm=comm)
        return ym.YangMills(mesh, ym.su(2), 2, family="broken", natural=True)

    shape = (3, 3 if cell == "hexahedron" else 2)
    sim = ym.Simulation(problem(1, COMM), random_field(shape), random_field(shape, 1))
    sim.run(0.05, checkpoint=folder / "state")
    resumed = ym.Simulation.load(folder / "state", problem(2, MPI.COMM_SELF))
    for run in (sim, resumed):
        run.run(0.1)
    assert_close(everything(resumed, "charges"), everything(sim, "charges"), 1e-11)


@pytest.mark.slow
@parallel
@pytest.mark.parametrize("hybrid", ["fields", "charges"])
@pytest.mark.parametrize(
    "options", [{"multiplier_degree": 2}, {"mass": "lumped"}, {"degree": 2, "family": "trimmed"}]
)
def test_each_variant_resumes_from_before_its_first_step(options, hybrid, folder):
    problem = ym.YangMills(ym.square(3), ym.su(2), **options)
    sim = ym.Simulation(
        problem, square_data, random_field((3, 2), walls=True), order=4, hybrid=hybrid
    )
    sim.save(folder / "state")
    resumed = ym.Simulation.load(folder / "state", problem)
    sim.step()
    resumed.step()
    assert_close(everything(resumed, hybrid), everything(sim, hybrid), 1e-11)


@parallel
@pytest.mark.parametrize("derive", ["refine", "submesh"])
def test_derived_meshes_resume_on_other_ranks(derive, folder):
    def problem(comm):
        mesh = ym.square(4, comm=comm)
        mesh.topology.create_entities(1)
        if derive == "refine":
            mesh = dolfinx.mesh.refine(mesh)[0]
        else:
            left = dolfinx.mesh.locate_entities(mesh, 2, lambda x: x[0] < 2.5)
            mesh = dolfinx.mesh.create_submesh(mesh, 2, left)[0]
        return ym.YangMills(mesh, ym.su(2), natural=True)

    sim = ym.Simulation(problem(COMM), square_data)
    sim.run(0.2, checkpoint=folder / "state")
    resumed = ym.Simulation.load(folder / "state", problem(MPI.COMM_SELF))
    assert_close(portrait(resumed), portrait(sim), 1e-12)


def test_a_save_follows_a_link(saved):
    (link := saved.with_name("link")).symlink_to(saved)
    ym.Simulation.load(link, small_problem()).run(0.3, checkpoint=link)
    assert ym.Simulation.load(saved, small_problem()).t == 0.3


def small_problem(mesh=None, algebra=None, **options):
    options = {"current": lambda x, t: np.ones((3, 2))} | options
    return ym.YangMills(mesh or ym.square(3), algebra or ym.su(2), **options)


@pytest.fixture
def saved(folder):
    ym.Simulation(small_problem(), square_data).run(0.2, checkpoint=folder / "state.ymh")
    return folder / "state.ymh"


@parallel
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda: {"mesh": ym.square(4)}, "mesh"),
        (lambda: {"mesh": ym.square(3, length=3)}, "mesh"),
        (lambda: {"mesh": unstructured(2, 3)}, "mesh"),
        (lambda: {"algebra": ym.su(2, coupling=2)}, "algebra"),
        (lambda: {"degree": 2}, "degree was 1"),
        (lambda: {"family": "trimmed"}, "family"),
        (lambda: {"epsilon": 2}, "epsilon"),
        (lambda: {"mu": 1.001}, "mu"),
        (lambda: {"natural": True}, "natural"),
        (lambda: {"current": None}, "current"),
        (lambda: {"current": lambda x, t: (1 + t) * np.ones((3, 2))}, "current"),
    ],
)
def test_another_problem_is_refused(saved, change, cause):
    with pytest.raises(ValueError, match=rf"state\.ymh belongs to a different problem: .*{cause}"):
        ym.Simulation.load(saved, small_problem(**change()))


def flipped(position):
    return lambda data: data[:position] + bytes([data[position] ^ 1]) + data[position + 1 :]


@parallel
@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: b"", "empty"),
        (lambda data: data[:100], "cut off"),
        (lambda data: data[:-8], "cut off"),
        (flipped(60), "checksum"),
        (flipped(-20), "checksum"),
        (flipped(0), "not a ymhybrid checkpoint"),
        (lambda data: data[:8] + struct.pack("<I", 4) + data[12:], "version 4, from a newer"),
    ],
)
def test_damage_is_refused(saved, damage, cause):
    if COMM.rank == 0:
        saved.write_bytes(damage(saved.read_bytes()))
    with pytest.raises(ValueError, match=rf"state\.ymh.*{cause}"):
        ym.Simulation.load(saved, small_problem())


@pytest.mark.slow
def test_sigkill_during_a_save_leaves_the_previous_checkpoint(saved):
    before = saved.read_bytes()
    program = f"""
import os, signal, ymhybrid
from output import test_checkpoints
sim = ymhybrid.Simulation.load({str(saved)!r}, test_checkpoints.small_problem())
os.fsync = lambda file: os.kill(os.getpid(), signal.SIGKILL)
sim.run(1, checkpoint={str(saved)!r})
"""
    run_python("-c", program, succeeds=False)
    assert len(list(saved.parent.iterdir())) == 2
    assert saved.read_bytes() == before
    ym.Simulation.load(saved, small_problem()).run(0.3, checkpoint=saved)
    assert list(saved.parent.iterdir()) == [saved]


@parallel
@pytest.mark.parametrize(
    ("number", "stop"), [(signal.SIGTERM, SystemExit), (signal.SIGINT, KeyboardInterrupt)]
)
def test_a_signal_to_one_rank_saves_and_stops_all(number, stop, folder):
    def interrupt(sim):
        if sim.t > 0.15 and COMM.rank == COMM.size - 1:
            os.kill(os.getpid(), number)

    sim, handler = ym.Simulation(small_problem(), square_data, dt=0.1), signal.getsignal(number)
    with pytest.raises(stop):
        sim.run(5, checkpoint=folder / "state", callbacks=[interrupt])
    assert ym.Simulation.load(folder / "state", sim.problem).t == sim.t == 0.2
    assert signal.getsignal(number) == handler


@pytest.mark.slow
def test_sigterm_to_the_launcher_saves_an_example_that_then_resumes(folder):
    arguments = ["examples/square.py", "--n", "4", "--degree", "1", "--out", folder]
    command = python_command(*arguments, "--until", "1e5", "--dt", "0.01", ranks=2)
    with subprocess.Popen(
        command,
        cwd=DATA.parents[1],
        env=environment(),
        stderr=subprocess.PIPE,
        stdin=subprocess.DEVNULL,
        text=True,
    ) as job:
        while not (folder / "state.ymh").exists() and job.poll() is None:
            time.sleep(0.05)
        job.terminate()
        assert "stopped by SIGTERM" in job.communicate(timeout=120)[1]
    stopped = ym.Simulation.load(folder / "state.ymh", ym.YangMills(ym.square(4), ym.su(2))).t
    run_python(*arguments, "--resume", "--until", stopped + 0.05)
    times = np.loadtxt(folder / "history.csv", delimiter=",", skiprows=1)[:, 0]
    assert times == pytest.approx(np.arange(0, stopped + 0.055, 0.01))
