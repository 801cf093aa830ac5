"""Plots of the charges and fields, as in the paper's Figures 1 and 2. They don't use pyplot."""

import io
import itertools
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.text import Text

from ymhybrid.discrete.fields import Field, cell_means
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.output.raster import Raster
from ymhybrid.results import fields
from ymhybrid.runtime.files import replacing, writable
from ymhybrid.runtime.parallel import on_root, together
from ymhybrid.scheme.interface import State

_DPI = 110
_LONG, _LONGEST = 3, 8  # ratios of a box's sides
_SINGLE_PANELS = {
    1: (1, 6.0),
    3: (3, 3.6),
}  # by number: the columns, and their width
_SYMBOLS = {
    "D_hat": r"\hat D",
    "H_hat": r"\hat H",
    "rho": r"\rho",
    "rho_hat": r"\hat\rho",
    "phi": r"\varphi",
    "pi": r"\pi",
}


def picture_path(path: str | os.PathLike) -> Path:
    if Path(path).suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"Cannot draw {path}: end its name in .png, .pdf or .svg.")
    return writable(path)


class _NotebookFigure(Figure):
    """A figure that a notebook displays even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=_DPI)
        return buffer.getvalue()


def _saved(figure: Figure, path: Path | None) -> Figure:
    if path is not None:
        with replacing(path) as draft:
            figure.savefig(draft, dpi=_DPI)
    return figure


def draw_charges(
    path: Path | None,
    t: np.ndarray,
    rho: np.ndarray,
    rho_hat: np.ndarray | None,
    extra: Mapping[str, np.ndarray],
) -> Figure:
    """Plot the charges over time, and each `extra` column in a panel where NaN leaves a gap."""
    rows = 1 + -(-len(extra) // 2)
    figure = _NotebookFigure((9, 3.2 * rows), layout="constrained")
    linear, logarithmic, *others = (
        figure.add_subplot(rows, 2, place + 1) for place in range(2 + len(extra))
    )
    curves = [(rho, r"$\rho$, standard", "C3"), (rho_hat, r"$\hat\rho$, hybrid", "C0")]
    for values, label, colour in curves:
        if values is not None:
            linear.plot(t, values, colour, label=label, linewidth=2)
            if values.any():
                logarithmic.semilogy(t[values > 0], values[values > 0], colour, linewidth=2)
    linear.set(xlabel="$t$", ylabel="$L^2$ norm of the cell averages", title="Charge")
    logarithmic.set(xlabel="$t$", title="The same, on a log scale")
    linear.legend(frameon=False)
    for axes, (name, column) in zip(others, extra.items(), strict=True):
        axes.plot(t, column, linewidth=2, marker=".", markersize=3)
        axes.set(xlabel="$t$", title=name)
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    return _saved(figure, path)


def default_names(state: State) -> list[str]:
    """Return the fields of the paper's Figure 2 that the run has, after φ and B if it has a φ."""
    d = state.discrete
    if d.is_gauge_invariant and d.algebra.structure_constants.any():
        return ["phi"] * bool(d.higgs) + ["energy_density"]  # a long run scrambles the components
    paper = [name for name in ("D", "D_hat", "rho", "rho_hat") if fields.is_kept(state, name)]
    return ["phi", "B", *paper] if fields.is_kept(state, "phi") else paper


class FieldImages(NamedTuple):
    """A field's pixel values [panel, y, x], and whether they are norms of vectors."""

    values: np.ndarray
    is_norm: bool


def _mesh_image(cells: Cells, raster: Raster) -> np.ndarray:
    """Return the cells' widths, with 0 at the pixels along their edges."""
    widths = (cells.volumes / cells.reference.volume) ** (1 / cells.n)
    values = np.column_stack([widths, cells.layouts[-1].global_rows()])
    image, numbers = raster.image(Field(cells, "scalar", 0, values[:, None, :, None]))[..., 0]
    for axis in (0, 1):
        image[np.abs(np.diff(numbers, axis=axis, prepend=np.nan)) > 0.5] = 0
    return image[None]


def images_of(state: State, name: str, raster: Raster) -> FieldImages:
    """Return a field's images on rank 0, with vectors and φ and π as their norms. Collective."""
    if name == "mesh":
        return FieldImages(_mesh_image(state.discrete.cells, raster), True)
    if name.startswith("rho"):
        field = cell_means(state.discrete.cells, getattr(state.cell_charges(), name))
    else:
        field = fields.snapshot(state, name)
    image = raster.image(field)
    if name in ("phi", "pi"):
        return FieldImages(np.linalg.norm(image[..., 0], axis=0)[None], True)
    if image.shape[3] > 1:
        return FieldImages(np.linalg.norm(image, axis=3), True)
    return FieldImages(image[..., 0], False)


def _label(name: str, a: int, is_norm: bool) -> str:
    if name in ("energy_density", "mesh"):
        return "the cells' widths" if name == "mesh" else "energy density"
    symbol = _SYMBOLS.get(name, name) + ("" if name in ("phi", "pi") else f"_{{{a}}}")
    return f"$|{symbol}|$" if is_norm else f"${symbol}$"


