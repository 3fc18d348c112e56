"""At realistic noise the energies differ only in their last digits."""

import re

import numpy as np
import pytest
from scipy import stats

import mcsim

RELAY = {"deadline": 0.8, "scheme": "relay", "quiet": True}


@pytest.mark.exhaustive
@pytest.mark.parametrize("noise", ["-174dBm/Hz", "-100dBm"])
def test_the_medians_interval_covers(noise):
    def row(**settings):
        return mcsim.run(noise_power=noise, keep="summary", **RELAY, **settings).summary()[0]

    truth = row(trials=2e6, seed=1000)["median"]
    rows = [row(trials=2000, seed=seed) for seed in range(100)]
    assert 90 <= sum(x["median_low"] <= truth <= x["median_high"] for x in rows) < 100


@pytest.mark.parametrize("noise", ["-174dBm/Hz", "-100dBm"])
def test_a_precision_that_is_reported_is_reached(noise):
    results = mcsim.run(noise_power=noise, precision="0.001%", **RELAY)
    energy, row = np.sort(results.to_pandas().energy), results.summary()[0]
    first, last = (int(rank) for rank in stats.binom.interval(0.95, energy.size, 0.5))
    assert "ended by --precision" in repr(results)
    np.testing.assert_allclose(energy[[first - 1, last]], row["median"], rtol=1e-5)


def test_tables_tell_the_ends_apart():
    summary = mcsim.run(
        noise_power="-174dBm/Hz", fading="nakagami:9", trials=1e4, **RELAY
    ).summary()
    intervals = re.findall(r"\[(12\.[\d]+), (12\.[\d]+)\]", repr(summary))
    assert len(intervals) == 5 and all(float(low) < float(high) for low, high in intervals)


def test_the_means_interval_keeps_its_variance():
    results = mcsim.run(noise_power="-174dBm/Hz", fading="nakagami:9", trials=1e4, **RELAY)
    energy, row = results.to_pandas().energy, results.summary()[0]
    margin = stats.t.ppf(0.975, energy.size - 1) * stats.sem(energy)
    found = row["mean"] - row["mean_low"], row["mean_high"] - row["mean"]
    assert 0 < margin < 1e-9 and found == pytest.approx((margin, margin), rel=1e-4, abs=0)
