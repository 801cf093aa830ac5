"""What the machine has to offer: memory and cores."""

import functools
import os
from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

from threadpoolctl import ThreadpoolController

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def _node_memory() -> int:
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for path in map(Path, _CGROUP_LIMITS):
        if os.access(path, os.R_OK) and (limit := path.read_text().strip()).isdigit():
            memory = min(memory, int(limit))
    return memory


def require_memory(comm: MPI.Comm, needed: float, what: str) -> None:
    """Refuse work whose lower bound of `needed` bytes exceeds all the nodes' memory. Collective."""
    available = sum(dict(comm.allgather((MPI.Get_processor_name(), _node_memory()))).values())
    if needed > available:
        raise MemoryError(
            f"{what} needs at least {needed / 1e9:,.0f} GB of memory, and there are "
            f"{available / 1e9:,.0f} GB. Use a coarser mesh, a lower degree or more nodes."
        )


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread[**P, T](function: Callable[P, T]) -> Callable[P, T]:
    """Keep BLAS to one thread during a call: its idle threads spin, and starve other ranks."""

    @functools.wraps(function)
    def limited(*args: P.args, **kwargs: P.kwargs) -> T:
        with _thread_pools().limit(limits=1):
            return function(*args, **kwargs)

    return limited
