"""What only a solve of many draws meets: an interruption, and full bins."""

import signal

import numpy as np
import pytest

import mcsim
from helpers import assert_same_run
from mcsim._running import engine, sizing
from mcsim_kernels.driver import simulate


def test_a_long_solve_answers_ctrl_c_before_its_end(monkeypatch):
    solved, kernel = [], simulate.simulate

    def interrupted(job, count, threads):
        signal.raise_signal(signal.SIGINT) if solved else kernel(job, count, threads)
        solved.append(job.bounds[-1] - job.bounds[0])

    gains = np.full((10**6, 4), 1e-6)
    mcsim.solve(mcsim.Scenario(), gains[:1000], solver="grid", threads=1)  # Loads the kernel.
    monkeypatch.setattr(simulate, "simulate", interrupted)
    with pytest.raises(KeyboardInterrupt):
        mcsim.solve(mcsim.Scenario(), gains, solver="grid", threads=1)
    assert 0 < sum(solved) < 10**4


def test_bins_are_set_aside_before_they_can_overflow(cli, monkeypatch):
    cli("run --trials 50000 --deadline 0.7 --out whole.h5")
    monkeypatch.setattr(sizing, "_MAX_ROUND", 4096)
    monkeypatch.setattr(engine, "_MOST_IN_A_BIN", 10_000)
    cli("run --trials 50000 --deadline 0.7")
    assert_same_run("results.h5", "whole.h5")
