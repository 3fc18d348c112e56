import importlib.util
import os
import signal
import sys
from pathlib import Path

import pytest

import mcsim
from helpers import (
    BRAKED,
    MCSIM,
    assert_same_run,
    braking,
    committed,
    ended,
    execute,
    need,
    need_tools,
    started,
    succeed,
    wait_until,
)

RUN = "run --trials 30002 --deadline 0.5,0.7 --keep all"
ENDLESS = "run --trials 1e11 --keep summary"


@pytest.fixture(autouse=True)
def mpi():
    need_tools("mpiexec")
    need(importlib.util.find_spec("mpi4py"), "mpi4py is not installed")


def launch(ranks, flags):
    return ["mpiexec", "-n", ranks, *MCSIM, *flags.split()]


def rank_processes(parent):
    """The Python processes below a launcher."""
    tasks = Path(f"/proc/{parent}/task").glob("*/children")
    children = [int(word) for task in tasks for word in task.read_text().split()]
    below = [process for child in children for process in rank_processes(child)]
    return below if children else [parent]


@pytest.mark.exhaustive
def test_ranks_equal_the_single_run_with_a_delay_weight(cli):
    run = "run --trials 30002 --deadline 0.5,inf --delay-weight 20mW"
    cli(f"{run} --out whole.h5")
    succeed(*launch(2, f"{run} --mpi"))
    assert_same_run("results.h5", "whole.h5")


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_ranks_equal_the_single_run(cli, ranks):
    cli(f"{RUN} --out whole.h5")
    outcome = succeed(*launch(ranks, f"{RUN} --mpi"))
    assert outcome.err.count("Running") == outcome.out.count("Wrote") == 1
    assert sorted(os.listdir()) == ["results.h5", "whole.h5"]
    assert_same_run("results.h5", "whole.h5")


@pytest.mark.exhaustive
def test_precision_and_fewer_trials_than_ranks(cli):
    for flags in ("run --deadline 0.7 --precision 2%", "run --trials 2"):
        cli(f"{flags} --out whole.h5 --overwrite")
        succeed(*launch(3, f"{flags} --mpi --overwrite"))
        assert_same_run("results.h5", "whole.h5")


@pytest.mark.exhaustive
def test_a_signal_to_one_rank_stops_all_and_other_ranks_resume(cli):
    flags = f"run {BRAKED}"
    with braking(), started(*launch(3, f"{flags} --mpi")) as job:
        wait_until(lambda: len(list(Path().glob("*.partial/*.checkpoint"))) == 3)
        wait_until(lambda: committed("results.h5"))
        os.kill(rank_processes(job.pid)[-1], signal.SIGUSR1)
        outcome = ended(job)
    assert outcome.code == 75 and outcome.err.count("Stopped by SIGUSR1") == 1
    so_far = mcsim.load("results.h5").to_pandas()
    assert "Resuming" in succeed(*launch(2, f"{flags} --mpi")).err
    cli(f"{flags} --out whole.h5")
    assert_same_run("results.h5", "whole.h5")
    whole = mcsim.load("whole.h5").to_pandas()
    assert list(so_far.energy) == list(whole.energy[whole.trial.isin(so_far.trial)])


SLOW_TO_EXIT = """
import atexit, os, time
from mcsim._cli import main
if os.environ.get("PMI_RANK", os.environ.get("PMIX_RANK")) == "0":
    atexit.register(lambda: time.sleep(1) or print("the last rank ends"))
main()
"""


@pytest.mark.exhaustive
def test_the_launcher_sees_every_rank_end_normally():
    command = "mpiexec", "-n", 2, sys.executable, "-c", SLOW_TO_EXIT, *RUN.split(), "--mpi"
    assert "the last rank ends" in succeed(*command).out


@pytest.mark.exhaustive
def test_a_stop_while_compiling_is_resumable(cli, tmp_path):
    with started(*launch(2, f"{RUN} --mpi"), NUMBA_CACHE_DIR=str(tmp_path / "cache")) as job:
        next(line for line in job.stderr if "Compiling" in line)
        os.kill(rank_processes(job.pid)[-1], signal.SIGUSR1)
        assert ended(job).code == 75
    succeed(*launch(2, f"{RUN} --mpi"))
    cli(f"{RUN} --out whole.h5")
    assert_same_run("results.h5", "whole.h5")


@pytest.mark.exhaustive
@pytest.mark.parametrize(("number", "code"), [(signal.SIGUSR1, 75), (signal.SIGTERM, 1)])
def test_open_mpi_passes_on_the_exit_code_after_sigusr1_alone(number, code):
    need_tools("mpiexec.openmpi")
    launcher = "mpiexec.openmpi", "--allow-run-as-root", "--oversubscribe", "-n", 2
    settings = {"MPI4PY_LIBMPI": "libmpi.so.40", "OMPI_MCA_btl": "self,vader"}
    settings |= {"OMPI_MCA_oob_tcp_if_include": "lo", "OMPI_MCA_pml": "ob1"}
    flags = f"{ENDLESS} --mpi"
    with started(*launcher, *MCSIM, *flags.split(), **settings) as job:
        wait_until(lambda: committed("results.h5") or job.poll() is not None)
        before = committed("results.h5")
        job.send_signal(number)
        outcome = ended(job)
    assert outcome.code == code and "2 ranks" in outcome.err, outcome
    assert committed("results.h5") >= before > 0
    assert code != 75 or "Stopped by SIGUSR1" in outcome.err


@pytest.mark.exhaustive
def test_a_killed_rank_ends_the_job():
    with started(*launch(2, f"{ENDLESS} --mpi")) as job:
        wait_until(lambda: committed("results.h5"))
        os.kill(rank_processes(job.pid)[-1], signal.SIGKILL)
        assert ended(job).code not in (0, 75)
    assert committed("results.h5")


@pytest.mark.exhaustive
def test_a_rank_that_cannot_write_ends_the_job():
    import resource

    with started(*launch(2, f"{ENDLESS} --mpi")) as job:
        wait_until(lambda: committed("results.h5"))
        resource.prlimit(rank_processes(job.pid)[-1], resource.RLIMIT_FSIZE, (1000, 1000))
        ended(job).assert_refused("File too large", code=1)


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("flags", ["--trials 0", "--out nowhere/r.h5", "--channels absent.csv"])
def test_bad_input_is_reported_once(flags):
    execute(*launch(3, f"run --mpi {flags}")).assert_refused(flags.split()[1])


@pytest.mark.exhaustive
def test_ranks_without_the_flag_spoil_nothing(cli):
    outcome = execute(*launch(3, f"{RUN} --trials 3e5"))
    assert "Traceback" not in outcome.err and outcome.out.count("Wrote") <= 1
    cli(f"{RUN} --trials 3e5")
    cli(f"{RUN} --trials 3e5 --out whole.h5")
    assert_same_run("results.h5", "whole.h5")
