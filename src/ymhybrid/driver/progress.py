"""Progress bars, on rank 0 in a terminal or a notebook."""

import importlib.util
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

from tqdm import tqdm


def _tqdm_options(wanted: bool, comm: MPI.Comm) -> dict[str, Any]:
    if not wanted or comm.rank:
        return {"disable": True}
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    # A notebook paints stderr red. Elsewhere, disable=None draws only on a terminal.
    return {"file": sys.stdout} if hasattr(shell, "kernel") else {"disable": None}


@contextmanager
def progress_bar(
    t0: float, start: float, end: float, wanted: bool, comm: MPI.Comm
) -> Iterator[Callable[[float], None]]:
    """Yield a function that moves the bar to a given time."""
    bar_type, options = tqdm, _tqdm_options(wanted and end > start, comm)
    if "file" in options and importlib.util.find_spec("ipywidgets"):  # a notebook with widgets
        bar_type, options = importlib.import_module("tqdm.notebook").tqdm, {}
    layout = "{percentage:3.0f}%|{bar}| {desc} [{elapsed} < {remaining}]"
    # The bar counts the fraction done rather than time, since tqdm assumes some absolute scales.
    done = (start - t0) / (end - t0) if end > start else 0
    with bar_type(
        desc=f"t = {start:.4g}", initial=done, total=1, bar_format=layout, leave=False, **options
    ) as bar:

        def show(t: float) -> None:
            if not bar.disable:
                bar.set_description_str(f"t = {t:.4g}", refresh=False)
                bar.update(min((t - t0) / (end - t0), 1) - bar.n)

        yield show


@contextmanager
def status_line(wanted: bool, comm: MPI.Comm) -> Iterator[Callable[[str], None]]:
    """Yield a function that counts one iteration and shows a line of text about it."""
    options = _tqdm_options(wanted, comm)
    with tqdm(bar_format="iteration {n}: {desc} [{elapsed}]", leave=False, **options) as line:

        def show(text: str) -> None:
            line.set_description_str(text, refresh=False)
            line.update()

        yield show
