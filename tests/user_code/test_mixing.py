"""A policy that mixes the draws of a call gets a warning, and no other policy does."""

import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import expit, softmax

import mcsim
from mcsim._base.errors import InputWarning
from mcsim._user_code import policy_calls

pytestmark = pytest.mark.filterwarnings("error")
PEAKS = {"user_peak_power": 0.01, "relay_peak_power": 0.01}


def run(policy, command=mcsim.run, **settings):
    settings = {"trials": 300, "quiet": True} | settings
    return command(scheme=[mcsim.Scheme("mine", policy)], **settings)


def assert_noticed(policy, **settings):
    with pytest.warns(InputWarning, match="mine gave two answers for one draw") as caught:
        run(policy, **settings)
    (warning,) = caught
    return str(warning.message)


def standardised(values):
    return (values - values.mean(axis=0)) / np.sqrt(values.var(axis=0) + 1e-5)


def without_axis(scenario, gains):
    return 1.0 * (np.min(gains[:, 2:]) > 1e-7)


def with_dropout(threshold=None):
    rng = np.random.default_rng(0)

    def policy(scenario, gains):
        score = (np.log10(gains * 1e6) * (rng.random(gains.shape) < 0.8)).sum(axis=1)
        return expit(score) if threshold is None else score > threshold

    return policy


MIXING = {
    "a threshold that few draws fall below": lambda s, g: np.min(g[:, 2:]) > 1e-13,
    "one that few draws exceed": lambda s, g: np.min(g[:, 2:]) > 1e-5,
    "a greatest gain that is rarely low": lambda s, g: np.max(g) > 1e-9,
    "one that is rarely high": lambda s, g: np.max(g) > 3e-5,
    "any": lambda s, g: np.where(np.any(g < 1e-12), 0.0, g[:, 2] > 1e-6),
    "a ratio": lambda s, g: np.min(g[:, 2] / g[:, 0]) > 1e-6,
    "two minima": lambda s, g: np.min(g[:, 2:]) > np.min(g[:, :2]),
    "a mean": lambda s, g: g[:, 2] > g[:, 2].mean(),
    "far below the mean": lambda s, g: g[:, 2] > 1e-5 * g[:, 2].mean(),
    "far above the mean": lambda s, g: g[:, 2] > 12 * g[:, 2].mean(),
    "a median": lambda s, g: g[:, 2] > np.median(g[:, 2]),
    "a quantile": lambda s, g: g[:, 2] > np.quantile(g[:, 2], 0.9999),
    "batch normalisation": lambda s, g: expit(standardised(np.log(g)).sum(axis=1)),
    "a rare standard score": lambda s, g: standardised(np.log(g))[:, 2] > 3,
    "a softmax": lambda s, g: softmax(np.log(g), axis=0)[:, 2],
    "a sort": lambda s, g: np.sort(g, axis=0)[:, 2] > 1e-12,
    "a cumulative sum": lambda s, g: np.cumsum(g, axis=0)[:, 2] > 1e-12,
    "the first draw": lambda s, g: mcsim.solve(s, g[0]),
    "times alone": lambda s, g: (0.5, softmax(np.log(g[:, :3]), axis=0) * 0.1),
    "dropout": with_dropout(),
}


@pytest.mark.parametrize("command", [mcsim.run, mcsim.outage])
@pytest.mark.parametrize("name", MIXING)
def test_each_way_of_mixing_is_noticed_in_a_run_of_one_trial(name, command):
    for seed in range(3):
        assert_noticed(MIXING[name], command=command, trials=1, seed=seed, **PEAKS)


@pytest.mark.parametrize(
    "settings",
    [
        {"trials": 20_000, "threads": 2},
        {"trials": 4, "shard": (3, 4)},
        {"out": "r.h5"},
        {"fading": "none"},
        {"channels": np.full((1, 4), 1e-6), "trials": 1},
        {"channels": lambda s, rng, n: tuple(rng.exponential(1e-6, (2, n, 4)))},
        {"distance": "uniform:10m:40m"},
    ],
)
def test_it_is_noticed_in_any_kind_of_run(settings):
    message = assert_noticed(without_axis, **settings)
    assert all(cause in message for cause in ("axis=1", "model.eval()", "scaler", "randomness"))


