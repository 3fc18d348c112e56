"""The baselines and `evaluate` against independent oracles, in the paper's model and beyond."""

import dataclasses

import numpy as np
import pytest

import mcsim
import oracles
from helpers import random_system
from mcsim import Status
from mcsim._model.scenario import numbers
from mcsim._verify.answers import Answers
from mcsim._verify.report import Report
from systems_at_random import EVERY_SCHEME, agrees_and_is_feasible, general_systems

EVEN = [1e-6] * 4
in_both_models = pytest.mark.parametrize("model", ["paper", "general"])


def systems(model, seed, count, draws=1):
    if model == "general":
        return general_systems(seed, count, draws)
    rng = np.random.default_rng(seed)
    pairs = [random_system(rng, is_capped=n % 2) for n in range(count)]
    return [(scenario, draw(draws)) for scenario, draw in pairs]


def decisions(scenario, gains, rng):
    """Shares and times around the optimum's, of which some break a limit."""
    best = mcsim.solve(dataclasses.replace(scenario, deadline=0.9 * scenario.deadline), gains)
    share = np.nan_to_num(1 - best.alpha.min(axis=1), nan=0.5) * rng.choice([1, 0.98], len(gains))
    tau = np.nan_to_num(best.tau[:, :3], nan=scenario.deadline / 5)
    tau[:, 2] += 0.01 * scenario.deadline * (rng.random(len(gains)) < 0.5)
    return share, tau * rng.uniform(0.9, 1.4, tau.shape)


@pytest.mark.exhaustive_but_first
@in_both_models
@pytest.mark.parametrize("scheme", [*EVERY_SCHEME[1:], "fixed:0.9"])
def test_schemes_match_a_primal_search(model, scheme):
    feasible = 0
    for scenario, (gains,) in systems(model, 11, 60):
        expected = oracles.primal_search(vars(scenario), gains, scheme)
        found = mcsim.solve(scenario, gains, scheme).energy[0]
        feasible += agrees_and_is_feasible(found, expected, 1e-10, (scenario, gains))
        if feasible == (30 if scheme == "equal-time" else 10):
            return
    pytest.fail(f"only {feasible} draws were feasible")


@pytest.mark.exhaustive
@pytest.mark.parametrize("scheme", EVERY_SCHEME[3:])
def test_schemes_match_cvxpy(scheme):
    feasible = 0
    for scenario, (gains,) in general_systems(12, 50):
        if not np.isnan(expected := oracles.conic(vars(scenario), gains, scheme)):
            found = mcsim.solve(scenario, gains, scheme).energy[0]
            feasible += agrees_and_is_feasible(found, expected, 2e-6, (scenario, gains))
    assert feasible >= 20


@pytest.mark.exhaustive
@in_both_models
def test_a_share_alone_gets_the_best_times(model):
    rng = np.random.default_rng(13)
    feasible = 0
    for scenario, gains in systems(model, 13, 12, draws=4):
        shares = rng.permutation([rng.choice([0.0, 1.0]), 1e-6, *rng.random(2)])
        found = mcsim.evaluate(scenario, gains, shares).energy
        for energy, row, share in zip(found, gains, shares, strict=True):
            expected = oracles.primal_search(vars(scenario), row, f"fixed:{share}")
            feasible += agrees_and_is_feasible(energy, expected, 1e-10, (scenario, row, share))
    assert feasible >= 20


@in_both_models
def test_given_times_are_taken_as_they_are(model):
    rng = np.random.default_rng(14)
    outcomes = []
    for scenario, gains in systems(model, 14, 60, draws=10):
        shares, tau = decisions(scenario, gains, rng)
        a = mcsim.evaluate(scenario, gains, shares, tau)
        for energy, *decision in zip(a.energy, gains, shares, tau, strict=True):
            expected = oracles.decision_cost(vars(scenario), *decision)
            outcomes.append(agrees_and_is_feasible(energy, expected, 1e-10, (scenario, decision)))
        feasible = np.isfinite(a.energy)
        np.testing.assert_array_equal(
            a.status, np.where(feasible, Status.OPTIMAL, Status.INFEASIBLE)
        )
        np.testing.assert_array_equal(a.tau[feasible, :3], tau[feasible])
        np.testing.assert_allclose(1 - a.alpha[feasible].min(axis=1), shares[feasible], atol=1e-15)
    assert 0.2 < np.mean(outcomes) < 0.8


@in_both_models
def test_decisions_meet_the_equations_and_never_beat_the_optimum(model):
    rng = np.random.default_rng(15)
    report = Report("decisions")
    for scenario, gains in systems(model, 15, 60, draws=100):
        best = mcsim.solve(scenario, gains)
        answers = Answers(report, numbers(scenario), gains.T, str)
        shares, tau = decisions(scenario, gains, rng)
        timed, free = (mcsim.evaluate(scenario, gains, shares, times) for times in (tau, None))
        assert np.all(best.energy <= free.energy * (1 + 1e-10))
        assert np.all(free.energy <= timed.energy * (1 + 1e-10))
        for allocation in (timed, free):
            answers.check_allocation("proposed", allocation)
    assert report.passed and report.checks["constraint excess"].cases > 5000, report.to_text()


