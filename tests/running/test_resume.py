import errno
import os
import pty
import re
import signal
import subprocess
import sys
import termios
import threading
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

import mcsim
from helpers import (
    MCSIM,
    PATIENCE,
    an_hour_passing_midway,
    assert_same_run,
    at_trial,
    committed,
    ended,
    execute,
    in_private_mounts,
    started,
    wait_until,
)
from mcsim._running import orchestrator, sizing
from mcsim._store import claim, writer
from mcsim_kernels.compiler import cache as kernel_cache

ENDLESS = "run --trials 1e11 --keep summary --threads 1"
SMALL = "run --deadline 0.5,0.7 --trials 40000"


@pytest.fixture
def frequent_commits(monkeypatch):
    monkeypatch.setattr(orchestrator, "COMMIT_SECONDS", 0.0)
    monkeypatch.setattr(sizing, "_MAX_ROUND", 4096)


def send(number):
    return lambda: signal.raise_signal(number)


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize(
    ("number", "flags"),
    [
        (signal.SIGINT, ""),
        (signal.SIGTERM, "--solver grid"),
        (signal.SIGUSR1, "--deadline 0.601:1.6:0.001"),
    ],
)
def test_a_signal_commits_and_says_how_to_resume(cli, number, flags):
    with started(*MCSIM, *f"{ENDLESS} {flags}".split()) as process:
        wait_until(lambda: committed("results.h5"))
        process.send_signal(number)
        outcome = ended(process)
    assert outcome.code == 75 and f"python -m mcsim {ENDLESS}" in outcome.err
    trials = committed("results.h5")
    summary = cli("summary results.h5 --where deadline=0.7").out
    assert f"unfinished, at {trials:,} of 100,000,000,000 trials" in summary
    cli(f"run --keep summary {flags} --trials {trials} --out whole.h5")
    assert cli(f"run --keep summary {flags} --trials {trials}").code == 0
    assert_same_run("results.h5", "whole.h5")


@pytest.mark.parametrize("name", ["SIGUSR2", "SIGHUP", "SIGXCPU"])
def test_a_warning_commits_unless_it_is_ignored_or_has_a_handler(cli, frequent_commits, name):
    number = signal.Signals[name]
    received = []
    handlers = [signal.SIG_DFL, signal.SIG_IGN, lambda *_: received.append(name)]
    before = signal.getsignal(number)
    codes = []
    try:
        for place, handler in enumerate(handlers):
            signal.signal(number, handler)
            with at_trial(8192, send(number)):
                codes.append(cli(f"{SMALL} --out {place}.h5").code)
    finally:
        signal.signal(number, before)
    assert codes == [75, 0, 0] and received and 8192 <= committed("0.h5") < 40000


IN_A_TERMINAL = """
import os, signal
from mcsim._cli import main
from mcsim._running import orchestrator
os.login_tty(0)
signal.signal(signal.SIGHUP, signal.SIG_DFL)
orchestrator.COMMIT_SECONDS = 3600  # So only the stop commits.
main()
"""


@pytest.mark.exhaustive
def test_a_lost_terminal_commits():
    terminal, line = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    command = [sys.executable, "-c", IN_A_TERMINAL, *ENDLESS.split()]
    with subprocess.Popen(command, stdin=line, stdout=line, stderr=line) as run:
        try:
            os.close(line)
            shown = b""
            while not re.search(rb"[1-9][\d.]*M/100G", shown):
                shown += os.read(terminal, 1000)
            os.close(terminal)
            run.wait(PATIENCE)
        finally:
            run.kill()
    assert committed("results.h5")


