"""Both solvers against independent oracles, and the properties that any optimum has."""

import collections
import dataclasses

import numpy as np
import pytest

import mcsim
import oracles
import stress
from helpers import SCHEMES, random_system
from mcsim import Status
from systems_at_random import agrees_and_is_feasible, assert_close

SOLVERS = ("exact", "grid")
EVEN = [1e-6] * 4


def systems(seed, count, is_capped=False):
    rng = np.random.default_rng(seed)
    return [random_system(rng, is_capped) for _ in range(count)]


def regime(s, allocation):
    """Which of the five regimes the first draw is in, told from its allocation alone."""
    bits = np.array([s.task_bits_1, s.task_bits_2])
    alpha, tau = allocation.alpha[0], allocation.tau[0]
    users = s.cycles_per_bit * (1 - alpha[0]) * bits[0] / s.user_cpu
    relay = s.cycles_per_bit * (alpha @ bits) / s.relay_cpu - tau[2]
    if alpha[0] == 1:
        return "none shared"
    amount = "all shared" if alpha.min() == 0 else "some shared"
    binding = "both deadlines" if np.isclose(users, relay, rtol=1e-9) else "the users' deadline"
    return f"{amount}, {binding}"


def test_exact_matches_a_primal_search_in_all_five_regimes():
    seen = collections.Counter()
    for scenario, draw in systems(1, 400):
        gains = draw(1)[0]
        allocation = mcsim.solve(scenario, gains)
        kind = regime(scenario, allocation)
        if allocation.status[0] == Status.OPTIMAL and seen[kind] < 4:
            seen[kind] += 1
            expected = oracles.primal_search(vars(scenario), gains)
            assert_close(allocation.energy[0], expected, 1e-11, kind)
    assert list(seen.values()) == [4] * 5, seen


@pytest.mark.exhaustive
@pytest.mark.parametrize("scheme", ["relay", "local"])
def test_baselines_match_a_primal_search(scheme):
    feasible = 0
    for scenario, draw in systems(2, 60):
        gains = draw(1)[0]
        expected = oracles.primal_search(vars(scenario), gains, scheme)
        found = mcsim.solve(scenario, gains, scheme).energy[0]
        feasible += agrees_and_is_feasible(found, expected, 1e-11)
    assert feasible >= 20


@pytest.mark.parametrize("deadline", [4.0, 400.0])
def test_fast_cpus_on_a_narrow_band(deadline):
    """e^(b/a) is far beyond float64 here."""
    scenario = mcsim.Scenario(
        deadline=deadline, bandwidth=1e4, cycles_per_bit=10, user_cpu=3e9, relay_cpu=2e10
    )
    gains = [1e-3, 2e-4, 1e-3, 3e-3]
    expected = oracles.primal_search(vars(scenario), gains)
    assert_close(mcsim.solve(scenario, gains).energy[0], expected, 1e-11)


@pytest.mark.exhaustive
@pytest.mark.parametrize("scheme", SCHEMES)
def test_peak_powers_match_cvxpy(scheme):
    outcomes = collections.Counter()
    rng = np.random.default_rng(3)
    for scenario, draw in systems(3, 150, is_capped=True):
        gains = draw(1)[0]
        # Limits near the unlimited optimum's powers bind most often.
        free = dataclasses.replace(scenario, user_peak_power=np.inf, relay_peak_power=np.inf)
        power = mcsim.solve(free, gains, scheme).power[0] * 10 ** rng.uniform(-0.5, 0.2, 3)
        if power.max() < 10:
            limits = {"user_peak_power": power[:2].max(), "relay_peak_power": power[2] or np.inf}
            scenario = dataclasses.replace(scenario, **limits)
        expected = oracles.conic(vars(scenario), gains, scheme)
        if np.isnan(expected):
            continue
        for solver in SOLVERS:
            allocation = mcsim.solve(scenario, gains, scheme, solver)
            agrees_and_is_feasible(allocation.energy[0], expected, 2e-6)
        peaks = [scenario.user_peak_power] * 2 + [scenario.relay_peak_power]
        is_at_peak = np.isclose(allocation.power[0], peaks, rtol=1e-6).any()
        if np.isinf(expected):
            outcomes["outage"] += 1
        else:
            outcomes["at peak" if is_at_peak else "free"] += 1
    assert len(outcomes) == 3 and min(outcomes.values()) >= 5 and outcomes.total() >= 130, outcomes


