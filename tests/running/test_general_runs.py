"""The general model and shadowing, in every kind of run."""

import sys

import numpy as np
import pytest

import mcsim
from helpers import ROOT, an_hour_passing_midway, assert_same_run, succeed

MODEL = {
    **{"user_cpu_2": 5e8, "user_weight_1": 2, "relay_weight": 0, "relay_peak_power": 0.5},
    **{"user_circuit_power": 0.01, "amplifier_efficiency": 0.4, "deadline": 0.8},
}
SETTINGS = MODEL | {"dvfs": ["none", "all"], "shadowing": "6 dB", "keep": "all", "quiet": True}
SCHEMES = ["proposed", "binary", "equal-time", "fixed:0.5"]
SOURCES = {
    "generated": {"fading": "rician:2"},
    "recorded": {"channels": np.random.default_rng(0).exponential(1e-6, (30_000, 4))},
}


@pytest.mark.parametrize("source", SOURCES)
def test_a_sweep_equals_solve_on_its_draws(source):
    results = mcsim.run(scheme=SCHEMES, trials=500, **SETTINGS, **SOURCES[source])
    data = results.to_xarray()
    gains = data.fading.values.T * results.scenario(dvfs="all").mean_gain_1
    for dvfs in results.sweep["dvfs"]:
        for scheme in SCHEMES:
            expected = mcsim.solve(mcsim.Scenario(dvfs=dvfs, **MODEL), gains, scheme).energy
            assert np.isfinite(expected).mean() > 0.5
            np.testing.assert_allclose(data.energy.sel(dvfs=dvfs, scheme=scheme), expected, 1e-10)


@pytest.mark.exhaustive
@pytest.mark.parametrize("source", SOURCES)
def test_a_stopped_run_and_shards_equal_one_run(cli, source):
    def run(out, trials=30_000, **more):
        return mcsim.run(
            scheme=SCHEMES, trials=trials, out=out, **SETTINGS | SOURCES[source] | more
        )

    run("whole.h5")
    run("resumed.h5", 7001)
    with an_hour_passing_midway():
        run("resumed.h5", time_limit=60, threads=1)
    run("resumed.h5")
    assert_same_run("resumed.h5", "whole.h5")
    for shard in range(2):
        run(f"{shard}.h5", shard=(shard, 2))
    assert cli("merge 0.h5 1.h5 --out merged.h5").code == 0
    assert_same_run("merged.h5", "whole.h5")
    for change in ({"shadowing": 5}, {"seed": 1}, {"relay_weight": 1}):
        with pytest.raises(mcsim.InputError, match=f"{next(iter(change))}="):
            run("whole.h5", **change)


def test_the_example_compares_fixed_and_adjustable_cpus():
    results = mcsim.run(ROOT / "data/dvfs.toml", trials=500, quiet=True)
    median = {row["dvfs"]: row["median"] for row in results.summary(deadline=1.2)}
    assert median["all"] < min(median["users"], median["relay"])
    assert max(median["users"], median["relay"]) < median["none"]


WORK_AFTER_WARMING = """
import numpy as np
import mcsim
from mcsim._cli import exit_code
from mcsim_kernels.compiler.cache import KernelCache

assert exit_code(["info", "--warm"]) == 0

def refuse(self, signature, context):
    raise AssertionError(f"not warmed: {vars(self)} {signature}")

KernelCache.load_overload = refuse
timed = mcsim.Scheme("timed", lambda s, g: (0.5, [0.05] * 3))
schemes = ["proposed", "binary", "equal-time", timed, mcsim.Scheme("half", lambda s, g: 0.5)]
for threads in (1, 2):
    common = dict(trials=9000, quiet=True, threads=threads, dvfs="none,all", scheme=schemes)
    for keep, fading in [("all", "rician:2"), ("energy", "nakagami:2"), ("summary", "none")]:
        mcsim.run(keep=keep, fading=fading, shadowing=3, reciprocal=threads > 1, **common)
    mcsim.outage(user_peak_power=1, shadowing=3, reciprocal=threads > 1, **common)
    mcsim.outage(energy_budget=1, **common)
    mcsim.run(delay_weight=[0, 0.01], **common)
mcsim.run(channels=np.full((9, 4), 1e-6), solver="grid", shadowing=1, quiet=True)
for shard in "01":
    assert exit_code(f"run --trials 100 --shard {shard}/2 --quiet".split()) == 0
assert exit_code("merge results-0.h5 results-1.h5 --out r.h5".split()) == 0
for count in (1, 2, 1000):
    gains = np.full((count, 4), 1e-6)
    mcsim.solve(mcsim.Scenario(), gains)
    mcsim.evaluate(mcsim.Scenario(), gains, 0.5)
    mcsim.evaluate(mcsim.Scenario(), gains, 0.5, [0.05] * 3)
mcsim.lambertw([1.0, 2.0])
"""


@pytest.mark.exhaustive
def test_warming_loads_every_kernel_that_any_work_needs():
    succeed(sys.executable, "-c", WORK_AFTER_WARMING)
