"""GIF and MP4 movies. Frames are spooled to disk until the whole run's colour scales are known."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.image import AxesImage
from PIL import GifImagePlugin, Image

from ymhybrid.output import plots
from ymhybrid.output.raster import Raster
from ymhybrid.results import fields
from ymhybrid.runtime import logs
from ymhybrid.runtime.files import replacing, writable
from ymhybrid.runtime.parallel import on_root, together
from ymhybrid.scheme.interface import State

_FRAMES_PER_SECOND, _DPI, _PIXELS = 20, 80, 200


def _ffmpeg() -> str | None:
    return shutil.which(matplotlib.rcParams["animation.ffmpeg_path"])


def _movie_path(path: str | os.PathLike) -> Path:
    kind = Path(path).suffix.lower()
    if kind not in (".gif", ".mp4"):
        raise ValueError(f"Cannot write the movie {path}: end its name in .gif or .mp4.")
    if kind == ".mp4" and not _ffmpeg():
        raise ValueError(f"The movie {path} needs ffmpeg, which is not installed. Ask for a .gif.")
    return writable(path)


def _write_gif(path: Path, pictures: Iterator[Image.Image]) -> None:
    """Write one frame at a time, since Pillow's `save` would hold them all in memory."""
    palette = None
    with open(path, "wb") as file:
        for picture in pictures:
            if palette is None:  # the first frame's colour bars contain every later colour
                palette = picture.quantize(256, Image.Quantize.MAXCOVERAGE)
                file.writelines(GifImagePlugin.getheader(palette.copy(), info={"loop": 0})[0])
            frame = picture.quantize(palette=palette, dither=Image.Dither.NONE)
            file.writelines(GifImagePlugin.getdata(frame, duration=1000 // _FRAMES_PER_SECOND))
        file.write(b";")


def _write_mp4(path: Path, pictures: Iterator[Image.Image]) -> None:
    source = f"-y -loglevel error -f image2pipe -c:v ppm -framerate {_FRAMES_PER_SECOND} -i -"
    playable = "-vf pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white -pix_fmt yuv420p -f mp4"
    command = [str(_ffmpeg()), *source.split(), *playable.split(), f"file:{path}"]
    with tempfile.TemporaryFile() as log:
        with (
            suppress(BrokenPipeError),  # ffmpeg's log gives the cause
            subprocess.Popen(command, stdin=subprocess.PIPE, stderr=log) as encoder,
        ):
            assert encoder.stdin
            for picture in pictures:
                encoder.stdin.write(b"P6 %d %d 255\n" % picture.size + picture.tobytes())
        if encoder.returncode:
            log.seek(0)
            cause = log.read().decode(errors="replace").strip()[-500:]
            raise OSError(f"ffmpeg could not write the movie: {cause}. Ask for a .gif.")


class Movie:
    """Collects frames during a run, and encodes them on rank 0. Its methods are collective."""

    def __init__(self, path: str | os.PathLike, state: State, shows_mesh: bool) -> None:
        self._cells, self._comm = state.discrete.cells, state.discrete.comm
        self._path = on_root(self._comm, lambda: _movie_path(path))
        self._encode = _write_gif if Path(path).suffix.lower() == ".gif" else _write_mp4
        self._raster = Raster(state.discrete.cells, None, _PIXELS)
        names = plots.default_names(state)
        self._names = names[:2] if fields.is_kept(state, "phi") else names
        self._names += ["mesh"] * shows_mesh
        self._times: list[float] = []
        self._ranges: dict[str, tuple[float, float]] = dict.fromkeys(self._names, (0, 0))
        with together(self._comm):
            if self._comm.rank == 0:
                self._spool = tempfile.TemporaryFile(dir=self._path.parent)  # noqa: SIM115

    def close(self) -> None:
        if self._comm.rank == 0:
            self._spool.close()

    def add_frame(self, state: State, t: float) -> None:
        if t in self._times[-1:]:
            return
        self._times.append(t)
        if state.discrete.cells is not self._cells:
            self._cells = state.discrete.cells
            self._raster = Raster(self._cells, None, _PIXELS, self._raster)
        self._latest = {n: plots.images_of(state, n, self._raster) for n in self._names}
        on_root(self._comm, self._spool_latest)

    def _spool_latest(self) -> None:
        for name, (values, _) in self._latest.items():
            bounds = np.array([*plots.range_of(values), *self._ranges[name]])
            self._ranges[name] = plots.range_of(bounds)
            # Scaled by each panel's maximum, half precision is finer than a colour map.
            peaks = np.nanmax(np.abs(values), axis=(1, 2), keepdims=True)
            np.save(self._spool, peaks)
            np.save(self._spool, (values / np.where(peaks, peaks, 1)).astype(np.float16))

    def _pictures(self) -> Iterator[Image.Image]:
        panels = plots.FieldFigure(self._latest, self._ranges, self._raster)
        panels.figure.set_dpi(_DPI)
        for image in panels.figure.findobj(AxesImage):
            image.set(interpolation="nearest", interpolation_stage="data")  # for speed
        canvas, background = FigureCanvasAgg(panels.figure), None
        self._spool.seek(0)
        for t in self._times:
            values = {name: np.load(self._spool) * np.load(self._spool) for name in self._names}
            artists = panels.show(t, values)
            if background is None:  # blitting: draw the parts that never change only once
                canvas.draw()
                panels.figure.set_layout_engine("none")
                for artist in artists:
                    artist.set_visible(False)
                canvas.draw()
                background = canvas.copy_from_bbox(panels.figure.bbox)
            canvas.restore_region(background)
            for artist in artists:
                artist.set_visible(True)
                panels.figure.draw_artist(artist)
            yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")

    def write(self) -> None:
        if self._times:
            with logs.stage(self._comm, "Drawing the movie"), together(self._comm):
                if self._comm.rank == 0:
                    with replacing(self._path) as draft:
                        self._encode(draft, self._pictures())
