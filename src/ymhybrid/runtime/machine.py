"""Memory limits, aligned arrays, chunked loops and BLAS thread control."""

import functools
import math
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from mpi4py import MPI

import numpy as np
from threadpoolctl import ThreadpoolController

_ROOT = Path("/")
_SHARE = 0.6  # the fraction of the spare memory that one optional allocation may take
_thread_pools = functools.cache(ThreadpoolController)  # its scan of the loaded libraries is slow

# Once it has freed a block this large, glibc's malloc keeps smaller ones for reuse. Until then it
# hands each chunk's temporaries back to the system, and the page faults double a set-up's time.
np.empty(3 * 2**20)


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _cgroup_limits(root: Path) -> Iterator[int]:
    """Yield the memory limits of this process's cgroups and their ancestors, which Slurm uses."""
    memberships = [line.split(":", 2) for line in _read(root / "proc/self/cgroup").splitlines()]
    mounts = [line.split() for line in _read(root / "proc/self/mountinfo").splitlines()]
    for _, controllers, group in memberships:
        if controllers and "memory" not in controllers.split(","):
            continue
        kind = "cgroup" if controllers else "cgroup2"
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        for _, _, _, top, point, *_, mounted, _, _ in (m for m in mounts if len(m) >= 10):
            if mounted == kind:
                # A container's mount may show only part of the tree.
                inside = Path(group).relative_to(top) if Path(group).is_relative_to(top) else Path()
                for folder in (inside, *inside.parents):
                    limit = _read(root / point.lstrip("/") / folder / name).strip()
                    if limit.isdigit():
                        yield int(limit)


@functools.cache
def _node_memory(root: Path) -> int:
    return min([os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *_cgroup_limits(root)])


def _proc_bytes(path: str, name: str, default: float) -> float:
    found = re.search(rf"^{name}:\s*(\d+) kB", _read(_ROOT / path), re.MULTILINE)
    return 1024 * int(found[1]) if found else default


def has_room(comm: MPI.Comm, wanted: float) -> bool:
    """Return whether every node can comfortably spare the bytes that its ranks want. Collective."""
    node, resident = MPI.Get_processor_name(), _proc_bytes("proc/self/status", "VmRSS", 0)
    ranks = comm.allgather((node, wanted, resident))
    wanted, resident = (sum(rank[i] for rank in ranks if rank[0] == node) for i in (1, 2))
    available = _proc_bytes("proc/meminfo", "MemAvailable", math.inf)
    spare = min(_node_memory(_ROOT) - resident, available)
    return comm.allreduce(bool(wanted <= _SHARE * spare), op=MPI.LAND)


def require_memory(
    comm: MPI.Comm,
    needed: float,
    what: str,
    remedy: str = "a coarser mesh, a lower degree or more nodes",
) -> None:
    """Refuse work whose lower bound of `needed` bytes exceeds all the nodes' memory. Collective."""
    available = sum(dict(comm.allgather((MPI.Get_processor_name(), _node_memory(_ROOT)))).values())
    if needed > available:
        raise MemoryError(
            f"{what} needs at least {needed / 1e9:,.1f} GB of memory, and there are "
            f"{available / 1e9:,.1f} GB. Use {remedy}."
        )


def aligned_zeros(size: int) -> np.ndarray:
    """Return zeros that start on a cache line."""
    array = np.zeros(size + 8)
    return array[-array.ctypes.data % 64 // 8 :][:size]


def in_chunks(indices: np.ndarray, per_item: int) -> Iterator[np.ndarray]:
    """Split indices into chunks, short enough that `per_item` numbers each stay in the cache."""
    length = max(1, 2**18 // per_item)
    return (indices[first : first + length] for first in range(0, len(indices), length))


def one_thread[**P, T](function: Callable[P, T]) -> Callable[P, T]:
    """Keep BLAS to one thread during a call: its idle threads spin, and starve other ranks."""

    @functools.wraps(function)
    def limited(*args: P.args, **kwargs: P.kwargs) -> T:
        with _thread_pools().limit(limits=1):
            return function(*args, **kwargs)

    return limited
