import os

import pytest

import mcsim
from helpers import an_hour_passing_midway, assert_same_run
from mcsim._running.plan import assign


def files(shards):
    return " ".join(f"results-{shard}.h5" for shard in shards)


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("keep", ["summary", "energy", "all"])
def test_seven_uneven_shards_equal_the_single_run(cli, keep):
    run = f"run --trials 30003 --deadline 0.5,0.7 --user-peak-power 50mW --keep {keep}"
    cli(f"{run} --out whole.h5")
    for shard in range(7):
        cli(f"{run} --shard {shard}/7 --threads {1 + shard % 2}")
    assert mcsim.load("results-0.h5").trials != mcsim.load("results-6.h5").trials
    assert cli(f"merge {files([3, 0, 6, 1, 5, 2, 4])} --out merged.h5").code == 0
    for shard in range(7):
        os.remove(f"results-{shard}.h5")
    assert_same_run("merged.h5", "whole.h5")
    assert "Resuming from 30,003" in cli(f"{run} --trials 31000 --out merged.h5").err


def test_merge_refusals(cli):
    for shard in (0, 1, 2, 6, 8, 9):
        cli(f"run --trials 100 --shard {shard}/10")
    cli("run --trials 100 --shard 3/10 --seed 1 --out seed.h5")
    cli("run --trials 200 --shard 3/10 --out longer.h5")
    cli("run --trials 100 --shard 0/2 --out half.h5")

    def merge(names):
        return cli(f"merge {names} --out merged.h5")

    merge(files([9, 0, 1, 2, 6, 8])).assert_refused("sbatch --array=3-5,7")
    merge(files(range(10))).assert_refused("sbatch --array=3-5,7")
    merge(files([0, 1, 1])).assert_refused("overlap")
    merge("results-2.h5 half.h5").assert_refused("overlap")
    merge("results-9.h5 half.h5").assert_refused("trials 50 to 89 are missing")
    merge("results-0.h5 seed.h5").assert_refused("--seed 1 there, 0 here")
    merge("results-0.h5 longer.h5").assert_refused("--trials 200 there")
    cli("merge results-0.h5 --out half.h5").assert_refused("--overwrite")
    cli("run --trials 200 --shard 0/10").assert_refused("merge them and extend")
    assert not any(name.startswith("merged") for name in os.listdir())


def test_merge_refuses_an_unfinished_shard(cli):
    with an_hour_passing_midway():
        cli("run --trials 1e11 --keep summary --shard 1/2 --time-limit 59m")
    outcome = cli("merge results-1.h5 --out merged.h5")
    outcome.assert_refused("results-1.h5 is unfinished", "--array=0-1")


@pytest.mark.parametrize("workers", [1, 2, 3, 50])
def test_what_is_missing_is_assigned_once(workers):
    parts = [mcsim.run(trials=40, shard=(n, 8), quiet=True).stored.parts[0] for n in (1, 2, 5)]
    by_worker = assign(range(40), parts, workers)
    assigned = [trial for tasks in by_worker for task in tasks for trial in task.trials]
    assert assigned == [*range(5), *range(15, 25), *range(30, 40)]
