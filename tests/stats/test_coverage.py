"""Every interval holds the truth as often as it claims, and a quantile's is not much too wide."""

import numpy as np
import pytest
from scipy import stats

import mcsim

QUANTILES = {"p05": 0.05, "median": 0.5, "p95": 0.95, "p99": 0.99}
SCHEMES = ["proposed", "relay", "local", "binary", "fixed:0.5", "equal-time"]
THERMAL = {"noise_power": "-174dBm/Hz"}
CASES = {
    "paper": {},
    "paper, peaks": {"user_peak_power": "0.5 W", "relay_peak_power": "0.5 W"},
    "thermal": THERMAL,
    "thermal, peaks": THERMAL | {"user_peak_power": "2 uW", "relay_peak_power": "2 uW"},
    # Few runs hold a draw whose share is forced, but such draws move the mean.
    "thermal, rare outages": THERMAL | {"user_peak_power": "1 W", "relay_peak_power": "30 uW"},
    "paper, nakagami": {"fading": "nakagami:9"},
    "thermal, nakagami": THERMAL | {"fading": "nakagami:9"},
    "thermal, shadowing": THERMAL | {"fading": "nakagami:9", "shadowing": "8 dB"},
    "paper, deep shadowing": {"fading": "nakagami:3", "shadowing": "14 dB"},
    "paper, antennas": {"relay_antennas": 3},
    # The longest tasks leave a fifteenth of the deadline to send, and cost far more than the rest.
    "paper, tasks": {"fading": "nakagami:9", "task_bits": "uniform:100kbit:225kbit"},
    "thermal, tasks": THERMAL | {"task_bits": "uniform:100kbit:225kbit"},
    "thermal, choices": THERMAL | {"fading": "nakagami:9", "relay_cpu": "choice:0.6GHz:1GHz"},
    "thermal, late tasks": THERMAL
    | {"task_bits": "normal:180kbit:25kbit", "user_peak_power": "2 uW", "relay_peak_power": "2 uW"},
    "thermal, positions": THERMAL | {"fading": "none", "distance": "exponential:30m"},
    "paper, gains": {"fading": "none", "mean_gain": "normal:-60dB:8dB"},
}
SEEDS = 200


def summary(**settings):
    return mcsim.run(deadline=0.8, scheme=SCHEMES, keep="summary", quiet=True, **settings).summary()


def coverage(settings):
    """For each statistic and scheme that has an interval, the fraction of seeds where it holds."""
    truths = summary(trials=5e5, seed=10**6, **settings)
    runs = [summary(trials=1000, seed=seed, threads=1, **settings) for seed in range(SEEDS)]
    found = {}
    for truth, *rows in zip(truths, *runs, strict=True):
        assert np.isfinite(truth["p95"])
        for name in (*QUANTILES, "outage", "mean", "saved_by_proposed"):
            if not np.isnan(truth[f"{name}_low"]):
                holds = [row[f"{name}_low"] <= truth[name] <= row[f"{name}_high"] for row in rows]
                found.setdefault(name, {})[truth["scheme"]] = np.mean(holds)
    return found


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("case", CASES)
def test_every_interval_covers_the_truth(case):
    found = coverage(CASES[case])
    counts = dict.fromkeys((*QUANTILES, "outage"), 6) | {"saved_by_proposed": 5}
    counts |= {} if case in ("paper", "thermal", "thermal, tasks") else {"mean": 6}
    assert {name: len(fractions) for name, fractions in found.items()} == counts
    # An interval that holds 95% of the time falls below this once in a thousand.
    least = stats.binom.ppf(0.001, SEEDS, 0.95) / SEEDS
    assert {name: x for name, x in found.items() if min(x.values()) < least} == {}
    assert np.mean([[*found[name].values()] for name in QUANTILES]) > 0.935


WIDTH_CASES = {
    **{name: CASES[name] for name in ("paper", "paper, peaks", "thermal", "thermal, peaks")},
    "nakagami": THERMAL | {"fading": "nakagami:9"},
    "rician": {"noise_power": "-100dBm", "fading": "rician:20"},
    "shadowing": THERMAL | {"shadowing": "8 dB"},
    "dvfs": THERMAL | {"dvfs": "all"},
    "tasks": CASES["thermal, tasks"],
    "positions": THERMAL | {"distance": "uniform:10m:40m"},
    "circuit": THERMAL | {"user_circuit_power": "10 mW", "relay_circuit_power": "50 mW"},
}


def widths(settings, trials):
    """Each quantile's interval, over the one that the sample's own order statistics give."""
    schemes = SCHEMES if trials < 10**6 else SCHEMES[:-1]  # The last is slow.
    results = mcsim.run(deadline=0.8, scheme=schemes, trials=trials, quiet=True, **settings)
    energies, ratios = results.to_xarray().energy, []
    for row in results.summary():
        ordered = np.sort(energies.sel(scheme=row["scheme"]))
        for name, q in QUANTILES.items():
            first, last = (int(rank) for rank in stats.binom.interval(0.95, trials, q))
            low, high = ordered[first - 1], ordered[last]
            assert row[f"{name}_low"] <= low and high <= row[f"{name}_high"]
            width = row[f"{name}_high"] - row[f"{name}_low"]
            is_second_cluster = high < low + 1e-4 * (low - ordered[0])
            if row["scheme"] == "binary" and "relay_peak_power" in settings and is_second_cluster:
                # One origin cannot resolve both of its choices, so this one gets whole bins.
                assert width <= high - low + 2**-11 * (high - ordered[0])
            elif np.isfinite(high):
                ratios.append(width / (high - low))
    assert len(ratios) >= 3 * len(schemes)
    return ratios


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("trials", [1000, 30_000, 10**6])
@pytest.mark.parametrize("case", WIDTH_CASES)
def test_a_quantiles_interval_is_little_wider_than_its_order_statistics(case, trials):
    assert max(widths(WIDTH_CASES[case], trials)) <= 1.5