@in_both_models
def test_the_optimums_own_decision_costs_the_optimum(model):
    checked = 0
    for scenario, gains in systems(model, 16, 60, draws=50):
        gains = gains[np.isfinite(mcsim.solve(scenario, gains).energy)]
        best = mcsim.solve(scenario, gains)
        for tau in (None, best.tau[:, :3]):
            again = mcsim.evaluate(scenario, gains, 1 - best.alpha.min(axis=1), tau)
            np.testing.assert_allclose(again.energy, best.energy, rtol=1e-9)
        checked += len(gains)
    assert checked > 1500


@in_both_models
def test_no_scheme_beats_the_optimum(model):
    found = []
    for scenario, gains in systems(model, 17, 60, draws=200):
        found.append([mcsim.solve(scenario, gains, scheme).energy for scheme in EVERY_SCHEME])
    best, *others = np.concatenate(found, axis=1)
    for energy in others:
        assert np.all(best <= energy * (1 + 1e-10))
        assert np.mean((best < energy * 0.999) & np.isfinite(energy)) > 0.05
    relay, local, binary = others[:3]
    np.testing.assert_allclose(binary, np.minimum(relay, local), rtol=1e-12)
    assert min(np.mean(relay < local), np.mean(local < relay)) > 0.1


@in_both_models
def test_a_fixed_share_at_an_end_is_that_baseline(model):
    feasible = 0
    for scenario, gains in systems(model, 18, 20, draws=50):
        for share, baseline in enumerate(["relay", "local"]):
            expected = mcsim.solve(scenario, gains, baseline).energy
            fixed = mcsim.solve(scenario, gains, f"fixed:{share}")
            for a in (fixed, mcsim.evaluate(scenario, gains, np.full(len(gains), share))):
                np.testing.assert_allclose(a.energy, expected, rtol=1e-10)
            feasible += np.isfinite(expected).sum()
    assert feasible > 500


def test_equal_time_pays_for_a_broadcast_slot_that_it_leaves_empty():
    scenario = mcsim.Scenario(deadline=1.0, relay_circuit_power=0.01)
    a = mcsim.solve(scenario, [1e-6, 1e-6, 0, 0], "equal-time")
    assert a.tau[0, 0] == a.tau[0, 1] == a.tau[0, 2] > 0 and a.power[0, 2] == 0
    assert a.transmit_energy[0, 2] == pytest.approx(0.01 * a.tau[0, 2], rel=1e-12)


# At 1 mW the SNR is 1, so 180 kbit take 0.18 s. All of it takes a user 0.6 s to compute, and both
# tasks take the relay 0.6 s.
@pytest.mark.parametrize("dvfs", ["none", "all"])
@pytest.mark.parametrize(
    ("settings", "share", "tau", "slot", "direction"),
    [
        ({}, 1.0, [0.2, 0.2, 0.2], 2, 1),
        ({}, 0.0, [0.3, 0.3, 0.0], 0, 1),
        ({}, 0.0, [0.2, 0.2, 0.8], 2, 1),
        ({"user_peak_power_1": 1e-3}, 0.5, [0.18, 0.1, 0.1], 0, -1),
        ({"user_peak_power_2": 1e-3}, 0.5, [0.1, 0.18, 0.1], 1, -1),
        ({"relay_peak_power": 1e-3}, 0.5, [0.1, 0.1, 0.09], 2, -1),
    ],
    ids=["users late", "relay late", "empty slot late", "peak 1", "peak 2", "relay's peak"],
)
def test_a_decision_at_a_limit_is_feasible_and_one_beyond_is_not_repaired(
    dvfs, settings, share, tau, slot, direction
):
    scenario = mcsim.Scenario(deadline=1.2, dvfs=dvfs, **settings)
    times = np.array([tau] * 2)
    times[1, slot] *= 1 + direction * 1e-5
    a = mcsim.evaluate(scenario, [EVEN] * 2, [share] * 2, times)
    assert a.status.tolist() == [Status.OPTIMAL, Status.INFEASIBLE]
    assert a.energy[0] < a.energy[1] == np.inf and np.isnan(a.tau[1]).all()


@pytest.mark.parametrize(
    ("gains", "share", "tau"),
    [
        (EVEN, 1.0, None),
        (EVEN, 0.0, None),
        ([1e-6, 1e-6, 0, 1e-6], 0.5, None),
        ([1e-6, 1e-6, 0, 1e-6], 0.5, [[0.05, 0.05, 0.05]]),
        (EVEN, 0.5, [[0.05, 0.05, 0.0]]),
        (EVEN, 0.5, [[0.0, 0.05, 0.05]]),
    ],
)
def test_a_decision_that_cannot_be_met_is_infeasible(gains, share, tau):
    scenario = mcsim.Scenario(deadline=0.5)
    assert mcsim.evaluate(scenario, [EVEN], [0.5], [[0.05] * 3]).status[0] == Status.OPTIMAL
    a = mcsim.evaluate(scenario, [gains], [share], tau)
    assert (a.status[0], a.energy[0]) == (Status.INFEASIBLE, np.inf)
