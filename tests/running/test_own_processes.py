"""A policy's file may use processes and files, as any Python program may."""

import os
import pickle
import signal
import sys
from pathlib import Path

import pytest

import mcsim
from helpers import MCSIM, committed, ended, started, wait_until

RUN = "run --deadline 0.7 --trials 300 --scheme mine.py:policy"
SHARE = """
import multiprocessing, os, time
from concurrent.futures import ProcessPoolExecutor
import numpy as np

def share(gains):
    return 1.0 * (gains[:, 2] > 1e-7)

def policy(scenario, gains):
    return np.concatenate(list(mapped(np.array_split(gains, 2))))
"""
MAPPED = {
    "forked pool": """
def mapped(halves):
    with multiprocessing.get_context("fork").Pool(2) as pool:
        return pool.map(share, halves)
""",
    "forked executor": """
executor = ProcessPoolExecutor(2, multiprocessing.get_context("fork"))
mapped = lambda halves: executor.map(share, halves)
""",
    "spawned executor": """
executor = ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))
mapped = lambda halves: executor.map(share, halves)
""",
    "fork server": """
executor = ProcessPoolExecutor(2, multiprocessing.get_context("forkserver"))
mapped = lambda halves: executor.map(share, halves)
""",
    "joblib": """
import joblib
mapped = lambda halves: joblib.Parallel(n_jobs=2)(map(joblib.delayed(share), halves))
""",
}


@pytest.fixture(autouse=True)
def own_imports(monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())


def finish(*command):
    with started(*command) as process:
        outcome = ended(process)
    assert outcome.code == 0, outcome
    return outcome


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("workers", MAPPED)
def test_a_policy_with_workers_ends_and_gives_the_same_numbers(workers):
    Path("policies").mkdir()
    Path("policies/mine.py").write_text(SHARE + MAPPED[workers])
    finish(*MCSIM, *RUN.replace("mine.py", "policies/mine.py").split())
    alone = mcsim.Scheme("policy", lambda _, gains: 1.0 * (gains[:, 2] > 1e-7))
    expected = mcsim.run(deadline=0.7, trials=300, scheme=alone, quiet=True)
    assert mcsim.load("results.h5").summary().to_csv() == expected.summary().to_csv()


TERMINATED = """
import multiprocessing, time, mcsim
codes = []
def policy(scenario, gains):
    while len(codes) < 20:
        worker = multiprocessing.get_context("fork").Process(target=time.sleep, args=[3600])
        worker.start()
        worker.terminate()
        worker.join()
        codes.append(worker.exitcode)
    return 0.5
mcsim.run(deadline=0.7, trials=10, scheme=mcsim.Scheme("mine", policy), quiet=True)
print(set(codes))
"""


@pytest.mark.exhaustive
def test_a_worker_can_be_terminated_from_the_moment_of_its_fork():
    assert finish(sys.executable, "-c", TERMINATED).out == "{-15}\n"


LOGGING = """
import threading
log = open("log.txt", "w")

def sign_off():
    threading.main_thread().join()
    log.write("and the thread ended")

threading.Thread(target=sign_off).start()

def policy(scenario, gains):
    log.write("called, ")
    return 0.5
"""


def test_files_are_flushed_and_threads_are_awaited():
    Path("mine.py").write_text(LOGGING)
    finish(*MCSIM, *RUN.split())
    assert Path("log.txt").read_text().endswith("called, and the thread ended")


@pytest.mark.exhaustive
def test_an_exit_that_waits_for_a_thread_can_be_interrupted():
    Path("mine.py").write_text(
        LOGGING.replace(
            'log.write("and the thread ended")', 'open("waiting", "w"); threading.Event().wait()'
        )
    )
    with started(*MCSIM, *RUN.split()) as process:
        wait_until(Path("waiting").exists)
        process.terminate()
        assert ended(process).code == -signal.SIGTERM
    assert mcsim.load("results.h5").finished


STUCK = """
def work(half):
    if os.path.exists("stick"):
        open(f"stuck.{os.getpid()}", "w")
        time.sleep(3600)
    return share(half)

def mapped(halves):
    with multiprocessing.get_context("fork").Pool(3) as pool:  # The idle one holds a lock.
        return pool.map(work, halves)
"""


@pytest.mark.exhaustive
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGUSR1])
def test_a_signal_to_all_processes_stops_a_policy_that_waits_for_its_workers(number):
    Path("mine.py").write_text(SHARE + STUCK)
    endless = RUN.replace("300", "1e10 --keep summary")
    with started(*MCSIM, *endless.split()) as process:
        wait_until(lambda: committed("results.h5"))
        Path("stick").touch()
        wait_until(lambda: list(Path().glob("stuck.*")))
        os.killpg(process.pid, number)
        outcome = ended(process)
    assert outcome.code == 75 and "Stopped by" in outcome.err


def test_a_policy_that_fails_because_of_the_signal_has_only_been_stopped(cli):
    Path("mine.py").write_text(
        "import os, signal\n"
        "def policy(scenario, gains):\n"
        "    if not any(name.endswith('data') for name in os.listdir('results.h5.partial')):\n"
        "        return 0.5\n"
        "    try: signal.raise_signal(signal.SIGTERM)\n"
        "    finally: raise RuntimeError('a worker has died')\n"
    )
    outcome = cli(RUN)
    assert outcome.code == 75 and "Stopped by SIGTERM" in outcome.err


def module_of(path):
    """The module that a run has made of this file."""
    Path(path).parent.mkdir(exist_ok=True)
    with open(path, "a") as file:
        file.write("\ndef policy(scenario, gains): return 0.5")
    mcsim.run(deadline=0.7, trials=10, scheme=f"{path}:policy", quiet=True)
    return sys.modules[f"mcsim_policy_{Path(path).stem}"]


def test_a_file_never_takes_the_place_of_another_module():
    before = sys.modules["random"]
    module = module_of("a/random.py")
    assert sys.modules["random"] is before
    assert pickle.loads(pickle.dumps(module.policy)) is module.policy
    module_of("a/colorsys.py")  # This one is not imported yet.
    import colorsys

    assert hasattr(colorsys, "rgb_to_hsv")


def test_a_later_run_imports_its_own_neighbour_of_the_same_name():
    assert module_of("a/shared_rules.py").__name__ == "shared_rules"
    Path("b").mkdir()
    Path("b/shared_rules.py").write_text("FOLDER = 'b'")
    Path("b/second.py").write_text("from shared_rules import FOLDER")
    assert module_of("b/second.py").FOLDER == "b"
