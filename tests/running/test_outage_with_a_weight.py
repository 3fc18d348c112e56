"""A delay weight changes what a draw spends, but never whether it can meet the deadline."""

import math

import numpy as np
import pytest

import mcsim

pytestmark = pytest.mark.filterwarnings("error")
SYSTEM = {"user_peak_power": 0.1, "relay_peak_power": 0.1, "task_bits_1": 1.2e5}
NO_DEADLINE = {"deadline": math.inf, "delay_weight": 0.05}
SCHEMES = ["proposed", "relay", "local", "binary", "equal-time", "fixed:0.3"]
HALF = mcsim.Scheme("half", lambda scenario, gains: 0.5)


def rows(**settings):
    settings = {"scheme": "proposed", "trials": 8192, "threads": 1} | SYSTEM | settings
    return mcsim.outage(quiet=True, **settings).summary()


def endings(**settings):
    return [(row["outage"], row["ended_by"]) for row in rows(**settings)]


def assert_agrees(row, truth):
    """Within four standard deviations, which is twice the interval."""
    assert abs(row["outage"] - truth) < row["outage_high"] - row["outage_low"] < truth / 4


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize(
    ("scheme", "weight"),
    [("proposed", 0.05), ([*SCHEMES, HALF], 5.0), ([*SCHEMES, HALF], "choice:0:1W")],
)
def test_the_weight_changes_no_outage(scheme, weight):
    without = endings(scheme=scheme)
    assert all(0 < outage < 1 for outage, _ in without)
    assert endings(scheme=scheme, delay_weight=weight) == without


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize(
    "settings",
    [
        {"scheme": ["proposed", HALF], "delay_weight": "uniform:0:1W"},
        {"scheme": [*SCHEMES, HALF]},
        {"scheme": [*SCHEMES, HALF], "dvfs": "all", "shadowing": 8, "relay_antennas": 2},
        {"scheme": SCHEMES, "distance": "uniform:5:40", "user_peak_power": "uniform:0:1W"},
    ],
)
def test_without_a_deadline_no_trial_is_needed(settings):
    assert set(endings(**NO_DEADLINE | settings)) == {(0.0, "exact")}


def test_a_random_weight_alone_leaves_an_outage_certain():
    no_peaks = {"user_peak_power": math.inf, "relay_peak_power": math.inf}
    assert endings(delay_weight="exponential:1W", **no_peaks) == [(0.0, "exact")]


def test_without_a_deadline_a_dead_link_is_still_an_outage():
    schemes = ["relay", "local", HALF]
    assert endings(scheme=schemes, mean_gain_2=0, **NO_DEADLINE) == [(1.0, "exact")] * 3
    relay, local, half = rows(scheme=schemes, relay_peak_power=0, **NO_DEADLINE)
    assert (relay["outage"], local["outage"]) == (0, 1)
    assert_agrees(half, 1.0)
    assert "only if a gain or a peak power is 0" in rows(**NO_DEADLINE).notes[-1]


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize(
    "settings", [{"user_peak_power_1": "choice:0:1:1:1"}, {"deadline": "choice:0.1:inf:inf:inf"}]
)
def test_a_choice_may_still_cause_outages(settings):
    (row,) = rows(**NO_DEADLINE | {"user_peak_power": None} | settings)
    assert_agrees(row, 0.25)


def test_a_policys_times_may_exceed_a_peak_power():
    (row,) = rows(scheme=mcsim.Scheme("mine", lambda s, g: (0.0, [0.03, 0.03, 0])), **NO_DEADLINE)
    least_gains = (2 ** (np.array([1.2e5, 1.8e5]) / 3e4) - 1) * 1e-9 / 0.1
    assert_agrees(row, 1 - np.exp(-least_gains.sum() / 1e-6))


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("deadline", [math.inf, 0.7])
def test_a_budget_limits_the_energy_and_not_the_cost(deadline):
    settings = {"deadline": deadline, "delay_weight": 0.1}
    gains = 1e-6 * np.random.default_rng(0).exponential(size=(40_000, 4))
    best = mcsim.solve(mcsim.Scenario(**SYSTEM, **settings), gains)
    budget = np.quantile(best.energy, 0.75)
    assert best.cost.min() > budget
    optimum = mcsim.Scheme("mine", lambda scenario, gains: mcsim.solve(scenario, gains))
    for row in rows(scheme=["proposed", optimum], energy_budget=budget, **settings):
        assert_agrees(row, 0.25)


def test_a_budget_that_the_strongest_links_exceed_may_be_met_by_weaker_ones():
    """With a weak broadcast, the frugal relay does the computing."""
    settings = {"deadline": math.inf, "delay_weight": 10.0, "relay_capacitance": 0}
    settings |= {"user_capacitance": 3e-26}
    scenario = mcsim.Scenario(**SYSTEM, **settings)
    strongest, weaker = mcsim.solve(scenario, [[1e6] * 4, [1e-6, 1e-6, 1e-9, 1e-9]]).energy
    assert weaker < 0.9 * strongest
    (row,) = rows(energy_budget=0.9 * strongest, **settings)
    assert 0 < row["outage_low"] < row["outage_high"] < 1
