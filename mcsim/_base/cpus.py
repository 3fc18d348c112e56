"""How many threads a process may use without crowding its neighbours on a node."""

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path

from mcsim_kernels.system_calls import cpu_affinity

_LOCAL_RANK_VARIABLES = (
    "OMPI_COMM_WORLD_LOCAL_SIZE",
    "MPI_LOCALNRANKS",
    "MV2_COMM_WORLD_LOCAL_SIZE",
)


def environment_count(name: str) -> int:
    """The number in an environment variable, or 0."""
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else 0


def _quotas(root: Path, membership: Path) -> Iterator[float]:
    """The CPU quota of this process's cgroup and of each above it, in versions 1 and 2."""
    for line in membership.read_text().splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        path = Path(group.lstrip("/"))
        for folder in (path, *path.parents):
            with contextlib.suppress(OSError, ValueError):
                text = " ".join((root / controllers / folder / name).read_text() for name in names)
                quota, period = map(int, text.split())
                if quota > 0:
                    yield quota / period


def cgroup_quota(
    root: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")
) -> float | None:
    try:
        return min(_quotas(root, membership), default=None)
    except (OSError, ValueError):
        return None


def local_ranks() -> int:
    """How many tasks the launcher started on this node."""
    for name in _LOCAL_RANK_VARIABLES:
        if count := environment_count(name):
            return count
    # Slurm lists the tasks of each node, as in 4(x2),3.
    node = environment_count("SLURM_NODEID")
    listing = os.environ.get("SLURM_STEP_TASKS_PER_NODE", "")
    for tasks, repeats in re.findall(r"(\d+)(?:\(x(\d+)\))?", listing):
        node -= int(repeats or 1)
        if node < 0:
            return max(int(tasks), 1)
    return 1


def thread_limits() -> dict[str, int]:
    """This process's share of each limit that applies."""
    ranks = local_ranks()
    own = cpu_affinity(0)
    # Ranks that are bound to their own CPUs have been divided already; their launcher has not.
    shared = max(own, cpu_affinity(os.getppid())) // ranks
    limits = {"CPU affinity": min(own, shared)}
    if quota := cgroup_quota():
        limits["cgroup quota"] = int(quota / ranks)
    if per_task := environment_count("SLURM_CPUS_PER_TASK"):
        limits["Slurm CPUs per task"] = per_task
    if on_node := environment_count("SLURM_CPUS_ON_NODE"):
        limits["Slurm CPUs on node"] = on_node // ranks
    if pool := environment_count("NUMBA_NUM_THREADS"):
        limits["NUMBA_NUM_THREADS"] = pool
    return {name: max(limit, 1) for name, limit in limits.items()}


def default_threads() -> int:
    return min(thread_limits().values())
