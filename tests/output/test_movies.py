import shutil

import matplotlib
import numpy as np
import pytest
from helpers import COMM
from PIL import Image, ImageSequence

import ymhybrid as ym

pytestmark = pytest.mark.parallel


def growing():
    """D = -t everywhere."""
    problem = ym.YangMills(ym.torus(3), ym.u1(), current=lambda x, t: [[1, 0]])
    return ym.Simulation(problem, 0, dt=0.125, hybrid="off")


def test_a_gif_has_a_frame_for_each_interval_and_one_colour_scale(folder):
    growing().run(1, movie=folder / "run.gif", movie_every=0.25)
    assert [path.name for path in folder.iterdir()] == ["run.gif"]
    with Image.open(folder / "run.gif") as gif:
        spot = (gif.width // 5, gif.height // 2)  # in the panel of |D|
        seen = [frame.convert("RGB").getpixel(spot) for frame in ImageSequence.Iterator(gif)]
    expected = matplotlib.colormaps["magma"](np.linspace(0, 1, 5))[:, :3] * 255
    assert np.abs(seen - expected).max() < 16  # a GIF has 256 colours


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
def test_ffmpeg_writes_an_mp4(folder):
    growing().run(0.25, movie=folder / "run.mp4")
    assert (folder / "run.mp4").read_bytes()[4:8] == b"ftyp"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (lambda folder: {"movie": folder / "run.mp4"}, r"needs ffmpeg.*\.gif"),
        (lambda folder: {"movie": folder / "run.avi"}, r"\.gif or \.mp4"),
        (lambda folder: {"movie_every": 1}, "Pass movie=path"),
        (lambda folder: {"movie": folder / "run.gif", "movie_every": 0}, "positive"),
    ],
)
def test_a_movie_that_cannot_be_written_is_refused_before_the_run(options, cause, folder):
    sim = growing()
    with (
        matplotlib.rc_context({"animation.ffmpeg_path": str(folder / "missing")}),
        pytest.raises(ValueError, match=cause),
    ):
        sim.run(1, **options(folder))
    assert sim.t == 0


@pytest.mark.slow
def test_a_higgs_field_shows_as_its_length_beside_fields_of_other_widths():
    su2 = ym.su(2)
    problem = ym.YangMills(ym.torus(3), su2, higgs=ym.Higgs(su2.adjoint, lambda square: square))
    figure = ym.Simulation(problem, 0, phi0=[3, 0, -4], hybrid="off").plot()
    if COMM.rank == 0:
        shown = {axes.get_title(): axes.images[0] for axes in figure.axes if axes.images}
        assert list(shown)[:4] == [r"$|\varphi|$", "$B_{0}$", "$B_{1}$", "$B_{2}$"]
        assert np.ptp(shown[r"$|\varphi|$"].get_array()) < 1e-12
        assert shown[r"$|\varphi|$"].get_clim() == pytest.approx((0, 5))
