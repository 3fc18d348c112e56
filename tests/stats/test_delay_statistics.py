"""The statistics of a run with a delay weight, against NumPy on the trials that it keeps."""

import math

import numpy as np
import pytest
from scipy import stats

import mcsim
from dependent_channels import placed_once, rayleigh
from mcsim._running import pilot
from mcsim._running.pilot import origins_of
from mcsim._stats.statistics import summarise, unit_of
from mcsim._stats.tally import combined

QUANTILES = {
    "p05": ("cost", 0.05),
    "median": ("cost", 0.5),
    "p99": ("cost", 0.99),
    "energy_median": ("energy", 0.5),
    "delay_median": ("delay", 0.5),
    "delay_p95": ("delay", 0.95),
}
ADDED_COLUMNS = [
    *(f"{name}{end}" for name in list(QUANTILES)[3:] for end in ("", "_low", "_high")),
    "delay_mean",
]
THERMAL = {"noise_power": "-174dBm/Hz"}
CASES = {
    "sweep": {"deadline": [0.1, 0.5, 0.7, math.inf], "delay_weight": [1e-3, 0.02]},
    "thermal": THERMAL | {"deadline": [0.8, math.inf], "delay_weight": [1e-7, 0.1]},
    "wide band": THERMAL | {"bandwidth": "100 GHz", "deadline": math.inf, "delay_weight": 0.01},
    "outages": {"deadline": [0.4, 0.7], "delay_weight": [0, 0.05], "user_peak_power": "50 mW"},
    "general": {
        "dvfs": "all",
        "task_bits_1": 1e5,
        "user_circuit_power": 0.01,
        "delay_weight": 0.02,
    },
    "policy": {
        "deadline": [0.7, math.inf],
        "delay_weight": 0.01,
        "scheme": ["proposed", mcsim.Scheme("mine", lambda scenario, gains: 0.5)],
    },
    "random weight": {"deadline": 0.7, "delay_weight": "choice:0:1mW:100mW"},
    "random deadline": {"deadline": "uniform:0.2:0.9", "delay_weight": 5e-3},
}


def run(**settings):
    schemes = ["proposed", "relay", "local"]
    return mcsim.run(**{"trials": 3001, "scheme": schemes, "quiet": True} | settings).stored


def kept(stored, name):
    """With the shape (point, scheme, trial)."""
    shape = stored.experiment.shape
    return stored.read(name, list(np.ndindex(shape)), range(stored.trials)).reshape(*shape, -1)


def order_statistics(values, level):
    """The quantile of an odd number of values, and the ends of its interval."""
    count = values.shape[-1]
    first, last = (int(rank) for rank in stats.binom.interval(0.95, count, level))
    ordered = np.sort(values)
    return ordered[..., round(level * (count - 1))], ordered[..., first - 1], ordered[..., last]


def assert_quantiles_hold(statistics, stored):
    for name, (quantity, level) in QUANTILES.items():
        value, low, high = order_statistics(kept(stored, quantity), level)
        np.testing.assert_allclose(statistics[name], value, rtol=1e-3, err_msg=name)
        assert np.all(statistics[f"{name}_low"] <= np.minimum(low, statistics[name])), name
        assert np.all(statistics[f"{name}_high"] >= np.maximum(high, statistics[name])), name


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("case", CASES)
def test_the_statistics_are_those_of_the_kept_trials(case):
    stored = run(**CASES[case])
    statistics = stored.statistics
    assert np.isfinite(statistics["delay_median_high"]).any()
    assert_quantiles_hold(statistics, stored)
    for name, (quantity, level) in QUANTILES.items():
        _, low, high = order_statistics(kept(stored, quantity), level)
        ends = np.array([low, high, statistics[f"{name}_low"], statistics[f"{name}_high"]])
        low, high, found_low, found_high = ends[:, np.isfinite(high)]
        assert np.all(found_high - found_low <= 1.5 * (high - low) + 1e-13 * high), name
    for name, quantity in (("mean", "cost"), ("delay_mean", "delay")):
        expected = np.ma.masked_invalid(kept(stored, quantity)).mean(axis=-1).filled(np.nan)
        if quantity == "cost":
            expected[statistics["overflow"] > 0] = np.inf
        np.testing.assert_allclose(statistics[name], expected, rtol=1e-12)
    savings = np.ma.masked_invalid(kept(stored, "cost"))
    savings = (1 - savings[:, :1] / savings[:, 1:]).mean(axis=-1).filled(np.nan)
    np.testing.assert_allclose(statistics["saved_by_proposed"][:, 1:], savings, 1e-9, 1e-14)


