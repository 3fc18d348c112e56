"""A decision within 1e-6 of a limit meets it, and one that misses by more is an outage."""

import numpy as np
import pytest

import mcsim
from systems_at_random import general_systems

PEAKS = {"user_peak_power": 0.01, "relay_peak_power": 0.01}
THERMAL = {"noise_density": "-174dBm/Hz", "task_bits_2": 1e5}
SLOW_RELAY = {"relay_cpu": 3e6, "deadline": 1.0, "user_peak_power": 0.004}


def assert_float32_scores_the_optimum(scenario, gains):
    gains = gains[np.isfinite(mcsim.solve(scenario, gains).energy)]
    best = mcsim.solve(scenario, gains)
    share = (1 - best.alpha.min(axis=1)).astype(np.float32)
    # A radio without a peak may have to send in no time, and then a last digit changes its cost.
    has_moderate_power = best.power.max(axis=1) < 1e3
    # So does one of the share, the more the longer the relay would need for all of the work.
    cycles = scenario.cycles_per_bit * (scenario.task_bits_1 + scenario.task_bits_2)
    tolerance = 1e-4 * max(cycles / scenario.relay_cpu / scenario.deadline, 1)
    for tau in (None, best.tau[:, :3].astype(np.float32)):
        found = mcsim.evaluate(scenario, gains, share, tau)
        np.testing.assert_array_equal(found.status, mcsim.Status.OPTIMAL)
        np.testing.assert_allclose(
            found.energy[has_moderate_power], best.energy[has_moderate_power], rtol=tolerance
        )
        assert np.all(found.tau.sum(axis=1) <= scenario.deadline * (1 + 1.001e-6))
        assert np.all(found.power[:, 2] <= scenario.relay_peak_power)
    return len(gains)


@pytest.mark.parametrize("dvfs", ["none", "all"])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        PEAKS | {"deadline": 0.55},
        {"user_peak_power": 0.005, "deadline": 0.6, "task_bits_2": 1e5},
        THERMAL,
        THERMAL | {"user_peak_power": 1e-7, "relay_peak_power": 1e-7, "deadline": 0.4},
        SLOW_RELAY,
    ],
)
def test_the_optimum_in_float32_is_the_optimum(settings, dvfs):
    gains = np.random.default_rng(0).exponential(1e-6, (5000, 4))
    assert assert_float32_scores_the_optimum(mcsim.Scenario(**settings, dvfs=dvfs), gains) > 500


def test_the_optimum_in_float32_is_the_optimum_of_any_system():
    cases = general_systems(41, 150, 100)
    assert sum(assert_float32_scores_the_optimum(*case) for case in cases) > 8000


@pytest.mark.parametrize(("miss", "is_feasible"), [(0, True), (9e-7, True), (1.2e-6, False)])
def test_the_slack_ends_at_a_millionth(miss, is_feasible):
    draw = [1e-6] * 4
    at_peak = 1.8e5 / (1e6 * np.log2(1 + 0.01 * 1e3))  # a slot's time
    tau = np.array([0.05, 0.05 + 0.7 * miss, 0.0])
    found = [
        mcsim.evaluate(mcsim.Scenario(), draw, 0.0, tau),
        mcsim.evaluate(mcsim.Scenario(deadline=2, **PEAKS), draw, 1.0, [at_peak / (1 + miss)] * 3),
    ]
    for dvfs in ("none", "all"):
        for share, slots, peaks in [(0.0, 2, {"user_peak_power": 0.01}), (1.0, 3, PEAKS)]:
            deadline = (slots * at_peak + 0.6) / (1 + miss)
            scenario = mcsim.Scenario(deadline=deadline, dvfs=dvfs, **peaks)
            found.append(mcsim.evaluate(scenario, draw, share))
            if miss:  # A built-in scheme has no slack.
                assert mcsim.solve(scenario, draw, f"fixed:{share}").energy[0] == np.inf
    expected = mcsim.Status.OPTIMAL if is_feasible else mcsim.Status.INFEASIBLE
    assert [x.status[0] for x in found] == [expected] * len(found)


@pytest.mark.parametrize(("distance", "is_feasible"), [(9e-7, True), (2e-6, False)])
@pytest.mark.parametrize("tau", [None, [0.01, 0.01, 0.01]])
def test_a_share_next_to_an_end_is_that_end_if_it_fails_otherwise(distance, is_feasible, tau):
    for end, settings, draw in [
        (0.0, {}, [1e-6, 1e-6, 0, 1e-6]),
        (0.0, {"user_cpu": "10 Hz"}, [1e-6] * 4),
        (1.0, {"relay_cpu": "10 Hz"}, [1e-6] * 4),
    ]:
        scenario = mcsim.Scenario(**settings)
        at_end, near = mcsim.evaluate(scenario, draw, [end, abs(end - distance)], tau).energy
        assert at_end < np.inf
        assert near == (at_end if is_feasible else np.inf)


def test_a_share_that_leaves_no_time_to_send_is_an_outage():
    found = mcsim.evaluate(mcsim.Scenario(deadline=0.6 * (1 - 1e-7)), [1e-6] * 4, [0.0, 1.0])
    np.testing.assert_array_equal(found.status, mcsim.Status.INFEASIBLE)


def test_near_misses_are_counted():
    def late(scenario, gains):
        miss = np.select([gains[:, 0] < 0.5e-6, gains[:, 0] < 1e-6], [5e-4, 2e-3], 0)
        return np.zeros(len(gains)), np.outer(0.05 + 0.35 * miss, [1, 1, 0])

    scheme = mcsim.Scheme("late", late)
    results = mcsim.run(scheme=[scheme], deadline=0.7, trials=20_000, quiet=True)
    row = results.summary().to_pandas().iloc[0]
    assert row["near_misses"] / 20_000 == pytest.approx(1 - np.exp(-0.5), abs=0.015)
    assert row["infeasible"] / 20_000 == pytest.approx(1 - np.exp(-1), abs=0.015)