@pytest.mark.parametrize("is_capped", [False, True])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_grid_is_just_above_exact_even_in_deep_fades(scheme, is_capped):
    paper = [(mcsim.Scenario(deadline=T), systems(0, 1)[0][1]) for T in (0.32, 0.4, 0.61, 1.0)]
    feasible_draws = 0
    for scenario, draw in systems(4, 60, is_capped) + paper:
        gains = draw(128)
        gains[np.arange(32), np.arange(32) % 4] *= 1e-8
        exact, grid = (mcsim.solve(scenario, gains, scheme, solver) for solver in SOLVERS)
        np.testing.assert_array_equal(grid.status, exact.status)
        feasible = exact.status == Status.OPTIMAL
        excess = grid.energy[feasible] / exact.energy[feasible] - 1
        assert np.all((excess > -1e-12) & (excess < 1e-6))
        feasible_draws += feasible.sum()
    assert feasible_draws > 500


@pytest.mark.parametrize("is_capped", [False, True])
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_allocations_meet_the_papers_equations(scheme, solver, is_capped):
    feasible_draws = 0
    for s, draw in systems(5, 40, is_capped):
        gains = draw(128)
        a = mcsim.solve(s, gains, scheme, solver)
        feasible = a.status == Status.OPTIMAL
        feasible_draws += feasible.sum()
        assert np.isposinf(a.energy[~feasible]).all()
        assert all(np.isnan(values[~feasible]).all() for values in (a.alpha, a.tau, a.power))
        alpha, tau, power, gains = (x[feasible] for x in (a.alpha, a.tau, a.power, gains))
        bits = np.array([s.task_bits_1, s.task_bits_2])
        shared = (1 - alpha) * bits
        slack = 1e-12 * bits.max()
        rates = s.bandwidth * np.log1p(power[:, [0, 1, 2, 2]] * gains / s.noise_power) / np.log(2)
        user_time = s.cycles_per_bit * shared[:, 0] / s.user_cpu
        relay_time = s.cycles_per_bit * (alpha @ bits) / s.relay_cpu - tau[:, 2]
        users = 2 * s.cycles_per_bit * shared[:, 0] * s.user_capacitance * s.user_cpu**2
        relay = s.cycles_per_bit * (alpha @ bits) * s.relay_capacitance * s.relay_cpu**2

        assert np.all((alpha >= 0) & (alpha <= 1)) and np.all(tau >= 0) and np.all(power >= 0)
        assert np.all(power <= [s.user_peak_power, s.user_peak_power, s.relay_peak_power])
        np.testing.assert_allclose(shared[:, 0], shared[:, 1], rtol=0, atol=slack)
        np.testing.assert_allclose(tau[:, :2] * rates[:, :2] / bits, 1, rtol=1e-12)
        carried = tau[:, 2] * rates[:, 2:].min(axis=1)
        np.testing.assert_allclose(carried, shared[:, 0], rtol=0, atol=slack)
        np.testing.assert_allclose(tau[:, 3], np.maximum(user_time, relay_time), atol=1e-12)
        assert np.all(tau.sum(axis=1) <= s.deadline * (1 + 1e-12))
        energy = (tau[:, :3] * power).sum(axis=1) + users + relay
        np.testing.assert_allclose(a.energy[feasible], energy, rtol=1e-12)
        if scheme == "relay":
            assert np.all(alpha == 1) and not tau[:, 2].any() and not power[:, 2].any()
        if scheme == "local":
            assert not alpha.min(axis=1).any()
    assert feasible_draws > 500


@pytest.mark.parametrize("is_capped", [False, True])
def test_more_freedom_never_costs_energy(is_capped):
    feasible = collections.Counter()
    for scenario, draw in systems(6, 60, is_capped):
        gains = draw(500)
        energy = {scheme: mcsim.solve(scenario, gains, scheme).energy for scheme in SCHEMES}
        assert np.all(
            energy["proposed"] <= np.minimum(energy["relay"], energy["local"]) * (1 + 1e-14)
        )
        later = dataclasses.replace(scenario, deadline=scenario.deadline * 1.01)
        for scheme in SCHEMES:
            limit = energy[scheme] * (1 + 1e-14)
            feasible[scheme] += np.isfinite(limit).sum()
            assert np.all(mcsim.solve(later, gains, scheme).energy <= limit)
            for link in np.eye(4):
                assert np.all(
                    mcsim.solve(scenario, gains * (1 + link / 10), scheme).energy <= limit
                )
    assert min(feasible.values()) > 2000, feasible


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize(("solver", "count", "draws"), [("exact", 300, 500), ("grid", 100, 128)])
def test_stress_over_many_decades(solver, count, draws):
    report, statuses = stress.stress(0, count, draws, solver)
    assert report.passed, report.to_text()
    assert statuses[Status.OPTIMAL] > count * draws / 2 and not statuses[Status.NOT_CONVERGED]


