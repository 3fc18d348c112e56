"""An argument that has the name of one of mcsim's settings keeps its default, with a warning."""

from functools import partial
from pathlib import Path

import pytest

import mcsim
from mcsim._base.errors import InputWarning

pytestmark = pytest.mark.filterwarnings("error")


def keyword_only(scenario, gains, *, deadline=0.7):
    return 0.5


def ordinary(scenario, gains, deadline=0.7):
    return 0.5


def required(scenario, gains, deadline):
    return 0.5


def any_keyword(scenario, gains, **keywords):
    return 0.5


class Model:
    def __call__(self, scenario, gains, deadline=None):
        return 0.5


def with_argument(name, default):
    return partial(any_keyword, **{name: default})


def run(policy, *arguments, command=mcsim.run, **settings):
    scheme = mcsim.Scheme("mine", policy)
    return command(*arguments, scheme=scheme, trials=5, quiet=True, **settings)


def warns(pattern=r"the policy mine has an argument deadline, .*read scenario\.deadline"):
    return pytest.warns(InputWarning, match=pattern)


@pytest.mark.parametrize("command", [mcsim.run, mcsim.outage])
@pytest.mark.parametrize("deadline", [0.8, "0.7:0.9:0.1", "uniform:0.7:0.9"])
@pytest.mark.parametrize(
    "policy",
    [
        keyword_only,
        ordinary,
        partial(required, deadline=0.7),
        with_argument("deadline", 0.7),
        Model(),
    ],
)
def test_each_kind_of_argument_and_of_value(policy, deadline, command):
    with warns():
        run(policy, deadline=deadline, command=command)


def test_each_way_to_set_it():
    Path("set.toml").write_text("deadline = 0.8")
    Path("swept_by_default.toml").write_text("bandwidth = 2e6")
    for arguments in (
        [mcsim.Scenario(deadline=0.8)],
        [None, {"deadline": [0.7, 0.8]}],
        ["set.toml"],
        ["swept_by_default.toml"],
    ):
        with warns():
            run(keyword_only, *arguments)


@pytest.mark.parametrize("flags", ["--deadline 0.8", ""])
def test_the_command_warns_also_of_its_default_sweep(cli, flags):
    Path("p.py").write_text("def mine(scenario, gains, *, deadline=0.7): return 0.5")
    outcome = cli(f"run --scheme p.py:mine --trials 5 {flags}")
    assert outcome.code == 0 and outcome.err.count("which stays 0.7 whatever") == 1


@pytest.mark.parametrize(
    ("name", "settings", "advice"),
    [
        ("task_bits", {"task_bits_2": 1e5}, "scenario.task_bits_1 and scenario.task_bits_2"),
        ("user_cpu_1", {"user_cpu": 4e8}, "scenario.user_cpu_1"),
        ("noise_power", {"noise_power": "-174dBm/Hz"}, "scenario.noise_power"),
        ("mean_gain_1", {"distance": 30}, "scenario.mean_gain_1"),
        ("shadowing", {"shadowing": [2, 4]}, "another name"),
    ],
)
def test_other_names_for_the_same_thing(name, settings, advice):
    with warns(f"argument {name}, .*{advice}"):
        run(with_argument(name, None), **settings)


def channel(scenario, rng, n, distance=15, *, mean_gain=1e-6, seed=42):
    return rng.exponential(mean_gain, (n, 4))


def test_a_channels_arguments():
    run(any_keyword, channels=channel)
    with warns("the channel has an argument seed, .*draw from rng"):
        run(any_keyword, channels=channel, seed=3)
    with pytest.warns(InputWarning) as caught:
        run(any_keyword, channels=channel, distance=[10, 20])
    assert "argument distance, which stays 15" in str(caught[0].message)


def test_a_name_that_the_run_leaves_alone_gets_a_warning_only_if_the_defaults_differ():
    for policy in (keyword_only, Model(), with_argument("distance", 5), with_argument("seed", 5)):
        run(policy, mcsim.Scenario(bandwidth=2e6), relay_cpu=[6e8, 7e8])
    with warns():
        run(partial(required, deadline=0.5))


def test_a_partial_with_the_runs_own_value_gets_no_warning():
    run(partial(required, deadline=0.8), deadline="800 ms")


def test_the_arguments_that_mcsim_passes_may_have_any_name():
    run(lambda deadline=None, mean_gain=None: 0.5, deadline=0.8, mean_gain=1e-5)