@pytest.mark.parametrize("seconds_per_draw", [0, 1])
def test_it_is_noticed_whatever_the_timing(monkeypatch, seconds_per_draw):
    drawn = []
    clock = SimpleNamespace(perf_counter=lambda: seconds_per_draw * sum(drawn))
    monkeypatch.setattr(policy_calls, "time", clock)
    assert_noticed(lambda s, g: drawn.append(len(g)) or np.min(g) > 1e-13)


def test_it_is_noticed_at_any_point_of_a_sweep_and_said_once():
    deadlines = np.linspace(0.61, 1.2, 60).round(2)

    def at_one_point(scenario, gains):
        return without_axis(scenario, gains) if scenario.deadline == 0.97 else 0.5

    assert "at deadline = 0.97 s" in assert_noticed(at_one_point, deadline=deadlines, trials=2)
    assert_noticed(without_axis, deadline=deadlines, trials=2)


@pytest.mark.parametrize("reduce", [np.min, np.max])
@pytest.mark.parametrize("limit", [1.03e5, 1.97e5])
def test_mixing_a_random_parameter_is_noticed(reduce, limit):
    assert_noticed(lambda s, g: reduce(s.task_bits_1) > limit, task_bits="uniform:1e5:2e5")


def test_randomness_that_few_draws_show_is_noticed():
    assert_noticed(with_dropout(threshold=1.4), trials=20_000)


def test_mixing_that_needs_a_large_call_is_noticed_once_it_changes_a_decision():
    assert_noticed(lambda s, g: standardised(g * 1e6)[:, 2] > 9, trials=200_000)


def test_a_policy_that_refuses_extreme_draws_is_checked_on_milder_ones():
    def guarded(policy):
        def checked(scenario, gains):
            assert gains.min() > 1e-14 and gains.max() < 1e-3
            return policy(scenario, gains)

        return checked

    assert_noticed(guarded(lambda s, g: np.min(g[:, 2:]) > 1e-5))
    run(guarded(lambda s, g: np.min(g[:, 2:], axis=1) > 1e-5))


def rounded_by_size(values):
    """As a matrix product in single precision may be."""
    return values * (1 + 3e-7 * (len(values) % 3 - 1))


def complaining(scenario, gains):
    if gains.min() < 1e-14:
        warnings.warn("out of range", stacklevel=1)
    return 0.5


@pytest.mark.parametrize("fading", ["rayleigh", "none"])
@pytest.mark.parametrize(
    "policy",
    [
        lambda s, g: 0.5,
        lambda s, g: (np.full(len(g), 0.5), [0.05] * 3),
        lambda s, g: np.min(g[:, 2:], axis=1) > 1e-7,
        lambda s, g: expit(rounded_by_size(np.log(g[:, 2])) + 14),
        lambda s, g: expit(1e5 * (rounded_by_size(g[:, 2] * 1e6) - 1)),
        lambda s, g: rounded_by_size(g[:, 2]) > 1e-6,
        lambda s, g: rounded_by_size(g[:, 2]) > g[:, 3],
        complaining,
    ],
)
def test_constants_rounding_and_the_edge_of_a_threshold_get_no_warning(policy, fading):
    with warnings.catch_warnings(record=True, action="always") as caught:
        run(policy, fading=fading, trials=3000)
    assert not caught


@pytest.mark.parametrize("command", [mcsim.run, mcsim.outage])
@pytest.mark.parametrize("trials", [1, 9])
def test_a_policy_need_not_take_a_call_of_one_draw(command, trials):
    def squeezing(scenario, gains):
        return np.squeeze(gains)[:, 2] > 1e-6

    found = run(squeezing, command, trials=trials, **PEAKS).summary()
    expected = run(lambda s, g: g[:, 2] > 1e-6, command, trials=trials, **PEAKS).summary()
    assert found.to_csv() == expected.to_csv()


def test_the_check_takes_a_few_short_calls_at_a_point():
    sizes = []
    run(lambda s, g: sizes.append(len(g)) or 0.5, mcsim.outage, trials=5, **PEAKS)
    assert sizes == [5, 8, 16, 16, 8, 8, 8, 8]
