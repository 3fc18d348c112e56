"""A delay weight against a search over the deadline, which needs only solves without a weight."""

import dataclasses
import math
import pickle

import numpy as np
import pytest

import mcsim
from mcsim._model.scenario import given_values
from systems_at_random import EVERY_SCHEME, general_systems

GAINS = np.random.default_rng(0).exponential(1e-6, (600, 4))
FIXED_CPUS = {"dvfs": "none", "user_circuit_power": 0, "relay_circuit_power": 0}
FIXED_CPUS |= {"user_weight": 1.5, "relay_weight": 0.5}
FIELDS = [field.name for field in dataclasses.fields(mcsim.Allocation)]


def least_cost(energy_within, weight, longest):
    """The least of energy_within(D) + weight D for D up to `longest`, by golden sections."""
    low, high = np.zeros_like(longest), longest
    best = energy_within(high) + weight * high
    for _ in range(70):
        step = 0.381966 * (high - low)
        shorter, longer = (energy_within(x) + weight * x for x in (low + step, high - step))
        is_shorter = shorter < longer
        low, high = np.where(is_shorter, low, low + step), np.where(is_shorter, high - step, high)
        best = np.minimum(best, np.minimum(shorter, longer))
    return best


def without_and_with_weight(seed, count, draws):
    """Half have no deadline, and a third have fixed CPUs."""
    rng = np.random.default_rng(seed)
    for n, (scenario, gains) in enumerate(general_systems(seed, count, draws)):
        plain = dataclasses.replace(scenario, **FIXED_CPUS) if n % 3 == 0 else scenario
        deadline = math.inf if n % 2 else plain.deadline
        weight = 10 ** rng.uniform(-5, 2)
        yield plain, dataclasses.replace(plain, deadline=deadline, delay_weight=weight), gains


