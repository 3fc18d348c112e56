"""Where the cost and the delay have a mean and a variance, with a delay weight."""

import math

import numpy as np
import pytest
from scipy import stats

import mcsim
from dependent_channels import rayleigh
from helpers import opened
from mcsim._stats.tails import Tail, delay_tails, tails

FINE, MEAN, DEEP = Tail.FINITE_VARIANCE, Tail.FINITE_MEAN, Tail.DEEP_FADES
OPEN, UNKNOWN = Tail.OPEN_DISTRIBUTION, Tail.UNKNOWN
PEAKS = {"user_peak_power": 1, "relay_peak_power": 1}
RAYLEIGH = {"fading": "rayleigh"}
POLICY = {"scheme": [mcsim.Scheme("mine", lambda scenario, gains: 0.5)]}


def tails_of(**settings):
    """Of the cost and of the delay, at the first point and scheme."""
    fading = {} if "channels" in settings else {"fading": "nakagami:4"}
    settings = {"scheme": "proposed", "delay_weight": 0.05} | fading | settings
    header, _ = opened(**settings)
    return tuple(Tail(of(header.experiment)[0, 0]) for of in (tails, delay_tails))


@pytest.mark.parametrize(
    ("settings", "cost", "delay"),
    [
        (RAYLEIGH, DEEP, FINE),
        (RAYLEIGH | PEAKS, FINE, FINE),
        (RAYLEIGH | {"user_peak_power_1": 1}, Tail.EDGE_OF_OUTAGE, FINE),
        ({"task_bits": "uniform:100kbit:500kbit"}, Tail.NO_TIME_LEFT, FINE),
        ({"delay_weight": "uniform:0:1"}, FINE, FINE),
        ({"delay_weight": "normal:10dBm:5dB"} | PEAKS, FINE, FINE),
        ({"delay_weight": stats.pareto(1.5, scale=0.01)}, OPEN, FINE),
        ({"delay_weight": stats.pareto(1.5, scale=0.01)} | PEAKS, OPEN, FINE),
        ({"deadline": stats.pareto(1.5, scale=0.7)} | RAYLEIGH | PEAKS, OPEN, OPEN),
        ({"deadline": "choice:0.7:inf"} | RAYLEIGH | PEAKS, DEEP, DEEP),
        ({"channels": rayleigh} | PEAKS, FINE, FINE),
        (POLICY, UNKNOWN, FINE),
    ],
)
def test_the_tails_with_a_deadline(settings, cost, delay):
    assert tails_of(**{"deadline": 0.7} | settings) == (cost, delay)


@pytest.mark.parametrize(
    ("settings", "cost", "delay"),
    [
        (RAYLEIGH, DEEP, MEAN),
        (RAYLEIGH | PEAKS, DEEP, DEEP),
        (RAYLEIGH | PEAKS | {"reciprocal": True}, DEEP, DEEP),
        (RAYLEIGH | {"relay_peak_power": 1}, DEEP, MEAN),
        (RAYLEIGH | {"relay_peak_power": 1, "scheme": "local"}, DEEP, DEEP),
        (RAYLEIGH | {"user_peak_power_2": "choice:1:inf"}, DEEP, DEEP),
        ({"fading": "nakagami:0.5"}, DEEP, DEEP),
        ({"fading": "nakagami:2"}, MEAN, FINE),
        ({"fading": "nakagami:2"} | PEAKS, MEAN, MEAN),
        ({"fading": "none"} | POLICY, FINE, FINE),
        ({"user_peak_power_1": 1}, FINE, FINE),  # No draw is next to an outage.
        ({"task_bits": "exponential:500kbit"}, FINE, FINE),
        ({"task_bits": stats.pareto(1.5, scale=1e5)} | PEAKS, OPEN, OPEN),
        ({"relay_cpu": "uniform:0.1GHz:1GHz"}, FINE, FINE),
        ({"relay_cpu": "exponential:1GHz"} | PEAKS, OPEN, OPEN),
        ({"user_peak_power": "uniform:0:1"}, OPEN, OPEN),
        ({"mean_gain": "uniform:0:1e-6"} | PEAKS, OPEN, OPEN),
        ({"bandwidth": "uniform:0:2MHz"} | PEAKS, OPEN, OPEN),
        ({"delay_weight": "uniform:1mW:1W"}, FINE, FINE),
        ({"delay_weight": "exponential:0.1"}, FINE, OPEN),
        ({"channels": rayleigh} | PEAKS, UNKNOWN, UNKNOWN),
        (POLICY | PEAKS, UNKNOWN, UNKNOWN),
    ],
)
def test_the_tails_without_a_deadline(settings, cost, delay):
    assert tails_of(deadline=math.inf, **settings) == (cost, delay)


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("scheme", ["proposed", "local", "relay", "binary", "equal-time"])
@pytest.mark.parametrize("has_peaks", [False, True])
def test_cost_and_delay_grow_in_a_deep_fade_as_the_tails_assume(scheme, has_peaks):
    scenario = mcsim.Scenario(deadline=math.inf, delay_weight=0.05, **PEAKS if has_peaks else {})
    for link in (0, 2):  # an uplink, and one of the broadcast
        gains = np.full((2, 4), 1e-6)
        gains[:, link] = 1e-18, 1e-19
        solved = mcsim.solve(scenario, gains, scheme)
        powers = np.diff(np.log10([solved.cost, solved.delay])).ravel()
        is_used = link == 0 or scheme == "local"
        expected = (1, 1 if has_peaks else 0.5) if is_used else (0, 0)
        assert powers == pytest.approx(expected, abs=0.01)
