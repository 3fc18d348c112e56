"""The general solver against the fallback solver, which takes the draws that it leaves."""

import collections
import dataclasses

import numba
import numpy as np
import pytest

import mcsim
from mcsim._model import systems
from mcsim_kernels import dispatch
from mcsim_kernels.compiler.jit import address_of
from mcsim_kernels.problem.system import SYSTEM
from systems_at_random import REGIMES, general_systems, regimes

SCHEMES = ("proposed", "relay", "local", "fixed:0.3")


@numba.njit
def give_up(block, system, may_defer):
    pass


def solved_with(monkeypatch, replacements, scenario, gains, scheme):
    """With some parts' addresses replaced by others."""
    addresses_of = systems.choose_solvers

    def replaced(*kind):
        choice = addresses_of(*kind)
        return choice._replace(**replacements(choice))

    with monkeypatch.context() as patch:
        patch.setattr(systems, "choose_solvers", replaced)
        patch.setattr(systems, "has_fixed_cpus_solver", lambda parameters: False)
        return mcsim.solve(dataclasses.replace(scenario), gains, scheme)


def by_fallback_alone(monkeypatch, *problem):
    return solved_with(monkeypatch, lambda choice: {"solver": choice.fallback}, *problem)


def without_fallback(monkeypatch, *problem):
    nothing = address_of(give_up, np.zeros(1, dispatch.BLOCK)[0], np.zeros(1, SYSTEM)[0], False)
    return solved_with(monkeypatch, lambda _: {"fallback": nothing}, *problem)


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_refined_guess_is_the_optimum_of_the_fallback_solver(monkeypatch, scheme):
    feasible = left = 0
    reached = collections.Counter()
    for scenario, gains in general_systems(seed=7, count=200, draws=100):
        ours = without_fallback(monkeypatch, scenario, gains, scheme)
        theirs = by_fallback_alone(monkeypatch, scenario, gains, scheme)
        is_left = ours.status == mcsim.Status.NOT_CONVERGED
        np.testing.assert_array_equal(ours.status[~is_left], theirs.status[~is_left])
        np.testing.assert_allclose(ours.energy[~is_left], theirs.energy[~is_left], rtol=1e-11)
        for name, scale in (("tau", scenario.deadline), ("alpha", 1.0)):
            found = getattr(ours, name)[~is_left]
            expected = getattr(theirs, name)[~is_left]
            np.testing.assert_allclose(found, expected, rtol=0, atol=3e-8 * scale)
        # A tiny broadcast magnifies the fallback's own error, so a draw's powers share one scale.
        error = abs(ours.power - theirs.power) / theirs.power.max(axis=1, keepdims=True)
        assert not np.any(error[~is_left] > 1e-7)
        feasible += np.isfinite(ours.energy).sum()
        left += is_left.sum()
        reached.update(regimes(scenario, ours))
    assert feasible > 5000 and left < feasible / 500
    if scheme == "proposed":
        assert set(reached) - {None} == REGIMES


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("scheme", SCHEMES)
def test_with_a_delay_weight_too_it_is_the_optimum_of_the_fallback_solver(monkeypatch, scheme):
    rng = np.random.default_rng(8)
    feasible = left = early = 0
    for plain, gains in general_systems(seed=8, count=200, draws=32):
        deadline = rng.choice([plain.deadline, np.inf])
        weight = 10 ** rng.uniform(-6, 3)
        scenario = dataclasses.replace(plain, deadline=deadline, delay_weight=weight)
        ours = without_fallback(monkeypatch, scenario, gains, scheme)
        theirs = by_fallback_alone(monkeypatch, scenario, gains, scheme)
        is_left = ours.status == mcsim.Status.NOT_CONVERGED
        np.testing.assert_array_equal(ours.status[~is_left], theirs.status[~is_left])
        np.testing.assert_allclose(ours.cost[~is_left], theirs.cost[~is_left], rtol=1e-11)
        np.testing.assert_allclose(ours.delay[~is_left], theirs.delay[~is_left], rtol=3e-8)
        feasible += np.isfinite(ours.cost).sum()
        early += np.sum(ours.delay < 0.999 * deadline)
        left += is_left.sum()
    assert 3000 < early < feasible - 200 and left < feasible / 200


@pytest.mark.parametrize(
    "settings",
    [
        {"user_circuit_power": 1e-3},
        {"relay_circuit_power": 1e-3},
        {"user_circuit_power": 0.1, "relay_circuit_power": 0.1},
        {"user_circuit_power": 1e-3, "relay_circuit_power": 1e-3, "noise_power": "-174dBm/Hz"},
        {"dvfs": "all"},
        {"dvfs": "users", "task_bits_2": 6e4},
        {"dvfs": "relay", "task_bits_2": 6e4, "relay_circuit_power": 0.01},
        {"relay_weight": 0, "relay_peak_power": 1},
    ],
    ids=str,
)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_common_systems_hardly_need_the_fallback_solver(monkeypatch, settings, scheme):
    gains = np.random.default_rng(0).exponential(1e-6, (2000, 4))
    for deadline in (0.4, 0.7, 1.2):
        scenario = mcsim.Scenario(deadline=deadline, **settings)
        found = without_fallback(monkeypatch, scenario, gains, scheme)
        assert np.sum(found.status == mcsim.Status.NOT_CONVERGED) <= 4


def test_draws_beyond_float32_go_to_the_fallback_solver(monkeypatch):
    scenario = mcsim.Scenario(deadline=0.302, user_circuit_power=1e-3)  # Rates above 100.
    problem = scenario, np.random.default_rng(1).exponential(1e-6, (300, 4)), "proposed"
    assert np.all(without_fallback(monkeypatch, *problem).status == mcsim.Status.NOT_CONVERGED)
    found = mcsim.solve(*problem)
    assert np.all(found.status == mcsim.Status.OPTIMAL)
    np.testing.assert_array_equal(found.energy, by_fallback_alone(monkeypatch, *problem).energy)
