"""How many threads a process may use without crowding its neighbours on a node."""

import contextlib
import os
import platform
import re
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from mcsim_kernels.system_calls import cgroup_quota, cpu_affinity, has_terminal

_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")
_LOCAL_RANK_VARIABLES = (
    "OMPI_COMM_WORLD_LOCAL_SIZE",
    "MPI_LOCALNRANKS",
    "MV2_COMM_WORLD_LOCAL_SIZE",
)


def environment_count(name: str) -> int:
    """The number in an environment variable, or the first of a list of them, or 0."""
    text = os.environ.get(name, "").partition(",")[0].strip()
    return int(text) if text.isdecimal() else 0


def _listed_slots(hosts: Iterable[Sequence[str]]) -> int:
    """This node's slots in a list of (host, slots), or the first node's if it has another name."""
    slots: Counter[str] = Counter()
    with contextlib.suppress(ValueError):
        for host, count in hosts:
            slots[host.partition(".")[0]] += int(count)
    this_node = platform.node().partition(".")[0]
    return slots[this_node] or next(iter(slots.values()), 0)


def _host_file(variable: str) -> list[list[str]]:
    try:
        lines = Path(os.environ[variable]).read_text().splitlines()
    except (KeyError, OSError, ValueError):
        return []
    return [line.split() for line in lines if line.strip()]


def _pbs_slots() -> int:
    """PBS lists a host once for each process, which has NCPUS. Torque lists it for each CPU."""
    listed = _listed_slots((host, "1") for host, *_ in _host_file("PBS_NODEFILE"))
    per_process = environment_count("NCPUS") if "PBS_JOBID" in os.environ else 0
    return max(listed, 1) * per_process if per_process else listed


def _lsf_slots() -> int:
    words = os.environ.get("LSB_MCPU_HOSTS", "").split()  # HOST COUNT HOST COUNT ...
    return _listed_slots(zip(words[::2], words[1::2], strict=False))


def _grid_engine_slots() -> int:
    return _listed_slots(line[:2] for line in _host_file("PE_HOSTFILE"))


def _node_allocations() -> dict[str, int]:
    """The CPUs that each scheduler has granted the job on this node, or 0."""
    return {
        "Slurm": environment_count("SLURM_CPUS_ON_NODE"),
        "PBS": environment_count("PBS_NUM_PPN") or _pbs_slots(),
        "LSF": _lsf_slots() or environment_count("LSB_DJOB_NUMPROC"),
        "Grid Engine": _grid_engine_slots() or environment_count("NSLOTS"),
    }


def is_follower() -> bool:
    """Whether a launcher has made this a rank other than the first, which alone reports."""
    return any(map(environment_count, _RANK_VARIABLES))


def _is_in_slurm_shell() -> bool:
    """Under `srun --pty bash`, one task has the terminal, and the others have no work.

    The variables of `--pty` cannot tell, since the tasks of an srun in that shell inherit them.
    """
    task = environment_count("SLURM_TASK_PID")
    return task not in (0, os.getpid()) and has_terminal(task)


def launched_ranks() -> int:
    """How many tasks the launcher started on all nodes, or 0."""
    by_mpi = max(map(environment_count, ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE")))
    return 0 if _is_in_slurm_shell() else max(by_mpi, environment_count("SLURM_STEP_NUM_TASKS"))


def local_ranks() -> int:
    """How many tasks the launcher started on this node."""
    for name in _LOCAL_RANK_VARIABLES:
        if count := environment_count(name):
            return count
    if _is_in_slurm_shell():
        return 1
    # Slurm lists the tasks of each node, as in 4(x2),3.
    node = environment_count("SLURM_NODEID")
    listing = os.environ.get("SLURM_STEP_TASKS_PER_NODE", "")
    for tasks, repeats in re.findall(r"(\d+)(?:\(x(\d+)\))?", listing):
        node -= int(repeats or 1)
        if node < 0:
            return max(int(tasks), 1)
    return 1


def _numba_limit() -> int:
    """What `numba.set_num_threads` has set for this thread, or 0."""
    if "numba" not in sys.modules:
        return 0
    import numba

    try:
        numba.threading_layer()  # Asking for the count would start a pool that has not started.
    except ValueError:
        return 0
    count: int = numba.get_num_threads()
    return count if count < numba.config.NUMBA_NUM_THREADS else 0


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
    for scheduler, on_node in _node_allocations().items():
        if on_node:
            limits[f"{scheduler} CPUs on node"] = on_node // ranks
    for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        if pool := environment_count(name):
            limits[name] = pool
    if chosen := _numba_limit():
        limits["numba.set_num_threads"] = chosen
    return {name: max(limit, 1) for name, limit in limits.items()}


def default_threads() -> int:
    return min(thread_limits().values())
