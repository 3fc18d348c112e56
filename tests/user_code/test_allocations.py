"""An Allocation has a share, and a policy may return one."""

import dataclasses

import numpy as np
import pytest

import mcsim
from helpers import assert_same_run
from systems_at_random import general_systems

pytestmark = pytest.mark.filterwarnings("error")
GAINS = np.random.default_rng(0).exponential(1e-6, (2000, 4))
PEAKS = {"user_peak_power": 0.01, "relay_peak_power": 0.01}
OPTIMUM = mcsim.Scheme("mine", mcsim.solve)
SYSTEMS = {
    "the paper's": {},
    "a shorter first task": {"task_bits_1": 1e5},
    "a shorter second task": {"task_bits_2": 1e5, "deadline": 0.4},
    "a slow relay": {"relay_cpu": "3 kHz", "deadline": 1.0},
    "slow users, with tiny shares": {"user_cpu": "10 Hz"},
    "peak powers": PEAKS | {"deadline": 0.55},
    "DVFS": {"dvfs": "all", "task_bits_2": 1e5},
    "circuit power": {"user_circuit_power": 0.05, "relay_circuit_power": 0.1} | PEAKS,
}


def run(policy, **settings):
    return mcsim.run(scheme=["proposed", policy], **{"trials": 2000, "quiet": True} | settings)


def assert_share_gives_the_energy(scenario, gains, scheme="proposed"):
    best = mcsim.solve(scenario, gains, scheme)
    is_feasible = best.status == mcsim.Status.OPTIMAL
    np.testing.assert_array_equal(np.isnan(best.share), ~is_feasible)
    again = mcsim.evaluate(scenario, gains, np.nan_to_num(best.share))
    np.testing.assert_allclose(again.energy[is_feasible], best.energy[is_feasible], rtol=1e-9)


@pytest.mark.parametrize("system", SYSTEMS)
def test_evaluating_the_share_gives_the_energy_back(system):
    assert_share_gives_the_energy(mcsim.Scenario(**SYSTEMS[system]), GAINS)


def test_evaluating_the_share_gives_the_energy_of_any_system_back():
    for scenario, gains in general_systems(41, 60, 100):
        assert_share_gives_the_energy(scenario, gains)


@pytest.mark.parametrize("share", [1e-18, 1e-12, 1e-7, 0.3, 1 - 1e-12])
def test_the_share_is_that_of_the_shorter_task_of_each_draw(share):
    tasks = np.random.default_rng(1).uniform(5e4, 1.5e5, (2, len(GAINS)))
    scenario = mcsim.Scenario(task_bits_1=tasks[0], task_bits_2=tasks[1])
    assert (mcsim.solve(scenario, GAINS, "relay").share == 0).all()
    assert (mcsim.solve(scenario, GAINS, "local").share == 1).all()
    found = mcsim.solve(scenario, GAINS, f"fixed:{share}").share
    np.testing.assert_allclose(found, share, rtol=0, atol=3e-16)
    assert_share_gives_the_energy(scenario, GAINS, f"fixed:{share}")


def test_a_single_draw_has_a_share():
    scenario = mcsim.Scenario(task_bits_2=1e5, deadline=0.4)
    best = mcsim.solve(scenario, GAINS[0])
    assert best.share.shape == (1,) and 0 < best.share[0] < 1
    assert mcsim.evaluate(scenario, GAINS[0], best.share).energy == pytest.approx(best.energy)


RANDOM = {"task_bits": "uniform:50kbit:300kbit", "deadline": "uniform:0.3:0.9"}


@pytest.mark.parametrize("settings", [*SYSTEMS.values(), RANDOM, RANDOM | SYSTEMS["circuit power"]])
def test_solve_as_a_policy_scores_the_optimum(settings):
    results = run(OPTIMUM, **settings)
    optimum, mine = results.to_xarray().energy.values
    assert np.isfinite(optimum).any()
    np.testing.assert_allclose(mine, optimum, rtol=1e-9)
    assert results.summary()[1]["near_misses"] == 0


