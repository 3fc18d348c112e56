"""A system that refuses threads or memory."""

import sys
from pathlib import Path

import pytest

import mcsim
from helpers import MCSIM, execute

NO_THREADS = """
import threading
from mcsim._cli import main
threading.stack_size(1 << 47)
main()
"""


def test_a_refused_thread_is_named_and_leaves_no_claim():
    outcome = execute(sys.executable, "-c", NO_THREADS, "run", "--trials", 100)
    outcome.assert_refused("refused a thread", "ulimit -u", code=1)
    assert not Path("results.h5.partial").exists()


@pytest.mark.exhaustive
def test_a_run_in_memory_needs_no_thread():
    run = "import mcsim; print(mcsim.run(trials=100, quiet=True).summary().to_csv(), end='')"
    outcome = execute(sys.executable, "-c", NO_THREADS.replace("main()", run))
    assert outcome.out.split() == mcsim.run(trials=100, quiet=True).summary().to_csv().split()


@pytest.mark.skipif(sys.platform != "linux", reason="others do not enforce the limit")
@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("megabytes", [250, 450, 600])
def test_too_little_address_space_is_named(megabytes):
    limit = f"ulimit -v {megabytes * 10**6 // 1024}"
    outcome = execute("sh", "-c", f'{limit}; exec "$@"', "sh", *MCSIM, "run", "--trials", 1e5)
    outcome.assert_refused(f"address space limited to {megabytes} MB", code=1)
    assert "results.h5" not in outcome.err.splitlines()[-1]
