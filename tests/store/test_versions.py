"""The fixtures are never rewritten: every later release must read them, and carry them on."""

import math
import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import stats

import mcsim
import version_5_runs
from helpers import ROOT
from mcsim._experiment.options import KEPT
from version_3_runs import RUNS
from version_4_run import SETTINGS, WITH_DELAY_WEIGHT

QUANTILES = {"p05": 0.05, "median": 0.5, "p95": 0.95, "p99": 0.99}


@pytest.fixture(autouse=True)
def fixtures():
    shutil.copytree(ROOT / "tests/data", ".", dirs_exist_ok=True)
    for name in ("version_1_killed", "version_1_ranks"):  # Git would ignore their true names.
        Path(name).rename(f"{name}.h5.partial")


def again(path, **changes):
    """Today's run of a file's settings, in memory unless `out` is given."""
    Path("again.toml").write_text(mcsim.load(path).to_toml())
    return mcsim.run("again.toml", quiet=True, **changes)


def assert_same_trials(old, fresh):
    expected = fresh.to_xarray().sel(trial=old.to_xarray().trial)
    assert np.isfinite(expected.energy).any()
    for name, values in old.to_xarray().items():
        for scheme in old.schemes if "scheme" in values.dims else [None]:
            # Release 1.1.0 found equal slots by comparing costs, which left alpha 2e-7 off.
            is_searched = scheme == "equal-time" and name != "energy"
            pair = (x.sel(scheme=scheme) if scheme else x for x in (values, expected[name]))
            np.testing.assert_allclose(*pair, 1e-6 if is_searched else 1e-7, 1e-12, err_msg=name)


def assert_honest(old, fresh):
    """Each quantile's interval holds that of the sample's own order statistics."""
    energies, count = fresh.to_xarray().energy.values, fresh.trials
    assert old.trials == count and np.isfinite(energies).any()
    for row, energy in zip(old.summary(), energies.reshape(-1, count), strict=True):
        ordered = np.concatenate([[0], np.sort(energy), [np.inf]])
        for name, q in QUANTILES.items():
            first, last = (int(rank) for rank in stats.binom.interval(0.95, count, q))
            assert row[f"{name}_low"] <= ordered[first] * (1 + 1e-13)
            assert row[f"{name}_high"] >= ordered[last + 1] * (1 - 1e-13)


def test_a_version_1_file_opens_whole_and_is_extended(cli):
    old, before = mcsim.load("version_1.h5"), Path("version_1.h5").read_bytes()
    assert (old.trials, old.sweep, len(old.summary())) == (16, {"deadline": (0.5, 0.7)}, 6)
    assert cli("verify version_1.h5 --all").code == 0
    fresh = again("version_1.h5")
    assert list(old.to_xarray()) == list(KEPT["all"])
    assert_same_trials(old, fresh)
    for name in ("cpu_1_mean", "computing_energy_2_mean", "computing_energy_relay_mean"):
        found, expected = ([row[name] for row in x.summary()] for x in (old, fresh))
        np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-12)
    assert "nothing to compute" in cli("run again.toml --out version_1.h5").out
    assert Path("version_1.h5").read_bytes() == before
    assert "Resuming from 16" in cli("run again.toml --trials 32 --out version_1.h5").err
    assert cli("verify version_1.h5 --all").code == 0
    assert_same_trials(mcsim.load("version_1.h5"), again("version_1.h5"))
    assert "format version 1" in mcsim.load("version_1.h5").summary().notes[-1]


@pytest.mark.parametrize(
    ("name", "trials", "total"), [("version_1_killed.h5", 16, 48), ("version_1_ranks.h5", 32, 128)]
)
def test_an_unfinished_version_1_run_opens_and_resumes(cli, name, trials, total):
    old, fresh = mcsim.load(name), again(name)
    assert (old.finished, old.trials, fresh.trials) == (False, trials, total)
    assert_same_trials(old, fresh)
    assert cli(f"verify {name} --all").code == 0
    assert f"Resuming from {trials}" in cli(f"run again.toml --out {name}").err
    assert cli(f"verify {name} --all").code == 0
    assert_same_trials(mcsim.load(name), fresh)
    assert_honest(mcsim.load(name), fresh)


def test_a_version_1_shard_becomes_honest_and_merges_with_a_new_one(cli):
    old, fresh = mcsim.load("version_1_shard.h5"), again("version_1_shard.h5", keep="energy")
    assert_honest(old, fresh)
    with h5py.File("version_1_shard.h5") as file:  # What it stored does not hold the sample's.
        stored = file["summary/median_low"][0, 1], file["summary/median_high"][0, 1]
        assert not stored[0] <= fresh.summary()[1]["median"] <= stored[1]
    again("version_1_shard.h5", shard="1/2", out="new.h5")
    assert cli("merge new.h5 version_1_shard.h5 --out merged.h5").code == 0
    for trials in (2000, 5000):
        again("merged.h5", trials=trials, out="merged.h5")
        assert cli("verify merged.h5 --all").code == 0
        assert_honest(mcsim.load("merged.h5"), again("merged.h5", keep="energy"))