def searched(plain, weighted, gains, scheme, delay):
    def energy_within(deadlines):
        return mcsim.solve(dataclasses.replace(plain, deadline=deadlines), gains, scheme).energy

    longest = np.minimum(weighted.deadline, np.where(np.isfinite(delay), 3 * delay, 1e3))
    return least_cost(energy_within, weighted.delay_weight, longest)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("count", [6, pytest.param(100, marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize("scheme", [x for x in EVERY_SCHEME if x != "binary"])
def test_the_cost_is_the_least_over_all_deadlines(scheme, count):
    early = on_time = 0
    for plain, weighted, gains in without_and_with_weight(seed=3, count=count, draws=16):
        found = mcsim.solve(weighted, gains, scheme)
        expected = searched(plain, weighted, gains, scheme, found.delay)
        np.testing.assert_allclose(found.cost, expected, rtol=1e-10, err_msg=repr(weighted))
        np.testing.assert_array_equal(
            found.cost, found.energy + weighted.delay_weight * found.delay
        )
        delay = found.delay[found.status == mcsim.Status.OPTIMAL]
        assert np.all(delay <= weighted.deadline * (1 + 1e-11))
        early += np.sum(delay < weighted.deadline * (1 - 1e-9))
        on_time += np.sum(delay > weighted.deadline * (1 - 1e-9))
    assert early > 4 * count and on_time > count / 2


def test_binary_chooses_by_the_cost_and_not_by_the_energy():
    scenario = mcsim.Scenario(deadline=math.inf, delay_weight=0.05, relay_cpu=7e8)
    relay, local, binary = (mcsim.solve(scenario, GAINS, x) for x in ("relay", "local", "binary"))
    np.testing.assert_array_equal(binary.cost, np.minimum(relay.cost, local.cost))
    assert np.mean(binary.energy > np.minimum(relay.energy, local.energy)) > 0.05


@pytest.mark.parametrize("settings", [{}, {"dvfs": "all", "task_bits_2": 1e5}], ids=str)
@pytest.mark.parametrize("scheme", EVERY_SCHEME)
def test_an_array_of_weights_gives_the_bits_of_each_alone(scheme, settings):
    """That includes a weight of 0, and whether a draw is deferred or has neighbours."""
    weights = np.resize([0.0, 1e-3, 0.02, 1.0, 0.02], len(GAINS))
    deadlines = np.resize([0.8, 0.8, 0.8, math.inf, math.inf], len(GAINS))
    scenario = mcsim.Scenario(user_peak_power=0.2, **settings)
    arrays = dataclasses.replace(scenario, delay_weight=weights, deadline=deadlines)
    together = mcsim.solve(arrays, GAINS, scheme)
    for n in range(5):
        one = dataclasses.replace(scenario, delay_weight=weights[n], deadline=deadlines[n])
        alone = mcsim.solve(one, GAINS[n::5], scheme)
        assert np.isfinite(alone.cost).mean() > 0.9
        for name in FIELDS:
            np.testing.assert_array_equal(getattr(together, name)[n::5], getattr(alone, name))


@pytest.mark.parametrize("scheme", ["proposed", "equal-time"])
def test_evaluating_an_optimum_gives_its_cost(scheme):
    for _, weighted, gains in without_and_with_weight(seed=4, count=40, draws=8):
        best = mcsim.solve(weighted, gains, scheme)
        is_feasible = best.status == mcsim.Status.OPTIMAL
        decision = gains[is_feasible], best.share[is_feasible], best.tau[is_feasible, :3]
        found = mcsim.evaluate(weighted, *decision)
        np.testing.assert_allclose(found.cost, best.cost[is_feasible], rtol=1e-10)
        if scheme == "proposed":
            found = mcsim.evaluate(weighted, *decision[:2])
            np.testing.assert_allclose(found.cost, best.cost[is_feasible], rtol=1e-10)


@pytest.mark.parametrize("dvfs", ["users", "relay", "all"])
@pytest.mark.parametrize("deadline", [1.5, math.inf])
def test_with_given_times_the_cpus_finish_when_that_costs_least(dvfs, deadline):
    rng = np.random.default_rng(5)
    gains, share = GAINS[:200], rng.uniform(-0.2, 1.2, 200).clip(0, 1)
    tau = rng.uniform(0.05, 0.2, (200, 3))
    weights = 10 ** rng.uniform(-6, 0, 200)
    scenario = mcsim.Scenario(dvfs=dvfs, deadline=deadline, delay_weight=weights)
    found = mcsim.evaluate(scenario, gains, share, tau)

    def energy_within(deadlines):
        plain = mcsim.Scenario(dvfs=dvfs, deadline=deadlines)
        allocation = mcsim.evaluate(plain, gains, share, tau)
        # A decision may overstep the deadline a little, which must not count as time saved.
        return np.where(allocation.delay <= deadlines * (1 + 1e-14), allocation.energy, np.inf)

    expected = least_cost(energy_within, weights, np.minimum(deadline, 3 * found.delay))
    assert np.all(found.status == mcsim.Status.OPTIMAL)
    np.testing.assert_allclose(found.cost, expected, rtol=1e-10)


@pytest.mark.parametrize("scheme", EVERY_SCHEME)
def test_without_a_deadline_only_a_dead_link_is_an_outage(scheme):
    scenario = mcsim.Scenario(
        deadline=math.inf, delay_weight=0.1, user_peak_power=0.01, relay_peak_power=0.01
    )
    found = mcsim.solve(scenario, [[1e-15] * 4, [0, 1, 1, 1], [1, 1, 0, 1]], scheme)
    needs_broadcast = scheme in ("local", "fixed:0.3")
    assert found.status.tolist() == [0, 1, needs_broadcast]
    assert 1e6 < found.delay[0] < math.inf
    assert found.cost[1] == found.energy[1] == found.delay[1] == math.inf


def test_a_decision_over_a_dead_link_is_an_outage_without_a_deadline_too():
    scenario = mcsim.Scenario(
        deadline=math.inf, delay_weight=0.1, user_peak_power=1, relay_peak_power=1
    )
    gains = [[0, 1, 1, 1], [1, 1, 0, 1], [1, 1, 0, 1]]
    for tau in (None, [0.1, 0.1, 0.1]):
        assert mcsim.evaluate(scenario, gains, [0.5, 0.5, 0.0], tau).status.tolist() == [1, 1, 0]


def test_without_a_weight_the_cost_is_the_energy():
    for gains in (GAINS[:3], GAINS):
        found = mcsim.solve(mcsim.Scenario(deadline=0.9), gains)
        np.testing.assert_array_equal(found.cost, found.energy)
        np.testing.assert_allclose(found.delay, 0.9, rtol=1e-12)
        assert not np.shares_memory(found.cost, found.energy)
    own = mcsim.Allocation(found.energy, found.alpha, found.tau, found.power, found.status)
    np.testing.assert_array_equal(own.delay, found.delay)


def test_a_scenario_keeps_its_weight_and_its_lack_of_a_deadline():
    scenario = mcsim.Scenario(delay_weight="50 mW", deadline="inf")
    assert given_values(scenario) == {"delay_weight": 0.05, "deadline": math.inf}
    assert mcsim.Scenario(**vars(scenario)) == scenario == pickle.loads(pickle.dumps(scenario))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"deadline": math.inf}, "ever slower sending"),
        ({"deadline": math.inf, "delay_weight": [1, 0]}, "at index 1: without a deadline"),
        ({"deadline": [1, 1, math.inf]}, "at index 2: without a deadline"),
        ({"deadline": 1e13, "delay_weight": 1}, r"1e\+12 s, or inf"),
        ({"delay_weight": -1}, "must be from 0 to"),
        ({"delay_weight": math.inf}, "must be from 0 to"),
        ({"delay_weight": "1 J"}, "delay_weight"),
    ],
    ids=str,
)
def test_what_has_no_optimum_is_refused(settings, words):
    with pytest.raises(mcsim.InputError, match=words):
        mcsim.Scenario(**settings)


def test_the_papers_grid_refuses_a_weight():
    with pytest.raises(mcsim.InputError, match=r"does not cover delay_weight=1 mW"):
        mcsim.solve(mcsim.Scenario(delay_weight=1e-3), GAINS, solver="grid")
