"""The example batch scripts on a real one-node Slurm, which listens on loopback alone."""

import contextlib
import importlib.util
import os
import pty
import socket
import subprocess
from pathlib import Path

import pytest

from helpers import (
    BRAKED,
    PATIENCE,
    ROOT,
    assert_same_run,
    braking,
    committed,
    execute,
    need,
    need_tools,
    started,
    succeed,
    wait_until,
)

EXAMPLES = ROOT / "examples"


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def configuration(folder):
    host = socket.gethostname().partition(".")[0]
    settings = {
        "ClusterName": "test",
        "SlurmctldHost": f"{host}(127.0.0.1)",
        "SlurmctldPort": free_port(),
        "SlurmdPort": free_port(),
        "CommunicationParameters": "NoInAddrAny,NoCtldInAddrAny",
        "AuthType": "auth/none",
        "CredType": "cred/none",
        "SlurmUser": "root",
        "StateSaveLocation": folder,
        "SlurmdSpoolDir": folder,
        "SlurmctldPidFile": folder / "controller.pid",
        "SlurmdPidFile": folder / "node.pid",
        "ProctrackType": "proctrack/linuxproc",
        "TaskPlugin": "task/affinity",
        "MpiDefault": "none",
        "MailProg": "/bin/true",
        "SelectType": "select/cons_tres",
        "SelectTypeParameters": "CR_CPU",
        "SchedulerParameters": "sched_interval=1,batch_sched_delay=0",
        "SlurmdParameters": "config_overrides",
        "NodeName": f"{host} NodeAddr=127.0.0.1 CPUs=2",
        "PartitionName": "main Nodes=ALL Default=YES State=UP",
    }
    return "".join(f"{key}={value}\n" for key, value in settings.items())


@pytest.fixture(autouse=True)
def slurm(tmp_path_factory, monkeypatch):
    need_tools("slurmctld", "slurmd", "sbatch")
    need(os.geteuid() == 0, "starting Slurm needs root")
    # The node's daemon binds to the host's name, and has no authentication.
    need(socket.gethostbyname(socket.gethostname()).startswith("127."), "the host is not loopback")
    folder = tmp_path_factory.mktemp("slurm")
    (folder / "slurm.conf").write_text(configuration(folder))
    monkeypatch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
    with contextlib.ExitStack() as daemons:
        for name in ("slurmctld", "slurmd"):
            daemons.enter_context(started("sh", "-c", f"exec {name} -D >{folder}/{name}.log 2>&1"))
        wait_until(lambda: "idle" in execute("sinfo", "-ho", "%t").out)
        yield
        execute("scancel", "--partition=main")
        wait_until(is_idle)


def is_idle():
    return not succeed("squeue", "-h").out


def logs():
    return "".join(path.read_text() for path in Path().glob("slurm-*.out"))


@pytest.mark.exhaustive
def test_an_array_with_a_stopped_shard_and_a_dependent_merge(cli):
    with braking():
        succeed(EXAMPLES / "submit_array.sh", 3, *BRAKED.split())
        wait_until(lambda: Path("shard-1.h5.partial").exists())
        succeed("scancel", "--batch", "--signal=USR1", "1_1")
        wait_until(lambda: "Stopped by" in logs())
    wait_until(is_idle)
    assert "Stopped by SIGUSR1" in logs() and "sbatch --array=1\n" in logs()
    assert logs().count("on 1 thread") >= 2

    succeed("sbatch", "--array=1", EXAMPLES / "array.sbatch", 3, *BRAKED.split())
    wait_until(is_idle)
    succeed("sbatch", EXAMPLES / "merge.sbatch")
    wait_until(is_idle)
    cli(f"run {BRAKED} --out whole.h5")
    assert_same_run("results.h5", "whole.h5")


@pytest.mark.exhaustive
def test_an_mpi_job_requeues_and_resumes(cli):
    need(importlib.util.find_spec("mpi4py"), "mpi4py is not installed")
    with braking():
        job = succeed("sbatch", "--parsable", EXAMPLES / "mpi.sbatch", *BRAKED.split()).out.strip()
        wait_until(lambda: committed("results.h5"))
        succeed("scancel", "--signal=USR1", job)
        wait_until(lambda: "PENDING" in succeed("squeue", "-ho", "%T").out or is_idle())
    # Shortens Slurm's cooling off. A start within the second of the requeue would be killed.
    succeed("scontrol", "update", f"JobId={job}", "StartTime=now+3seconds")
    wait_until(is_idle)
    for phrase in ("2 ranks of 1 thread", "Stopped by SIGUSR1", "Resuming from", "Wrote"):
        assert phrase in logs()
    cli(f"run {BRAKED} --out whole.h5")
    assert_same_run("results.h5", "whole.h5")


@pytest.mark.exhaustive
def test_an_interactive_shell_has_all_its_cpus_and_shares_them_among_real_tasks():
    typed = "mcsim info >shell; srun --overlap -n 2 mcsim info >tasks; exit\n"
    terminal, line = pty.openpty()
    command = ["srun", "-n", "2", "--cpu-bind=none", "--pty", "bash", "--norc"]
    with subprocess.Popen(command, stdin=line, stdout=line, stderr=line) as srun:
        try:
            shown = b""
            while b"bash-" not in shown:  # the prompt
                shown += os.read(terminal, 1000)
            os.write(terminal, typed.encode())
            assert srun.wait(PATIENCE) == 0
        finally:
            srun.kill()
            os.close(terminal)
            os.close(line)
    assert "threads    2 " in Path("shell").read_text()
    assert Path("tasks").read_text().count("one of 2 local ranks") == 2


def test_the_ranks_of_an_mpi_job_get_the_cpus_that_it_asked_for():
    need(importlib.util.find_spec("mpi4py"), "mpi4py is not installed")
    # Many sites bind tasks by default, and a task is then confined to the CPUs that srun asked for.
    request = "--ntasks=1", "--cpus-per-task=2"
    succeed("sbatch", *request, EXAMPLES / "mpi.sbatch", "--trials", 1000, SLURM_CPU_BIND="threads")
    wait_until(is_idle)
    assert "2 threads" in logs() and "Wrote" in logs()
