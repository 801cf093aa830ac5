"""A damaged mesh file gives a sound mesh or a clear error, in little memory."""

import re
import tracemalloc
import warnings

import pytest
from helpers import DATA
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from mesh_files import counts, size_of

import ymhybrid as ym

NAMES = [
    *(f"plate-{way}.msh" for way in ("2.2", "2.2-binary", "2.2-parametric", "4.0", "4.1")),
    *("plate-4.1-partitioned.msh", "plate-xml.xdmf", "orders/3d-2.msh", "gallery/periodic.msh"),
    "periodic-prisms.msh",
]
OTHER_FORMATS = [f"formats/{name}" for name in ("cells.inp", "cells.bdf", "cells.vol", "cells.exo")]
WORDS = [
    b"",
    b"0",
    b"-1",
    b"1",
    b"4",
    b"0.5",
    b"nan",
    b"1e300",
    b"999999999",
    b"9" * 20,
    b"$",
    b"<",
]
QUICK = settings(
    max_examples=40, derandomize=True, database=None, deadline=None, phases=[Phase.generate]
)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """Return a function that reads a mesh from bytes, and returns None if they are refused."""
    folder = tmp_path_factory.mktemp("damaged")

    def attempt(name, content):
        path = folder / f"damaged.{name.rpartition('.')[2]}"
        path.write_bytes(content)
        tracemalloc.start()
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "The mesh file", UserWarning)
                return ym.read_mesh(path)
        except ValueError as error:
            # Our errors end in advice, unlike one that escaped from a library.
            assert re.fullmatch(r"Cannot use the mesh file \S+: .*\. [A-Z].*\.", str(error), re.S)
        finally:
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            assert peak < 20e6

    return attempt


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES + OTHER_FORMATS)
@QUICK
@given(random=st.randoms(use_true_random=True), in_words=st.booleans())
def test_changed_words_or_bytes_give_a_mesh_or_a_clear_error(name, read, random, in_words):
    content = bytearray((DATA / name).read_bytes())
    for _ in range(random.randint(1, 2)):
        if in_words:
            word = random.choice([*re.finditer(rb"[\w.+-]+", bytes(content))])
            content[word.start() : word.end()] = random.choice(WORDS)
        else:
            start = random.randrange(len(content))
            content[start : start + random.choice([0, 1, 1, 1, 8])] = random.randbytes(1)
    # A changed coordinate makes another sound mesh, which no reader could tell from the first.
    if mesh := read(name, content):
        assert 0 < size_of(mesh) < float("inf")


@pytest.mark.parametrize("name", NAMES)
@settings(QUICK, max_examples=8)
@given(random=st.randoms(use_true_random=True))
def test_a_lost_line_gives_the_right_mesh_or_a_clear_error(name, read, random):
    lines = (DATA / name).read_bytes().splitlines(keepends=True)
    del lines[random.randrange(len(lines))]
    if mesh := read(name, b"".join(lines)):
        whole = ym.read_mesh(DATA / name)
        assert (counts(mesh), size_of(mesh)) == (counts(whole), size_of(whole))
