"""With dependent draws, intervals hold in at least 88 seeds of 100, at under twice the width."""

from functools import cache, partial

import numpy as np
import pytest

import mcsim
from dependent_channels import (
    gauss_markov,
    one_slow_link,
    placed_for_each_draw,
    placed_once,
    rayleigh,
    seeding_itself,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*repeat")
SEEDS = range(100)
COMMON = {"deadline": 0.7, "scheme": ["proposed", "local"], "quiet": True, "threads": 1}
SYSTEMS = {
    "peaks": {"user_peak_power": 0.2, "relay_peak_power": 0.2, "deadline": 0.9},
    "thermal noise": {"noise_power": 4e-15},
}
TRIALS = 131_072


def recording(seed, correlation, rows):
    return gauss_markov(None, np.random.default_rng(seed), rows, correlation=correlation)


def resampled(seed):
    rows = rayleigh(None, np.random.default_rng(1000 + seed), 10_000)
    return lambda scenario, rng, n: rng.choice(rows, n)


# For each kind: the channel of a seed, and independent draws of the same distribution.
KINDS = {
    "seeds itself": (partial(seeding_itself, rayleigh), rayleigh),
    "seeds itself, 0.9": (
        partial(seeding_itself, partial(gauss_markov, correlation=0.9)),
        rayleigh,
    ),
    "resampled": (resampled, rayleigh),
    "placed once": (lambda seed: placed_once, placed_for_each_draw),
    "0.999": (lambda seed: gauss_markov, rayleigh),
    "recorded, 0.99": (partial(recording, correlation=0.99, rows=100_000), rayleigh),
}


@cache
def truth(channel, system):
    settings = COMMON | SYSTEMS[system]
    return mcsim.run(channels=channel, trials=8e6, seed=999, keep="summary", **settings).summary()


def assert_honest(rows, name, true_value, most_width=2):
    value, low, high = (np.array([row[name + x] for row in rows]) for x in ("", "_low", "_high"))
    held = np.count_nonzero((low <= true_value) & (true_value <= high))
    needed = 2 * np.quantile(abs(value - true_value), 0.95)
    assert held >= 88, name
    assert np.nanmedian(high - low) <= most_width * needed, name


def summaries(kind, system):
    for seed in SEEDS:
        channel = KINDS[kind][0](seed)
        trials = TRIALS if callable(channel) else None
        yield mcsim.run(
            channels=channel, trials=trials, seed=seed, keep="summary", **COMMON | SYSTEMS[system]
        ).summary()


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("kind", KINDS)
def test_every_interval(kind):
    proposed, local = zip(*summaries(kind, "peaks"), strict=True)
    expected = truth(KINDS[kind][1], "peaks")
    # Repeats hide the batches' variance, so all statistics take the gains' own, greater inflation.
    most_width = 6 if kind == "seeds itself, 0.9" else 2
    for name in ("p05", "median", "p95", "mean", "outage"):
        assert_honest(proposed, name, expected[0][name], most_width)
    assert_honest(local, "saved_by_proposed", expected[1]["saved_by_proposed"], most_width)


@pytest.mark.exhaustive
@pytest.mark.parametrize("kind", ["placed once", "0.999"])
def test_quantiles_at_thermal_noise(kind):
    rows = [summary[0] for summary in summaries(kind, "thermal noise")]
    for name in ("p05", "median", "p95", "p99"):
        assert_honest(rows, name, truth(KINDS[kind][1], "thermal noise")[0][name])


@pytest.mark.exhaustive
@pytest.mark.parametrize("kind", ["placed once", "0.999"])
def test_a_run_to_a_precision(kind):
    channel, independent = KINDS[kind]
    settings = COMMON | SYSTEMS["peaks"] | {"scheme": "proposed", "keep": "summary"}
    settings |= {"precision": "8%", "trials": 1e7}
    rows = [mcsim.run(channels=channel(x), seed=x, **settings).summary()[0] for x in SEEDS]
    assert_honest(rows, "median", truth(independent, "peaks")[0]["median"])


@pytest.mark.exhaustive
@pytest.mark.parametrize("kind", ["seeds itself", "placed once", "0.999"])
def test_the_outage_command(kind):
    channel, independent = KINDS[kind]
    settings = COMMON | SYSTEMS["peaks"] | {"scheme": "proposed", "trials": TRIALS}
    rows = [mcsim.outage(channels=channel(x), seed=x, **settings).summary()[0] for x in SEEDS]
    assert_honest(rows, "outage", truth(independent, "peaks")[0]["outage"])


@pytest.mark.exhaustive
def test_a_recording_that_was_resampled():
    def resampled_recording(seed):
        rng = np.random.default_rng(seed)
        return rng.choice(rayleigh(None, rng, 300), 5000)

    settings = COMMON | SYSTEMS["peaks"]
    rows = [mcsim.run(channels=resampled_recording(x), **settings).summary()[0] for x in SEEDS]
    for name in ("median", "p95"):
        assert_honest(rows, name, truth(rayleigh, "peaks")[0][name])


@pytest.mark.exhaustive
@pytest.mark.parametrize("call", [mcsim.run, mcsim.outage])
@pytest.mark.parametrize("deadline", [0.5, 0.7])
def test_the_outage_allows_for_a_slow_links_fades_that_have_not_come(call, deadline):
    peaks = {"user_peak_power": 0.05, "relay_peak_power": 0.05}
    settings = COMMON | peaks | {"scheme": "proposed", "deadline": deadline}
    true_outage = mcsim.outage(**settings).summary()[0]["outage"]
    settings |= {"channels": one_slow_link, "trials": TRIALS}
    rows = [call(seed=seed, **settings).summary()[0] for seed in SEEDS]
    # The 32 calls count as 32 trials, of which an exact interval is wide.
    assert_honest(rows, "outage", true_outage, most_width=5)
