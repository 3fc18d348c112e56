"""The checks of answers with a delay weight pass true ones, and catch false ones."""

import dataclasses

import numpy as np
import pytest

import mcsim
import oracles
from certificates import bound_from_a_wrong_hint, failed_as_optimum, failed_checks
from mcsim._model.scenario import numbers
from mcsim._verify import convex
from mcsim._verify.answers import claim_of, problem_of
from systems_at_random import EVERY_SCHEME, assert_close, weighted_systems

SCENARIO = mcsim.Scenario(
    delay_weight=0.05,
    deadline=np.inf,
    dvfs="all",
    task_bits_2=1.5e5,
    user_weight_1=2,
    user_circuit_power=1e-3,
    relay_cpu=2e9,
    user_cpu=1e9,
)
GAINS = np.random.default_rng(0).exponential(1e-6, (100, 4))
DISTANT_DEADLINES = [np.inf, 1e12, 30.0]


def solved_otherwise(scenario, scheme, **changes):
    """The optimum of a changed scenario, with its true cost in this one."""
    other = mcsim.solve(dataclasses.replace(scenario, **changes), GAINS, scheme)
    return dataclasses.replace(other, cost=other.energy + scenario.delay_weight * other.delay)


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("deadline", DISTANT_DEADLINES)
@pytest.mark.parametrize("scheme", EVERY_SCHEME)
def test_only_the_optimum_for_this_weight_passes(scheme, deadline):
    scenario = dataclasses.replace(SCENARIO, deadline=deadline)
    assert not failed_as_optimum(scenario, GAINS, scheme, mcsim.solve(scenario, GAINS, scheme))
    for changes in (
        {"delay_weight": 0, "deadline": 2.0},
        {"delay_weight": 0.0501},
        {"delay_weight": 0.0499},
    ):
        wrong = solved_otherwise(scenario, scheme, **changes)
        failed = failed_as_optimum(scenario, GAINS, scheme, wrong)
        assert failed == {"duality gap": len(GAINS)}, changes


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("scheme", EVERY_SCHEME)
def test_a_deadline_that_binds_must_be_met_and_used(scheme):
    free = mcsim.solve(SCENARIO, GAINS, scheme)
    scenario = dataclasses.replace(SCENARIO, deadline=float(np.median(free.delay)))
    assert not failed_as_optimum(scenario, GAINS, scheme, mcsim.solve(scenario, GAINS, scheme))
    assert failed_as_optimum(scenario, GAINS, scheme, free)["constraint excess"] == len(GAINS) / 2
    early = solved_otherwise(scenario, scheme, deadline=scenario.deadline * (1 - 1e-4))
    failed = failed_as_optimum(scenario, GAINS, scheme, early)
    assert list(failed) == ["duality gap"] and failed["duality gap"] >= len(GAINS) / 2


@pytest.mark.parametrize("deadline", DISTANT_DEADLINES)
@pytest.mark.parametrize(
    ("name", "factor", "checks"),
    [
        ("cost", 1 + 1e-8, {"cost against its allocation", "duality gap"}),
        ("cost", 1 - 1e-9, {"cost against its allocation"}),
        ("energy", 1 + 1e-9, {"energy against its allocation"}),
        ("tau", [1, 1, 1, 1 - 1e-8], {"constraint excess", "cost against its allocation"}),
        (
            "tau",
            [1, 1, 1, 1 + 1e-8],
            {"nodes against the allocation", "cost against its allocation"},
        ),
    ],
)
def test_a_small_error_fails_however_distant_the_deadline(name, factor, checks, deadline):
    scenario = dataclasses.replace(SCENARIO, deadline=deadline)
    true = mcsim.solve(scenario, GAINS)
    false = dataclasses.replace(true, **{name: getattr(true, name) * factor})
    assert set(failed_as_optimum(scenario, GAINS, "proposed", false)) == checks


