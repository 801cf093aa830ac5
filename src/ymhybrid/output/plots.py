"""The paper's two figures. They need no display, and leave pyplot's state alone."""

import io
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from ymhybrid.output.raster import Raster
from ymhybrid.results import fields
from ymhybrid.results.diagnostics import cell_charges
from ymhybrid.runtime.files import replacing, writable
from ymhybrid.runtime.parallel import on_root, together
from ymhybrid.scheme.state import State

_DPI = 110
_SYMBOLS = {"D_hat": r"\hat D", "H_hat": r"\hat H", "rho": r"\rho", "rho_hat": r"\hat\rho"}


def picture_path(path: str | os.PathLike) -> Path:
    if Path(path).suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"Cannot draw {path}: end its name in .png, .pdf or .svg.")
    return writable(path)


class _Picture(Figure):
    """A notebook shows this even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=_DPI)
        return buffer.getvalue()


def _finished(figure: Figure, path: Path | None) -> Figure:
    if path is not None:
        with replacing(path) as draft:
            figure.savefig(draft, dpi=_DPI)
    return figure


def draw_charges(
    path: Path | None,
    t: np.ndarray,
    rho: np.ndarray,
    rho_hat: np.ndarray | None,
    extra: Mapping[str, np.ndarray] | None = None,
) -> Figure:
    """The charges, and a panel for each `extra` column, in which NaN leaves a gap."""
    extra = extra or {}
    rows = 1 + -(-len(extra) // 2)
    figure = _Picture((9, 3.2 * rows), layout="constrained")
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
    return _finished(figure, path)


def _write_largest(axes: Axes, values: np.ndarray) -> None:
    """On ρ's colour scale, ρ̂ at round-off would look like an empty panel."""
    label = f"largest: {np.nanmax(np.abs(values)):.1e}"
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8}
    axes.text(0.5, 0.05, label, transform=axes.transAxes, ha="center", va="bottom", bbox=box)


def _draw_images(images: dict[str, np.ndarray], raster: Raster, title: str) -> Figure:
    """A vector shows as its length. A field and its hybrid twin share one colour scale."""
    shown = {
        name: np.linalg.norm(image, axis=3) if image.shape[3] > 1 else image[..., 0]
        for name, image in images.items()
    }
    dim, height, width = next(iter(shown.values())).shape
    columns = min(dim, 4)
    rows, side = -(-dim // columns), 2.5 if dim > 1 else 6
    size = (side * columns + 1.2, len(shown) * rows * (side * min(height / width, 2) + 0.4) + 0.3)
    figure = _Picture(size, layout="constrained")
    figure.suptitle(title)
    grid = figure.subplots(len(shown) * rows, columns, squeeze=False).reshape(len(shown), -1)
    for (name, values), panels in zip(shown.items(), grid, strict=True):
        twins = [v for n, v in shown.items() if n.removesuffix("_hat") == name.removesuffix("_hat")]
        top = max(np.nanmax(np.abs(twin)) for twin in twins) or 1.0
        is_vector = images[name].shape[3] > 1
        colours = {"cmap": "magma", "vmin": 0} if is_vector else {"cmap": "RdBu_r", "vmin": -top}
        for a, axes in enumerate(panels):
            axes.set(xticks=[], yticks=[], visible=a < dim)
            if a < dim:
                drawn = axes.imshow(
                    values[a], origin="lower", extent=raster.extent, vmax=top, **colours
                )
                symbol = f"{_SYMBOLS.get(name, name)}_{{{a}}}"
                axes.set_title(f"$|{symbol}|$" if is_vector else f"${symbol}$")
                if name == "rho_hat":
                    _write_largest(axes, values[a])
        figure.colorbar(drawn, ax=panels, shrink=0.85)
    return figure


def draw_fields(
    path: str | os.PathLike | None, state: State, names: Sequence[str], t: float, z: float | None
) -> Figure | None:
    """The figure on rank 0, saved if there is a path. Collective."""
    cells = state.discrete.cells
    target = on_root(cells.comm, lambda: None if path is None else picture_path(path))
    raster, images = Raster(cells, z), {}
    for name in names:
        if name.startswith("rho"):
            field = fields.cell_means(cells, getattr(cell_charges(state), name))
        else:
            field = fields.snapshot(state, name)
        images[name] = raster.image(field)
    title = f"$t = {t:.4g}$" + (f",  $z = {raster.z:.4g}$" if cells.n == 3 else "")
    with together(cells.comm):
        if cells.comm.rank == 0:
            return _finished(_draw_images(images, raster, title), target)
    return None
