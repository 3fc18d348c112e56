"""`equal-time` within 1e-10 of its optimum, at every corner of its feasible lengths."""

import collections

import numpy as np
import pytest

import mcsim
import oracles
import stress
from mcsim import Status
from systems_at_random import assert_close, general_systems

TOLERANCE = 1e-10
EVEN = [1e-6] * 4


def assert_optimal(scenario, gains):
    found = mcsim.solve(scenario, gains, "equal-time")
    expected = oracles.primal_search(vars(scenario), gains, "equal-time")
    assert_close(found.energy[0], expected, TOLERANCE, scenario)
    return found


@pytest.mark.parametrize("dvfs", ["none", "all"])
@pytest.mark.parametrize("longer", [70282.684, 69700.3, 69689.1, 69688.7301])
def test_a_slow_relay_with_the_difference_of_nearly_equal_tasks(longer, dvfs):
    """The slots get what the relay leaves, so the rounding of L_1 + L_2 must not reach them."""
    shorter = 69688.722
    cycles = 231146
    scenario = mcsim.Scenario(
        deadline=1.2,
        bandwidth=5e4,
        task_bits_1=shorter,
        task_bits_2=longer,
        cycles_per_bit=cycles,
        user_cpu=9e10,
        relay_cpu=f"{(longer - shorter) * cycles / 1.16} Hz",
        dvfs=dvfs,
    )
    assert assert_optimal(scenario, EVEN).alpha[0, 0] == 0


def test_slots_of_a_ten_thousandth_of_the_deadline():
    """The rounding of L_1 + L_2 alone moves this energy by 5e-10."""
    scenario = mcsim.Scenario(
        deadline=4.028467406925663,
        bandwidth=115214710.02593628,
        task_bits_1=2369130.298308441,
        task_bits_2=2258343.4558741953,
        cycles_per_bit=109.46489985260833,
        user_cpu=2.5e11,
        relay_cpu=3011103.3699324625,
        dvfs="all",
    )
    found = assert_optimal(scenario, [1e-4, 6e-3, 1e-6, 4e-8])
    assert found.tau[0, 0] < 2e-4 * scenario.deadline


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("dvfs", ["none", "users", "relay", "all"])
@pytest.mark.parametrize("deadline", [0.31, 0.5, 0.61, 0.9, 1e4])
def test_the_papers_system_from_short_deadlines_to_long_ones(deadline, dvfs):
    assert_optimal(mcsim.Scenario(deadline=deadline, dvfs=dvfs), [1e-6, 4e-7, 2e-6, 1e-6])


@pytest.mark.parametrize("deadline", [0.61, 0.7, 1.1, 1.3, 1.7])
def test_a_broadcast_of_almost_no_gain_carries_not_even_a_rounding_error(deadline):
    found = assert_optimal(mcsim.Scenario(deadline=deadline), [1e-6, 1e-6, 1e-30, 1e-6])
    assert found.power[0, 2] == 0
    assert found.tau[0, 0] == pytest.approx((deadline - 0.6) / 2, rel=1e-13)


@pytest.mark.parametrize("dvfs", ["none", "users"])
def test_slots_that_fill_the_deadline_leave_the_users_nothing(dvfs):
    scenario = mcsim.Scenario(deadline=0.7, bandwidth=1e5, relay_cpu=3e9, dvfs=dvfs)
    found = assert_optimal(scenario, [1e-9, 1e-9, 1e-6, 1e-6])
    assert found.tau[0, 0] == 0.7 / 3 and found.power[0, 2] == 0 and found.alpha.min() == 1


def test_a_very_slow_relay_and_a_capped_broadcast_are_no_outage():
    """Circuit power shortens the slots until both bounds on m meet, where rounding may clash."""
    scenario = mcsim.Scenario(
        deadline=1.0,
        relay_cpu="2 kHz",
        user_cpu=3e9,
        relay_peak_power=0.01,
        relay_circuit_power=100.0,
    )
    gains = np.tile(EVEN, (2000, 1))
    gains[:, 2:] *= np.linspace(0.5, 2, 2000)[:, None]
    found = mcsim.solve(scenario, gains, "equal-time")
    assert np.all(found.status == Status.OPTIMAL)
    np.testing.assert_allclose(found.power[:, 2], 0.01, rtol=1e-9)
    assert_optimal(scenario, gains[7])


def binding_bounds(scenario, found):
    """For each feasible draw, the names of the limits that it meets."""
    bits = np.array([scenario.task_bits_1, scenario.task_bits_2])
    deadline = scenario.deadline
    shared = (1 - found.alpha[:, bits.argmin()]) * bits.min()
    length = found.tau[:, 0]
    users = scenario.cycles_per_bit * shared / min(scenario.user_cpu_1, scenario.user_cpu_2)
    relay = scenario.cycles_per_bit * (bits.sum() - 2 * shared) / scenario.relay_cpu
    limits = {
        "none": shared == 0,
        "all": shared == bits.min(),
        "users": np.isclose(3 * length + users, deadline, rtol=1e-12, atol=0),
        "relay": np.isclose(2 * length + relay, deadline, rtol=1e-12, atol=0),
        "cap": np.isclose(found.power[:, 2], scenario.relay_peak_power, rtol=1e-12, atol=0),
    }
    return {
        draw: " ".join(name for name, is_met in limits.items() if is_met[draw])
        for draw in np.flatnonzero(found.status == Status.OPTIMAL)
    }


@pytest.mark.exhaustive
def test_every_edge_and_corner_matches_a_primal_search():
    seen = collections.Counter()
    for scenario, gains in general_systems(21, 400, 16):
        found = mcsim.solve(scenario, gains, "equal-time")
        bounds = binding_bounds(scenario, found)
        for name, draw in {name: draw for draw, name in bounds.items()}.items():
            if seen[name] < 3:
                assert_optimal(scenario, gains[draw])
                seen[name] += 1
    edges = {"", "none", "all", "users", "relay", "cap"}
    corners = {"none relay", "all users", "all relay", "all cap", "users relay", "users cap"}
    assert edges | corners | {"relay cap"} <= set(seen), seen


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("per_draw", [False, True])
def test_the_gap_stays_within_the_tolerance_over_many_decades(per_draw, monkeypatch):
    monkeypatch.setitem(stress.MODELS, "general", ("equal-time",))
    report, statuses = stress.stress(21, 400, 128, "exact", "general", per_draw)
    assert report.passed and report.checks["duality gap"].worst < TOLERANCE, report.to_text()
    assert statuses[Status.OPTIMAL] > 400 * 128 / 2 and not statuses[Status.NOT_CONVERGED]
