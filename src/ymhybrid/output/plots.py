"""The paper's two figures. They need no display, and leave pyplot's state alone."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from ymhybrid.output.raster import Raster
from ymhybrid.results import fields
from ymhybrid.results.diagnostics import cell_charges
from ymhybrid.runtime.files import replacing, writable
from ymhybrid.runtime.parallel import on_root
from ymhybrid.scheme.state import State

_SYMBOLS = {"D_hat": r"\hat D", "H_hat": r"\hat H", "rho": r"\rho", "rho_hat": r"\hat\rho"}


def picture_path(path: str | os.PathLike) -> Path:
    if Path(path).suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"Cannot draw {path}: end its name in .png, .pdf or .svg.")
    return writable(path)


def _save(figure: Figure, path: Path) -> None:
    with replacing(path) as draft:
        figure.savefig(draft, dpi=110)


def draw_charges(path: Path, t: np.ndarray, rho: np.ndarray, rho_hat: np.ndarray | None) -> None:
    figure = Figure((9, 3.2), layout="constrained")
    linear, logarithmic = figure.subplots(1, 2)
    curves = [(rho, r"$\rho$, standard", "C3"), (rho_hat, r"$\hat\rho$, hybrid", "C0")]
    for values, label, colour in curves:
        if values is not None:
            linear.plot(t, values, colour, label=label, linewidth=2)
            if values.any():
                logarithmic.semilogy(t[values > 0], values[values > 0], colour, linewidth=2)
    linear.set(xlabel="$t$", ylabel="$L^2$ norm of the cell averages", title="Charge")
    logarithmic.set(xlabel="$t$", title="The same, on a log scale")
    linear.legend(frameon=False)
    for axes in (linear, logarithmic):
        axes.grid(alpha=0.3)
    _save(figure, path)


def _draw_images(path: Path, images: dict[str, np.ndarray], raster: Raster, title: str) -> None:
    """A vector shows as its length. A field and its hybrid twin share one colour scale."""
    shown = {
        name: np.linalg.norm(image, axis=3) if image.shape[3] > 1 else image[..., 0]
        for name, image in images.items()
    }
    dim, height, width = next(iter(shown.values())).shape
    columns = min(dim, 4)
    rows, side = -(-dim // columns), 2.5 if dim > 1 else 6
    size = (side * columns + 1.2, len(shown) * rows * (side * min(height / width, 2) + 0.4) + 0.3)
    figure = Figure(size, layout="constrained")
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
        figure.colorbar(drawn, ax=panels, shrink=0.85)
    _save(figure, path)


def draw_fields(
    path: str | os.PathLike, state: State, names: Sequence[str], t: float, z: float | None
) -> None:
    """Collective."""
    cells = state.discrete.cells
    target = on_root(cells.comm, lambda: picture_path(path))
    raster, images = Raster(cells, z), {}
    for name in names:
        if name.startswith("rho"):
            field = fields.cell_means(cells, getattr(cell_charges(state), name))
        else:
            field = fields.snapshot(state, name)
        images[name] = raster.image(field)
    title = f"$t = {t:.4g}$" + (f",  $z = {raster.z:.4g}$" if cells.n == 3 else "")
    on_root(cells.comm, lambda: _draw_images(target, images, raster, title))
