"""The threads and the memory that schedulers and cgroups grant."""

import os
import platform
import sys
from pathlib import Path

import pytest

import mcsim
from helpers import in_private_mounts
from mcsim._base import cpus
from mcsim_kernels import system_calls

SLURM_STEP = {"SLURM_STEP_TASKS_PER_NODE": "2(x2),3", "SLURM_NODEID": "2"}
PBS = {"PBS_JOBID": "1.server"}


@pytest.fixture
def threads_on_node(monkeypatch):
    """The default on a node of 16 CPUs that is called n2."""

    def threads(environment, own_cpus=16, quota=None):
        monkeypatch.setattr(os, "environ", environment)
        monkeypatch.setattr(platform, "node", lambda: "n2.cluster")
        monkeypatch.setattr(cpus, "cpu_affinity", lambda process: 16 if process else own_cpus)
        monkeypatch.setattr(cpus, "cgroup_quota", lambda: quota)
        return cpus.default_threads()

    return threads


@pytest.mark.parametrize(
    ("environment", "own_cpus", "quota", "threads"),
    [
        ({}, 16, None, 16),
        ({}, 16, 2.5, 2),
        ({}, 16, 0.5, 1),
        ({"MPI_LOCALNRANKS": "4"}, 16, None, 4),
        ({"MPI_LOCALNRANKS": "4"}, 16, 8, 2),
        ({"OMPI_COMM_WORLD_LOCAL_SIZE": "4"}, 4, None, 4),
    ],
)
def test_ranks_share_the_node(threads_on_node, environment, own_cpus, quota, threads):
    assert threads_on_node(environment, own_cpus, quota) == threads


@pytest.mark.parametrize(
    ("environment", "hosts", "threads"),
    [
        ({"SLURM_CPUS_PER_TASK": "3", "SLURM_CPUS_ON_NODE": "12"}, "", 3),
        ({"SLURM_CPUS_ON_NODE": "6", **SLURM_STEP}, "", 2),
        ({"SLURM_CPUS_PER_TASK": "many"}, "", 16),
        ({"OMP_NUM_THREADS": "1"}, "", 1),
        ({"OMP_NUM_THREADS": "4,2", "MPI_LOCALNRANKS": "2"}, "", 4),
        ({"OMP_NUM_THREADS": "64"}, "", 16),
        ({"OMP_NUM_THREADS": "0"}, "", 16),
        ({"NCPUS": "2"}, "", 16),
        ({**PBS, "NCPUS": "2", "PBS_NODEFILE": "absent"}, "", 2),
        ({**PBS, "NCPUS": "3", "PBS_NODEFILE": "hosts", "MPI_LOCALNRANKS": "2"}, "n2\nn2\nn3\n", 3),
        ({**PBS, "PBS_NODEFILE": "hosts"}, "n1\nn2\nn2\n", 2),
        ({**PBS, "PBS_NUM_PPN": "4"}, "", 4),
        ({"LSB_DJOB_NUMPROC": "1"}, "", 1),
        ({"LSB_DJOB_NUMPROC": "9", "LSB_MCPU_HOSTS": "n1 4 n2 5 "}, "", 5),
        ({"LSB_DJOB_NUMPROC": "9", "LSB_MCPU_HOSTS": "n1-ib 4 n2-ib 5"}, "", 4),
        ({"LSB_DJOB_NUMPROC": "9", "LSB_MCPU_HOSTS": "n1 n2 n3"}, "", 9),
        ({"NSLOTS": "1"}, "", 1),
        ({"NSLOTS": "8", "PE_HOSTFILE": "hosts"}, "n1.x 5 all.q@n1 -\nn2.x 3 all.q@n2 -\n", 3),
    ],
)
def test_allocations_limit_the_threads(threads_on_node, environment, hosts, threads):
    Path("hosts").write_text(hosts)
    assert threads_on_node(environment) == threads


VERSION_2 = {
    "self/cgroup": "0::/job/step\n",
    "job/cpu.max": "300000 100000\n",
    "job/step/cpu.max": "max 100000\n",
    "job/memory.max": "50000000\n",
    "job/step/memory.max": "max\n",
}
VERSION_1 = {
    "self/cgroup": "3:memory:/a\n2:cpu,cpuacct:/a\n",
    "cpu,cpuacct/a/cpu.cfs_quota_us": "-1\n",
    "cpu,cpuacct/a/cpu.cfs_period_us": "1000\n",
    "cpu,cpuacct/cpu.cfs_quota_us": "3000\n",
    "cpu,cpuacct/cpu.cfs_period_us": "1000\n",
    "memory/memory.limit_in_bytes": "9223372036854771712\n",
    "memory/a/memory.limit_in_bytes": "50000000\n",
}


@pytest.mark.parametrize("files", [VERSION_1, VERSION_2])
def test_cgroups_limit_cpus_and_memory(tmp_path, monkeypatch, files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    monkeypatch.setattr(system_calls, "_PROC", tmp_path)
    monkeypatch.setattr(system_calls, "_CGROUPS", tmp_path)
    assert system_calls.cgroup_quota() == 3
    with pytest.raises(mcsim.InputError, match="of memory, and there is 50 MB"):
        mcsim.run(trials=2e6, quiet=True)


def test_the_limit_of_a_container_is_found_in_its_usual_place():
    script = f"""
        mount -t tmpfs none /sys/fs/cgroup; cd /sys/fs/cgroup; mkdir memory
        echo 12345678 | tee memory.max >memory/memory.limit_in_bytes
        {sys.executable} -c 'import mcsim_kernels.system_calls as s; print(s.physical_memory())'
    """
    assert in_private_mounts(script).out == "12345678\n"