def test_the_new_columns_come_last_and_have_units():
    plain, weighted = (run(trials=16, channels=rayleigh, delay_weight=x) for x in (0, 0.1))
    assert list(weighted.statistics) == [*plain.statistics, *ADDED_COLUMNS]
    assert [unit_of(name) for name in ADDED_COLUMNS] == ["J"] * 3 + ["s"] * 7
    assert [unit_of(name) for name in ("cost", "energy", "delay")] == ["J", "J", "s"]


@pytest.mark.parametrize("dvfs", ["none", pytest.param("all", marks=pytest.mark.exhaustive)])
def test_a_quantile_at_the_deadline_is_the_deadline(dvfs):
    """About an eighth of the draws end there, which a bin would smear over 3e-5 s."""
    stored = run(deadline=0.5, delay_weight=0.02, scheme="proposed", dvfs=dvfs)
    delay = kept(stored, "delay")
    assert 0.07 < np.mean(delay > 0.5 - 1e-12) < 0.99
    assert stored.statistics["delay_p95"] == 0.5
    for end in ("delay_p95_low", "delay_p95_high"):
        assert stored.statistics[end] == pytest.approx(0.5, rel=2e-14, abs=0)


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize(
    "settings",
    [
        {"user_peak_power": 0.1, "relay_peak_power": 0},
        {"user_peak_power": 0.1, "user_weight": 0, "task_bits": "normal:1e5:1e4"},
        {"deadline": "choice:0.8:inf", "shadowing": 3},
        {"delay_weight": "uniform:0:0.1", "dvfs": "all", "relay_cpu": "uniform:0.5GHz:1GHz"},
    ],
)
def test_without_a_deadline_every_statistic_is_a_number(settings):
    common = {"deadline": math.inf, "delay_weight": 0.05, "fading": "nakagami:4"}
    statistics = run(scheme="relay", **common | settings).statistics
    undefined = {name for name, values in statistics.items() if not np.isfinite(values).all()}
    assert {name for name in undefined if not name.startswith("sav")} <= {"shortest_deadline"}
    assert statistics["mean_high"] < 1.1 * statistics["mean_low"]


@pytest.mark.exhaustive
def test_components_of_different_origins_join_honestly(monkeypatch):
    settings = {"deadline": [0.5, math.inf], "delay_weight": 0.02}
    shards = []
    for number, factor in enumerate((1, 0.9)):
        with monkeypatch.context() as patch:
            patch.setattr(pilot, "origins_of", lambda x, by=factor: origins_of(x) * by)
            shards.append(run(shard=f"{number}/2", **settings))
    tally = combined(shard.tally for shard in shards).flattened()
    assert tally.components["delay"].is_mixed.any() and tally.components["energy"].is_mixed.any()
    whole = run(**settings)
    assert_quantiles_hold(summarise(whole.experiment, tally), whole)


def test_a_precision_is_that_of_the_costs_median():
    stored = run(trials=1e6, precision="0.5%", deadline=math.inf, delay_weight=0.1)
    median, low, high = order_statistics(kept(stored, "cost"), 0.5)
    assert stored.header.ended_by == "precision" and stored.trials > 1000
    np.testing.assert_allclose([low, high], [median, median], rtol=5e-3)


def test_dependent_draws_widen_the_components_intervals():
    settings = {"trials": 2**17, "deadline": math.inf, "delay_weight": 0.02, "scheme": "relay"}
    stored = run(channels=placed_once, **settings)
    for name, (quantity, level) in QUANTILES.items():
        _, low, high = order_statistics(kept(stored, quantity), level)
        width = stored.statistics[f"{name}_high"] - stored.statistics[f"{name}_low"]
        assert width > 3 * (high - low), name
    too_few = run(channels=placed_once, **settings | {"trials": 8192}).statistics
    assert all(np.isnan(too_few[x]) == x.endswith(("_low", "_high")) for x in ADDED_COLUMNS)
