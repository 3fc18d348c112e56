import os
import sys
from pathlib import Path

import pytest

from helpers import Outcome
from mcsim._cli import exit_code

# Child processes and shell examples find this environment's python, mcsim and mpiexec.
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
os.environ["MPLBACKEND"] = "agg"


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
