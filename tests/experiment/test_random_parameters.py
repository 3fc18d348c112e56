"""Distributions in place of numbers."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import mcsim
from helpers import ROOT
from mcsim import InputError
from mcsim._model.distribution_text import parse_distribution
from mcsim._model.parameters import GEOMETRY, PARAMETERS
from mcsim_kernels.random.distribution_form import NORMAL, DistributionForm
from mcsim_kernels.random.parameters import draw_values

LINKS = ["fading_h1f", "fading_h2f", "fading_h1b", "fading_h2b"]
ONE = {"scheme": "proposed", "quiet": True}


def drawn(name, distribution, trials=20000, **settings):
    return (
        mcsim.run(trials=trials, **{name: distribution}, **settings, **ONE)
        .to_pandas()[name]
        .to_numpy()
    )


def truncated_normal(mean, spread, low, high):
    return stats.truncnorm((low - mean) / spread, (high - mean) / spread, mean, spread)


NEPER = math.log(10) / 10
CONTINUOUS = [
    ("task_bits_1", "uniform:100kbit:300kbit", stats.uniform(1e5, 2e5)),
    ("task_bits_1", " Uniform : 12.5 kB : 37.5 kB", stats.uniform(1e5, 2e5)),
    ("relay_circuit_power", "uniform:0:1mW", stats.uniform(0, 1e-3)),
    ("amplifier_efficiency", "uniform:20%:60%", stats.uniform(0.2, 0.4)),
    ("relay_position", "normal:0.3:0.4", truncated_normal(0.3, 0.4, 1e-6, 1 - 1e-6)),
    ("relay_position", stats.norm(0.3, 0.4), truncated_normal(0.3, 0.4, 1e-6, 1 - 1e-6)),
    ("relay_position", stats.beta(3, 2), stats.beta(3, 2)),
    ("task_bits_2", "exponential:50kbit", stats.expon(1, 5e4)),
    ("path_loss_exponent", "exponential:4", stats.truncexpon(2.5, scale=4)),
    ("mean_gain_1", "uniform:-70dB:-50dB", stats.loguniform(1e-7, 1e-5)),
    ("relay_peak_power", "normal:20dBm:3dB", stats.lognorm(3 * NEPER, scale=0.1)),
    ("task_bits_1", stats.gamma(9, scale=2e4), stats.gamma(9, scale=2e4)),
]


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize(("name", "distribution", "expected"), CONTINUOUS)
def test_a_value_is_the_quantile_of_the_parameters_own_uniform_number(name, distribution, expected):
    low, high = (1.0, 2.0) if "bits" in name else (0.25, 0.75)
    chances = (drawn(name, f"uniform:{low}:{high}") - low) / (high - low)
    assert stats.kstest(chances, "uniform").pvalue > 1e-3
    assert drawn(name, distribution) == pytest.approx(expected.ppf(chances), rel=1e-7, abs=0)
    (mean,) = mcsim.run(trials=1, **{name: [distribution]}, **ONE).sweep[name]
    assert mean == pytest.approx(expected.mean(), rel=1e-7)


@pytest.mark.parametrize(
    ("name", "distribution", "chances"),
    [
        ("relay_cpu", "choice:0.5GHz:1GHz:1GHz", {5e8: 1 / 3, 1e9: 2 / 3}),
        ("relay_peak_power", "choice:20dBm:inf", {0.1: 0.5, math.inf: 0.5}),
        ("cycles_per_bit", stats.randint(1, 3, loc=999), {1000: 0.5, 1001: 0.5}),
        ("cycles_per_bit", "normal:900:0", {900: 1}),
    ],
)
def test_discrete_distributions(name, distribution, chances):
    values, counts = np.unique(drawn(name, distribution), return_counts=True)
    assert dict(zip(values, counts / counts.sum(), strict=True)) == pytest.approx(chances, abs=0.01)


def test_the_kernels_normal_quantile_far_into_the_tails():
    tails = np.geomspace(2.0**-54, 0.5, 300)
    for chance in [*tails, *(1 - tails[10:])]:
        out = np.empty(1)
        distribution = DistributionForm(NORMAL, start=chance, width=0.0, low=-9.0, high=9.0)
        draw_values("any", distribution, 0, 0, out, 1)
        assert out[0] == pytest.approx(stats.norm.ppf(chance), abs=2e-14, rel=0)


@pytest.mark.parametrize(
    "text", ["uniform:0:3", "choice:1:2:4", "normal:1:2", "exponential:2", "normal:20dBm:3dB"]
)
def test_readers_get_the_quantiles_that_the_kernel_draws(text):
    chances = drawn("relay_circuit_power", "uniform:0:1", 1000)
    distribution = parse_distribution(text, PARAMETERS["relay_circuit_power"])
    expected = drawn("relay_circuit_power", text, 1000)
    assert distribution.quantiles(chances) == pytest.approx(expected, rel=1e-13, abs=1e-13)


def test_values_are_independent_of_each_other_and_of_the_fading():
    distributions = {"task_bits": "uniform:1e5:2e5", "user_cpu": "uniform:3e8:5e8"}
    frame = mcsim.run(
        deadline="uniform:1:2", shadowing=3, trials=1e5, **distributions, **ONE
    ).to_pandas()
    names = ["task_bits_1", "task_bits_2", "user_cpu_1", "user_cpu_2", "deadline", *LINKS[:2]]
    cells = (frame[names].rank() - 1) // 10**4
    for one, other in zip(*np.triu_indices(len(names), 1), strict=True):
        table = stats.contingency.crosstab(cells[names[one]], cells[names[other]]).count
        assert stats.chi2_contingency(table).pvalue > 1e-4, (names[one], names[other])
    assert frame[LINKS].equals(mcsim.run(shadowing=3, trials=1e5, **ONE).to_pandas()[LINKS])
    assert np.array_equal(
        frame["task_bits_2"][:99], drawn("task_bits_2", distributions["task_bits"], 99)
    )
    assert not np.array_equal(frame["deadline"][:99], drawn("deadline", "uniform:1:2", 99, seed=1))


def test_a_seed_keeps_its_values():
    expected = [1.2012559238004465, 1.1511531539574844, 1.3650230044222482]
    assert drawn("task_bits_1", "uniform:1:2", 3).tolist() == expected


@pytest.mark.parametrize("dvfs", ["none", "all"])
def test_each_trial_is_the_optimum_of_its_own_system(dvfs):
    distributions = {
        "deadline": "uniform:0.3:1",
        "task_bits": stats.gamma(9, scale=2e4),
        "bandwidth": "choice:1MHz:2MHz",
        "noise_density": "normal:-174dBm/Hz:3dB",
        "user_peak_power_1": "uniform:0dBm:20dBm",
        "distance": "uniform:100m:400m",
        "relay_position": "normal:0.5:0.1",
        "path_loss_exponent": "uniform:3:4",
    }
    results = mcsim.run(dvfs=dvfs, trials=3000, out="r.h5", quiet=True, **distributions)
    for scheme in results.schemes:
        frame = mcsim.load("r.h5").to_pandas(scheme=scheme)
        names = [*(x for x in distributions if x != "task_bits"), "task_bits_1", "task_bits_2"]
        scenario = mcsim.Scenario(dvfs=dvfs, **{name: frame[name] for name in names})
        means = np.c_[scenario.mean_gain_1, scenario.mean_gain_2]
        solved = mcsim.solve(scenario, frame[LINKS].to_numpy() * np.tile(means, 2), scheme)
        expected, is_outage = solved.energy, solved.status == mcsim.Status.INFEASIBLE
        # Next to an outage, the last digit of a gain moves an absurd energy by more than this.
        is_sane = ~((expected > 1e3) & (expected < np.inf))
        found = frame["energy"].to_numpy()
        assert found[is_sane] == pytest.approx(expected[is_sane], rel=1e-10, abs=0)
        assert results.summary(scheme=scheme)[0]["outage"] == is_outage.mean() > 0


def test_a_task_that_cannot_meet_the_deadline_is_an_outage_even_if_the_mean_one_cannot():
    settings = {"task_bits_1": "uniform:10kbit:1Mbit", "task_bits_2": 1e5, "deadline": 0.5}
    settings |= {"scheme": "relay", "quiet": True}
    expected = 1 - (0.5 * 6e8 / 1000 - 1e5 - 1e4) / 99e4
    for rows in (mcsim.run(trials=1e5, **settings).summary(), mcsim.outage(**settings).summary()):
        assert rows[0]["outage"] == pytest.approx(expected, abs=0.005)
        assert "infeasible at" not in " ".join(rows.notes)


def test_a_point_of_an_axis_of_distributions_is_that_distribution_alone():
    distributions = [
        "uniform:100kbit:200kbit",
        "uniform:140kbit:160kbit",
        1.2e5,
        stats.gamma(9, scale=2e4),
    ]
    swept = mcsim.run(task_bits=distributions, deadline=[0.8, 1], trials=500, **ONE)
    assert swept.sweep["task_bits"] == (1.5e5, 1.5e5, 1.2e5, 1.8e5)
    for distribution in distributions:
        alone = mcsim.run(task_bits=distribution, deadline=1, trials=500, **ONE).to_pandas()
        assert swept.to_pandas(task_bits=distribution, deadline=1)[alone.columns].equals(alone)
    assert len(swept.summary(task_bits=1.5e5, deadline=1)) == 2


def test_a_number_is_chosen_before_a_distribution_with_that_mean():
    swept = mcsim.run(task_bits=["uniform:1e5:2e5", 1.5e5], trials=9, **ONE)
    assert set(swept.to_pandas(task_bits=1.5e5)["task_bits_1"]) == {1.5e5}


def test_two_distributions_of_one_name_and_mean_stay_apart():
    class Spread:
        def __init__(self, width):
            self.ppf = lambda chances: 1e5 + width * (chances - 0.5)

    frame = mcsim.run(task_bits_1=[Spread(1e3), Spread(1e4)], trials=99, **ONE).to_pandas()
    narrow, wide = frame["task_bits_1"].to_numpy().reshape(2, -1) - 1e5
    assert wide == pytest.approx(10 * narrow, abs=1e-6)


def test_distributions_combine_with_recorded_channels_and_policies():
    def policy(scenario, gains):
        assert scenario.task_bits_1.shape == (len(gains),) and scenario.task_bits_2 == 1.8e5
        return 1.0 * (scenario.task_bits_1 > 1.7e5)

    settings = {"channels": ROOT / "data/channels.csv", "task_bits_1": "uniform:150kbit:190kbit"}
    scheme = ["relay", "local", mcsim.Scheme("mine", policy)]
    results = mcsim.run(scheme=scheme, seed=4, deadline=1, quiet=True, **settings)
    relay, local, mine = (results.to_pandas(scheme=name) for name in results.schemes)
    assert np.array_equal(
        mine["task_bits_1"], drawn("task_bits_1", settings["task_bits_1"], 200, seed=4)
    )
    expected = np.where(mine["task_bits_1"] > 1.7e5, local["energy"], relay["energy"])
    assert mine["energy"].to_numpy() == pytest.approx(expected, rel=1e-10)


def test_flags_files_and_the_echo(cli):
    tasks = "--task-bits uniform:50kbit:150kbit,uniform:100kbit:300kbit"
    others = "--mean-gain normal:-60dB:2dB --relay-cpu choice:0.5GHz:1GHz"
    echo = cli(f"run {tasks} {others} --deadline 1 --trials 99").err
    assert "task_bits = [uniform:50kbit:150kbit, uniform:100kbit:300kbit]" in echo
    assert "relay_cpu=choice:500MHz:1GHz" in echo and "mean_gain_2=normal:-60dB:2dB" in echo
    Path("again.toml").write_text(cli("scenario results.h5").out)
    assert "nothing to compute" in cli("run again.toml").out
    cli("run again.toml --relay-cpu 0.75GHz").assert_refused("choice:500MHz:1GHz there")


def test_a_distribution_by_flag_is_not_kept_in_a_file(cli):
    Path("mine.py").write_text("from scipy.stats import gamma\nsizes = gamma(9, scale=2e4)")
    assert cli("run --task-bits mine.py:sizes --deadline 1 --trials 99").code == 0
    expected = drawn("task_bits_1", stats.gamma(9, scale=2e4), 99)
    assert np.array_equal(
        mcsim.load("results.h5").to_pandas(scheme="local")["task_bits_1"], expected
    )
    Path("again.toml").write_text(cli("scenario results.h5").out)
    cli("run again.toml").assert_refused("gamma(9, scale=20000)", "give it again")
    assert cli("run again.toml --task-bits mine.py:sizes --trials 200").code == 0
    assert mcsim.load("results.h5").trials == 200


def test_the_grid_solver_takes_the_distributions_that_keep_the_users_alike():
    distributions = {
        "task_bits": "uniform:1e5:2e5",
        "relay_peak_power": "choice:1:inf",
        "trials": 200,
    }
    exact, grid = (
        mcsim.run(solver=x, **distributions, **ONE).to_pandas() for x in ("exact", "grid")
    )
    assert grid["energy"].to_numpy() == pytest.approx(exact["energy"].to_numpy(), rel=1e-6)
    with pytest.raises(InputError, match="random `user_cpu"):
        mcsim.run(solver="grid", user_cpu="uniform:1GHz:2GHz", **ONE)


@pytest.mark.parametrize("written", ["normal:0.7:0,1", "exponential:1,500ms"])
def test_a_comma_inside_a_number_gets_a_warning(written):
    with pytest.warns(UserWarning, match="a comma separates values"):
        mcsim.run(deadline=written, trials=5, **ONE)


class Holed:
    def ppf(self, chances):
        return np.where((chances > 0.9001) & (chances < 0.9005), np.nan, 1e5 + chances)


class Falling:
    def ppf(self, chances):
        return 1e5 - chances


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"task_bits": "uniform:300kbit:100kbit"}, "task_bits.*reversed"),
        ({"relay_position": "uniform:0.5:1.5"}, "relay_position.*1.5 is out of range"),
        ({"task_bits": "choice:0:1kbit"}, "task_bits.*0 is out of range"),
        ({"task_bits": "uniform:100:300kbit"}, "task_bits.*100 has no unit"),
        ({"mean_gain": "uniform:-60dB:0"}, "mean_gain.*0 has no unit"),
        ({"relay_peak_power": "uniform:1mW:30dBm"}, "needs one unit"),
        ({"relay_peak_power": "uniform:1:inf"}, "finite"),
        ({"mean_gain": "exponential:-60dB"}, "write exponential:1e-06"),
        ({"deadline": "normal:1:-1"}, "standard deviation"),
        ({"deadline": "normal:1s:1GHz"}, "GHz is not a unit of time"),
        ({"deadline": "unifrom:1:2"}, "did you mean uniform"),
        ({"deadline": "uniform(1,2)"}, "uniform:A:B"),
        ({"deadline": "choice:1,2"}, "with colons"),
        ({"deadline": "uniform:1:2,uniform:1s:2000ms"}, "repeated"),
        ({"dvfs": "choice:none:all"}, "dvfs.*discrete"),
        ({"user_weight": "choice:0:1"}, "user_weight.*infinite power"),
        ({"relay_weight": 0, "relay_peak_power": "choice:1:inf"}, "infinite power"),
        ({"task_bits": stats.gamma(-1)}, "task_bits.*NaN"),
        ({"task_bits": stats.gamma}, "task_bits.*TypeError"),
        ({"task_bits": stats.uniform(-1e5, 3e5)}, "task_bits.*33.33% of its values"),
        ({"relay_position": stats.norm(50, 1)}, "relay_position.*out of range"),
        ({"task_bits": Falling()}, "must rise"),
        ({"task_bits_2": Holed()}, r"Holed of `task_bits_2`.*NaN.*at trial \d+"),
        ({"distance": "uniform:1e-6:1", "path_loss_exponent": "choice:0:0:0:10"}, "geometry gives"),
    ],
)
def test_bad_distributions(settings, message):
    with pytest.raises(InputError, match=message):
        mcsim.run(trials=20000, **settings, **ONE)


class TestAScenarioOfArrays:
    def test_it_holds_a_frozen_copy(self):
        bits = np.array([1e5, 2e5], np.float32)
        scenario = mcsim.Scenario(task_bits=bits, user_cpu=["1 GHz", "2 GHz"], distance=[10, 20])
        bits[0] = 5
        assert scenario.task_bits_2.tolist() == [1e5, 2e5] and scenario.user_cpu[1] == 2e9
        assert scenario.mean_gain_1 == pytest.approx([8e-6, 1e-6])
        assert not scenario.task_bits_1.flags.writeable and not scenario.mean_gain_1.flags.writeable
        assert len({scenario, mcsim.Scenario(**vars(scenario)), mcsim.Scenario()}) == 2

    @pytest.mark.parametrize(
        ("settings", "message"),
        [
            ({"deadline": [1, 2], "relay_cpu": [1e9] * 3}, "deadline has 2 .* relay_cpu has 3"),
            ({"deadline": [1, -1, 1]}, r"deadline\[1\] is -1"),
            ({"task_bits": np.array([1e5, 1e5, np.nan])}, r"task_bits\[2\] is nan"),
            ({"deadline": ["1 s", "1 Hz"]}, r"deadline\[1\]"),
            ({"deadline": np.ma.masked_equal([1, 2], 2)}, r"deadline\[1\] is masked"),
            ({"deadline": np.ones((2, 2))}, r"deadline .* shape \(n,\)"),
            ({"dvfs": ["all", "none"]}, "dvfs is a choice"),
            ({"relay_weight": [1, 0]}, r"relay_weight\[1\] is 0"),
            (dict(zip(GEOMETRY, ([1, 1e-6], 0.5, 9, 1), strict=True)), "at index 1"),
            ({"deadline": "uniform:1:2"}, "give a distribution to run"),
        ],
    )
    def test_bad_arrays(self, settings, message):
        with pytest.raises(InputError, match=message):
            mcsim.Scenario(**settings)
