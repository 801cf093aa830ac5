"""A damaged file gives the right run or a clear error, in bounded memory."""

import copy
import json
import os
import struct
import tracemalloc
import warnings
import zlib
from contextlib import suppress

from mpi4py import MPI

import pytest
from helpers import COMM, square_data
from hypothesis import given, settings
from hypothesis import strategies as st

import ymhybrid as ym

seeded = settings(max_examples=150, derandomize=True, database=None, deadline=None)
PREFIX = struct.Struct("<8sIIQ")


def start():
    problem = ym.YangMills(ym.square(2), ym.su(2), current=lambda x, t: [[t, 0], [0, 1], [0, 0]])
    return ym.Simulation(problem, square_data, hybrid="charges")


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """A problem, a place to write, and the bytes of a checkpoint."""
    sim, path = start(), tmp_path_factory.mktemp("damage") / "state.ymh"
    sim.run(0.5, checkpoint=path, record={"mine": lambda sim: sim.t})
    return sim.problem, path, path.read_bytes()


def opened(problem, path, data):
    """The run, or None if the file is refused by name."""
    path.write_bytes(data)
    tracemalloc.start()
    try:
        return ym.Simulation.load(path, problem)
    except ValueError as error:
        assert path.name in str(error)
        return None
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 20e6


@seeded
@given(st.floats(0, 1), st.integers(0, 9), st.binary(max_size=9), st.booleans())
def test_any_change_of_bytes_is_refused(sound, place, removed, inserted, in_prefix):
    problem, path, data = sound
    at = int(place * (PREFIX.size if in_prefix else len(data)))
    damaged = data[:at] + inserted + data[at + removed :]
    assert (opened(problem, path, damaged) is not None) == (damaged == data)


def places(value, path=()):
    items = value.items() if isinstance(value, dict) else enumerate(value)
    for key, item in items:
        yield (*path, key)
        if isinstance(item, dict | list):
            yield from places(item, (*path, key))


NONSENSE = st.recursive(
    st.sampled_from([None, True, 0, 1, -1, 2**31, 10**30, 0.5, 1e300, -1e300, 1e-300, "", "A"])
    | st.floats(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("A"), inner),
    max_leaves=3,
)


@pytest.mark.slow
@seeded
@given(st.data(), NONSENSE, st.booleans())
def test_nonsense_under_a_valid_checksum_is_refused_or_harmless(sound, draws, value, is_dropped):
    problem, path, data = sound
    magic, version, _, length = PREFIX.unpack_from(data)
    parent = header = json.loads(data[PREFIX.size : PREFIX.size + length])
    *keys, last = draws.draw(st.sampled_from(list(places(header))))
    for key in keys:
        parent = parent[key]
    parent[last] = copy.deepcopy(value)
    if is_dropped:
        del parent[last]
    text = json.dumps(header).encode()
    prefix = PREFIX.pack(magic, version, zlib.crc32(text), len(text))
    if sim := opened(problem, path, prefix + text + data[PREFIX.size + length :]):
        assert sim.energy() == pytest.approx(sim.history.energy[-1], rel=1e-12)
        with warnings.catch_warnings(action="ignore"), suppress(ValueError, RuntimeError):
            sim.step()  # a changed dt may be refused here, but by us


@pytest.mark.parallel
def test_a_write_that_the_file_system_loses_leaves_the_last_checkpoint(folder, monkeypatch):
    sim, path = start(), folder / "state.ymh"
    sim.save(path)
    sim.step()

    def lose(file):
        os.pwrite(file, b"lost....", os.lseek(file, 0, os.SEEK_CUR) - 8)

    if COMM.rank == COMM.size - 1:
        monkeypatch.setattr(os, "fsync", lose)
    with pytest.raises(OSError, match=r"did not read back.*intact"):
        sim.save(path)
    assert ym.Simulation.load(path, sim.problem).t == 0
    assert list(folder.iterdir()) == [path]


@pytest.mark.parallel
@pytest.mark.parametrize("from_end", [1, 700])
def test_ranks_that_share_one_block_all_find_its_damage(from_end, folder):
    path = folder / f"{COMM.rank}.ymh"
    ym.Simulation(ym.YangMills(ym.square(1, comm=MPI.COMM_SELF), ym.su(2)), square_data).save(path)
    data = bytearray(path.read_bytes())
    data[-from_end] ^= 1
    path.with_suffix(".bad").write_bytes(data)
    problem = ym.YangMills(ym.square(1), ym.su(2))
    assert ym.Simulation.load(folder / "0.ymh", problem).energy() >= 0
    with pytest.raises(ValueError, match="numbers don't match their checksum"):
        ym.Simulation.load(folder / "0.bad", problem)
