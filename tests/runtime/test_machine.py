"""The memory that a job may use, read from made-up copies of /proc and /sys."""

import pytest
from helpers import COMM

from ymhybrid.runtime import machine

V1 = "33 25 0:28 {} /sys/fs/cgroup/memory rw,nosuid shared:9 - cgroup cgroup rw,memory"
V2 = "30 24 0:26 {} /sys/fs/cgroup rw,nosuid - cgroup2 cgroup2 rw,nsdelegate"
NO_LIMIT = "9223372036854771712"
LAYOUTS = {
    "Slurm, version 1": (
        "5:cpu,cpuacct:/other\n4:memory:/slurm/uid_1/job_7/step_0/task_0",
        V1.format("/"),
        {
            "memory/memory.limit_in_bytes": NO_LIMIT,
            "memory/other/memory.limit_in_bytes": "1000",
            "memory/slurm/uid_1/job_7/memory.limit_in_bytes": "500000000",
            "memory/slurm/uid_1/job_7/step_0/task_0/memory.limit_in_bytes": NO_LIMIT,
        },
    ),
    "Slurm, version 2": (
        "0::/system.slice/slurmstepd.scope/job_7/step_0/user/task_0",
        V2.format("/"),
        {
            "system.slice/slurmstepd.scope/job_7/memory.max": "500000000",
            "system.slice/slurmstepd.scope/job_7/step_0/memory.max": "700000000",
            "system.slice/slurmstepd.scope/job_7/step_0/user/task_0/memory.max": "max",
            "system.slice/slurmstepd.scope/job_8/memory.max": "1000",
        },
    ),
    "a container that mounts its own branch": (
        "4:memory:/docker/abc/inner",
        V1.format("/docker/abc"),
        {
            "memory/memory.limit_in_bytes": NO_LIMIT,
            "memory/inner/memory.limit_in_bytes": "500000000",
        },
    ),
    "a container with its own namespace": ("0::/", V2.format("/"), {"memory.max": "500000000"}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_least_limit_on_the_way_to_the_root_counts(layout, tmp_path, monkeypatch):
    groups, mount, limits = LAYOUTS[layout]
    files = {f"sys/fs/cgroup/{name}": limit for name, limit in limits.items()}
    for name, text in (files | {"proc/self/cgroup": groups, "proc/self/mountinfo": mount}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(machine, "_ROOT", tmp_path)
    machine.require_memory(COMM, 4e8, "This")
    with pytest.raises(MemoryError, match=r"there are 0\.5 GB"):
        machine.require_memory(COMM, 6e8, "This")
    assert machine.has_room(COMM, 2e8) and not machine.has_room(COMM, 4e8)


def test_a_machine_without_proc_has_its_physical_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "_ROOT", tmp_path)
    assert machine.has_room(COMM, 1e6) and not machine.has_room(COMM, 1e18)
