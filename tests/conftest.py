import os
import signal
import sys
from pathlib import Path

import pytest

from helpers import Outcome
from mcsim._cli import exit_code

# Child processes and shell examples find this environment's python, mcsim and mpiexec.
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
os.environ["MPLBACKEND"] = "agg"
# A shell starts a background job with Ctrl-C ignored, which children would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)

# `make windows` and `make arm` set up that Python, and name the files that are for it.
if "MCSIM_OTHER_PYTHON" not in os.environ:
    collect_ignore = ["systems/test_same_bits.py", "systems/test_windows.py"]


@pytest.hookimpl(tryfirst=True)  # before pytest selects by marks
def pytest_collection_modifyitems(items):
    seen = set()
    for item in items:
        if item.get_closest_marker("exhaustive_but_first"):
            if item.function in seen:
                item.add_marker("exhaustive")
            seen.add(item.function)


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys):
    """Run a command line in this process."""

    def run(line):
        capsys.readouterr()
        code = exit_code(line.split() if isinstance(line, str) else list(map(str, line)))
        return Outcome(code, *capsys.readouterr())

    return run
