import dataclasses

import numpy as np
import pytest
from scipy import stats

import mcsim
from mcsim._running import pilot
from mcsim._running.pilot import origins_of
from mcsim._stats.statistics import summarise
from mcsim._stats.tally import combined
from mcsim._store.stored_run import StoredRun
from mcsim._verify import verify
from mcsim._verify.report import Report
from mcsim._verify.totals import Recount

SETTINGS = {"noise_power": "-174dBm/Hz", "fading": "nakagami:9", "deadline": 0.8, "quiet": True}


def test_an_origin_lies_just_below_the_pilot_whatever_its_last_bits():
    energy = 0.01 + 1e-9 / np.random.default_rng(0).exponential(size=(20, 1, 256))
    origins, least = origins_of(energy), energy.min(axis=-1)
    assert np.all((least - 1e-9 < origins) & (origins < least))
    np.testing.assert_array_equal(origins_of(np.nextafter(energy, 1)), origins)
    for value in (0.0, np.inf):
        assert origins_of(np.full((1, 1, 256), value)) == 0


@pytest.mark.parametrize(
    "moves",
    [(1, 1 - 1e-9, 1), (0, 1, 1), (1, 1 + 1e-6, 0.5), (2, 1, 0)],
    ids=["near", "zero", "three", "above"],
)
def test_tallies_of_different_origins_join_honestly(monkeypatch, moves):
    shards = []
    for number, factor in enumerate(moves):
        monkeypatch.setattr(pilot, "origins_of", lambda x, by=factor: origins_of(x) * by)
        shards.append(mcsim.run(trials=3000, shard=f"{number}/3", **SETTINGS).stored)
    monkeypatch.undo()
    whole = mcsim.run(trials=3000, **SETTINGS)
    ordered, exact = np.sort(whole.to_xarray().energy.values), whole.stored.statistics
    for order in (shards, shards[::-1]):
        tally = combined(shard.tally for shard in order)
        assert tally.is_mixed.all()
        for each in (tally, tally.flattened()):
            found = {k: x[0] for k, x in summarise(whole.stored.experiment, each).items()}
            for name, q in {"p05": 0.05, "median": 0.5, "p99": 0.99}.items():
                first, last = (int(rank) for rank in stats.binom.interval(0.95, 3000, q))
                assert np.all(found[f"{name}_low"] <= ordered[:, first - 1])
                assert np.all(found[f"{name}_high"] >= ordered[:, last])
                np.testing.assert_allclose(found[name], np.quantile(ordered, q, -1), rtol=1e-3)
            slack = 1e-3 * (exact["mean_high"] - exact["mean_low"])[0]
            assert np.all(found["mean_low"] <= exact["mean_low"][0] + slack)
            assert np.all(found["mean_high"] >= exact["mean_high"][0] - slack)


def test_verify_counts_a_mixed_tally_again(monkeypatch):
    settings = SETTINGS | {"scheme": "relay", "trials": 400}
    first = mcsim.run(shard="0/2", **settings).stored
    monkeypatch.setattr(pilot, "origins_of", lambda x: origins_of(x) / 2)
    parts = [*first.parts, *mcsim.run(shard="1/2", **settings).stored.parts]
    run = StoredRun(dataclasses.replace(first.header, shard=None), parts)
    assert run.tally.is_mixed.all() and not failures(run)
    parts[1].values["energy"][0, 0, 7] *= 1.01
    assert "missing from histograms" in failures(run)


@pytest.mark.parametrize(("factor", "passes"), [(1, True), (1 + 2e-10, True), (1 + 1e-7, False)])
def test_energies_that_are_solved_again_may_differ_by_the_solvers_error(factor, passes):
    results = mcsim.run(trials=3000, scheme="relay", **SETTINGS)
    for are_solved_again in (True, False):
        report, recount = Report(""), Recount(results.stored.tally, (0, 0), are_solved_again)
        recount.add(factor * results.to_pandas().energy.values)
        recount.check(report, True, "")
        expected = passes and (are_solved_again or factor == 1)
        assert [not check.failures for check in report.checks.values()] == [expected] * 2


def failures(run):
    return " ".join(name for name, check in verify(run, 10).checks.items() if check.failures)
