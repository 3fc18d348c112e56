"""How many draws each fast solver hands on. One that accepts nothing would still be exact."""

import numba
import numpy as np
import pytest

import mcsim
from mcsim._model import systems
from mcsim_kernels import dispatch
from mcsim_kernels.compiler.intrinsics import call_compiled
from mcsim_kernels.compiler.jit import address_of
from mcsim_kernels.problem.system import SYSTEM

DRAWS = 10_000
PEAKS = {"user_peak_power": 0.1, "relay_peak_power": 0.1}
CELL = {"distance": 600, "path_loss_exponent": 3.76, "reference_gain": "-15.3 dB", "dvfs": "all"}
CELL |= {"noise_density": "-165 dBm/Hz", "bandwidth": 2e6, "user_cpu": 1e9, "relay_cpu": 3e9}
CELL |= {"user_peak_power": "23 dBm", "relay_peak_power": "30 dBm", "deadline": 0.2}


@numba.njit
def give_up(block, system, may_defer):
    pass


@numba.njit
def try_once(block, system, may_defer):
    call_compiled(system.inner_solver, (block, system, True))


def address(kernel):
    return address_of(kernel, np.zeros(1, dispatch.BLOCK)[0], np.zeros(1, SYSTEM)[0], False)


def first_attempt_alone(choice):
    return choice._replace(solver=address(try_once), inner_solver=choice.solver)


def without_fallback(choice):
    return choice._replace(fallback=address(give_up))


def without_scalar_search(choice):
    return choice._replace(solver=choice.deadline_solver)


def solved(monkeypatch, changed, settings, scheme):
    scenario = mcsim.Scenario(**settings)
    gains = np.random.default_rng(0).exponential(scenario.mean_gain_1, (DRAWS, 4))
    choose = systems.choose_solvers
    with monkeypatch.context() as patch:
        patch.setattr(systems, "choose_solvers", lambda needs: changed(choose(needs)))
        return mcsim.solve(scenario, gains, scheme)


def unsolved(*problem):
    status = solved(*problem).status
    assert (status != mcsim.Status.INFEASIBLE).sum() > DRAWS / 20
    return (status == mcsim.Status.NOT_CONVERGED).sum()


@pytest.mark.parametrize(
    ("settings", "scheme", "most"),
    [
        *(({"deadline": T}, "proposed", 100) for T in (0.4, 0.7, 1.2)),
        *(({"deadline": 0.8}, scheme, 100) for scheme in ("relay", "local")),
        ({"task_bits_2": 6e4, "noise_density": "-174 dBm/Hz"}, "proposed", 100),
        ({"delay_weight": 0.05}, "proposed", 100),
        (PEAKS, "proposed", 500),
        *((CELL | {"task_bits": 1e3 * kbit}, "proposed", 50) for kbit in range(50, 351, 50)),
        *(({"deadline": T, "dvfs": "all"}, "proposed", 50) for T in (0.4, 0.7, 1.2)),
        ({"deadline": 0.8}, "equal-time", 1000),
    ],
    ids=str,
)
def test_a_first_attempt_solves_nearly_all_and_the_fallback_gets_hardly_any(
    monkeypatch, settings, scheme, most
):
    assert unsolved(monkeypatch, first_attempt_alone, settings, scheme) <= most
    assert unsolved(monkeypatch, without_fallback, settings, scheme) <= 2


@pytest.mark.parametrize("spare", [0.001, 0.002, 0.004])
@pytest.mark.parametrize(
    ("settings", "scheme", "limit"),
    [
        ({}, "proposed", 0.3),
        ({}, "relay", 0.6),
        ({}, "local", 0.6),
        ({"task_bits_2": 3e4}, "proposed", 0.25),
    ],
    ids=str,
)
def test_rates_beyond_float32_need_no_fallback(monkeypatch, settings, scheme, limit, spare):
    settings = settings | {"deadline": limit + spare}
    ours = solved(monkeypatch, without_fallback, settings, scheme)
    theirs = solved(monkeypatch, lambda x: x._replace(solver=x.fallback), settings, scheme)
    is_solved = ours.status == mcsim.Status.OPTIMAL
    assert is_solved.sum() >= DRAWS - 10
    # The inputs' rounding alone moves the energy by 1e-16 ln(SNR) T / (T - limit).
    np.testing.assert_allclose(ours.energy[is_solved], theirs.energy[is_solved], rtol=1e-10)


@pytest.mark.parametrize("settings", [{}, PEAKS, {"task_bits_2": 3e4, "user_circuit_power": 0.01}])
@pytest.mark.parametrize("weight", [0.01, 1.0])
def test_equal_time_weighs_the_delay_without_a_scalar_search(monkeypatch, settings, weight):
    """Without a deadline only the scalar search runs, and one of 100 s never binds."""
    settings = settings | {"delay_weight": weight}
    ours = solved(monkeypatch, without_scalar_search, settings | {"deadline": 100}, "equal-time")
    theirs = solved(monkeypatch, lambda x: x, settings | {"deadline": np.inf}, "equal-time")
    in_time = theirs.delay < 100
    assert in_time.mean() > 0.99
    np.testing.assert_allclose(ours.cost[in_time], theirs.cost[in_time], rtol=1e-11)