def test_a_tiny_share_keeps_its_tiny_slot():
    policy = mcsim.Scheme(
        "mine", lambda scenario, gains: mcsim.solve(scenario, gains, "fixed:1e-7")
    )
    fixed, mine = mcsim.run(scheme=["fixed:1e-7", policy], trials=200, quiet=True).summary()
    assert mine["mean"] == pytest.approx(fixed["mean"], rel=1e-12)


def test_a_draw_with_no_allocation_is_in_outage_even_if_the_true_channel_is_feasible():
    def blocked(scenario, rng, n):
        gains = rng.exponential(1e-6, (n, 4))
        return gains, np.where(gains[:, :1] < 1e-6, 0.0, gains)

    frame = run(OPTIMUM, channels=blocked).to_pandas(scheme="mine")
    np.testing.assert_array_equal(np.isinf(frame["energy"]), frame["fading_h1f"] < 1e-6)


def test_outage_takes_such_a_policy():
    settings = PEAKS | {"deadline": 0.55, "trials": 5000, "quiet": True}
    optimum, mine = mcsim.outage(scheme=["proposed", OPTIMUM], **settings).summary()
    assert mine["outage"] == optimum["outage"] > 0


def test_an_allocation_of_one_draw_serves_for_all():
    typical = mcsim.solve(mcsim.Scenario(), [1e-6] * 4)
    policies = [lambda s, g: typical, lambda s, g: (typical.share[0], typical.tau[0, :3])]
    first, second = (run(mcsim.Scheme("mine", x)).to_pandas()["energy"] for x in policies)
    assert first.equals(second)


@pytest.mark.parametrize(
    ("spoil", "phrase"),
    [
        (lambda s, best: mcsim.solve(s, GAINS[:3]), r"must have \d+ draws, not 3"),
        (lambda s, best: dataclasses.replace(best, alpha=best.alpha * np.nan), "but is nan"),
    ],
)
def test_a_faulty_allocation_is_refused(spoil, phrase):
    with pytest.raises(mcsim.InputError, match=f"policy mine failed: .*{phrase}"):
        run(mcsim.Scheme("mine", lambda s, gains: spoil(s, mcsim.solve(s, gains))))


def test_such_a_policy_resumes_and_is_known_by_its_answers(cli):
    settings = PEAKS | {"deadline": [0.55, 0.7], "keep": "all"}
    run(OPTIMUM, out="r.h5", trials=500, **settings)
    for out in ("r.h5", "whole.h5"):
        run(OPTIMUM, out=out, **settings)
    assert_same_run("r.h5", "whole.h5")
    assert cli("verify r.h5").code == 0
    pessimist = mcsim.Scheme("mine", lambda scenario, gains: mcsim.solve(scenario, gains * 0))
    with pytest.raises(mcsim.InputError, match=r"mine has changed.* and an outage here"):
        run(pessimist, out="r.h5", **settings)


@pytest.mark.parametrize("name", ["share", "effective_trials"])
def test_newer_names_stay_free_for_a_parameter_of_ones_own(name):
    names = {}
    exec(f"def policy(scenario, gains, *, {name}): return {name}", names)
    rows = run(mcsim.Scheme("mine", names["policy"]), **{name: [0.2, 0.8]}).summary(scheme="mine")
    assert [row[name] for row in rows] == [0.2, 0.8]


@pytest.mark.parametrize(
    ("settings", "changes"),
    [
        ({"dvfs": "all"}, {"dvfs": "none"}),
        ({"dvfs": "all", "delay_weight": 0.01} | RANDOM, {"dvfs": "relay"}),
        ({}, {"dvfs": "all"}),
        ({}, {"user_cpu": "320 MHz"}),
    ],
)
def test_cpu_speeds_that_are_not_kept_are_warned_of(settings, changes):
    def baseline(scenario, gains):
        return mcsim.solve(dataclasses.replace(scenario, **changes), gains)

    with pytest.warns(UserWarning, match="mine returns an Allocation whose CPU speeds") as warned:
        run(mcsim.Scheme("mine", baseline), relay_cpu=[6e8, 8e8], **settings)
    assert len(warned) == 1
