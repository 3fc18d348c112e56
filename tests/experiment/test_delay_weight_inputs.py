"""Every way to give a delay weight, or a deadline of inf."""

import math
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import mcsim
from helpers import opened
from mcsim import InputError
from mcsim._experiment import stored_settings
from mcsim._experiment.differences import differences
from mcsim._experiment.drawn_values import DrawnValues
from mcsim._experiment.scenario_file import format_scenario_file
from mcsim._experiment.selection import select_cells

pytestmark = pytest.mark.filterwarnings("error")
INF = math.inf


def experiment_of(scenario=None, **settings):
    header, _ = opened(scenario, **settings)
    return header.experiment


@pytest.mark.parametrize(
    ("written", "watts"),
    [
        ("50 mW", [0.05]),
        ("50mJ/s", [0.05]),
        ("2 uJ / ms", [0.002]),
        ("20dBm", [0.1]),
        ("0,50mW", [0, 0.05]),
        ("0:20mW:10mW", [0, 0.01, 0.02]),
        ("0dBm:20dBm:10dB", [0.001, 0.01, 0.1]),
        ("0,log:1mJ/s:100mJ/s:3", [0, 0.001, 0.01, 0.1]),
    ],
)
def test_spellings(written, watts):
    assert experiment_of(delay_weight=written).columns["delay_weight"].tolist() == watts


@pytest.mark.parametrize(
    ("written", "reason"),
    [
        ("50mJ", "not a unit of power"),
        ("-20", "for decibels, add the unit"),
        ("inf", "must be from 0 to 1e\\+12 W$"),
        ("log:0:1W:5", "ends above 0"),
    ],
)
def test_bad_weights(written, reason):
    with pytest.raises(InputError, match=reason):
        experiment_of(delay_weight=written)


def test_a_unit_apart_from_its_number_is_not_taken_for_a_file(cli):
    cli("run --delay-weight 50 mJ/s").assert_refused("did you mean 50mJ/s?")


@pytest.mark.parametrize(
    ("weight", "expected"),
    [(0, False), ([0], False), ("uniform:0:0", False), ([0, 1e-9], True), ("choice:0:1", True)],
)
def test_whether_a_run_has_a_weight(weight, expected):
    assert experiment_of(delay_weight=weight).has_delay_weight is expected


@pytest.mark.parametrize("deadline", [INF, "0.5,inf", "choice:0.5:inf"])
@pytest.mark.parametrize(
    ("weight", "detail"),
    [
        (None, "or a finite deadline$"),
        ([0, 0.1], "The sweep has a weight of 0"),
        ("choice:0:1W", "choice:0:1W can be 0"),
        ("1mW,uniform:0:0", "uniform:0:0 can be 0"),
        (stats.poisson(9), r"poisson\(9\) can be 0"),
        (stats.gamma(0.01), r"gamma\(0.01\) can be 0"),  # Its quantiles underflow.
    ],
)
def test_no_deadline_needs_a_weight_in_every_draw(deadline, weight, detail):
    with pytest.raises(InputError, match=f"ever slower sending.*{detail}"):
        mcsim.run(deadline=deadline, delay_weight=weight, trials=8, out="r.h5")
    assert not list(Path().iterdir())


TOUCHING_ZERO = [
    "uniform:0:1W",
    "normal:0:50mW",
    "exponential:50mW",
    "normal:10dBm:6dB",
    stats.norm(0, 0.05),
    stats.expon(scale=0.05),
]


@pytest.mark.parametrize("weight", TOUCHING_ZERO)
def test_a_continuous_weight_may_start_at_zero(weight):
    experiment = experiment_of(deadline=INF, delay_weight=weight)
    assert DrawnValues(experiment, range(1000), 1).at(0)["delay_weight"].min() > 0


@pytest.mark.parametrize(("weight", "least"), [("uniform:0:1W", 1e-12), ("choice:0:1W", 0)])
def test_rounding_never_gives_a_weight_of_zero(monkeypatch, weight, least):
    def draw_zeros(name, form, seed, first, values, threads):
        values[:] = 0

    monkeypatch.setattr("mcsim_kernels.random.parameters.draw_values", draw_zeros)
    values = DrawnValues(experiment_of(delay_weight=weight), range(2), 1).at(0)
    assert values["delay_weight"].tolist() == [least, least]


@pytest.mark.parametrize("deadline", ["normal:0.7:0.2", "exponential:0.7", stats.pareto(0.1)])
def test_a_continuous_deadline_stays_finite_and_needs_no_weight(deadline):
    distribution = experiment_of(deadline=deadline).parameters["deadline"]
    assert distribution.high == 1e12