def _layout(counts: list[int], aspect: float) -> tuple[Figure, list[list[Axes]]]:
    """Return a figure, and hidden axes for each field: whole rows, unless each has one panel.

    The panels of a long box take a row each. Those of a very long one are stretched across it.
    """
    widest = min(max(counts), 4) if aspect > 1 / _LONG else 1
    columns, side = (widest, 2.5) if widest > 1 else _SINGLE_PANELS.get(len(counts), (2, 4.2))
    if aspect <= 1 / _LONG:
        columns, side = 1, 9.0
    elif aspect >= _LONG:
        side = 6.0 / min(aspect, _LONGEST)
    ends = np.cumsum([0, *(-(-count // widest) * widest for count in counts)])
    rows, bars = -(-ends[-1] // columns), columns // widest
    height = side * np.clip(aspect, 1 / _LONGEST, _LONGEST)
    size = ((side + 0.2) * columns + 1.2 * bars + 0.5, rows * (height + 0.6) + 0.6)
    figure = _NotebookFigure(size, _DPI, layout="constrained")
    grid = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes in grid:
        axes.set(visible=False, box_aspect=height / side)
    return figure, [grid[start:end] for start, end in itertools.pairwise(ends)]


def _label_axes(axes: Axes, names: Sequence[str]) -> None:
    """Give the outer panels their axes' names and numbers."""
    axes.set(xlabel=names[0], ylabel=names[1])
    axes.tick_params(labelsize="small")
    axes.locator_params(nbins="auto", min_n_ticks=2)
    axes.label_outer()


class FieldFigure:
    """A grid of images of fields, with colour scales that span `ranges`. `show` sets the values."""

    def __init__(
        self,
        images: Mapping[str, FieldImages],
        ranges: Mapping[str, tuple[float, float]],
        raster: Raster,
    ) -> None:
        width, height = np.diff(raster.extent)[::2]
        self.figure, rows = _layout([len(p.values) for p in images.values()], height / width)
        self._title, self._raster = self.figure.suptitle(""), raster
        self._images: dict[str, list[AxesImage]] = {name: [] for name in images}
        self._notes: list[Text] = []
        for (name, (values, is_norm)), row in zip(images.items(), rows, strict=True):
            # A field and its hybrid counterpart, such as D and D̂, share one colour scale.
            pair = [n for n in images if n.removesuffix("_hat") == name.removesuffix("_hat")]
            top = np.abs([ranges[n] for n in pair]).max() or 1.0
            from_zero = is_norm or (name == "energy_density" and ranges[name][0] > -0.05 * top)
            cmap, bottom = ("magma", 0) if from_zero else ("RdBu_r", -top)
            for a, (image, axes) in enumerate(zip(values, row, strict=False)):
                axes.set(visible=True, title=_label(name, a, is_norm))
                drawn = axes.imshow(
                    image, cmap, origin="lower", extent=raster.extent, aspect="auto"
                )
                _label_axes(axes, raster.axis_names)
                drawn.set_clim(bottom, top)
                self._images[name].append(drawn)
                if name == "rho_hat":  # on ρ's scale, round-off would look like an empty panel
                    note = axes.text(0.5, 0.05, "", transform=axes.transAxes, ha="center")
                    note.set(va="bottom", bbox={"fc": "white", "ec": "none", "alpha": 0.8})
                    self._notes.append(note)
            self.figure.colorbar(self._images[name][0], ax=row, shrink=0.85)

    def show(self, t: float, values: Mapping[str, np.ndarray]) -> list[Artist]:
        """Set the time and the images. Return the changed artists, and those drawn over them."""
        cut = f",  z = {self._raster.z:.4g}" if self._raster.is_slice else ""
        self._title.set_text(f"t = {t:.6g}{cut}")
        for name, images in self._images.items():
            for image, array in zip(images, values[name], strict=True):
                image.set_data(array)
        for note, array in zip(self._notes, values.get("rho_hat", ()), strict=True):
            note.set_text(f"largest: {np.nanmax(np.abs(array)):.1e}")
        drawn = list(itertools.chain(*self._images.values()))
        frames = [spine for image in drawn for spine in image.axes.spines.values()]
        return [*drawn, *frames, *self._notes, self._title]


def range_of(values: np.ndarray) -> tuple[float, float]:
    return float(np.nanmin(values)), float(np.nanmax(values))


def draw_fields(
    path: str | os.PathLike | None, state: State, names: Sequence[str], t: float, z: float | None
) -> Figure | None:
    """Return the figure of the fields on rank 0, and save it if there is a path. Collective."""
    cells = state.discrete.cells
    target = on_root(cells.comm, lambda: None if path is None else picture_path(path))
    raster = Raster(cells, z)
    shown = {name: images_of(state, name, raster) for name in names}
    with together(cells.comm):
        if cells.comm.rank == 0:
            plot = FieldFigure(shown, {n: range_of(p.values) for n, p in shown.items()}, raster)
            plot.show(t, {name: panels.values for name, panels in shown.items()})
            return _saved(plot.figure, target)
    return None
