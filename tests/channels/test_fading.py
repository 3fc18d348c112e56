import numpy as np
import pytest
from scipy import stats

import mcsim
from mcsim_kernels.compiler.jit import entry
from mcsim_kernels.random.philox import philox

FADING_MODELS = {
    "rayleigh": stats.expon(),
    "rician:0": stats.expon(),
    "rician:4": stats.ncx2(2, 8, scale=1 / 10),
    "rician:20dB": stats.ncx2(2, 200, scale=1 / 202),
    "nakagami:0.5": stats.gamma(0.5, scale=2),
    "nakagami:1": stats.expon(),
    "nakagami:3.5": stats.gamma(3.5, scale=1 / 3.5),
}


def fading(**settings):
    return mcsim.run(scheme="relay", quiet=True, **settings).to_xarray().fading.values


def test_philox_gives_the_published_known_answers():
    words = entry(lambda *counter: philox(*counter), "test-philox")
    assert words(0, 0, 0, 0) == (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)
    assert words(-1, -1, 2**32 - 1, 2**32 - 1) == (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("model", FADING_MODELS)
def test_distribution_and_independence(model):
    gains = fading(fading=model, trials=200_000, seed=5)
    assert stats.kstest(gains.ravel(), FADING_MODELS[model].cdf).pvalue > 0.01
    deep_fades = int((gains < FADING_MODELS[model].ppf(1e-4)).sum())
    assert stats.binomtest(deep_fades, gains.size, 1e-4).pvalue > 0.001
    with_next_trial = np.vstack([gains[:, :-1], gains[:, 1:]])
    assert np.abs(np.corrcoef(with_next_trial) - np.eye(8)).max() < 0.01


@pytest.mark.parametrize("model", ["rayleigh", "rician:4", "nakagami:0.5", "nakagami:3.5"])
def test_draws_depend_on_seed_and_trial_alone(model):
    whole = fading(fading=model, trials=30_001, threads=1)
    shards = [fading(fading=model, trials=30_001, threads=2, shard=(n, 3)) for n in range(3)]
    np.testing.assert_array_equal(np.hstack(shards), whole)
    assert not np.isin(fading(fading=model, trials=100, seed=2**64 - 1), whole).any()


def test_reciprocal_and_none():
    gains = fading(trials=100, reciprocal=True)
    np.testing.assert_array_equal(gains, np.tile(fading(trials=100)[:2], (2, 1)))
    assert np.all(fading(trials=100, fading="none") == 1)


@pytest.mark.parametrize("reciprocal", [False, True])
def test_shadowing_is_a_log_normal_factor_for_each_user_on_the_same_fading(reciprocal):
    settings = {"trials": 100_000, "seed": 3, "fading": "rician:1", "reciprocal": reciprocal}
    plain = fading(**settings)
    levels = 10 * np.log10(fading(shadowing="8dB", **settings) / plain)
    np.testing.assert_allclose(levels[2:], levels[:2], atol=1e-12)
    assert stats.kstest(levels[:2].ravel(), stats.norm(0, 8).cdf).pvalue > 0.01
    assert np.abs(np.corrcoef([*levels[:2], *plain[:2]]) - np.eye(4)).max() < 0.015


def test_shadowing_depends_on_seed_and_trial_alone_and_applies_to_recordings():
    factors = fading(fading="none", shadowing=4, trials=20_001, threads=1)
    shards = [fading(fading="none", shadowing=4, trials=20_001, shard=(n, 3)) for n in range(3)]
    np.testing.assert_array_equal(np.hstack(shards), factors)
    gains = np.random.default_rng(0).exponential(1e-6, (100, 4))
    np.testing.assert_array_equal(fading(channels=gains, shadowing=4), gains.T * factors[:, :100])
    assert not np.isin(fading(fading="none", shadowing=4, trials=100, seed=1), factors).any()


@pytest.mark.parametrize("value", ["-1dB", "31", "nan", "8dBm", "4,31"])
def test_bad_shadowing(cli, value):
    cli(f"run --shadowing {value}").assert_refused(f"--shadowing {value}", "0dB to 30dB")