def test_a_stop_does_not_wait_for_the_compiler(tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    with started(*MCSIM, *ENDLESS.split(), **cache) as process:
        next(line for line in process.stderr if "Compiling" in line)
        process.terminate()
        assert ended(process).code == 75
    mcsim.run(trials=1, quiet=True)
    assert list(kernel_cache.folder().glob("simulate-*.kernel"))
    assert not list(tmp_path.rglob("simulate-*.kernel"))


def test_time_limit(cli):
    with an_hour_passing_midway():
        outcome = cli(f"{ENDLESS} --time-limit 59m")
    assert outcome.code == 75 and "time limit" in outcome.err and committed("results.h5")
    with an_hour_passing_midway():
        results = mcsim.run(trials=1e11, keep="summary", out="api.h5", time_limit="59m", quiet=True)
    assert not results.finished and 0 < results.trials == results.summary()[0]["trials"]


def test_an_unfinished_run_loads_and_guards_its_settings(cli, frequent_commits):
    settings = {"deadline": [0.5, 0.7], "quiet": True}
    with at_trial(8192, send(signal.SIGINT)), pytest.raises(KeyboardInterrupt):
        mcsim.run(trials=40000, out="results.h5", **settings)
    results = mcsim.load("results.h5")
    assert not results.finished and 8192 <= results.trials < 40000 and "unfinished" in repr(results)
    expected = mcsim.run(trials=results.trials, **settings)
    assert results.to_pandas().equals(expected.to_pandas())
    assert results.summary().to_csv() == expected.summary().to_csv()
    assert cli("verify results.h5").code == 0
    cli(f"{SMALL} --seed 3").assert_refused("unfinished run", "--seed 0 there, 3 here")
    cli(f"{SMALL} --trials 50000")
    assert results.to_pandas().equals(expected.to_pandas())
    cli(f"{SMALL} --trials 50000 --out whole.h5")
    assert_same_run("results.h5", "whole.h5")


def test_a_finished_file_is_kept_extended_or_defended(cli):
    cli(SMALL)
    before = Path("results.h5").stat()
    again = cli(SMALL)
    assert again.code == 0 and "nothing to compute" in again.out and "proposed" in again.out
    cli(f"{SMALL} --bandwidth 2MHz --keep all").assert_refused(
        "--bandwidth 1 MHz there, 2 MHz here", "--keep energy there, all here"
    )
    cli(f"{SMALL} --trials 10").assert_refused("--trials: 40,000 done there")
    assert Path("results.h5").stat().st_mtime_ns == before.st_mtime_ns
    with h5py.File("results.h5") as notebook:
        assert "Resuming from 40,000" in cli(f"{SMALL} --trials 50001").err
        cli(f"{SMALL} --trials 50001 --out whole.h5")
        with h5py.File("whole.h5") as whole:
            np.testing.assert_array_equal(notebook["energy"], whole["energy"][..., :40000])
    assert_same_run("results.h5", "whole.h5")


def test_a_file_that_appears_during_the_run_is_left_alone(cli):
    with at_trial(0, lambda: Path("results.h5").write_text("precious")):
        cli(SMALL).assert_refused("left alone", code=1)
    assert Path("results.h5").read_text() == "precious"
    os.remove("results.h5")
    assert "Resuming from 40,000" in cli(SMALL).err


def test_a_second_process_is_refused(cli):
    with started(*MCSIM, *ENDLESS.split()) as process:
        process.stderr.readline()
        cli(f"{ENDLESS} --overwrite").assert_refused(f"another process ({process.pid} on")
        process.terminate()
        assert ended(process).code == 75


@pytest.mark.parametrize("clock_error", [0, -15, 3600])
def test_a_claim_from_another_machine_lives_by_its_heartbeat(cli, monkeypatch, clock_error):
    foreign = Path("results.h5.partial/node7+123+elsewhere+1+token.claim")
    foreign.parent.mkdir()
    foreign.touch()
    os.utime(foreign, (time.time() + clock_error,) * 2)
    died = threading.Event()

    def beat():
        while not died.wait(0.02):
            os.utime(foreign, (time.time() + clock_error,) * 2)

    heart = threading.Thread(target=beat)
    heart.start()
    outcome = cli(SMALL)
    died.set()
    heart.join()
    outcome.assert_refused("123 on node7")
    monkeypatch.setattr(claim, "STALE_SECONDS", 0.2)
    assert cli(SMALL).code == 0 and not foreign.parent.exists()


def test_no_file_lock_is_needed(cli):
    import fcntl

    cli(SMALL)
    with open("results.h5") as file:
        fcntl.flock(file, fcntl.LOCK_EX)  # Any attempt of HDF5 to lock it now fails.
        with pytest.raises(OSError, match="lock"):
            h5py.File("results.h5")
        assert cli("summary results.h5").code == cli(f"{SMALL} --trials 41000").code == 0


def test_a_write_failure_loses_nothing_committed(cli, frequent_commits):
    write = writer.DataFile.write

    def fail_midway(self, name, row, first, values):
        if first >= 20000:
            raise OSError(errno.EIO, "Input/output error")
        write(self, name, row, first, values)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writer.DataFile, "write", fail_midway)
        cli(SMALL).assert_refused("Input/output error", "resumes", code=1)
    assert 0 < committed("results.h5") <= 20480
    assert "Resuming" in cli(SMALL).err
    cli(f"{SMALL} --out whole.h5")
    assert_same_run("results.h5", "whole.h5")


def test_too_little_disk_is_refused_at_the_start():
    script = (
        "mkdir d; mount -t tmpfs -o size=20m none d; trap 'ls -A d' EXIT; mcsim run --out d/r.h5"
    )
    outcome = in_private_mounts(script)
    outcome.assert_refused("needs 25", "MB of disk", "--keep summary")
    assert not outcome.out


def test_a_read_only_folder_is_refused():
    script = "mkdir d; mount -t tmpfs -o ro none d; mcsim run --out d/r.h5"
    in_private_mounts(script).assert_refused("--out d/r.h5", "writable")


@pytest.mark.exhaustive
def test_a_disk_that_fills_midway_loses_nothing_committed(cli):
    script = f"""
        mkdir d; mount -t tmpfs -o size=30m none d; cd d
        mcsim {ENDLESS} &
        until mcsim summary results.h5 2>&1 | grep -q 'unfinished, at [1-9]'; do sleep 0.1; done
        while kill -0 $! 2>/dev/null; do cat /dev/zero >>filler 2>/dev/null || sleep 0.01; done
        wait $! || status=$?
        cp -r results.h5.partial ..; exit $status
    """
    in_private_mounts(script).assert_refused("No space left", "resumes", code=1)
    trials = committed("results.h5")
    assert f"Resuming from {trials:,}" in cli(f"run --keep summary --trials {trials + 99}").err
    cli(f"run --keep summary --trials {trials + 99} --out whole.h5")
    assert_same_run("results.h5", "whole.h5")


def test_a_file_size_limit_is_refused_at_the_start():
    outcome = execute("sh", "-c", "ulimit -f 20000; mcsim run")
    outcome.assert_refused("file-size limit", "--keep summary")
    assert not os.listdir()


@pytest.mark.exhaustive
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can limit another process")
def test_a_file_size_limit_midway_loses_nothing_committed():
    import resource

    with started(*MCSIM, *ENDLESS.split()) as process:
        wait_until(lambda: committed("results.h5"))
        before = committed("results.h5")
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (1000, 1000))
        ended(process).assert_refused("File too large", code=1)
    assert committed("results.h5") >= before