def test_a_choice_of_deadlines_reaches_infinity():
    experiment = experiment_of(deadline="choice:500ms:inf", delay_weight=0.05)
    assert experiment.longest_deadline.tolist() == [INF]
    assert str(experiment.parameters["deadline"]) == "choice:0.5s:inf"


@pytest.mark.parametrize("weight", ["50mW", "0,50mW", "uniform:0:1W"])
def test_grid_refuses_a_weight(cli, weight):
    cli(f"run --solver grid --delay-weight {weight}").assert_refused("grid", "--delay-weight")
    assert not list(Path().iterdir())


@pytest.mark.parametrize("deadline", [INF, [0.5, INF], ["choice:0.5:inf", INF]])
@pytest.mark.parametrize("weight", ["50mW", "log:1mW:1W:4", ["uniform:0dBm:20dBm", 0.1]])
def test_stored_settings_read_back(deadline, weight):
    experiment = experiment_of(deadline=deadline, delay_weight=weight)
    stored = stored_settings.experiment_of(
        tomllib.loads(format_scenario_file(stored_settings.settings_of(experiment)))
    )
    assert stored == experiment
    assert differences(stored, experiment) == []


def test_a_run_without_a_weight_stores_none_and_differs_from_one_with():
    assert "delay_weight" not in stored_settings.settings_of(experiment_of(delay_weight=0))
    assert differences(experiment_of(delay_weight=0.05, deadline=INF), experiment_of()) == [
        "--deadline 0.7 s there, inf s here",
        "--delay-weight 0 W there, 50 mW here",
    ]


@pytest.mark.parametrize("deadline", ["[0.5, inf]", '["500 ms", "inf"]', '"500ms,inf"'])
def test_scenario_files(deadline):
    Path("s.toml").write_text(f'deadline = {deadline}\ndelay-weight = "50 mJ/s"')
    assert experiment_of("s.toml") == experiment_of(deadline=[0.5, INF], delay_weight=0.05)


@pytest.mark.parametrize("deadline", [INF, "inf", "inf s", np.inf])
def test_points_are_chosen_by_an_infinite_deadline(deadline):
    experiment = experiment_of(deadline=[1e12, INF], delay_weight="log:1mW:1W:4")
    selection = select_cells(experiment, None, {"deadline": deadline, "delay_weight": "10dBm"})
    assert selection.positions == {"deadline": [1], "delay_weight": [1]}
    with pytest.raises(InputError, match="no point has deadline = inf s"):
        select_cells(experiment_of(deadline=[1, 1e12]), None, {"deadline": deadline})


@pytest.mark.exhaustive
def test_the_command_still_sweeps_the_papers_deadlines(cli):
    outcome = cli("run --delay-weight 1mW,1W --trials 8 --scheme proposed")
    assert "at 18 points" in outcome.err
    assert "delay_weight = [1 mW, 1 W]" in outcome.err
    assert "minimising the cost" in outcome.err


@pytest.mark.exhaustive
def test_a_printed_scenario_gives_the_run_again(cli):
    flags = "--deadline 0.6,inf --delay-weight 1mW,exponential:50mW --task-bits-1 90kbit"
    assert cli(f"run {flags} --trials 50 --out a.h5").code == 0
    Path("s.toml").write_text(cli("scenario a.h5").out)
    assert cli("run s.toml --out b.h5").code == 0
    assert mcsim.load("a.h5").to_pandas().equals(mcsim.load("b.h5").to_pandas())
    assert "nothing to compute" in cli("run s.toml --out a.h5").out
    rows = cli("summary a.h5 --where deadline=inf --format csv").out.splitlines()[1:]
    assert [row.split(",")[0] for row in rows] == ["inf"] * 6


def test_a_weight_too_small_for_its_delay_is_refused():
    for weight in (1e-200, [0.1, 1e-200]):
        for call in (mcsim.Scenario, mcsim.run, mcsim.outage):
            with pytest.raises(mcsim.InputError, match=r"1e-200: .* at least 1e-100 W"):
                call(delay_weight=weight, deadline=math.inf)
    # At low rates the delay falls with the root of the weight, and a deadline needs no weight.
    scenario = mcsim.Scenario(delay_weight=[1e-40, 1e-100, 1e-200], deadline=[math.inf] * 2 + [0.7])
    first, second, third = mcsim.solve(scenario, [1e-6] * 4).delay
    assert (second, third) == pytest.approx((1e30 * first, 0.7), rel=1e-9)
