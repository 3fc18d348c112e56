"""The solvers in examples/ give the right energies, and survive what any run does."""

import importlib.util
import runpy
import signal
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import mcsim
from helpers import (
    MCSIM,
    ROOT,
    assert_same_run,
    braking,
    committed,
    ended,
    need,
    need_tools,
    random_system,
    started,
    succeed,
    wait_until,
)

UNEQUAL = {"task_bits_1": 2.2e5, "task_bits_2": 1.1e5}


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("seed", range(8))
def test_the_papers_algorithm_approaches_exact_from_above(seed):
    scenario, draw = random_system(np.random.default_rng(seed))
    gains = draw(6)
    energies = example("paper_algorithm")["paper_algorithm"](scenario, gains, grid_size=512)
    error = energies / mcsim.solve(scenario, gains).energy - 1
    assert error.min() > -1e-9
    assert error.max() < 1e-3


def least_noma_energy(scenario, gains):
    """By a search over the shared bits, and one over the broadcast's time."""
    T, k, b = scenario.deadline, scenario.cycles_per_bit, np.log(2) / scenario.bandwidth
    tasks, snr = (
        np.array([scenario.task_bits_1, scenario.task_bits_2]),
        gains / scenario.noise_power,
    )
    weak, strong = np.argsort(snr[:2])

    def least(function, low, high):
        search = minimize_scalar(function, bounds=(low, high), options={"xatol": 1e-11 * high})
        return search.fun

    def energy(m, tau_3):
        relay_bits = tasks.sum() - 2 * m
        tau = T - max(tau_3 + k * m / scenario.user_cpu, k * relay_bits / scenario.relay_cpu)
        weak_power = np.expm1(b * tasks[weak] / tau) / snr[weak]
        interference = 1 + weak_power * snr[weak]
        strong_power = np.expm1(b * tasks[strong] / tau) * interference / snr[strong]
        broadcast = tau_3 * np.expm1(b * m / tau_3) / snr[2:].min()
        computing = 2 * m * scenario.user_cpu**2 + relay_bits * scenario.relay_cpu**2
        return tau * (weak_power + strong_power) + broadcast + 1e-28 * k * computing

    def with_best_time(m):
        return least(lambda tau_3: energy(m, tau_3), 1e-3, T - k * m / scenario.user_cpu - 0.01)

    return least(with_best_time, 0, tasks.min())


def test_noma_has_the_energies_of_a_direct_search():
    noma_energy = example("noma")["noma_energy"]
    gains = np.array([[1e-6, 4e-7, 2e-6, 1e-6], [3e-8, 2e-6, 5e-7, 1e-6], [2e-6, 1e-7, 1e-7, 3e-6]])
    for deadline, expected in ((0.4, 10.381796e-3), (0.7, 5.932903e-3), (0.25, np.inf)):
        energy = noma_energy(mcsim.Scenario(deadline=deadline), gains[:1])
        assert energy == pytest.approx([expected], rel=2e-7)
    scenario = mcsim.Scenario(deadline=0.65, **UNEQUAL)
    searched = [least_noma_energy(scenario, draw) for draw in gains]
    assert noma_energy(scenario, gains) == pytest.approx(searched, rel=1e-6)
    assert np.all(searched < mcsim.solve(scenario, gains).energy)


@pytest.mark.exhaustive
def test_the_baselines_are_what_they_are_called():
    settings = {"user_peak_power": 0.1, "relay_peak_power": 0.05, "trials": 500, "quiet": True}
    settings |= UNEQUAL | {"keep": "all", "deadline": 0.8}
    schemes = example("baselines")["schemes"]
    found = mcsim.run(scheme=schemes, u="uniform:0:1", dvfs="all", **settings).to_xarray()
    plain = mcsim.run(scheme="proposed", **settings).to_xarray().sel(scheme="proposed")
    np.testing.assert_allclose(found.energy.sel(scheme="No DVFS"), plain.energy, 1e-12)
    assert (found.energy >= found.energy.sel(scheme="proposed") * (1 - 1e-9)).all()
    rates = 1e6 * np.log2(1 + 100 * found.fading[:2].values)
    uplinks = 0.1 * (np.array([[2.2e5], [1.1e5]]) / rates).sum(axis=0)
    assert (found.energy.sel(scheme="Full power") > uplinks).all()
    assert np.isfinite(found.energy.sel(scheme="Full power")).mean() > 0.9


BRAKED_NOMA = f"""
import os, runpy, time, mcsim
noma_energy = runpy.run_path({str(ROOT / "examples/noma.py")!r})["noma_energy"]

def braked(scenario, gains):
    time.sleep(0.01 * len(gains) * os.path.exists("brake"))
    return noma_energy(scenario, gains)

noma = mcsim.Scheme("NOMA", solver=braked)
"""


@pytest.mark.exhaustive
def test_a_killed_run_of_noma_resumes_and_two_ranks_give_the_same(cli):
    need_tools("mpiexec")
    need(importlib.util.find_spec("mpi4py"), "mpi4py is not installed")
    Path("model.py").write_text(BRAKED_NOMA)
    Path("t.csv").write_text("\n".join(map(str, ["task_bits_1", *range(100_000, 200_000, 100)])))
    run = ["run", "--scheme", "proposed", "model.py:noma", "--deadline", "0.6", "--trace", "t.csv"]
    assert cli([*run, "--out", "whole.h5"]).code == 0
    with braking(), started(*MCSIM, *run) as process:
        wait_until(lambda: committed("results.h5"))
        process.kill()
        assert ended(process).code == -signal.SIGKILL
    assert "Resuming from" in cli(run).err
    assert_same_run("results.h5", "whole.h5")
    succeed("mpiexec", "-n", 2, *MCSIM, *run, "--mpi", "--out", "ranks.h5")
    assert_same_run("ranks.h5", "whole.h5")
