"""Systems and file systems that lack what a local Linux disk has."""

import errno
import fcntl
import os
import re
import sys
from pathlib import Path

import pytest

from helpers import MCSIM, assert_same_run, execute, need_tools, started, succeed
from mcsim._base.errors import InputError
from mcsim._base.stopping import polling
from mcsim._store.claim import Claim
from mcsim_kernels import system_calls

RUN = "run --deadline 0.5,0.7 --trials"


def with_failing_fallocate(error):
    need_tools("strace")
    tracing = "-f", "-o", "trace", "-e", "trace=fallocate,pwrite64"
    return execute("strace", *tracing, "-e", f"inject=fallocate:{error}", *MCSIM, *RUN.split(), 1e5)


@pytest.mark.exhaustive
@pytest.mark.parametrize("error", ["error=EOPNOTSUPP", "error=EINTR:when=1"])
def test_a_file_system_that_cannot_allocate_is_written_once(cli, error):
    assert with_failing_fallocate(error).code == 0
    trace = Path("trace").read_text()
    blocks = os.path.getsize("results.h5") // 4096
    assert "INJECTED" in trace and 0 < len(re.findall(r"pwrite64\(", trace)) < blocks / 2
    cli(f"{RUN} 1e5 --out whole.h5")
    assert_same_run("results.h5", "whole.h5")


@pytest.mark.exhaustive
def test_a_quota_is_met_before_the_first_trial():
    with_failing_fallocate("error=EDQUOT").assert_refused("cannot be reserved", "quota")


@pytest.fixture
def like_macos(monkeypatch, tmp_path):
    monkeypatch.setattr(system_calls, "_PROC", tmp_path / "absent")
    monkeypatch.setattr(system_calls, "_fallocate", lambda: None)
    for name in ("posix_fallocate", "sched_getaffinity", "listxattr"):
        monkeypatch.delattr(os, name, raising=False)


@pytest.mark.parametrize("error", [0, errno.ENOTSUP])
def test_a_full_flush_is_used_where_the_drive_has_one(cli, monkeypatch, like_macos, error):
    flushes = []

    def control(_descriptor, command):
        assert command == 51
        if error:
            raise OSError(error, os.strerror(error))
        flushes.append("full")

    cli(f"{RUN} 200 --out whole.h5")
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda _: flushes.append("plain"))
    assert cli(f"{RUN} 100").code == cli(f"{RUN} 200").code == 0
    assert set(flushes) == {"plain" if error else "full"}
    assert_same_run("results.h5", "whole.h5")


def test_a_claim_lives_as_long_as_its_process_without_proc(like_macos):
    def never_wait():
        raise AssertionError("waited for a heartbeat")

    folder = Path("out.partial")
    folder.mkdir()
    with started(sys.executable, "-c", "import signal; signal.pause()") as process:
        owner = process.pid, system_calls.machine_id(), system_calls.process_start_time(process.pid)
        (folder / "laptop+{}+{}+{}+token.claim".format(*owner)).touch()
        with polling(never_wait), pytest.raises(InputError, match=f"{process.pid} on laptop"):
            Claim(folder, Path("out"))
    with polling(never_wait):
        Claim(folder, Path("out")).release()
    assert not folder.exists()


def test_a_console_that_is_not_utf_8():
    outcome = succeed(*MCSIM, *RUN.split(), 10, "--out", "Ω.h5", PYTHONIOENCODING="cp1252")
    assert "Wrote \\u03a9.h5" in outcome.out
