"""Progress bars, on rank 0 in a terminal or a notebook."""

import importlib.util
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

from tqdm import tqdm


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


@contextmanager
def progress_bar(
    t0: float, start: float, end: float, wanted: bool, comm: MPI.Comm
) -> Iterator[Callable[[float], None]]:
    """Gives a function that shows the time, on rank 0 in a terminal or a notebook."""
    bar_type: Any = tqdm
    options: dict[str, Any] = {"disable": None}  # which leaves it to terminals
    if not wanted or comm.rank or end <= start:
        options = {"disable": True}
    elif _in_notebook():
        options = {"file": sys.stdout}  # a notebook paints the other stream red
        if importlib.util.find_spec("ipywidgets"):
            bar_type, options = importlib.import_module("tqdm.notebook").tqdm, {}
    layout = "{percentage:3.0f}%|{bar}| {desc} [{elapsed} < {remaining}]"
    # It counts the part that is done, since tqdm takes some absolute sizes for granted.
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
    """Gives a function that counts an iteration and shows its text, where a bar would show."""
    options: dict[str, Any] = {"file": sys.stdout} if _in_notebook() else {"disable": None}
    if not wanted or comm.rank:
        options = {"disable": True}
    with tqdm(bar_format="iteration {n}: {desc} [{elapsed}]", leave=False, **options) as line:

        def show(text: str) -> None:
            line.set_description_str(text, refresh=False)
            line.update()

        yield show
