"""The general model against independent oracles, and the properties that any optimum has."""

import collections
import dataclasses

import numpy as np
import pytest

import mcsim
import oracles
import stress
from mcsim import Status
from mcsim._model.scenario import numbers
from mcsim._verify.answers import Answers
from mcsim._verify.report import Report
from oracles import NODES, per_node
from systems_at_random import (
    EVERY_SCHEME,
    REGIMES,
    agrees_and_is_feasible,
    assert_close,
    cycles,
    general_systems,
    regimes,
)

# Two solves, each of which may be off by half of this.
SLACK = 1 + 2e-10


@pytest.fixture(scope="module")
def by_regime():
    """For each regime, draws of different systems and mcsim's energies."""
    cases = collections.defaultdict(list)
    for scenario, gains in general_systems(1, 400, 8):
        allocation = mcsim.solve(scenario, gains)
        for regime, draw in {x: n for n, x in enumerate(regimes(scenario, allocation))}.items():
            cases[regime].append((scenario, gains[draw], allocation.energy[draw]))
    return cases


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("regime", sorted(REGIMES), ids=str)
def test_every_regime_matches_both_oracles(by_regime, regime):
    second_opinions = 0
    for scenario, gains, energy in by_regime[regime][:6]:
        context = scenario, gains
        assert_close(energy, oracles.primal_search(vars(scenario), gains), 1e-10, context)
        if not np.isnan(expected := oracles.conic(vars(scenario), gains)):
            assert_close(energy, expected, 2e-6, context)
            second_opinions += 1
    assert second_opinions >= 5


def test_there_is_no_tenth_regime_and_outages_are_real(by_regime):
    assert set(by_regime) == REGIMES | {None}
    for scenario, gains, _ in by_regime[None][:20]:
        assert oracles.primal_search(vars(scenario), gains) == np.inf


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize(
    "settings",
    [
        {"dvfs": "all"},
        {"dvfs": "all", "deadline": 0.33},
        {"dvfs": "all", "deadline": 300.0, "user_circuit_power": 0.1},
        {"dvfs": "all", "relay_capacitance": 0.0},
        {"dvfs": "all", "user_capacitance": 0.0},
        {"dvfs": "users", "user_capacitance_1": 0.0, "user_cpu_2": 1e8},
        {"dvfs": "all", "relay_weight": 0.0, "relay_peak_power": 0.01, "deadline": 0.6},
        {"dvfs": "relay", "user_weight": 0.0, "user_peak_power": 0.02},
        {"user_weight_2": 0.0, "user_peak_power_2": 0.1, "relay_circuit_power": 0.05},
        {"user_peak_power_1": 0.004, "user_cpu_2": 2e9, "amplifier_efficiency": 0.05},
    ],
    ids=str,
)
def test_corners_of_the_model(settings):
    scenario = mcsim.Scenario(**settings)
    feasible = 0
    for gains in ([1e-6, 2e-6, 1e-6, 5e-7], [3e-6, 1e-7, 4e-9, 1e-5], [1e-6, 1e-6, 0.0, 1e-6]):
        expected = oracles.primal_search(vars(scenario), gains)
        feasible += agrees_and_is_feasible(mcsim.solve(scenario, gains).energy[0], expected, 1e-10)
    assert feasible


def assert_equal_costs(pairs):
    found, expected = np.concatenate(pairs, axis=1)
    np.testing.assert_allclose(found, expected, rtol=SLACK - 1)
    assert np.isfinite(expected).mean() > 0.3


def assert_never_costs_more(pairs):
    freer, tighter = np.concatenate(pairs, axis=1)
    assert np.all(freer <= tighter * SLACK)
    assert np.mean((freer < tighter * (1 - 1e-6)) & np.isfinite(tighter)) > 0.1


@pytest.mark.parametrize("scheme", EVERY_SCHEME)
def test_swapping_the_users_changes_nothing(scheme):
    pairs = []
    for scenario, gains in general_systems(2, 60, 100):
        old = vars(scenario)
        stems = [name[:-2] for name in old if name.endswith("_1")]
        swapped = {f"{stem}_{n}": float(old[f"{stem}_{3 - n}"]) for stem in stems for n in (1, 2)}
        one = mcsim.solve(scenario, gains, scheme)
        other = mcsim.solve(
            dataclasses.replace(scenario, **swapped), gains[:, [1, 0, 3, 2]], scheme
        )
        np.testing.assert_array_equal(one.status, other.status)
        np.testing.assert_allclose(one.alpha, other.alpha[:, ::-1], atol=1e-6)
        pairs.append([one.energy, other.energy])
    assert_equal_costs(pairs)


@pytest.mark.parametrize("scheme", EVERY_SCHEME)
def test_scaling_all_weights_scales_the_cost(scheme):
    pairs = []
    for index, (scenario, gains) in enumerate(general_systems(3, 60, 100)):
        factor = 10 ** (index / 10 - 3)
        names = [node.format("weight") for node in NODES]
        scaled = dataclasses.replace(scenario, **{x: factor * getattr(scenario, x) for x in names})
        energies = [mcsim.solve(each, gains, scheme).energy for each in (scaled, scenario)]
        pairs.append([energies[0], factor * energies[1]])
    assert_equal_costs(pairs)


@pytest.mark.parametrize("scheme", EVERY_SCHEME)
def test_dvfs_never_costs_more(scheme):
    pairs = []
    for scenario, gains in general_systems(4, 40, 100):
        none, users, relay, both = (
            mcsim.solve(dataclasses.replace(scenario, dvfs=dvfs), gains, scheme).energy
            for dvfs in ("none", "users", "relay", "all")
        )
        np.testing.assert_array_equal(np.isinf(both), np.isinf(none))
        pairs += [[users, none], [relay, none], [both, users], [both, relay]]
    assert_never_costs_more(pairs)