@pytest.mark.exhaustive
def test_what_a_user_has_added_is_no_statistic(cli):
    with h5py.File("version_1.h5", "r+") as file:
        file["summary/notes/text"], file["summary/mine"] = "kept", np.ones((2, 3))
    columns = list(again("version_1.h5").summary()[0])
    for trials in (16, 32, 48):
        assert (
            list(again("version_1.h5", trials=trials, out="version_1.h5").summary()[0]) == columns
        )
        assert list(mcsim.load("version_1.h5").summary()[0]) == columns
    assert cli("verify version_1.h5").code == 0
    with h5py.File("version_1.h5") as file:
        assert file["summary/notes/text"][()] == b"kept" and file["summary/mine"][:].all()


def test_a_version_2_file_opens_whole_and_is_extended(cli):
    old, fresh = mcsim.load("version_2.h5"), again("version_2.h5")
    assert (old.trials, old.sweep) == (16, {"dvfs": ("none", "all")})
    assert old.schemes == ("proposed", "local", "binary", "equal-time", "fixed:0.5")
    scenario = old.scenario(dvfs="all")
    assert (scenario.user_cpu_2, scenario.relay_weight, scenario.user_cpu) == (4e8, 0.5, None)
    assert list(old.to_xarray()) == list(KEPT["all"]) and "shadowing: 4 dB" in repr(old)
    assert_same_trials(old, fresh)
    for row, expected in zip(old.summary(), fresh.summary(), strict=True):
        # Rounding can move a draw to the next bin, and so a statistic that comes from the bins.
        for name in row.keys() - {"dvfs", "scheme"}:
            rel = 1e-3 if re.search(r"median|p\d\d", name) else 1e-6
            assert row[name] == pytest.approx(expected[name], rel, 1e-12, nan_ok=True), name
    assert cli("verify version_2.h5 --all").code == 0
    assert "Resuming from 16" in cli("run again.toml --trials 32 --out version_2.h5").err
    assert cli("verify version_2.h5 --all").code == 0


@pytest.mark.parametrize("name", RUNS)
def test_a_version_3_file_opens_whole_and_is_extended(cli, name):
    old, fresh = mcsim.load(name), mcsim.run(trials=16, quiet=True, **RUNS[name])
    assert (old.trials, old.sweep) == (16, fresh.sweep)
    assert list(old.to_xarray()) == list(fresh.to_xarray())
    assert_same_trials(old, fresh)
    for row, expected in zip(old.summary(), fresh.summary(), strict=True):
        assert math.isnan(row.pop("effective_trials", math.nan))  # It was not checked.
        for key, value in row.items():
            is_text = isinstance(value, str | None)
            assert expected[key] == (value if is_text else pytest.approx(value, 1e-3, nan_ok=True))
    assert cli(f"verify {name} --all").code == 0
    assert mcsim.run(trials=32, out=name, quiet=True, **RUNS[name]).trials == 32
    assert cli(f"verify {name} --all").code == 0


def test_a_version_3_file_still_knows_its_policy():
    other = mcsim.Scheme("mine", lambda scenario, gains: 0.3)
    with pytest.raises(mcsim.InputError, match="the policy mine has changed"):
        mcsim.run(out="version_3.h5", **RUNS["version_3.h5"] | {"scheme": ["proposed", other]})


def test_a_version_4_file_opens_whole_and_its_batches_are_extended(cli):
    for trials in (8192, 20_000):
        old = mcsim.run(trials=trials, out="version_4.h5", quiet=True, **SETTINGS)
        fresh = mcsim.run(trials=trials, quiet=True, **SETTINGS)
        for row, expected in zip(old.summary(), fresh.summary(), strict=True):
            assert trials / 40 < row["effective_trials"] < trials / 10
            assert row.pop("scheme") == expected.pop("scheme")
            assert row == pytest.approx(expected, 1e-3, nan_ok=True)
        assert cli("verify version_4.h5").code == 0


def test_a_version_4_file_with_a_delay_weight_opens_whole_and_is_extended(cli):
    for trials in (32, 2048):
        old = mcsim.run(trials=trials, out="version_4_delay.h5", quiet=True, **WITH_DELAY_WEIGHT)
        fresh = mcsim.run(trials=trials, quiet=True, **WITH_DELAY_WEIGHT)
        assert list(old.to_xarray()) == ["fading", "cost", "energy", "delay"]
        assert_same_trials(old, fresh)
        for row, expected in zip(old.summary(), fresh.summary(), strict=True):
            assert row.pop("scheme") == expected.pop("scheme")
            assert row == pytest.approx(expected, 1e-3, nan_ok=True)
        assert cli("verify version_4_delay.h5 --all").code == 0
    assert np.isfinite(old.summary()[0]["delay_median_high"])


@pytest.mark.parametrize("name", version_5_runs.RUNS)
def test_a_version_5_file_opens_whole_and_is_extended(cli, name):
    settings = version_5_runs.RUNS[name] | {"quiet": True}
    assert "17 dBm" in repr(mcsim.load(name))
    for trials in (1024, 3000):
        old = mcsim.run(trials=trials, out=name, **settings)
        fresh = mcsim.run(trials=trials, **settings)
        for row, expected in zip(old.summary(), fresh.summary(), strict=True):
            texts = [key for key, value in row.items() if isinstance(value, str)]
            assert [row.pop(key) for key in texts] == [expected.pop(key) for key in texts]
            assert row == pytest.approx(expected, 1e-3, nan_ok=True)
        assert cli(f"verify {name}").code == 0