@pytest.mark.parametrize("scheme", EVERY_SCHEME)
def test_with_no_deadline_only_a_dead_link_is_an_outage(scheme):
    scenario = dataclasses.replace(SCENARIO, user_peak_power_1=1e-3)
    gains = np.array([[0, 1e-6, 1e-6, 1e-6], [1e-6, 1e-6, 0, 1e-6], [1e-18, 1e-6, 1e-6, 1e-6]])
    true = mcsim.solve(scenario, gains, scheme)
    must_broadcast = scheme in ("local", "fixed:0.3")
    assert true.status.tolist() == [1, must_broadcast, 0]
    assert not failed_as_optimum(scenario, gains, scheme, true)
    never = np.full(3, np.inf)
    for status, count in [
        (mcsim.Status.INFEASIBLE, 2 - must_broadcast),
        (mcsim.Status.OVERFLOW, 3),
    ]:
        false = dataclasses.replace(true, cost=never, energy=never, status=np.full(3, status))
        failed = failed_as_optimum(scenario, gains, scheme, false)
        assert failed == {"outage or overflow without cause": count}


@pytest.mark.parametrize("deadline", [np.inf, 0.55])
def test_the_cpus_of_given_times_must_end_at_the_best_time(deadline):
    scenario = dataclasses.replace(SCENARIO, deadline=deadline)
    decision = GAINS, 0.4, [0.05, 0.05, 0.03]
    best = mcsim.evaluate(scenario, *decision)
    assert not best.status.any()
    assert not failed_checks(scenario, GAINS, lambda it: it.check_decision(best))
    early = mcsim.evaluate(dataclasses.replace(scenario, deadline=best.delay * 0.999), *decision)
    late = mcsim.evaluate(dataclasses.replace(SCENARIO, delay_weight=0.0499), *decision)
    late = dataclasses.replace(late, cost=late.energy + scenario.delay_weight * late.delay)
    for wrong in (early, late) if deadline == np.inf else (early,):
        failed = failed_checks(scenario, GAINS, lambda it, wrong=wrong: it.check_decision(wrong))
        assert failed == {"CPU speeds against the best": len(GAINS)}


@pytest.mark.exhaustive
@pytest.mark.parametrize("scheme", ["proposed", "fixed:0.3", "equal-time"])
def test_no_hint_lifts_the_bound_above_the_optimum(scheme):
    rng, ratios = np.random.default_rng(23), []
    for scenario, gains in weighted_systems(23, 16, 100):
        best = mcsim.solve(scenario, gains, scheme)
        bound = bound_from_a_wrong_hint(rng, scenario, gains, scheme, best, [1e-12, 0.01, 1])
        # Only a deadline that binds may excuse anything as the effect of its last digit.
        binds = best.delay > scenario.deadline * (1 - 1e-9)
        proven = np.where(binds, bound.value - bound.rounding, bound.highest)
        ratios += list(proven[best.status == 0] / best.cost[best.status == 0])
    assert len(ratios) > 1000 and np.median(ratios) > 0.9 and max(ratios) < 1 + 1e-12


@pytest.mark.exhaustive
@pytest.mark.parametrize("scheme", ["proposed", "relay", "local", "fixed:0.3", "equal-time"])
def test_the_second_opinion_finds_the_optimum_from_a_wrong_guess(scheme):
    compared = 0
    for scenario, gains in weighted_systems(24, 6):
        guess = mcsim.solve(dataclasses.replace(scenario, delay_weight=0.02), gains, scheme)
        if guess.status[0] == mcsim.Status.OPTIMAL:
            guess = dataclasses.replace(
                guess, cost=guess.energy + scenario.delay_weight * guess.delay
            )
            found = convex.optimum(
                problem_of(numbers(scenario), gains.T, scheme), 0, claim_of(guess)
            )
            assert_close(found, oracles.conic(vars(scenario), gains[0], scheme), 1e-5)
            compared += 1
    assert compared >= 3
