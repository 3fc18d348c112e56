"""With a delay weight too, every interval holds the truth as often as it claims."""

import math

import numpy as np
import pytest
from scipy import stats

import mcsim
from dependent_channels import gauss_markov, placed_for_each_draw, placed_once, rayleigh

OF_COMPONENTS = ("energy_median", "delay_median", "delay_p95")
THERMAL = {"noise_power": "-174dBm/Hz"}
NO_DEADLINE = {"deadline": math.inf, "delay_weight": 0.02}
PEAKS = {"user_peak_power": 0.1, "relay_peak_power": 0.1}
CASES = {
    "no deadline": NO_DEADLINE | PEAKS | {"fading": "nakagami:2.5"},
    "some end at the deadline": PEAKS | {"deadline": 0.8, "delay_weight": 0.005},
    "a far deadline": PEAKS | {"deadline": 100, "delay_weight": 0.1},
    "thermal": THERMAL | NO_DEADLINE | {"fading": "nakagami:9"},
    "thermal, peaks": THERMAL
    | {"deadline": 2, "delay_weight": 0.1, "user_peak_power": 1, "relay_peak_power": 3e-5},
    "shadowing": NO_DEADLINE | PEAKS | {"fading": "nakagami:4", "shadowing": "8 dB"},
    "random weight": NO_DEADLINE | {"fading": "nakagami:9", "delay_weight": "normal:10dBm:8dB"},
    "random tasks": NO_DEADLINE | {"fading": "none", "task_bits": "exponential:200kbit"},
    "random gains": NO_DEADLINE | PEAKS | {"fading": "none", "mean_gain": "normal:-60dB:8dB"},
    "random peaks": NO_DEADLINE | {"fading": "none", "user_peak_power": "normal:0dBm:8dB"},
}


def statistics(**settings):
    common = {"scheme": ["proposed", "local"], "keep": "summary", "threads": 1, "quiet": True}
    return mcsim.run(**common | settings).stored.statistics


def assert_covers(truth, runs, names):
    least = stats.binom.ppf(0.001, len(runs), 0.95)  # An honest interval fails once in a thousand.
    for name in names:
        low, high = (np.array([run[name + end] for run in runs]) for end in ("_low", "_high"))
        assert np.isfinite(high).all(), name
        assert np.sum((low <= truth[name]) & (truth[name] <= high), axis=0).min() >= least, name


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("seeds", [40, 200])
@pytest.mark.parametrize("case", CASES)
def test_every_interval_covers_the_truth(case, seeds):
    truth = statistics(trials=2500 * seeds, seed=10**6, **CASES[case])
    runs = [statistics(trials=1000, seed=seed, **CASES[case]) for seed in range(seeds)]
    assert_covers(truth, runs, ("median", "mean", *OF_COMPONENTS))


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("channel", "independent"), [(placed_once, placed_for_each_draw), (gauss_markov, rayleigh)]
)
def test_the_intervals_of_dependent_draws_cover_the_truth(channel, independent):
    settings = {"deadline": [0.5, math.inf], "delay_weight": 0.02, "scheme": "proposed"}
    truth = statistics(channels=independent, trials=2e6, seed=999, **settings)
    runs = [statistics(channels=channel, trials=2**17, seed=x, **settings) for x in range(60)]
    assert_covers(truth, runs, ("median", *OF_COMPONENTS))