@pytest.mark.parametrize("scheme", EVERY_SCHEME)
def test_a_longer_deadline_never_costs_more(scheme):
    pairs = []
    for scenario, gains in general_systems(5, 60, 100):
        later = dataclasses.replace(scenario, deadline=1.02 * scenario.deadline)
        pairs.append([mcsim.solve(each, gains, scheme).energy for each in (later, scenario)])
    assert_never_costs_more(pairs)


@pytest.mark.parametrize("scheme", EVERY_SCHEME)
def test_the_weighted_parts_add_up_to_the_cost(scheme):
    pairs = []
    for scenario, gains in general_systems(6, 60, 100):
        a = mcsim.solve(scenario, gains, scheme)
        parts = (a.transmit_energy + a.computing_energy) @ per_node(vars(scenario), "weight")
        pairs.append([np.where(a.status == Status.OPTIMAL, parts, np.inf), a.energy])
        for values in (a.cpu, a.transmit_energy, a.computing_energy):
            assert np.isnan(values[a.status != Status.OPTIMAL]).all()
    assert_equal_costs(pairs)


@pytest.mark.parametrize("scheme", EVERY_SCHEME)
def test_what_costs_nothing_is_reported_by_convention(scheme):
    seen = collections.Counter()
    for scenario, gains in general_systems(7, 150, 20):
        a = mcsim.solve(scenario, gains, scheme)
        p = vars(scenario)
        feasible = a.status == Status.OPTIMAL
        cpu = a.cpu[feasible]
        power = a.power[feasible]
        is_busy = cycles(scenario, a)[feasible] > 0
        limits = per_node(p, "cpu")
        weights = np.array(per_node(p, "weight"))
        weighted_capacitance = weights * per_node(p, "capacitance")
        for node, word in enumerate(["users", "users", "relay"]):
            group = [0, 1] if word == "users" else [2]
            if scenario.dvfs not in (word, "all"):
                assert np.all(cpu[:, node] == limits[node])
            elif not weighted_capacitance[group].any():
                top = min(limits[n] for n in group)
                np.testing.assert_allclose(cpu[:, node], top * is_busy[:, node], rtol=1e-12)
                seen["free CPU"] += len(cpu)
            # In a slot whose length is given, a radio sends no faster than it must.
            if not weights[node] and scheme != "equal-time":
                sent = power[is_busy[:, 0] | (node < 2), node]
                np.testing.assert_allclose(sent, per_node(p, "peak_power")[node], rtol=1e-12)
                seen["free radio"] += len(sent)
    assert len(seen) == 1 + (scheme != "equal-time") and min(seen.values()) > 20, seen


@pytest.mark.parametrize("scheme", EVERY_SCHEME)
def test_a_draw_does_not_depend_on_its_neighbours(scheme):
    feasible = 0
    for scenario, gains in general_systems(8, 12, 300):
        together = mcsim.solve(scenario, gains, scheme)
        backwards = mcsim.solve(scenario, gains[::-1], scheme)
        np.testing.assert_array_equal(backwards.tau[::-1], together.tau)
        alone = [mcsim.solve(scenario, row, scheme).energy[0] for row in gains[:10]]
        np.testing.assert_array_equal(alone, together.energy[:10])
        feasible += np.isfinite(alone).sum()
    assert feasible > 30


@pytest.mark.exhaustive
def test_stress_over_many_decades():
    report, statuses = stress.stress(0, 600, 250, "exact", "general")
    assert report.passed, report.to_text()
    assert statuses[Status.OPTIMAL] > 600 * 250 / 2 and not statuses[Status.NOT_CONVERGED]


def solve_and_verify(scenario, gains, scheme, solver):
    solved = mcsim.solve(scenario, gains.T, scheme, solver)
    report = Report("")
    Answers(report, numbers(scenario), gains, str).check_optimum(scheme, solved, solver)
    assert report.passed, report.to_text()
    return solved


@pytest.mark.parametrize(
    ("seed", "system", "kind"),
    [
        # In these five, equal slots share a handful of bits.
        (995, 17, "equal-time"),
        (786, 20, "equal-time"),
        (117, 26, "equal-time"),
        (1101, 38, "equal-time"),
        (1090, 43, "equal-time"),
        (948, 21, "relay"),  # One uplink's circuit power dwarfs theta.
    ],
)
def test_the_bound_is_tight_where_rounding_hides_a_multiplier(seed, system, kind):
    scenario, gains, scheme = stress.random_case(
        np.random.default_rng([seed, system]), 2000, "general"
    )
    solved = solve_and_verify(scenario, gains, scheme, "exact")
    assert scheme == kind and np.isfinite(solved.energy).any()


def test_the_deadline_is_met_where_nu_is_lost_in_rounding():
    """Computing costs 1e8 times what sending does, and the broadcast's SNR is capped at 1e-19."""
    scenario, gains, scheme = stress.random_case(np.random.default_rng([325, 31]), 2000, "paper")
    solved = solve_and_verify(scenario, gains, scheme, "exact")
    assert solved.tau[1933].sum() == pytest.approx(scenario.deadline, rel=1e-12)


def test_the_bound_allows_the_grid_its_rounding_of_a_long_deadline():
    scenario, gains, scheme = stress.random_case(np.random.default_rng([92, 23]), 2000, "paper")
    solved = solve_and_verify(scenario, gains, scheme, "grid")
    assert np.isfinite(solved.energy).any()
