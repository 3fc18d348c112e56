"""A policy in a run with a delay weight, whose deadline may be far off or infinite."""

import math

import numpy as np
import pytest

import mcsim
from mcsim import InputError
from mcsim._base.errors import InputWarning

pytestmark = pytest.mark.filterwarnings("error")
SYSTEM = {"task_bits_1": 9e4, "noise_power": 2e-10, "user_peak_power": 0.5, "delay_weight": 0.05}
# The paper's system, a million times as fast.
FAST = {"bandwidth": 1e12, "user_cpu": 3e14, "relay_cpu": 6e14}
LOOSE_DEADLINES = [
    ({"deadline": math.inf}, 1.0),
    ({"deadline": 1e7}, 1.0),
    ({"deadline": math.inf, **FAST}, 1e-6),
]


def run(policy, others=(), **settings):
    settings = {"trials": 64, "quiet": True} | SYSTEM | settings
    return mcsim.run(scheme=[*others, mcsim.Scheme("mine", policy)], **settings)


def best_share(scenario, gains):
    return mcsim.solve(scenario, gains).share


def best_share_and_times(scenario, gains):
    best = mcsim.solve(scenario, gains)
    return best.share, best.tau[:, :3]


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("policy", [mcsim.solve, best_share, best_share_and_times])
@pytest.mark.parametrize(
    "settings",
    [
        {"deadline": math.inf},
        {"deadline": [0.6, 2], "delay_weight": [0, 0.01, 1], "dvfs": "all"},
        {"deadline": "choice:0.6:inf", "delay_weight": "exponential:50mW"},
    ],
)
def test_the_optimum_as_a_policy_has_the_optimal_cost(policy, settings):
    def scheme(scenario, gains):
        return policy(scenario, gains)

    trials = run(scheme, ["proposed"], user_peak_power=math.inf, **settings).to_xarray()
    optimum, mine = (trials.sel(scheme=name) for name in ("proposed", "mine"))
    assert np.isfinite(optimum.cost).all()
    np.testing.assert_allclose(mine.cost, optimum.cost, rtol=1e-8)
    np.testing.assert_allclose(mine.delay, optimum.delay, rtol=1e-5)


@pytest.mark.exhaustive
def test_a_policy_sees_each_draws_weight():
    def policy(scenario, gains):
        assert scenario.delay_weight.shape == (len(gains),)
        return scenario.delay_weight > 0.5

    settings = {"deadline": math.inf, "delay_weight": "uniform:0:1W"}
    trials = run(policy, ["relay", "local"], **settings).to_xarray()
    relay, local, mine = trials.cost.values
    np.testing.assert_allclose(mine, np.where(trials.delay_weight > 0.5, local, relay), rtol=1e-9)


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize(("settings", "second"), LOOSE_DEADLINES)
def test_times_that_mix_draws_are_noticed(settings, second):
    def without_axis(scenario, gains):
        return 0.5, np.full(3, second / np.log2(2 + 1e7 * gains.mean()))

    with pytest.warns(InputWarning, match="mine gave two answers for one draw"):
        run(without_axis, **settings)


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize(("settings", "second"), LOOSE_DEADLINES)
def test_changed_times_are_noticed(settings, second):
    def taking(seconds):
        return lambda scenario, gains: (0.5, np.full(3, seconds * second))

    run(taking(0.1), out="r.h5", **settings)
    with pytest.raises(InputError, match=r"mine has changed.* 0\.37037 times \(L_1 \+ L_2\) / B"):
        run(taking(0.11), out="r.h5", trials=128, **settings)
    assert run(taking(0.1), out="r.h5", trials=128, **settings).trials == 128
