"""Costs with a delay weight, against solvers that share nothing with mcsim."""

import collections
import dataclasses

import numpy as np
import pytest

import mcsim
import oracles
import stress
from systems_at_random import EVERY_SCHEME, agrees_and_is_feasible, weighted_systems

in_both_models = pytest.mark.parametrize("is_general", [True, False], ids=["general", "paper"])
SIDES = ("no deadline", "time to spare", "binds")


def side_of(scenario, allocation):
    if allocation.status[0] != mcsim.Status.OPTIMAL:
        return "outage"
    if scenario.deadline == np.inf:
        return "no deadline"
    return "binds" if allocation.delay[0] > scenario.deadline * (1 - 1e-9) else "time to spare"


def on_each_side(count, seed, scheme, is_general):
    """So many systems on each side, with their gains and their least cost."""
    seen = collections.Counter()
    for scenario, gains in weighted_systems(seed, 40 * count, is_general=is_general):
        solved = mcsim.solve(scenario, gains, scheme)
        side = side_of(scenario, solved)
        if seen[side] < count:
            seen[side] += 1
            yield scenario, gains[0], solved.cost[0]
    assert all(seen[side] == count for side in SIDES), seen


@pytest.mark.exhaustive_but_first
@in_both_models
@pytest.mark.parametrize("scheme", EVERY_SCHEME)
@pytest.mark.parametrize("count", [1, 4])
def test_costs_are_those_of_the_primal_search(count, scheme, is_general):
    for scenario, gains, cost in on_each_side(count, 30 + count, scheme, is_general):
        expected = oracles.primal_search(vars(scenario), gains, scheme)
        agrees_and_is_feasible(cost, expected, 1e-10, scenario)


@pytest.mark.exhaustive_but_first
@in_both_models
@pytest.mark.parametrize("scheme", EVERY_SCHEME)
def test_costs_are_those_of_cvxpy(scheme, is_general):
    feasible = 0
    for scenario, gains, cost in on_each_side(4, 40, scheme, is_general):
        if not np.isnan(expected := oracles.conic(vars(scenario), gains, scheme)):
            feasible += agrees_and_is_feasible(cost, expected, 2e-6, scenario)
    assert feasible >= 9


@pytest.mark.exhaustive
@pytest.mark.parametrize("scheme", ["proposed", "relay", "equal-time"])
@pytest.mark.parametrize("dvfs", ["none", "all"])
def test_costs_are_right_where_the_deadline_begins_to_bind(scheme, dvfs):
    settings = {"delay_weight": 0.03, "task_bits_2": 1.2e5, "dvfs": dvfs}
    gains = [2e-6, 3e-7, 1e-6, 4e-6]
    border = mcsim.solve(mcsim.Scenario(deadline=np.inf, **settings), gains, scheme).delay[0]
    for offset in (-1e-4, -1e-11, 1e-11):
        scenario = mcsim.Scenario(deadline=border * (1 + offset), **settings)
        solved = mcsim.solve(scenario, gains, scheme)
        expected = oracles.primal_search(vars(scenario), gains, scheme)
        assert agrees_and_is_feasible(solved.cost[0], expected, 1e-10, offset)
        assert solved.delay[0] <= scenario.deadline * (1 + 1e-14)


@pytest.mark.exhaustive
@pytest.mark.parametrize("dvfs", ["all", "users", "relay", "none"])
def test_given_times_cost_what_their_best_finish_does(dvfs):
    rng, feasible = np.random.default_rng(41), 0
    for scenario, gains in weighted_systems(41, 12):
        scenario = dataclasses.replace(scenario, dvfs=dvfs)
        best = mcsim.solve(scenario, gains)
        share = np.clip(np.nan_to_num(best.share[0]) + rng.uniform(-0.05, 0.05), 0, 1)
        tau = np.nan_to_num(best.tau[0, :3]) * rng.uniform(0.95, 1.1, 3) + 1e-3
        cost = mcsim.evaluate(scenario, gains, share, tau).cost[0]
        expected = oracles.decision_cost(vars(scenario), gains[0], share, tau)
        feasible += agrees_and_is_feasible(cost, expected, 1e-10, scenario)
    assert feasible >= 4


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("model", stress.MODELS)
@pytest.mark.parametrize("per_draw", [False, True])
@pytest.mark.parametrize("systems", [40, 400])
def test_stress_over_many_decades(systems, per_draw, model):
    report, counts = stress.stress(0, systems, 128, "exact", model, per_draw, delay=True)
    assert report.passed and report.checks["duality gap"].worst < 1e-10, report.to_text()
    assert counts[mcsim.Status.OPTIMAL] > systems * 128 / 2
    assert not counts[mcsim.Status.NOT_CONVERGED]
    sides = ["no deadline", "time to spare", "barely time to spare"]
    sides += ["a deadline that barely binds", "a deadline that binds"]
    assert all(counts[side] > systems for side in sides + ["a weight of 0"] * per_draw), counts
