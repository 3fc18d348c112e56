"""Seeded systems of the general model, near enough to the paper's for any oracle."""

import dataclasses

import numpy as np

import mcsim
from oracles import NODES, per_node

EVERY_SCHEME = ("proposed", "relay", "local", "binary", "fixed:0.3", "equal-time")
# (how much is broadcast, whether the users' deadline binds, whether the relay's does)
REGIMES = {
    *[("none", False, relay) for relay in (False, True)],
    *[("some", *binds) for binds in [(False, True), (True, False), (True, True)]],
    *[("all", users, relay) for users in (False, True) for relay in (False, True)],
}


def _general_system(rng, draws):
    p = {
        "bandwidth": 10 ** rng.uniform(5.7, 7),
        "task_bits_1": 10 ** rng.uniform(4.3, 5.7),
        "task_bits_2": 10 ** rng.uniform(4.3, 5.7),
        "cycles_per_bit": 10 ** rng.uniform(2, 3.3),
        "amplifier_efficiency": min(10 ** rng.uniform(-1, 0.5), 1.0),
        "dvfs": str(rng.choice(["none", "users", "relay", "all"])),
    }
    if rng.random() < 0.25:
        p["task_bits_2"] = p["task_bits_1"]
    for node in NODES:
        is_capped = rng.random() < 0.5
        p[node.format("cpu")] = 10 ** rng.uniform(8.2, 9.3)
        p[node.format("capacitance")] = 10 ** rng.uniform(-29, -27) * (rng.random() > 0.1)
        p[node.format("peak_power")] = 10 ** rng.uniform(-2.3, -0.3) if is_capped else np.inf
        p[node.format("weight")] = 10 ** rng.uniform(-1, 1)
    capped = [node for node in NODES if p[node.format("peak_power")] < np.inf]
    if capped and rng.random() < 0.25:
        p[rng.choice(capped).format("weight")] = 0.0
    for name in ("user_circuit_power", "relay_circuit_power"):
        p[name] = 10 ** rng.uniform(-4, -1) * (rng.random() < 0.6)
    bits, (*users, relay) = p["task_bits_1"] + p["task_bits_2"], per_node(p, "cpu")
    leftover = abs(p["task_bits_1"] - p["task_bits_2"]) / relay
    limit = p["cycles_per_bit"] * max(bits / (relay + 2 * min(users)), leftover)
    p["deadline"] = limit * 10 ** rng.uniform(0, 0.7) + bits / p["bandwidth"] * rng.uniform(0.3, 2)
    return mcsim.Scenario(**p), 10 ** rng.uniform(-7.7, -5, (draws, 4))


def general_systems(seed, count, draws=1):
    """Pairs of a Scenario and its gains. Each part of the model is on in some and off in others."""
    return [_general_system(np.random.default_rng([seed, n]), draws) for n in range(count)]


def _weighted_system(rng, draws, is_general):
    scenario, gains = _general_system(rng, draws)
    if not is_general:
        names = ("bandwidth", "task_bits_1", "task_bits_2", "cycles_per_bit", "relay_cpu")
        kept = {name: getattr(scenario, name) for name in (*names, "deadline")}
        peaks = {
            name: rng.choice([np.inf, 0.2]) for name in ("user_peak_power", "relay_peak_power")
        }
        scenario = mcsim.Scenario(**kept, **peaks, user_cpu=scenario.user_cpu_1)
    quieter = 10 ** rng.uniform(-6, 0)  # The same SNRs, down to a realistic noise.
    changes = {
        "noise_power": scenario.noise_power * quieter,
        "delay_weight": 10 ** rng.uniform(-4, 0.5),
        "deadline": np.inf if rng.random() < 0.3 else scenario.deadline,
    }
    return dataclasses.replace(scenario, **changes), gains * quieter


def weighted_systems(seed, count, draws=1, is_general=True):
    """The same with a delay weight. The deadline binds in some, and others have none."""
    generators = (np.random.default_rng([seed, n]) for n in range(count))
    return [_weighted_system(rng, draws, is_general) for rng in generators]


def cycles(scenario, allocation):
    """Each node's, with shape (n, 3)."""
    bits = np.array([scenario.task_bits_1, scenario.task_bits_2])
    shared = (1 - allocation.alpha[:, bits.argmin()]) * bits.min()
    return scenario.cycles_per_bit * np.column_stack([shared, shared, bits.sum() - 2 * shared])


def regimes(scenario, allocation):
    """Each draw's regime, told from its allocation alone. None if it is not feasible."""
    work, tau = cycles(scenario, allocation), allocation.tau
    times = np.divide(work, allocation.cpu, out=np.zeros_like(work), where=work > 0)
    ends = tau[:, :2].sum(axis=1) + np.array([tau[:, 2] + times[:, :2].max(axis=1), times[:, 2]])
    binds = np.isclose(ends, scenario.deadline, rtol=1e-9, atol=0).T.tolist()
    amounts = [{1.0: "none", 0.0: "all"}.get(alpha, "some") for alpha in allocation.alpha.min(1)]
    triples = zip(amounts, binds, np.isfinite(allocation.energy), strict=True)
    return [(amount, *pair) if is_served else None for amount, pair, is_served in triples]


def assert_close(found, expected, tolerance, context=None):
    """Unlike an approximate comparison, this cannot pass for two outages."""
    assert 0 <= expected < np.inf, context
    assert abs(found - expected) <= tolerance * expected, (found, expected, context)


def agrees_and_is_feasible(found, expected, tolerance, context=None):
    """Assert that both are outages or both are close. Callers count those that were feasible."""
    if expected == np.inf:
        assert found == np.inf, (found, context)
        return False
    assert_close(found, expected, tolerance, context)
    return True
