"""The fast case against the general solver, and the ways in which draws reach either."""

import dataclasses
import signal

import numpy as np
import pytest

import mcsim
from helpers import SCHEMES, assert_same_run, random_system
from mcsim._model import systems
from mcsim._running import engine
from mcsim_kernels.compiler.jit import entry
from mcsim_kernels.driver import simulate
from mcsim_kernels.maths import elementary, single

OUTPUTS = (
    "energy",
    "alpha",
    "tau",
    "power",
    "cpu",
    "transmit_energy",
    "computing_energy",
    "status",
)


@pytest.mark.parametrize("scheme", [*SCHEMES, "fixed:0.3"])
def test_the_fast_case_is_the_general_solvers_optimum(monkeypatch, scheme):
    rng, served = np.random.default_rng(0), 0
    for index in range(60):
        scenario, draw = random_system(rng, is_capped=index % 2)
        gains = draw(300)
        fast = mcsim.solve(scenario, gains, scheme)
        with monkeypatch.context() as patch:
            patch.setattr(systems, "has_fixed_cpus_solver", lambda parameters: False)
            general = mcsim.solve(dataclasses.replace(scenario), gains, scheme)
        np.testing.assert_array_equal(fast.status, general.status)
        np.testing.assert_allclose(fast.energy, general.energy, rtol=1e-11)
        np.testing.assert_allclose(fast.tau, general.tau, rtol=0, atol=1e-7 * scenario.deadline)
        served += np.isfinite(fast.energy).sum()
    assert served > 5000


@pytest.mark.parametrize("scheme", ["proposed", "binary", "equal-time"])
@pytest.mark.parametrize("settings", [{}, {"dvfs": "users", "relay_circuit_power": 1e-3}])
def test_one_draw_a_call_gives_the_bits_of_a_batch(scheme, settings):
    """In a batch, hard draws are deferred to other blocks. Alone, they are solved at once."""
    scenario = mcsim.Scenario(deadline=0.8, task_bits_2=1e5, user_peak_power=0.2, **settings)
    gains = np.random.default_rng(1).exponential(1e-6, (1500, 4))
    batch, alone = (
        mcsim.solve(scenario, gains, scheme),
        [mcsim.solve(scenario, x, scheme) for x in gains],
    )
    assert np.isfinite(batch.energy).mean() > 0.9
    for name in OUTPUTS:
        np.testing.assert_array_equal(
            np.concatenate([getattr(x, name) for x in alone]), getattr(batch, name)
        )


def test_a_long_solve_answers_ctrl_c_before_its_end(monkeypatch):
    solved, kernel = [], simulate.simulate

    def interrupted(job, count, threads):
        signal.raise_signal(signal.SIGINT) if solved else kernel(job, count, threads)
        solved.append(job.bounds[-1] - job.bounds[0])

    monkeypatch.setattr(simulate, "simulate", interrupted)
    with pytest.raises(KeyboardInterrupt):
        mcsim.solve(mcsim.Scenario(), np.full((10**6, 4), 1e-6), solver="grid", threads=1)
    assert 0 < sum(solved) < 10**4


def test_bins_are_set_aside_before_they_can_overflow(cli, monkeypatch):
    cli("run --trials 50000 --deadline 0.7 --out whole.h5")
    monkeypatch.setattr(engine, "_MAX_ROUND", 4096)
    monkeypatch.setattr(engine, "_MOST_IN_A_BIN", 10_000)
    cli("run --trials 50000 --deadline 0.7")
    assert_same_run("results.h5", "whole.h5")


def test_the_inverse_cube_root():
    root = entry(lambda x: elementary.inverse_cube_root(x), "test-cube-root")
    x = 10 ** np.random.default_rng(2).uniform(-300, 300, 2000)
    np.testing.assert_allclose([root(value) for value in x], 1 / np.cbrt(x), rtol=1e-15)


def test_the_float32_estimate_of_u():
    estimate = entry(lambda y: single.inverse_u_end(single.inverse_u_start(y)), "test-single")
    y = (10 ** np.random.default_rng(3).uniform(-12, 38, 2000)).astype(np.float32)
    exact = mcsim.lambertw(y, shifted=True)
    error = abs(np.array([estimate(value) for value in y]) - exact)
    assert np.all(error < np.minimum(1e-4 * exact, 6e-4))