@pytest.mark.parametrize(
    ("solver", "seed", "count"),
    [("exact", 644, 20), ("grid", 56, 22), ("grid", 500072, 45)],
    ids=["a rate of one less its offset", "a multiplier beyond float64", "a very slow relay"],
)
def test_rare_corners(solver, seed, count):
    report, statuses = stress.stress(seed, count, 2000, solver)
    assert report.passed and statuses[Status.OPTIMAL] > 2000, report.to_text()


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_draw_does_not_depend_on_its_neighbours(solver):
    feasible = 0
    for scenario, draw in systems(7, 4) + systems(8, 4, is_capped=True):
        gains = draw(1100)
        together = mcsim.solve(scenario, gains, solver=solver, threads=2)
        backwards = mcsim.solve(scenario, gains[::-1], solver=solver, threads=1)
        np.testing.assert_array_equal(backwards.tau[::-1], together.tau)
        alone = [mcsim.solve(scenario, row, solver=solver).energy[0] for row in gains[:20]]
        np.testing.assert_array_equal(alone, together.energy[:20])
        feasible += np.isfinite(alone).sum()
    assert feasible > 80


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("deadline", "scheme", "status"),
    [
        (0.3, "proposed", Status.INFEASIBLE),
        (0.300001, "proposed", Status.OVERFLOW),
        (0.301, "proposed", Status.OPTIMAL),
        (0.6, "relay", Status.INFEASIBLE),
        (0.6, "local", Status.INFEASIBLE),
        (0.600001, "relay", Status.OVERFLOW),
        (0.600001, "local", Status.OVERFLOW),
        (0.600001, "proposed", Status.OPTIMAL),
    ],
)
def test_statuses_at_the_limits(solver, deadline, scheme, status):
    allocation = mcsim.solve(mcsim.Scenario(deadline=deadline), EVEN, scheme, solver)
    assert allocation.status[0] == status
    assert np.isposinf(allocation.energy[0]) == (status != Status.OPTIMAL)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("peak", [np.inf, 1.0])
def test_a_gain_of_zero_is_valid(solver, peak):
    def solve(deadline, gains, scheme="proposed"):
        scenario = mcsim.Scenario(deadline=deadline, relay_peak_power=peak)
        return mcsim.solve(scenario, gains, scheme, solver)

    no_broadcast = [1e-6, 1e-6, 0, 1e-6]
    assert (
        solve(0.7, no_broadcast).energy[0] == solve(0.7, no_broadcast, "relay").energy[0] < np.inf
    )
    for allocation in (
        solve(0.7, no_broadcast, "local"),
        solve(0.5, no_broadcast),
        solve(0.7, [0, 1, 1, 1]),
    ):
        assert allocation.status[0] == Status.INFEASIBLE


def test_shapes():
    for gains, n in ((EVEN, 1), (np.ones((3, 4), int), 3), (np.empty((0, 4)), 0)):
        a = mcsim.solve(mcsim.Scenario(), gains)
        shapes = [x.shape for x in (a.energy, a.alpha, a.tau, a.power, a.status)]
        assert shapes == [(n,), (n, 2), (n, 4), (n, 3), (n,)]


@pytest.mark.parametrize(
    ("gains", "message"),
    [
        ([1, 1, -1, 1], "h1b of draw 0 is -1"),
        ([EVEN, [1, np.nan, 1, 1]], "h2f of draw 1 is nan"),
        ([1, 1, 1, np.inf], "h2b of draw 0 is inf"),
        (np.ones((4, 3)), r"shape \(n, 4\)"),
        (1.0, r"shape \(n, 4\)"),
        ([[1, 1], [1]], "one length"),
        ([1j] * 4, r"abs\(h\)"),
        ("1,1,1,1", "real numbers"),
    ],
)
def test_bad_gains(gains, message):
    with pytest.raises(mcsim.InputError, match=message):
        mcsim.solve(mcsim.Scenario(), gains)
