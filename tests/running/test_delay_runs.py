"""With a delay weight too, threads, shards, ranks and kills change no bit."""

import signal
import sys

import h5py
import numpy as np
import pytest

import mcsim
from helpers import ROOT, assert_same_run, committed, execute, succeed
from mcsim._running import sizing
from mcsim._store.workspace import tally_bytes

RUN = "run --deadline 0.1,0.5,inf --delay-weight 2mW,20mW --user-peak-power 50mW --task-bits-1 1e5"
DEPENDENT = f"--channels {ROOT}/tests/dependent_channels.py:gauss_markov --set correlation=0.9"
SABOTEUR = [sys.executable, ROOT / "tests/saboteur.py"]


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("flags", ["", "--keep summary", "--keep all", DEPENDENT])
def test_threads_shards_and_an_extension_equal_the_single_run(cli, monkeypatch, flags):
    run = f"{RUN} {flags} --trials"
    assert cli(f"{run} 20001 --threads 1 --out whole.h5").code == 0
    monkeypatch.setattr(sizing.Sizing, "is_small", lambda self, trials: False)
    monkeypatch.setattr(sizing.Sizing, "_tile_length", lambda self, trials: 2)
    for shard in range(2):
        assert cli(f"{run} 10001 --shard {shard}/2 --threads {2 + shard}").code == 0
    assert cli("merge results-1.h5 results-0.h5 --out merged.h5").code == 0
    assert "Resuming from 10,001" in cli(f"{run} 20001 --threads 2 --out merged.h5").err
    assert_same_run("merged.h5", "whole.h5")


@pytest.mark.exhaustive
@pytest.mark.parametrize("flags", ["", f"--keep summary {DEPENDENT}"])
def test_a_run_that_is_killed_at_a_commit_opens_and_resumes(cli, flags):
    command = f"{RUN} {flags} --threads 1 --trials 40000"
    listing = succeed(*SABOTEUR, 0, *command.split(), "--out", "whole.h5").out
    operations = listing.split("operations:\n")[1].splitlines()
    commits = [n for n, name in enumerate(operations, 1) if name == "after replace"]
    for moment, has_trials in ((commits[0], False), (commits[2], True)):
        out = f"{moment}.h5"
        assert execute(*SABOTEUR, moment, *command.split(), "--out", out).code == -signal.SIGKILL
        assert committed(out) < 40000 and bool(committed(out)) == has_trials
        assert np.isfinite(mcsim.load(out).stored.statistics["delay_median"]).any() == has_trials
        assert cli(f"{command} --out {out}").code == 0
        assert_same_run(out, "whole.h5")


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("settings", [{}, {"dvfs": "all"}, {"task_bits_1": "uniform:1e5:3e5"}])
def test_a_point_of_weight_0_has_the_energies_of_a_run_without_one(settings):
    schemes = ["proposed", "relay", "binary", "equal-time"][: 4 if settings else 2]
    common = {"deadline": 0.7, "user_peak_power": 0.05, "scheme": schemes, "trials": 2000}
    plain = mcsim.run(out="plain.h5", quiet=True, **common, **settings).stored
    swept = mcsim.run(
        out="swept.h5", quiet=True, delay_weight=[0, 0.1], **common, **settings
    ).stored
    with h5py.File("plain.h5") as expected, h5py.File("swept.h5") as file:
        assert np.isfinite(expected["energy"]).any()
        for name in ("cost", "energy"):
            np.testing.assert_array_equal(file[name][0], expected["energy"][0])
        cost, energy, delay = (file[name][1] for name in ("cost", "energy", "delay"))
        np.testing.assert_allclose(cost, energy + 0.1 * delay, rtol=1e-15)
    for name, values in plain.statistics.items():
        np.testing.assert_allclose(swept.statistics[name][0], values[0], rtol=1e-12, err_msg=name)
    np.testing.assert_array_equal(
        swept.statistics["energy_median"][0], plain.statistics["median"][0]
    )


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("keep", ["energy", "summary"])
def test_the_estimate_of_the_disk_holds_the_file(tmp_path, keep):
    settings = {"deadline": np.inf, "delay_weight": "log:1mW:1W:10", "keep": keep, "trials": 2000}
    experiment = mcsim.run(out="results.h5", quiet=True, **settings).stored.experiment
    for_trials = 2000 * experiment.bytes_per_trial
    assert experiment.bytes_per_trial == (8 * (4 + 3 * 30) if keep == "energy" else 0)
    assert 0 < (tmp_path / "results.h5").stat().st_size - for_trials < tally_bytes(experiment, 2000)
